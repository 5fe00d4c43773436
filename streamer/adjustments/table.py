"""A table of adjustments, from any file that counts can come in."""

import calendar
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from countcast.models.arrays import Ints
from countcast.streamer.adjustments.record import adjustment
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_ADJUSTMENT_ROWS
from countcast.streamer.engine.commands.exclusions import Adjustment
from countcast.streamer.engine.engine import Engine
from countcast.streamer.files.cells import dates
from countcast.streamer.files.formats.reader import read_sheet
from countcast.streamer.files.formats.spreadsheet import from_text
from countcast.streamer.files.inference.time_column import Times, read_times
from countcast.streamer.files.inference.vocabulary import NULL, is_missing
from countcast.streamer.files.options import DateOrder, FileOptions
from countcast.streamer.files.sheet import Column, Sheet, listed, names_of

SHEET = "Adjustments"
_log = logging.getLogger("countcast.adjustments")
_TITLES = {
    "match": ("match", "series", "unique_id", "queue", "skill"),
    "start": ("start", "from", "start_date", "start_time", "begin", "date"),
    "end": ("end", "to", "until", "end_date", "end_time"),
    "name": ("name", "event", "reason", "note"),
    "effect": ("effect", "adjustment", "change"),
}


class AdjustmentTable(NamedTuple):
    source: str
    lines: Mapping[Adjustment, int]
    unit: str

    def give(self, engine: Engine) -> None:
        """To an engine that has had no counts, so that there is nothing to look back on."""
        for each in self.lines:
            engine.exclusions.put(msgspec.structs.replace(each, pending=False))

    def unused(self, names: Iterable[str], shown: Iterable[str], used: set[str]) -> list[str]:
        """Notes on those that did nothing. `used` has the ids that met a bucket of those shown."""
        idle = [each for each in self.lines if each.id not in used]
        with_series, with_shown = (_matching(idle, set(each)) for each in (names, shown))
        strays = [each for each in idle if each.match not in with_series]
        found = {
            f"no series matches {listed(dict.fromkeys(each.match for each in strays))}": strays,
            "it has no open bucket among the counts or the forecasts": [
                each for each in idle if each.match in with_shown
            ],
        }
        return [
            f"{self.source}: nothing comes of {self.unit}{'s' * (len(rows) > 1)} "
            f"{listed(self.lines[each] for each in rows)}, since {why}"
            for why, rows in found.items()
            if rows
        ]


def _matching(rows: Sequence[Adjustment], names: set[str]) -> set[str]:
    distinct = {each.match: each for each in rows}.items()
    return {match for match, each in distinct if match in names or any(map(each.matches, names))}


def met_in_the_past(engine: Engine, name: str, index: Ints) -> set[str]:
    """The ids of a series' adjustments that cover any of these buckets, which ascend."""
    spans = engine.adjustments.spans(engine.series[name])
    edges = (np.searchsorted(index, (each.buckets.start, each.buckets.stop)) for each in spans)
    return {each.of.id for each, (first, stop) in zip(spans, edges, strict=True) if first < stop}


def read_adjustments(path: Path, options: FileOptions) -> AdjustmentTable:
    """Of `options`, which describe the counts, only the order of dates and the encoding apply."""
    own = FileOptions(_TITLES["start"], encoding=options.encoding, usual_sheet=SHEET, by_hand=True)
    sheet = read_sheet(path, own, lambda share: None)
    found = from_sheet(sheet, options.date_order)
    for note in sheet.notes:
        _log.info("%s", note)
    return found


