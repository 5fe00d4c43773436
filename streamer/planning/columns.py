"""The columns of a forecast, and their form as CSV."""

import csv
import io
from collections.abc import Iterable

from countcast.streamer.engine.outlook import Ahead
from countcast.streamer.files.spreadsheet import as_text

_ALWAYS = ("series", "timestamp", "end", "mean", "size", "lower", "median", "upper")


def header(staffed: bool) -> tuple[str, ...]:
    return (*_ALWAYS, "agents", "scheduled") if staffed else _ALWAYS


def figures(row: Ahead, staffed: bool) -> tuple[float | None, ...]:
    """The cells that follow the name and the times."""
    cells = (row.mean, row.size, row.quantiles.low, row.quantiles.median, row.quantiles.high)
    return (*cells, row.agents, row.scheduled or row.agents) if staffed else cells


def csv_header(staffed: bool) -> str:
    return ",".join(header(staffed)) + "\r\n"


def csv_rows(name: str, rows: Iterable[Ahead], staffed: bool) -> str:
    text, cell = io.StringIO(), as_text(name)
    csv.writer(text).writerows(
        (cell, row.timestamp, row.end, *figures(row, staffed)) for row in rows
    )
    return text.getvalue()
