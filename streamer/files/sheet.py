"""A file's cells as text, by column, before any meaning is given to them."""

import functools
import itertools
import reprlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_CELLS, MAX_COLUMNS
from countcast.streamer.files.inference.vocabulary import NULL, is_missing, plain

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Progress = Callable[[float], None]
CHUNK_ROWS = 2048
_SAMPLE_CELLS = 200
REMEMBERED_CELLS = 20_000


class Column:
    """Each chunk of cells is kept as one string, a twentieth of the size of a list of them."""

    def __init__(self, name: str, titled: bool = True) -> None:
        self.name = name
        self.titled = titled
        self.key = plain(name) if titled else ""
        self._chunks: list[str] = []

    def extend(self, cells: Sequence[str]) -> None:
        chunk = "\0".join(cells)
        if chunk.count("\0") >= len(cells):
            chunk = "\0".join(cell.replace("\0", "") for cell in cells)
        self._chunks.append(chunk)

    def only(self, rows: Bools) -> "Column":
        kept, start = Column(self.name, self.titled), 0
        for cells in self.chunks():
            if wanted := list(itertools.compress(cells, rows[start : start + len(cells)].tolist())):
                kept.extend(wanted)
            start += len(cells)
        return kept

    def chunks(self) -> Iterator[list[str]]:
        return (chunk.split("\0") for chunk in self._chunks)

    def distinct(self) -> Iterator[str]:
        """Every value at least once, in order of appearance."""
        return itertools.chain.from_iterable(map(dict.fromkeys, self.chunks()))

    def cell(self, row: int) -> str:
        for cells in self.chunks():
            if row < len(cells):
                return cells[row]
            row -= len(cells)
        raise IndexError(row)

    def row_of(self, cell: str) -> int:
        row = 0
        for cells in self.chunks():
            if cell in cells:
                return row + cells.index(cell)
            row += len(cells)
        raise KeyError(cell)

    @functools.cached_property
    def sample(self) -> list[str]:
        """The start of its first cells that hold something."""
        found: list[str] = []
        for cells in self.chunks():
            found += (cell[:100] for cell in cells if not is_missing(cell))
            if len(found) >= _SAMPLE_CELLS:
                break
        return found[:_SAMPLE_CELLS]

    def mostly(self, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in self.sample) > len(self.sample)

    def coded(self) -> tuple[list[str], Ints]:
        """Its distinct values, and the position among them of each row's."""
        codes: dict[str, int] = defaultdict(itertools.count().__next__)
        cells = itertools.chain.from_iterable(self.chunks())
        rows = np.fromiter(map(codes.__getitem__, cells), np.int64)
        return list(codes), rows


@dataclass
class Sheet:
    source: str
    columns: list[Column] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    is_json: bool = False
    called_total: set[int] = field(default_factory=set)
    """The lines of rows that may be a series, or only the sums of other rows."""
    decimal: str | None = None
    """The decimal mark, where the format fixes it."""
    unit: str = "line"
    """What `lines` number. A data frame has rows."""

    def note(self, text: str) -> None:
        if (line := f"{self.source}: {text}") not in self.notes:
            self.notes.append(line)

    def error(self, text: str, row: int | None = None) -> UserError:
        mark = ":" if self.unit == "line" else f", {self.unit} "
        place = self.source if row is None else f"{self.source}{mark}{self.lines[row]}"
        return UserError(f"{place}: {text}")

    def bad_cell(self, column: Column, row: int, cure: str) -> UserError:
        return self.error(f"{label(column.name)} is {shown(column.cell(row))}; {cure}", row)

    def keep(self, rows: Bools) -> None:
        self.columns = [column.only(rows) for column in self.columns]
        self.lines = array("q", itertools.compress(self.lines, rows.tolist()))

    def check_size(self, width: int) -> None:
        if width > MAX_COLUMNS:
            raise self.error(f"there are over {MAX_COLUMNS} columns; write a row for each count")
        if width * len(self.lines) > MAX_CELLS:
            raise self.error(f"there are over {MAX_CELLS} cells; split the file")

    def parse(self, column: Column, parser: Callable[[str], float]) -> Floats:
        """Parse a cell that repeats only once. A ValueError's message is the cure."""
        values, known = array("d"), dict[str, float]()
        for cells in column.chunks():
            if len(known) > REMEMBERED_CELLS:
                known.clear()
            for cell in itertools.filterfalse(known.__contains__, cells):
                try:
                    known[cell] = parser(cell)
                except ValueError as error:
                    row = len(values) + cells.index(cell)
                    raise self.bad_cell(column, row, str(error)) from None
            values.fromlist(list(map(known.__getitem__, cells)))
        return np.frombuffer(values, dtype=np.float64)


def shown(cell: str) -> str:
    """A cell, short and safe to print."""
    if cell in ("", NULL):
        return "empty"
    return cell if cell.lstrip("-").isdecimal() and len(cell) < 30 else _SHORT.repr(cell)


def label(name: str) -> str:
    return name if name.isprintable() and len(name) < 60 else _SHORT.repr(name)


def listed(items: Iterable[object], most: int = 6) -> str:
    texts = [label(str(item)) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def names_of(columns: Iterable[Column]) -> str:
    return listed(column.name for column in columns)


_SHORT = reprlib.Repr()
_SHORT.maxstring = 50
