"""`countcast check`."""

from pathlib import Path
from typing import Annotated

import typer


def check(
    config: Annotated[Path, typer.Argument(help="Settings, in TOML.")],
    sample: Annotated[
        Path | None,
        typer.Option(metavar="F.jsonl", help="Show which series these messages would feed."),
    ] = None,
) -> None:
    """Validate a configuration, with any COUNTCAST_* variables, and show what it sets."""
    from countcast.streamer.settings.load import load_settings
    from countcast.streamer.settings.review import doubts, what_is_set

    settings = load_settings(config)
    print(f"{config}: OK", *what_is_set(settings), sep="\n  ")
    found = list(doubts(settings))
    if sample:
        from countcast.streamer.files.formats.sample import Sample

        messages = Sample(sample, settings)
        print(f"{sample}:", *messages.lines(), sep="\n  ")
        found += messages.doubts()
    for doubt in found:
        typer.echo(f"{config}: warning: {doubt}", err=True)
