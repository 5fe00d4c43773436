"""Check what a user hands to the Python API, and say what is wrong with it."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.models.online.spec import (
    DAY_S,
    HOUR_S,
    MAX_COUNT,
    UNNAMED_HOLIDAY,
    WEEK_S,
    YEAR_S,
)

_MONTH_S = YEAR_S // 12
_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": HOUR_S, "d": DAY_S, "w": WEEK_S, "mo": _MONTH_S}
_INTERVAL = re.compile(r"(\d{1,9}) ?([a-z]+)")
_MONDAY = np.datetime64("2001-01-01T00:00:00")
_MAX_EXPOSURE = 1e100


class Clock(NamedTuple):
    """Evenly spaced buckets on a wall clock."""

    start: np.datetime64
    interval_s: int

    def local_s(self, index: Ints) -> Ints:
        if self.interval_s % _MONTH_S:
            seconds: Ints = self.start.astype(np.int64) + index * self.interval_s
            return seconds
        months = self.start.astype("datetime64[M]") + index * (self.interval_s // _MONTH_S)
        return np.asarray(months.astype("datetime64[s]"), np.int64)


def clock(interval: str | dt.timedelta, start: str | dt.date | np.datetime64 | None) -> Clock:
    seconds = 0.0
    if isinstance(interval, dt.timedelta):
        seconds = interval.total_seconds()
    elif isinstance(interval, str) and (match := _INTERVAL.fullmatch(interval.strip())):
        seconds = int(match[1]) * _UNITS_S.get(match[2], 0)
    if not 1 <= seconds <= YEAR_S or seconds % 1:
        raise ValueError(
            f"interval is {interval!r}; give whole seconds, up to a year, as a timedelta or as "
            "text such as '30s', '5m', '1h', '1d', '1w' or '1mo'"
        )
    return Clock(_MONDAY if start is None else _moment(start), int(seconds))


def _moment(start: Any) -> np.datetime64:
    try:
        moment = dt.datetime.fromisoformat(start) if isinstance(start, str) else start
        if isinstance(moment, dt.datetime):
            moment = moment.replace(tzinfo=None)  # Seasons follow the clock on the wall.
        if isinstance(moment, dt.date | np.datetime64) and not np.isnat(np.datetime64(moment)):
            found: np.datetime64 = np.datetime64(moment).astype("datetime64[s]")
            return found
    except (TypeError, ValueError):
        pass
    raise ValueError(f"start is {start!r}; give a date and time such as '2026-03-02T09:00'")


def counts(given: Any) -> Floats:
    """Counts as they are shaped, a number or a row, with NaN where one is missing."""
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(np.float64), np.nan)
    values = _numbers("counts", given)
    if values.ndim > 1:
        raise ValueError(f"counts has shape {values.shape}; give one series, as a flat list")
    if np.asarray(given).dtype == bool:
        raise ValueError("counts are True or False; give whole numbers from 0 up")
    whole = (values >= 0) & (values <= MAX_COUNT) & (values == np.floor(values))
    cure = f"counts must be whole numbers from 0 to {MAX_COUNT:.0e}, or None or NaN if missing"
    _refuse("counts", values, whole | np.isnan(values), cure)
    return values


def exposure(given: Any, buckets: int) -> Floats:
    values = _one_each("exposure", _numbers("exposure", given), (buckets,))
    usable = (values >= 1 / _MAX_EXPOSURE) & (values <= _MAX_EXPOSURE)
    _refuse("exposure", values, usable, "exposure must be finite and above zero")
    return values


def holiday(given: Any, buckets: int) -> Ints:
    values = _one_each("holiday", _numbers("holiday", given), (buckets,))
    _refuse("holiday", values, (values == 0) | (values == 1), "give True or False")
    return np.where(values > 0, UNNAMED_HOLIDAY, 0)


def covariates(given: Any, buckets: int, columns: int) -> Floats:
    values = _numbers("covariates", given)
    if columns == 0:
        raise ValueError("covariates were given; say how many, as in Forecaster(covariates=2)")
    if values.ndim == 1 and columns == 1:
        values = values[:, None]
    if columns > 1 and values.shape[-1:] != (columns,):
        raise ValueError(f"covariates has shape {values.shape}; give {columns} for each bucket")
    values = _one_each("covariates", values, (buckets, columns))
    _refuse("covariates", values, np.isfinite(values), "covariates must be finite")
    return values


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    if isinstance(given, int | np.integer) and not isinstance(given, bool):  # noqa: SIM102
        if least <= given <= most:
            return int(given)
    raise ValueError(f"{name} is {given!r}; give a whole number from {least} to {most:,}")


def _numbers(name: str, given: Any) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "biufO":
            return np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} cannot be read as numbers; give a number, a list or an array")


def _one_each(name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    if values.ndim >= len(shape) and values.shape != shape:
        raise ValueError(
            f"{name} has shape {values.shape}; give one value, or one for each of "
            f"the {shape[0]} buckets"
        )
    return np.array(np.broadcast_to(values, shape), order="C")


def _refuse(name: str, values: Floats, good: Bools, cure: str) -> None:
    if not good.all():
        place = np.unravel_index(np.argmin(good), good.shape)
        where = f"[{', '.join(map(str, place))}]" if place else ""
        raise ValueError(f"{name}{where} is {values[place]:g}; {cure}")
