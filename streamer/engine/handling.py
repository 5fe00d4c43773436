"""How long a series' calls take in each hour of the local day, learned from its events."""

import msgspec
import numpy as np

from countcast.models.arrays import Floats
from countcast.models.staffing import handling_by_hour
from countcast.streamer.clock.interval import DAY_S, HOUR_S

_HOURS = 24
_DAILY_RETENTION = 1 - 1 / 28  # Calls are four weeks old on average, as in a file's last eight.


class Handling(msgspec.Struct, array_like=True):
    """Discounted sums, so neither the order of events nor their grouping matters."""

    day: int
    """The latest local day with a call. Its calls have a weight of 1."""
    calls: list[float] = msgspec.field(default_factory=lambda: [0.0] * _HOURS)
    work_s: list[float] = msgspec.field(default_factory=lambda: [0.0] * _HOURS)

    def add(self, local_s: int, calls: float, mean_s: float) -> None:
        day, hour = local_s // DAY_S, local_s % DAY_S // HOUR_S
        if day > self.day:
            kept, self.day = _DAILY_RETENTION ** (day - self.day), day
            self.calls = [kept * each for each in self.calls]
            self.work_s = [kept * each for each in self.work_s]
        weight = calls * _DAILY_RETENTION ** (self.day - day)
        self.calls[hour] += weight
        self.work_s[hour] += weight * mean_s

    def by_hour(self) -> Floats:
        calls, work_s = np.array(self.calls), np.array(self.work_s)
        hours = np.flatnonzero(calls)
        return handling_by_hour(hours, work_s[hours] / calls[hours], calls[hours])
