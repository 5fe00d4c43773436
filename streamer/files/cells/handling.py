"""How long calls took, from a column of a file."""

import math
import re

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.interval import HOUR_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_HANDLING_S
from countcast.streamer.files.cells.numbers import decimal_mark, read_numbers
from countcast.streamer.files.inference.columns import Columns
from countcast.streamer.files.inference.vocabulary import is_missing
from countcast.streamer.files.sheet import Column, Sheet, label

_NAME = re.compile(
    r"(avg_|average_|mean_)?(aht|handl(e|ing)(_time)?|(call_)?duration)"
    r"(_in)?(_(s|secs?|seconds|mins?|minutes|ms))?"
)
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d{1,9})?)")
_UNITS = {"min": "minutes", "mins": "minutes", "minutes": "minutes", "ms": "milliseconds"}
_SECONDS_IN = {"seconds": 1.0, "minutes": 60.0, "milliseconds": 0.001}
_PLAUSIBLE_S = (10, 2 * HOUR_S)


def find_handling(columns: Columns) -> Column | None:
    return next((c for c in columns.left if c.sample and _NAME.fullmatch(c.key)), None)


def read_handling(sheet: Sheet, column: Column, decimal: str | None, asked: bool) -> Floats | None:
    """In seconds. A column that was not `asked` for is passed over if it cannot be read."""
    try:
        return _seconds(sheet, column, decimal, asked)
    except UserError as error:
        if asked:
            raise
        sheet.notes.append(f"{error}. No handling time is learned.")
        return None


def _seconds(sheet: Sheet, column: Column, decimal: str | None, asked: bool) -> Floats:
    if column.mostly(_CLOCK.fullmatch):
        seconds, unit = sheet.parse(column, _from_clock), "h:mm:ss or m:ss"
    else:
        words = re.findall(r"[a-z]+", column.name.lower())
        unit = next((_UNITS[word] for word in words if word in _UNITS), "seconds")
        numbers = read_numbers(sheet, column, decimal or decimal_mark(sheet, [], [column]))
        seconds = numbers * _SECONDS_IN[unit]
    if (bad := (seconds < 0) | (seconds > MAX_HANDLING_S)).any():
        raise sheet.bad_cell(column, int(bad.argmax()), "a handling time is from 0 to 24 hours")
    # A wrong unit would staff sixty times too many or too few.
    typical_s = float(np.median(seconds[seconds > 0])) if np.any(seconds > 0) else 0.0
    if not typical_s or not (asked or _PLAUSIBLE_S[0] <= typical_s <= _PLAUSIBLE_S[1]):
        raise sheet.error(
            f"{label(column.name)} is typically {typical_s:g} s, which is no call's length; put "
            "its unit in its name, as in 'aht (min)', or confirm it with --handling-column"
        )
    sheet.note(f"handling times are read from {label(column.name)}, as {unit}")
    return seconds


def _from_clock(cell: str) -> float:
    if is_missing(cell) or cell == "0":
        return math.nan
    if not (match := _CLOCK.fullmatch(cell)):
        raise ValueError("that is not a length of time like the others; write it as 0:03:20")
    return int(match[1] or 0) * HOUR_S + int(match[2]) * 60 + float(match[3])
