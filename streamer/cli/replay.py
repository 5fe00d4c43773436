"""`countcast replay`."""

from pathlib import Path
from typing import Annotated

import typer

from countcast.streamer.cli.file_options import with_file_options
from countcast.streamer.cli.flags import Adjustments, Config, Interval, Kind
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions


@with_file_options
def replay(
    file: Annotated[
        Path | None, typer.Argument(help="Counts or events; - is standard input.")
    ] = None,
    *,
    file_options: FileOptions,
    config: Config = None,
    interval: Interval = None,
    kind: Kind = None,
    out: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Write each bucket beside its forecast.")
    ] = None,
    alerts: Annotated[Path | None, typer.Option(metavar="F.csv", help="Write the alerts.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write the pictures as one page.")
    ] = None,
    horizon: Annotated[
        int, typer.Option(metavar="N", help="Score and write the forecasts made N buckets ahead.")
    ] = 1,
    pages: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Write the pages that would have been sent."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="30d|TIME", help="Read the settings' Prometheus, not a file."
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Where that ends, if not now.")
    ] = None,
    adjustments: Adjustments = None,
) -> None:
    """Run the engine over a file or Prometheus' past, and score its forecasts."""
    if file and (start or end):
        raise UserError("--from and --to read Prometheus; leave them out, or the file")
    if not (file or start):
        raise UserError("give a file to replay, or --from 30d to read the settings' Prometheus")
    from countcast.streamer.settings.load import load_settings

    settings = load_settings(config, interval=interval, kind=kind)
    from countcast.streamer.adjustments.table import read_adjustments
    from countcast.streamer.common.terminal import check_destinations
    from countcast.streamer.replay.command import Destinations, replay_file, replay_prometheus

    to = Destinations(out, alerts, report, pages)
    check_destinations(adjustments, to)
    table = read_adjustments(adjustments, file_options) if adjustments else None
    if file:
        replay_file(file, file_options, settings, horizon, to, table)
    elif start:
        replay_prometheus(start, end, settings, horizon, to, table)
