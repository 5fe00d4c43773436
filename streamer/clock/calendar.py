"""Numbered buckets on a series' local clock.

Buckets of an hour or less all last equally long, so a change of the clocks adds or drops some.
Longer ones follow the wall clock: a day runs from midnight to midnight, however long that is.
"""

import functools
from collections.abc import Callable
from datetime import date, datetime, timedelta, timezone
from typing import Any, Protocol
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.spec import UNNAMED_HOLIDAY
from countcast.streamer.clock.holidays import holiday_key, key_of, plain_names
from countcast.streamer.clock.hours import overlap_s, parse_hours
from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S, Interval

EPOCH = datetime(1970, 1, 1)
# Far enough inside the years 1 to 9999 to leave room for the longest horizon.
EARLIEST_S = (datetime(3, 1, 1) - EPOCH).total_seconds()
LATEST_S = (datetime(9900, 1, 1) - EPOCH).total_seconds()
FIRST_MONDAY_S = 4 * DAY_S
_REFERENCE = datetime(2025, 1, 1)
_CACHED = 4096
_CHANGING = DAY_S  # No offset from UTC is as long.
_NEAR_HOLIDAY = 6  # Days either way.


class Bucket(msgspec.Struct, frozen=True, gc=False):
    index: int
    start_s: int
    end_s: int
    local_s: int
    """Its start on the wall clock."""
    local_end_s: int
    holiday: int
    """Zero, or the key of its holiday. Days near one have negative keys."""

    @property
    def stamp(self) -> str:
        return _stamp(self.start_s, self.local_s)

    @property
    def end_stamp(self) -> str:
        return _stamp(self.end_s, self.local_end_s)


class CalendarSettings(Protocol):
    """The part of a series' settings that places its buckets."""

    @property
    def interval(self) -> str: ...
    @property
    def timezone(self) -> str: ...
    @property
    def offset(self) -> float: ...
    @property
    def opening_hours(self) -> tuple[str, ...]: ...
    @property
    def maintenance(self) -> tuple[str, ...]: ...
    @property
    def holidays(self) -> tuple[str, ...]: ...
    @property
    def holiday_dates(self) -> tuple[date, ...]: ...
    @property
    def closed_on_holidays(self) -> bool: ...


