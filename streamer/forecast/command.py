"""`countcast forecast` from start to finish: make the forecasts, then print or write them."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from countcast.streamer.adjustments.table import AdjustmentTable
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import check_destinations
from countcast.streamer.common.whole_files import output
from countcast.streamer.files.formats.writing import check_format, write_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import listed
from countcast.streamer.forecast.printing import print_table
from countcast.streamer.planning.outcome import Outcome, columns_of, target
from countcast.streamer.planning.question import Question
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.forecast")


class Destinations(NamedTuple):
    table: Path | None = None
    report: Path | None = None


def forecast(
    source: Path | str,
    options: FileOptions,
    settings: Settings,
    question: Question,
    glob: str | None,
    to: Destinations,
    adjustments: AdjustmentTable | None = None,
) -> None:
    """`source` is a file, or the address of a daemon."""
    check_destinations(source if isinstance(source, Path) else None, to)
    check_format("--out", to.table, also=[".xlsx"])
    if isinstance(source, Path):
        from countcast.streamer.forecast.from_file import forecast_file

        outcomes = forecast_file(source, options, settings, question, glob, adjustments)
        title = source.name
    else:
        from countcast.streamer.forecast.from_daemon import forecast_daemon

        outcomes = asyncio.run(forecast_daemon(source, settings, question, glob))
        title = "a running daemon"
    notes = _notes(outcomes)
    for note in notes:
        _log.info("%s", note)
    if not (outcomes := [outcome for outcome in outcomes if outcome.rows]):
        raise UserError("there is nothing to forecast; give more counts, or a longer --ahead")

    if to.table is None:
        print_table(outcomes)
    elif to.table.suffix.lower() == ".xlsx":
        from countcast.streamer.forecast.workbook import write_workbook

        _write(to.table, lambda path: write_workbook(path, outcomes, notes, title))
    else:
        _write(to.table, lambda path: _write_rows(path, outcomes))
    if to.report:
        from countcast.streamer.forecast.report import write_report

        _write(to.report, lambda path: write_report(path, outcomes, notes, title))


def _notes(outcomes: list[Outcome]) -> list[str]:
    """Each once, after the names of the series that it is about."""
    about = defaultdict(list)
    for outcome in outcomes:
        staffing = outcome.settings.staffing
        notes = [*outcome.notes, *([target(staffing)] if staffing else [])]
        if not len(outcome.past_count):
            notes = ["no bucket has closed yet, so there is no forecast"]
        elif not outcome.rows:
            notes = ["it is closed for the whole of the time ahead"]
        for note in notes:
            about[note].append(outcome.name)
    return [f"{listed(names)}: {note}" for note, names in about.items()]


def _write_rows(path: Path, outcomes: list[Outcome]) -> None:
    columns = columns_of(outcomes)
    rows = (
        (each.name, row.timestamp, row.end, *columns.figures(row))
        for each in outcomes
        for row in each.rows
    )
    write_table(path, columns.header, rows, (each.settings.timezone for each in outcomes))


def _write(path: Path, write: Callable[[Path], None]) -> None:
    with output(path) as draft:
        write(draft)
    _log.info("Wrote %s.", path)
