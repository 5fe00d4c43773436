"""`countcast compare`."""

from pathlib import Path
from typing import Annotated

import typer

from countcast.streamer.cli.file_options import with_file_options
from countcast.streamer.cli.flags import Config, Interval, Kind
from countcast.streamer.files.options import FileOptions


@with_file_options
def compare(
    plan: Annotated[Path, typer.Argument(help="What countcast forecast --out wrote.")],
    actuals: Annotated[Path, typer.Argument(help="The counts that came; - is standard input.")],
    file_options: FileOptions,
    every: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Compare the totals of each 1h, 1d or 1w.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write each row beside what came.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write scores and charts as one page.")
    ] = None,
    config: Config = None,
    interval: Interval = None,
    kind: Kind = None,
) -> None:
    """Set a saved forecast beside the counts that came."""
    from countcast.streamer.settings.load import load_settings

    settings = load_settings(config, interval=interval, kind=kind)
    from countcast.streamer.compare.command import compare_files
    from countcast.streamer.forecast.command import Destinations

    compare_files(plan, actuals, file_options, settings, every, Destinations(out, report))
