"""How long a series' calls take, by the local weekday and hour, learned from its events."""

import msgspec
import numpy as np

from countcast.models.arrays import Floats
from countcast.models.handling import handling_by_weekday
from countcast.models.staffing import handling_by_hour
from countcast.streamer.clock.interval import DAY_S, HOUR_S

_HOURS = 24
_DAILY_RETENTION = 1 - 1 / 28
_DAYS = 42
_MOST_CALLS = 2**53  # In a day. The stored form has no room for a whole number of any size.
_FEWEST_CALLS = 25  # With fewer in the days that are kept, the older sums know better.


def weekday_of(day: int) -> int:
    """From 0 for Monday, of a day numbered from 1970."""
    return (day + 3) % 7


class Handling(msgspec.Struct, array_like=True):
    """Sums, so neither the order of events nor their grouping matters."""

    day: int
    """The latest local day with a call. Its calls have a weight of 1."""
    calls: list[float] = []
    work_s: list[float] = []
    """Discounted, by the hour, as far as the latest hour that has had a call."""
    daily_calls: list[int] = []
    daily_work_s: list[float] = []
    """Of the latest day, the one before it, and so on."""
    hours_seen: list[int] = msgspec.field(default_factory=lambda: [0] * 7)
    """For each weekday, a bit for each hour that has had a call."""

    def add(self, local_s: int, calls: float, mean_s: float) -> None:
        day, hour = local_s // DAY_S, local_s % DAY_S // HOUR_S
        if day > self.day:
            self._move_on(day)
        age = self.day - day
        if more := max(hour + 1 - len(self.calls), 0):
            self.calls += [0.0] * more
            self.work_s += [0.0] * more
        weight = calls * _DAILY_RETENTION**age
        self.calls[hour] += weight
        self.work_s[hour] += weight * mean_s
        self.hours_seen[weekday_of(day)] |= 1 << hour
        if age < _DAYS:
            if more := max(age + 1 - len(self.daily_calls), 0):
                self.daily_calls += [0] * more
                self.daily_work_s += [0.0] * more
            if self.daily_calls[age] < _MOST_CALLS:
                self.daily_calls[age] += round(calls)
                self.daily_work_s[age] += calls * mean_s

    def by_hour(self) -> Floats:
        """The means over the past weeks, whatever the weekday."""
        calls, work_s = np.array(self.calls), np.array(self.work_s)
        hours = np.flatnonzero(calls)
        return handling_by_hour(hours, work_s[hours] / calls[hours], calls[hours])

    def by_weekday_and_hour(self) -> Floats:
        """What to expect now: each weekday's mean, in the shape that the hours have."""
        by_hour = self.by_hour()
        if sum(self.daily_calls) < _FEWEST_CALLS:
            return np.tile(by_hour, (7, 1))
        ages = np.flatnonzero(self.daily_calls)[::-1]
        by_weekday = handling_by_weekday(
            np.array([weekday_of(self.day - age) for age in ages.tolist()]),
            np.array(self.daily_calls, float)[ages],
            np.array(self.daily_work_s)[ages],
        )
        # A Saturday that is open only in the hours of short calls must not be shortened twice.
        mix = self._mix()
        mix[~mix.any(axis=1)] = mix.sum(axis=0)
        return np.outer(by_weekday * mix.sum(axis=1) / (mix @ by_hour), by_hour)

    def mean_s(self) -> float:
        """Over the calls of a week."""
        return float(np.average(self.by_weekday_and_hour(), weights=self._mix()))

    def _mix(self) -> Floats:
        """Roughly, the calls in each hour of each weekday."""
        seen = np.array(self.hours_seen)[:, None] >> np.arange(_HOURS) & 1
        seen[:, ~seen.any(axis=0)] = seen.any(axis=1)[:, None] | (not seen.any())
        calls = np.pad(self.calls, (0, _HOURS - len(self.calls)))
        mix: Floats = seen * calls / seen.sum(axis=0)
        return mix

    def _move_on(self, day: int) -> None:
        kept, gap = _DAILY_RETENTION ** (day - self.day), min(day - self.day, _DAYS)
        self.day = day
        self.calls = [kept * each for each in self.calls]
        self.work_s = [kept * each for each in self.work_s]
        self.daily_calls = ([0] * gap + self.daily_calls)[:_DAYS]
        self.daily_work_s = ([0.0] * gap + self.daily_work_s)[:_DAYS]
