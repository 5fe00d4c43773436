"""The columns of a forecast, and their form as CSV."""

import csv
import io
from collections.abc import Iterable

from countcast.streamer.engine.outlook import Ahead
from countcast.streamer.files.spreadsheet import as_text

_ALWAYS = ("series", "timestamp", "end", "mean", "size", "lower", "median", "upper")
_CAPACITY = ("handling_seconds", "occupancy", "service_level", "abandoned", "hours", "fte")


def header(staffed: bool) -> tuple[str, ...]:
    return (*_ALWAYS, "agents", "scheduled", *_CAPACITY) if staffed else _ALWAYS


def figures(row: Ahead, staffed: bool) -> tuple[float | None, ...]:
    """The cells that follow the name and the times."""
    cells = (row.mean, row.size, row.quantiles.low, row.quantiles.median, row.quantiles.high)
    if not staffed:
        return cells
    capacity = (getattr(row, name) for name in _CAPACITY)
    return (*cells, row.agents, row.scheduled or row.agents, *capacity)


def csv_header(staffed: bool) -> str:
    return ",".join(header(staffed)) + "\r\n"


def csv_rows(name: str, rows: Iterable[Ahead], staffed: bool) -> str:
    text, cell = io.StringIO(), as_text(name)
    csv.writer(text).writerows(
        (cell, row.timestamp, row.end, *figures(row, staffed)) for row in rows
    )
    return text.getvalue()