class Calendar:
    def __init__(self, settings: CalendarSettings) -> None:
        self.interval = Interval.parse(settings.interval)
        self._length_s, self._months = self.interval.seconds, self.interval.months
        self._zone = ZoneInfo(settings.timezone)
        self._epoch = EPOCH.replace(tzinfo=self._zone)
        self._is_utc = settings.timezone == "UTC"
        self._even = not self._months and (self._length_s <= HOUR_S or self._is_utc)
        self._origin_s = int(settings.offset) + (0 if self._length_s % WEEK_S else FIRST_MONDAY_S)
        if self._even:
            # Less whole buckets, so that a change of zone does not renumber them.
            self._origin_s -= _seconds(self._zone.utcoffset(_REFERENCE)) % self._length_s
        self._holidays = settings.holidays
        self._holiday_dates = frozenset(settings.holiday_dates)
        self.has_holidays = bool(self._holidays or self._holiday_dates) and not self._months
        self._closed_on_holidays = settings.closed_on_holidays
        self.always_open = not (settings.opening_hours or settings.closed_on_holidays)
        self._hours = parse_hours(settings.opening_hours or ["00:00-24:00"])
        self._maintenance = parse_hours(settings.maintenance)
        self.in_maintenance = functools.lru_cache(_CACHED)(self._find_maintenance)
        self.bucket = functools.lru_cache(_CACHED)(self._bucket)
        self._start = functools.lru_cache(_CACHED)(self._find_start)
        self._holiday = functools.lru_cache(_CACHED)(self._find_holiday)
        self._near_holiday = functools.lru_cache(_CACHED)(self._find_near_holiday)
        self.holiday_keys = functools.lru_cache(64)(self._find_holiday_keys)
        self._open_from = functools.lru_cache(_CACHED)(self._find_open)

    def index(self, utc_s: float) -> int:
        """The number of the bucket that holds an instant."""
        if self._even:
            return int((utc_s - self._origin_s) // self._length_s)
        since_s = self.local(utc_s) - self._origin_s
        if self._months:
            moment = EPOCH + timedelta(seconds=since_s)
            index = ((moment.year - 1970) * 12 + moment.month - 1) // self._months
        else:
            index = int(since_s // self._length_s)
        # A change of the clocks can put the wall time on the wrong side of a bucket's edge.
        return index + (self.start_s(index + 1) <= utc_s) - (self.start_s(index) > utc_s)

    def start_s(self, index: int) -> int:
        if self._even:
            return self._origin_s + index * self._length_s
        if self._months:
            years, month = divmod(index * self._months, 12)
            since_s = _seconds(datetime(1970 + years, month + 1, 1) - EPOCH)
        else:
            since_s = index * self._length_s
        return int(self.utc(self._origin_s + since_s))

    def stamp(self, index: int) -> str:
        return _stamp(*self._start(index))

    def utc(self, local_s: float, second: bool = False) -> float:
        """The instant of a wall time; of one that comes twice in autumn, the first or `second`."""
        if self._is_utc:
            return local_s
        wall = (EPOCH + timedelta(seconds=local_s)).replace(fold=second)
        return local_s - _seconds(self._zone.utcoffset(wall))

    def local(self, utc_s: float) -> float:
        return utc_s if self._is_utc else utc_s + _seconds(self._moment(utc_s).utcoffset())

    def open_from(self, index: int) -> int:
        """This bucket if any of it is within opening hours, or else the next such."""
        return index if self.always_open else self._open_from(index)

    def each_index(self, utc_s: Floats) -> Ints:
        """This and the methods like it answer for a column at once."""
        if self._even:
            return ((utc_s - self._origin_s) // self._length_s).astype(np.int64)
        return _each(self.index, utc_s)

    def each_start_s(self, indices: Ints) -> Ints:
        if self._even:
            return self._origin_s + indices * self._length_s
        return _each(lambda index: self._start(index)[0], indices)

    def each_local_s(self, indices: Ints) -> Ints:
        """The buckets' starts on the wall clock."""
        if not self._even:
            return _each(lambda index: self._start(index)[1], indices)
        start_s = self.each_start_s(indices)
        if self._is_utc:
            return start_s
        offset_s = _each(self._day_offset_s, start_s // DAY_S)
        changing = np.flatnonzero(offset_s == _CHANGING)
        offset_s[changing] = _each(self._offset_s, start_s[changing])
        return start_s + offset_s

    def each_holiday(self, local_s: Ints) -> Ints:
        """The keys of the buckets that start at these wall times."""
        if not self.has_holidays:
            return np.zeros_like(local_s)
        return _each(self._holiday_from, local_s // DAY_S)

    def each_open_from(self, indices: Ints) -> Ints:
        return indices if self.always_open else _each(self._open_from, indices)

    def open_share(self, index: int, start_s: float, end_s: float) -> float:
        """How much of a bucket's opening hours lies between two instants."""
        bucket = self.bucket(index)
        if start_s <= bucket.start_s and bucket.end_s <= end_s:
            return 1.0
        length_s = bucket.end_s - bucket.start_s
        from_s, to_s = (min(max(round(s - bucket.start_s), 0), length_s) for s in (start_s, end_s))
        whole_s = overlap_s(self._hours, bucket.local_s, bucket.local_s + length_s)
        within_s = overlap_s(self._hours, bucket.local_s + from_s, bucket.local_s + to_s)
        return within_s / whole_s if whole_s else 0.0

    def holiday_names(self, day: int) -> list[str]:
        """Of a local day since 1970."""
        when = date.fromordinal(EPOCH.toordinal() + day)
        names = [name for code in self._holidays for name in plain_names(code, when)]
        return names or ["holiday"] * (when in self._holiday_dates)

    def _bucket(self, index: int) -> Bucket:
        if self._is_utc and self._even:
            start_s = local_s = self._origin_s + index * self._length_s
            end_s = local_end_s = start_s + self._length_s
        else:
            (start_s, local_s), (end_s, local_end_s) = self._start(index), self._start(index + 1)
        holiday = self._holiday_from(local_s // DAY_S) if self.has_holidays else 0
        return Bucket(index, start_s, end_s, local_s, local_end_s, holiday)

    def _holiday_from(self, day: int) -> int:
        """Of a bucket that starts on this day."""
        days = range(day, day + max(self._length_s // DAY_S, 1))
        holiday = next(filter(None, map(self._holiday, days)), 0)
        return holiday or (self._near_holiday(day) if len(days) == 1 else 0)

    def _find_holiday_keys(self, start: int, end: int) -> Ints:
        """Of a range of local days since 1970, or of buckets where those are longer."""
        if self._length_s > DAY_S:
            return np.array([self.bucket(index).holiday for index in range(start, end)], np.int64)
        return np.array(list(map(self._holiday_from, range(start, end))), np.int64)

    def _find_start(self, index: int) -> tuple[int, int]:
        start_s = self.start_s(index)
        return start_s, int(self.local(start_s))

    def _offset_s(self, utc_s: int) -> int:
        return _seconds(self._moment(utc_s).utcoffset())

    def _day_offset_s(self, day: int) -> int:
        """Through a day of UTC. No zone has changed its clocks and put them back within one."""
        first_s, last_s = self._offset_s(day * DAY_S), self._offset_s((day + 1) * DAY_S)
        return first_s if first_s == last_s else _CHANGING

    def _moment(self, utc_s: float) -> datetime:
        # Not `fromtimestamp`, which some platforms refuse before 1970.
        return self._zone.fromutc(self._epoch + timedelta(0, utc_s))

    def _find_holiday(self, day: int, observed: bool = True) -> int:
        when = date.fromordinal(EPOCH.toordinal() + day)
        for code in self._holidays:
            if key := holiday_key(code, when, observed):
                return key
        return UNNAMED_HOLIDAY * (when in self._holiday_dates)

    def _find_near_holiday(self, day: int) -> int:
        """By the distance from the nearest. A day off in lieu comes and goes, so it is no mark."""
        for distance in range(1, _NEAR_HOLIDAY + 1):
            for step in (-distance, distance):
                if key := self._holiday(day + step, False):
                    return -key_of(f"{step} {key}")
        return 0

    def _find_maintenance(self, index: int) -> bool:
        bucket = self.bucket(index)
        length_s = bucket.end_s - bucket.start_s
        within_s = overlap_s(self._maintenance, bucket.local_s, bucket.local_s + length_s)
        # Or two hours each Sunday would exclude every bucket of a weekly series.
        return within_s > 0 if self._length_s < DAY_S else 2 * within_s >= length_s

    def _find_open(self, index: int) -> int:
        local_s = self._start(index)[1]
        day = local_s // DAY_S - 1  # Yesterday's hours may run past midnight.
        while True:
            if not (self._closed_on_holidays and self._holiday(day)):
                for opens_s, closes_s in sorted(self._hours[(day + 3) % 7]):
                    if day * DAY_S + closes_s > local_s:
                        opening_s = day * DAY_S + opens_s
                        if opening_s <= local_s:
                            return index
                        return max(index, self.index(self.utc(opening_s)))
            day += 1


def _each(find: Callable[[Any], int], values: Ints | Floats) -> Ints:
    """Many series share their buckets, so each distinct value is looked up once."""
    distinct, which = np.unique(values, return_inverse=True)
    return np.array(list(map(find, distinct.tolist())), np.int64)[which]


@functools.lru_cache(_CACHED)
def _stamp(utc_s: int, local_s: int) -> str:
    day, time_s = divmod(local_s, DAY_S)
    return _date_text(day) + _time_text(time_s, local_s - utc_s)


@functools.lru_cache(_CACHED)
def _date_text(day: int) -> str:
    return f"{date.fromordinal(EPOCH.toordinal() + day).isoformat()}T"


@functools.lru_cache(_CACHED)
def _time_text(time_s: int, offset_s: int) -> str:
    zone = timezone(timedelta(0, offset_s))
    return (EPOCH + timedelta(0, time_s)).time().replace(tzinfo=zone).isoformat()


def _seconds(span: timedelta | None) -> int:
    return int(span.total_seconds()) if span else 0
