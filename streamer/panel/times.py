"""Intervals and times, as Python and pandas spell them."""

import contextlib
import datetime as dt
import re
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import Interval
from countcast.streamer.events.times import from_datetime
from countcast.streamer.files.order import instants

# Those of pandas' frequencies that the settings do not read already.
_FREQUENCIES = {
    "T": (1, "m"),
    "B": (1, "d"),
    "W": (1, "w"),
    **dict.fromkeys(["MS", "ME", "BMS", "BME"], (1, "mo")),
    **dict.fromkeys(["Q", "QS", "QE"], (3, "mo")),
    **dict.fromkeys(["A", "AS", "Y", "YS", "YE"], (1, "y")),
}
_FREQUENCY = re.compile(r"(\d{0,9})([A-Z]+)(-[A-Z]{3})?")


class Times(NamedTuple):
    seconds: Floats
    """Since 1970: in UTC or, if they are naive, on the wall clock."""
    naive: bool
    zone: str | None = None
    """By its name. Bare offsets have none."""

    def instants(self, calendar: Calendar) -> Floats:
        return instants(self.seconds, calendar, are_arrivals=False) if self.naive else self.seconds


def interval_of(given: Any, name: str = "interval") -> Interval:
    """From text, a timedelta, or a frequency of pandas'.

    Its anchor, as in W-WED, is passed over for the `interval`, whose rows show where it starts.
    """
    text = getattr(given, "freqstr", given)
    if isinstance(given, dt.timedelta):
        text = f"{given.total_seconds():.6f}".removesuffix(".000000") + "s"
    if isinstance(text, str) and not text.strip().isdecimal():
        found = _FREQUENCY.fullmatch(text)
        if found and found[2] in _FREQUENCIES and (name == "interval" or not found[3]):
            times, unit = _FREQUENCIES[found[2]]
            text = f"{int(found[1] or 1) * times}{unit}"
        with contextlib.suppress(ValueError):
            return Interval.parse(text)
    raise ValueError(
        f"{name} is {given!r}; give whole seconds, up to a year, as a timedelta, as text such as "
        "'30s', '5m', '1h', '1d', '1w' or '1mo', or as a frequency of pandas' such as 'D' or 'MS'"
    )


def wall_seconds(start: Any) -> float:
    """Of a date and time on its own wall clock, which is the one that seasons follow."""
    with contextlib.suppress(TypeError, ValueError):
        moment = dt.datetime.fromisoformat(start) if isinstance(start, str) else start
        if isinstance(moment, dt.datetime):
            moment = moment.replace(tzinfo=None)
        if isinstance(moment, dt.date | np.datetime64) and not np.isnat(np.datetime64(moment)):
            return float(np.datetime64(moment).astype("datetime64[s]").astype(np.int64))
    raise ValueError(f"start is {start!r}; give a date and time such as '2026-03-02T09:00'")


def zone_named(zone: object) -> str | None:
    """pandas' zones may be those of dateutil, which are named by a path."""
    name = re.sub(r".*/zoneinfo/|'\)$", "", str(zone))
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def moment_of(cell: Any) -> tuple[float, bool]:
    """The seconds of ISO 8601, a date, a datetime or a period, and whether they are naive."""
    moment = getattr(cell, "start_time", cell)
    if isinstance(moment, dt.date):
        moment = moment.isoformat()
    return from_datetime(dt.datetime.fromisoformat(moment.strip()))


def index_times(counts: Any) -> Times | None:
    """Those of a pandas Series, if it is indexed by time."""
    index: Any = getattr(counts, "index", None)
    if hasattr(index, "start_time"):
        index = index.start_time
    if not hasattr(index, "tz") or not len(index):
        return None
    zone = index.tz and zone_named(index.tz)
    moments = (index.tz_convert(None) if zone else index.tz_localize(None)).to_numpy("M8[ms]")
    return Times((moments - np.datetime64(0, "ms")) / np.timedelta64(1, "s"), not zone, zone)
