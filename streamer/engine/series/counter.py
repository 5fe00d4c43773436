"""Counts from the readings of a running total."""

import math
from typing import NamedTuple

import msgspec

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.limits import MAX_COUNT

WOBBLE = 0.9  # A fall to less than this share of the highest reading is a reset.
LONG_GAP_BUCKETS = 4
_JITTER = 0.02  # Readings this near to a bucket apart are taken as exactly that.


class Increase(NamedTuple):
    index: int  # type: ignore[assignment]
    count: int  # type: ignore[assignment]
    share: float
    """The time between the readings behind the count, as a share of the bucket's length."""


class Counter(msgspec.Struct, array_like=True, gc=False):
    """A bucket's count runs from its first reading to the first reading past its end."""

    highest: float
    read_s: float
    since_s: float
    accrued: float = 0.0

    def read(self, value: float, time_s: float, calendar: Calendar) -> list[Increase]:
        """Take a reading later than the last, and give the buckets that it closes."""
        first, index = calendar.index(self.since_s), calendar.index(time_s)
        reset = value < WOBBLE * self.highest
        rise = value if reset else max(value - self.highest, 0.0)
        self.highest = value if reset else max(value, self.highest)
        if index - first > LONG_GAP_BUCKETS or self.accrued + rise > MAX_COUNT:
            # The rise cannot be placed in time, so only what came before it is counted.
            counted = index > first and self.read_s > self.since_s
            closed = self._share_out(range(first, first + 1), calendar) if counted else []
            self.accrued, self.since_s, self.read_s = 0.0, time_s, time_s
            return closed
        self.accrued += rise
        self.read_s = time_s
        return self._share_out(range(first, index), calendar) if index > first else []

    def _share_out(self, indices: range, calendar: Calendar) -> list[Increase]:
        length_s = calendar.start_s(indices.stop) - calendar.start_s(indices.start)
        share = (self.read_s - self.since_s) / length_s
        share = 1.0 if abs(share - 1) <= _JITTER else share
        whole = max(math.floor(self.accrued + 1e-6), 0)  # Ten rises of 0.1 make one.
        self.accrued -= whole
        self.since_s = self.read_s
        parts = len(indices)
        return [
            Increase(index, whole * (part + 1) // parts - whole * part // parts, share)
            for part, index in enumerate(indices)
        ]
