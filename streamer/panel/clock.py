"""The buckets of a `Forecaster`: those of a calendar, numbered from its first."""

import functools
import itertools
from typing import NamedTuple, Self

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import MONTH_S, Interval
from countcast.streamer.clock.usual import UsualHours, usual_hours
from countcast.streamer.files.inference.rhythm import JITTER
from countcast.streamer.settings.series import SeriesSettings


class Clock(NamedTuple):
    interval: Interval
    zone: str
    offset_s: int
    first: int
    """The calendar's number for bucket 0."""
    hours: UsualHours | None = None
    """The times of the week that have rows, if some never do."""

    @classmethod
    def starting(cls, interval: Interval, start_s: float, zone: str = "UTC") -> Self:
        """Months begin on their first day, and shorter buckets at that instant."""
        calendar = _calendar(interval, zone, 0)
        first = calendar.index(start_s)
        offset_s = 0 if interval.months else int(start_s) - calendar.start_s(first)
        return cls(interval, zone, offset_s, _calendar(interval, zone, offset_s).index(start_s))

    @property
    def calendar(self) -> Calendar:
        return _calendar(self.interval, self.zone, self.offset_s)

    def local_s(self, index: Ints) -> Ints:
        calendar, numbers = self.calendar, self.first + index * (self.interval.months or 1)
        starts = map(calendar.local, map(calendar.start_s, numbers.tolist()))
        return np.fromiter(starts, np.int64, len(index))

    def place(self, time_s: Floats) -> Ints:
        """The buckets of some instants. The first row may have been late, and these early."""
        slack_s = 0 if self.interval.months else 2 * JITTER * self.interval.seconds
        numbers = np.fromiter(map(self.calendar.index, (time_s + slack_s).tolist()), np.int64)
        return (numbers - self.first) // (self.interval.months or 1)

    def keeping_to(self, index: Ints) -> Self:
        """Without the times of the week that these rows skip, as business days skip weekends."""
        return self._replace(hours=usual_hours(self.first + index, self.calendar))

    def coming(self, start: int, length: int) -> Ints:
        if (hours := self.hours) is None:
            return start + np.arange(length)
        bucket = self.calendar.bucket
        kept = (i for i in itertools.count(start) if hours.include(bucket(self.first + i)))
        return np.fromiter(kept, np.int64, length)


@functools.lru_cache(64)
def _calendar(interval: Interval, zone: str, offset_s: int) -> Calendar:
    """Of single months where the interval has several, since a quarter may start in any."""
    length = str(Interval(MONTH_S) if interval.months else interval)
    return Calendar(SeriesSettings(interval=length, timezone=zone, offset=offset_s))
