"""The columns of a forecast, and their form as CSV."""

import csv
import io
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import astuple

from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.files.formats.spreadsheet import as_text
from countcast.streamer.planning import explanation

_ALWAYS = ("series", "timestamp", "end", "mean", "size", "lower", "median", "upper")
_CAPACITY = ("handling_seconds", "occupancy", "service_level", "abandoned", "hours", "fte")
_capacity = attrgetter(*_CAPACITY)
Cell = float | str | None


class Columns(NamedTuple):
    staffed: bool
    explained: bool = False

    @property
    def header(self) -> tuple[str, ...]:
        staffing = ("agents", "scheduled", *_CAPACITY) * self.staffed
        return (*_ALWAYS, *staffing, "baseline", "note", *explanation.NAMES * self.explained)

    def figures(self, row: Ahead) -> list[Cell]:
        """The cells that follow the name and the times."""
        cells: list[Cell] = [row.mean, row.size, *astuple(row.quantiles)]
        if self.staffed:
            cells += (row.agents, row.scheduled or row.agents, *_capacity(row))
        cells += (row.mean if row.baseline is None else row.baseline, row.note)
        if row.factors:
            cells += astuple(row.factors)
        return cells

    def csv_header(self) -> str:
        return ",".join(self.header) + "\r\n"

    def csv_rows(self, name: str, rows: Iterable[Ahead]) -> str:
        text, note = io.StringIO(), self.header.index("note")
        writer = csv.writer(text)
        for row in rows:
            cells = [as_text(name), row.timestamp, row.end, *self.figures(row)]
            cells[note] = row.note and as_text(row.note)
            writer.writerow(cells)
        return text.getvalue()
