"""Which columns hold the time, and what they say. A column is judged as a whole."""

import contextlib
import math
import re
from array import array
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import pairwise, repeat
from operator import itemgetter, sub
from typing import NamedTuple, get_args

import numpy as np

from countcast.models.arrays import Bools, Floats
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_TIME_S, MIN_TIME_S
from countcast.streamer.events.times import EPOCH, NAIVE_EPOCH, from_datetime, from_epoch
from countcast.streamer.files.cells import dates
from countcast.streamer.files.cells.numeric_times import numeric_clock, numeric_times
from countcast.streamer.files.options import DateOrder
from countcast.streamer.files.sheet import REMEMBERED_CELLS, Column, Sheet, label, shown

_RANGE = re.compile(r"(?<![:\dT])(\d\d?:\d\d(?: ?[AaPp][Mm])?)\s*[-\u2013]\s*(\d\d?:\d\d.*)$")
_MONTH_AND_NUMBER = re.compile(r"([^\W\d]+\W*\d\d?|\d\d?\W*[^\W\d]+)\W*( \d\d?:\d\d.*)?")
_EPOCH = re.compile(r"\d{9,13}(\.\d*)?")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Times(NamedTuple):
    seconds: Floats
    naive: Bools


def read_times(sheet: Sheet, columns: list[Column], order: DateOrder | None) -> Times:
    """The columns are one timestamp; or a date and a time; or a year, a month, a day and so on."""
    first = columns[0]
    if len(columns) > 1 and all(re.fullmatch(r"\d{4}", cell) for cell in first.sample):
        return read_times(sheet, [_joined(columns)], order)
    times = _moments(sheet, first, order)
    if len(columns) > 1:
        clocks = _clocks(sheet, columns[1])
        times = Times(times.seconds // DAY_S * DAY_S + clocks.seconds, clocks.naive)
    for minutes in columns[2:3]:
        times.seconds[:] += sheet.parse(minutes, _minute)
    outside = (times.seconds < MIN_TIME_S) | (times.seconds >= MAX_TIME_S)
    if outside.any():
        raise sheet.bad_cell(first, int(outside.argmax()), "times run from the year 1600 to 8999")
    return times


def _joined(columns: list[Column]) -> Column:
    layout = ["{}-{}", "{}-{}-{}", "{}-{}-{} {}:00", "{}-{}-{} {}:{:0>2}"][min(len(columns), 5) - 2]
    if columns[1].key in ("week", "quarter"):
        layout = "{}-" + columns[1].key[0] + "{}"
    elif len(columns) == 4 and columns[3].mostly(dates.looks_like_a_clock):
        layout = "{}-{}-{} {}"
    joined = Column("the date")
    for parts in zip(*(column.chunks() for column in columns), strict=True):
        joined.extend([layout.format(*cells) for cells in zip(*parts, strict=True)])
    return joined


def _moments(sheet: Sheet, column: Column, order: DateOrder | None) -> Times:
    if _is_run_together(column, order):
        column = _spaced_out(column)
    elif (numeric := numeric_times(sheet, column)) is not None:
        return Times(numeric[0], np.full(len(sheet.lines), numeric[1]))
    _refuse_days_without_a_year(sheet, column)
    column = _without_range_ends(sheet, column)
    try:
        return _all_iso(column) or _parse(sheet, column, lambda cell: _moment(cell, order))
    except dates.NeedsOrder:
        found = _date_order(sheet, column)
        return _parse(sheet, column, lambda cell: _moment(cell, found))


def _is_run_together(column: Column, order: DateOrder | None) -> bool:
    """Dates such as 260302 and 02032026, which are not a year and then a month."""
    if not all(re.fullmatch(r"\d{6}|\d{8}", cell) for cell in column.sample):
        return False
    year_first = all(re.match(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])", c) for c in column.sample)
    return not year_first or (order is not None and len(column.sample[0]) == 6)


def _spaced_out(column: Column) -> Column:
    spaced = Column(column.name)
    for cells in column.chunks():
        spaced.extend([cell and f"{cell[:2]}-{cell[2:4]}-{cell[4:]}" for cell in cells])
    return spaced


def _all_iso(column: Column) -> Times | None:
    """The usual case, with no Python call for a cell: all ISO 8601, and all naive or none."""
    seconds, known = array("d"), dict[str, float]()
    try:
        naive = datetime.fromisoformat(column.sample[0]).tzinfo is None
        for cells in column.chunks():
            if len(known) > REMEMBERED_CELLS:
                known.clear()
            new = list(set(cells).difference(known))
            if not set(map(itemgetter(4), new)) <= {"-"}:
                return None
            moments = map(datetime.fromisoformat, new)
            since = map(sub, moments, repeat(NAIVE_EPOCH if naive else EPOCH))
            known.update(zip(new, map(timedelta.total_seconds, since), strict=True))
            seconds.fromlist(list(map(known.__getitem__, cells)))
    except (ValueError, TypeError, IndexError):
        return None
    return Times(np.frombuffer(seconds, dtype=np.float64), np.full(len(seconds), naive))


def _parse(sheet: Sheet, column: Column, parser: Callable[[str], tuple[float, bool]]) -> Times:
    kinds: set[bool] = set()

    def seconds(cell: str) -> float:
        time_s, naive = parser(cell)
        kinds.add(naive)
        return time_s

    time_s = sheet.parse(column, seconds)
    if len(kinds) == 1:
        return Times(time_s, np.full(len(time_s), kinds.pop()))
    sheet.note("some times have an offset and some do not; those without are in the series' zone")
    return Times(time_s, sheet.parse(column, lambda cell: parser(cell)[1]).astype(bool))


def _moment(cell: str, order: DateOrder | None) -> tuple[float, bool]:
    if cell[4:5] == "-" or cell[8:9] == "T":
        with contextlib.suppress(ValueError):
            return from_datetime(datetime.fromisoformat(cell))
    if not cell:
        raise ValueError("every row needs its time, so fill it in or remove the row")
    if _EPOCH.fullmatch(cell):
        return from_epoch(float(cell)), False
    text, clock = dates.split_moment(cell)
    midnight = dates.midnight_s(text, order)
    return (midnight + clock.seconds, clock.naive) if clock else (midnight, True)


def _clocks(sheet: Sheet, column: Column) -> Times:
    if (parser := numeric_clock(column)) is not None:
        return _parse(sheet, column, lambda cell: (parser(cell), True))
    return _parse(sheet, _without_range_ends(sheet, column), _clock)


def _clock(cell: str) -> tuple[float, bool]:
    rest, clock = dates.split_moment(cell)
    # Spreadsheets and databases give a bare time of day their own first day as a date.
    if clock is None or not re.fullmatch(r"|uhr|(1899-12-3[01]|19[07]0-01-01)t?", rest):
        raise ValueError("that is not a time of day; write it as 09:00")
    return clock


def _minute(cell: str) -> float:
    if not (cell.isdecimal() and int(cell) < 60):
        raise ValueError("minutes run from 0 to 59")
    return 60 * int(cell)


def _refuse_days_without_a_year(sheet: Sheet, column: Column) -> None:
    """Mar-03 is March 2003 if the month moves from row to row, and the 3rd if the number does."""
    cells = [cell for cell in dict.fromkeys(column.sample) if _MONTH_AND_NUMBER.fullmatch(cell)]
    months = [re.sub(r"[\W\d]", "", cell) for cell in cells]
    if 2 * sum(a == b for a, b in pairwise(months)) >= len(months) > 0:
        raise sheet.bad_cell(column, column.row_of(cells[0]), "it has no year; add the year")


def _without_range_ends(sheet: Sheet, column: Column) -> Column:
    """In 09:00-09:30 the second time is an end, not an offset: it moves with the first."""
    ranges = [found for cell in column.sample if (found := _RANGE.search(cell))]
    starts, ends = {found[1] for found in ranges}, {found[2] for found in ranges}
    if len(ends) < 2 or len(ends) < len(starts):
        return column
    sheet.note(f"{label(column.name)} holds ranges of time; each row is dated by its start")
    trimmed = Column(column.name)
    for cells in column.chunks():
        trimmed.extend([_RANGE.sub(r"\1", cell) for cell in cells])
    return trimmed


def _date_order(sheet: Sheet, column: Column) -> DateOrder:
    """The one order of day, month and year in which every date of the column exists."""
    examples = _unordered_dates(column)
    days = {order: [_day(text, order) for text in examples] for order in get_args(DateOrder)}
    fits = [order for order in days if all(map(math.isfinite, days[order]))]
    first = next(iter(examples.values()))
    if not fits:
        # Reading it in the order that fits best stops at the first date that does not.
        likeliest: DateOrder = max(days, key=lambda order: sum(map(math.isfinite, days[order])))
        return likeliest
    spans = {order: max(days[order]) - min(days[order]) for order in fits}
    # With two-digit years, a day taken for the year scatters the dates over decades.
    if "ymd" in fits and spans["ymd"] > min(spans.values()):
        fits.remove("ymd")
    if fits == ["dmy", "mdy"] and (days["dmy"] == days["mdy"] or all("." in t for t in examples)):
        fits = ["dmy"]
    if len(fits) > 1:
        ways = " or ".join(_ORDER_WORDS[order] for order in fits)
        raise sheet.bad_cell(
            column,
            column.row_of(first),
            f"that is ambiguous, since the dates could be {ways}; "
            f"give {' or '.join(f'--date-order {order}' for order in fits)}",
        )
    order: DateOrder = fits[0]
    sheet.note(f"dates such as {shown(first)} are read {_ORDER_WORDS[order]}")
    return order


def _unordered_dates(column: Column) -> dict[str, str]:
    """Each distinct date that needs an order, with a cell in which it stands."""
    cells: dict[str, str] = {}
    for cell in column.distinct():
        try:
            cells.setdefault(dates.split_moment(cell)[0], cell)
        except ValueError:
            continue
    return {text: cell for text, cell in cells.items() if _needs_order(text)}


def _needs_order(text: str) -> bool:
    try:
        _day(text, None)
    except dates.NeedsOrder:
        return True
    return False


def _day(text: str, order: DateOrder | None) -> float:
    try:
        return dates.midnight_s(text, order)
    except ValueError:
        return math.nan