def from_sheet(sheet: Sheet, order: DateOrder | None) -> AdjustmentTable:
    if len(sheet.lines) > MAX_ADJUSTMENT_ROWS:
        raise sheet.error(f"there are over {MAX_ADJUSTMENT_ROWS:,} adjustments; remove old ones")
    cells, rows = _cells(sheet), len(sheet.lines)
    if not rows:
        sheet.note("it has no adjustments")
        return AdjustmentTable(sheet.source, {}, sheet.unit)
    seconds, naive = _spans(sheet, cells["start"], cells["end"], order)
    held: dict[str, tuple[Adjustment, int]] = {}
    for row, line in enumerate(sheet.lines):
        if naive[row] != naive[rows + row]:
            raise sheet.error("only one of start and end has an offset; give both or neither", row)
        match, name = (from_text(cells[key][row]) for key in ("match", "name"))
        effect = "" if is_missing(cells["effect"][row]) else cells["effect"][row]
        span = seconds[row], seconds[rows + row], bool(naive[row])
        try:
            found = adjustment(match, *span, name, effect)
        except UserError as error:
            raise sheet.error(str(error), row) from None
        first, first_line = held.setdefault(found.id, (found, line))
        if first.effect != found.effect:
            cure = "remove one, or name them differently to have both"
            twin = f"{sheet.unit} {first_line}"
            raise sheet.error(f"{twin} is the same, with another effect; {cure}", row)
        if first is not found:
            sheet.note("a row that repeats another counts once")
    return AdjustmentTable(sheet.source, dict(held.values()), sheet.unit)


def _cells(sheet: Sheet) -> dict[str, list[str]]:
    """With no column of matches they are for every series, and with none of ends, for a day."""
    by_key = {column.key: column for column in reversed(sheet.columns)}
    chosen = {key: next(filter(None, map(by_key.get, _TITLES[key])), None) for key in _TITLES}
    others = [each for each in sheet.columns if each not in chosen.values() and each.sample]
    # A column that is passed over may be one of those that are absent, under another title.
    needed = ("start", "match", "end", "effect") if others else ("start",)
    if absent := [key for key in needed if not chosen[key]]:
        raise sheet.error(
            f"it has the columns {names_of(sheet.columns)}, and none is {absent[0]}; "
            f"make its first row {','.join(_TITLES)}"
        )
    if others:
        sheet.note(f"passed over the column{'s' * (len(others) > 1)} {names_of(others)}")
    return {
        key: ["" if cell == NULL else cell for chunk in column.chunks() for cell in chunk]
        if column
        else ["*" * (key == "match")] * len(sheet.lines)
        for key, column in chosen.items()
    }


def _spans(sheet: Sheet, starts: list[str], ends: list[str], order: DateOrder | None) -> Times:
    """The starts and then the ends, read as one column so that they share an order of dates."""
    ends = [_whole_end(start, end) for start, end in zip(starts, ends, strict=True)]
    both, column = replace(sheet, lines=sheet.lines * 2), Column("a time")
    column.extend(starts + ends)
    try:
        seconds, naive = read_times(both, [column], order)
    except UserError as error:
        raise UserError(str(error).replace(", or give --time-column", "")) from None
    seconds = seconds.copy()
    for row, cell in enumerate(ends):
        start_s, end_s = seconds[[row, len(ends) + row]].tolist()
        if naive[len(ends) + row] and not end_s % DAY_S:
            if not dates.has_clock(cell) or start_s == end_s:
                seconds[len(ends) + row] += DAY_S * _days(cell, int(end_s))
            elif not start_s % DAY_S:
                sheet.note("an end at 00:00 leaves that day out; a date alone includes it")
    return Times(seconds, naive)


def _whole_end(start: str, end: str) -> str:
    """An end that is empty is the start's day, and a bare time of day is on that day."""
    if is_missing(end):
        return dates.split_moment(start)[0].removesuffix("t") if dates.has_clock(start) else start
    return f"{_whole_end(start, '')} {end}" if dates.looks_like_a_clock(end) else end


def _days(cell: str, start_s: int) -> int:
    """In the day, week, month, quarter or year that a cell names."""
    text, first = cell.lower(), np.datetime64(start_s, "s").item()
    if re.search(r"(?<![^\W\d])(w|kw|week)\W*\d", text):
        return 7
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d]+", text)
    parts = len(numbers) + any(map(dates.month_of, words))
    if first.day > 1 or parts > 2 or (parts == 1 and len(text) not in (4, 6)):
        return 1
    months = 3 if "q" in words else 12 if len(text) == 4 else 1
    return sum(calendar.monthrange(first.year, first.month + n)[1] for n in range(months))
