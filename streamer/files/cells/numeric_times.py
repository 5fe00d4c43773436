"""Times written as bare numbers: years, 20260302, epoch times and spreadsheet serial dates."""

import contextlib
import re
from collections.abc import Callable
from datetime import datetime

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.interval import DAY_S, HOUR_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.events.times import MILLISECONDS_FROM, from_datetime
from countcast.streamer.files.cells.dates import HOW_TO_WRITE
from countcast.streamer.files.sheet import Column, Sheet, label

_NUMBER = re.compile(r"-?\d+([.,]\d*)?([eE]\+?\d+)?")
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d(\d\d){0,5}")
_MONTH = re.compile(r"\d\d?\.(19|20)\d\d|(19|20)\d\d\.(0[1-9]|1[0-2])")
_DECIMAL_YEAR = re.compile(r"(1[6-9]|20)\d\d[.,]\d+")
_SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119. As epoch seconds these would all be one day.
_SERIAL_OF_1970 = 25_569


def numeric_times(sheet: Sheet, column: Column) -> tuple[Floats, bool] | None:
    """The seconds and whether they are naive, or None unless the column holds only numbers."""
    if not all(map(_NUMBER.fullmatch, filter(None, column.distinct()))):
        return None
    if all(map(_MONTH.fullmatch, column.sample)):
        return None
    if column.mostly(_DECIMAL_YEAR.fullmatch):
        raise sheet.bad_cell(column, 0, "fractions of a year are inexact; write dates instead")
    if all(map(_COMPACT.fullmatch, column.sample)):
        if len(column.sample[0]) in (4, 6, 8, 14):
            return sheet.parse(column, _compact), True
        # Ten or twelve digits may also be an epoch time, but hardly ever in every row.
        with contextlib.suppress(UserError):
            seconds = sheet.parse(column, _compact)
            sheet.note(f"{label(column.name)} is read as the digits of year, month, day and hour")
            return seconds, True
    numbers = sheet.parse(column, _positive)
    if _SERIAL_DAYS[0] <= numbers.min() and numbers.max() <= _SERIAL_DAYS[1]:
        sheet.note(f"{label(column.name)} is read as a spreadsheet's serial dates")
        return np.round((numbers - _SERIAL_OF_1970) * DAY_S), True
    if numbers.min() < 1e8:
        sheet.note(f"{label(column.name)} is read as seconds since 1970")
    # Seconds, or milli-, micro- or nanoseconds.
    thousands = np.searchsorted(MILLISECONDS_FROM * np.array([1, 1e3, 1e6]), numbers, side="right")
    return numbers / 1000.0**thousands, False


def _compact(cell: str) -> float:
    if not _COMPACT.fullmatch(cell):
        raise ValueError(HOW_TO_WRITE)
    digits = cell + "00000101000000"[len(cell) :]
    month, day, hour, minute, second = (int(digits[at : at + 2]) for at in range(4, 14, 2))
    try:
        return from_datetime(datetime(int(digits[:4]), month, day, hour, minute, second))[0]
    except ValueError:
        raise ValueError("there is no such date; write it as 2026-03-02") from None


def _positive(cell: str) -> float:
    if not cell:
        raise ValueError("every row needs its time, so fill it in or remove the row")
    if re.search(r"^\d[.,]\d{1,5}E", cell):
        raise ValueError("a spreadsheet has rounded it; export the column as text or as dates")
    if (number := float(cell.replace(",", "."))) <= 0:
        raise ValueError("epoch times must be above 0, so write old dates as dates")
    return number


def numeric_clock(column: Column) -> Callable[[str], float] | None:
    """A parser for a column of hours, of times such as 0930 or 9.30, or of fractions of a day."""
    cells = set(column.distinct()) - {""}
    if not all(re.fullmatch(r"\d{1,6}([.,]\d+)?", cell) for cell in cells):
        return None
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in cells):
        return lambda cell: _digits(cell.replace(".", ""), 4)
    if not all(map(str.isdecimal, cells)):
        return _fraction
    longest = max(map(len, cells), default=0)
    return lambda cell: _digits(cell, longest + longest % 2)


def _digits(cell: str, width: int) -> float:
    digits = cell.zfill(width).ljust(6, "0")
    hour, minute, second = int(digits[:2]), int(digits[2:4]), int(digits[4:])
    seconds = hour * HOUR_S + minute * 60 + second
    if not cell or seconds > DAY_S or max(minute, second) > 59:
        raise ValueError("that is not a time of day; write it as 09:00")
    return seconds


def _fraction(cell: str) -> float:
    if not cell or (days := float(cell.replace(",", "."))) > 1:
        raise ValueError("that is not a time of day; write it as 09:00")
    return round(days * DAY_S)
