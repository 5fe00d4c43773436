"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Adjustments = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Campaigns, closures and other known events.")
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, in TOML.")]
Interval = Annotated[
    str | None, typer.Option(metavar="LENGTH", help="A bucket's length, such as 5m, 1d or 1mo.")
]
Kind = Annotated[
    str | None, typer.Option("--kind", metavar="KIND", help="arrivals, totals or counter.")
]
