"""`countcast forecast`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from countcast.streamer.cli.file_options import with_file_options
from countcast.streamer.cli.flags import Adjustments, Config, Interval, Kind
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


@with_file_options
def forecast(
    file_options: FileOptions,
    file: Annotated[
        Path | None, typer.Argument(help="Counts or events; - is standard input.")
    ] = None,
    url: Annotated[
        str | None, _flag("URL", "Ask this daemon, in place of a file.", "--url")
    ] = None,
    series: Annotated[str | None, _flag("GLOB", "Only the series that match.")] = None,
    ahead: Annotated[str | None, _flag("LENGTH", "How far to forecast; 7d by default.")] = None,
    every: Annotated[str | None, _flag("LENGTH", "A total for each 1h, 1d or 1w; or all.")] = None,
    out: Annotated[Path | None, _flag("F.csv|F.xlsx", "Write the rows, not print them.")] = None,
    report: Annotated[Path | None, _flag("F.html", "Write charts and rows as one page.")] = None,
    handling_time: Annotated[
        str | None, _flag("LENGTH", "How long a call takes, such as 3m. Adds the agents needed.")
    ] = None,
    handling_column: Annotated[
        str | None, _flag("NAME", "Learn the handling time from this column.")
    ] = None,
    answer_within: Annotated[str | None, _flag("LENGTH", "The target; 20s by default.")] = None,
    service_level: Annotated[
        str | None, _flag("SHARE", "The calls that must meet it; 80% by default.")
    ] = None,
    patience: Annotated[str | None, _flag("LENGTH", "How long callers wait, on average.")] = None,
    shrinkage: Annotated[
        str | None, _flag("SHARE", "Scheduled time not spent on calls, such as 30%.")
    ] = None,
    concurrency: Annotated[
        str | None, _flag("N", "The chats that an agent holds at once; 1 by default.")
    ] = None,
    max_occupancy: Annotated[
        str | None, _flag("SHARE", "Add agents until they are no busier, such as 85%.")
    ] = None,
    fte_hours: Annotated[str | None, _flag("HOURS", "A full-time week; 40 by default.")] = None,
    total: Annotated[
        bool,
        typer.Option("--total", help="Add the total of all series, and of each column's values."),
    ] = False,
    config: Config = None,
    interval: Interval = None,
    kind: Kind = None,
    adjustments: Adjustments = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add the factors whose product is the mean.")
    ] = False,
) -> None:
    """Forecast what follows a file, or ask a running daemon."""
    source = file or url
    if not source or (file and url):
        raise UserError("give a file to learn from, or the --url of a daemon, but not both")
    if url and (interval or kind or handling_column or file_options != FileOptions()):
        raise UserError(
            "with --url the daemon's settings hold, so leave out the flags for reading a file; "
            "for longer rows give --every"
        )
    if url and total:
        raise UserError("--total needs a file, since its range is learned from the summed past")
    if url and adjustments:
        raise UserError("with --url the daemon's adjustments hold; POST to its /v1/adjustments")
    if handling_time and handling_column:
        raise UserError("--handling-time and --handling-column contradict each other; give one")
    from countcast.streamer.settings.load import load_settings

    settings = load_settings(config, interval=interval, kind=kind)
    from countcast.streamer.adjustments.table import read_adjustments
    from countcast.streamer.common.terminal import check_destinations
    from countcast.streamer.forecast import command
    from countcast.streamer.planning.question import Question

    staffing = {
        "handling_time": handling_time,
        "answer_within": answer_within,
        "service_level": service_level,
        "patience": patience,
        "shrinkage": shrinkage,
        "concurrency": concurrency,
        "max_occupancy": max_occupancy,
        "fte_hours": fte_hours,
    }
    given = {key: value for key, value in staffing.items() if value is not None}
    question = Question(ahead, every, given, as_flags=True, total=total, explain=explain)
    options = replace(file_options, handling=not handling_time, handling_column=handling_column)
    to = command.Destinations(out, report)
    check_destinations(adjustments, to)
    table = read_adjustments(adjustments, options) if adjustments else None
    command.forecast(source, options, settings, question, series, to, table)
