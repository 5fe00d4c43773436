"""How late one series' arrivals run, and which of its buckets that may have left incomplete.

Everything here follows from the order of the events and from the stream's time, never from how
they were batched. A punctual series has no `Delay` at all.
"""

import math
from typing import NamedTuple

import msgspec

from countcast.streamer.clock.calendar import Bucket

PUNCTUAL_S = 10.0
"""A lag up to this teaches nothing. It is also the least wait that is learned."""
ROUND_S = 10
"""A time that is a multiple of this may name the start of a period that the event sums up."""
# A loss that goes on must in the end be taken as normal, or nothing would ever page again.
EXCLUDED_BUCKETS = 30
MUTED_BUCKETS = 180
_MARGIN = 1.25
_MEMORY_S = 3 * 3600
_MEMORY_BUCKETS = 3
_STRAY_EVENTS = 2
_STRAY_SHARE = 0.005
_SHARP_RISE = 1.5
_LOSSES_KEPT = 16
_LOSSES_COMPARED = 3


class Doubt(NamedTuple):
    """Why a bucket may be incomplete."""

    lost: float
    """About how many arrivals a bucket has lately lost, by their being late."""
    losses: dict[int, float]
    """How many each earlier bucket lost."""
    unsettled: bool
    """A clock or a delay changed around it, which moves an unknown number of arrivals."""
    skipped: bool
    """A slow clock that was put right jumped over some of it, or it began before the stream."""


class Delay(msgspec.Struct, array_like=True):
    waits: dict[float, float] = {}
    """Each wait that events have called for, and the last bucket's end to which it applies."""
    excess: float = 0.0
    """Arrivals that called for a longer wait, less the share that may be strays."""
    losses: dict[int, float] = {}
    lost_since_close: float = 0.0
    losing_until_s: float = -math.inf
    unsettled_until_s: float = -math.inf
    fast_until_s: float = -math.inf
    doubted: int = 0
    """How many buckets in a row were taken to be incomplete."""
    lagged_s: tuple[float, float] = (math.inf, -math.inf)
    """The time of the last event that lagged, and the stream's time when it came."""
    joined_s: float = -math.inf
    """Its first live event after history. That event's bucket may lack its beginning."""

    def due_s(self, end_s: float) -> float:
        """When a bucket may close. A lapsing wait shrinks gradually, to keep buckets in order."""
        due_s = -math.inf
        for wait_s, until_s in self.waits.items():
            due_s = max(due_s, min(end_s, until_s) + wait_s)
        return due_s

    def allow(self, lag_s: float, cap_s: float, bucket: Bucket) -> None:
        """Wait for events as late as this, for a while."""
        if not self.allows(lag_s, cap_s, bucket):
            wait_s, until_s = _wait_for(lag_s, cap_s), _remembered_until_s(bucket)
            waits = self.waits.items()
            self.waits = {each: to_s for each, to_s in waits if each > wait_s or to_s > until_s}
            self.waits[wait_s] = until_s

    def allows(self, lag_s: float, cap_s: float, bucket: Bucket) -> bool:
        wait_s, until_s = _wait_for(lag_s, cap_s), _remembered_until_s(bucket)
        return any(each >= wait_s and to_s >= until_s for each, to_s in self.waits.items())

    def learn(self, lag_s: float, cap_s: float, bucket: Bucket, count: float, usual: int) -> bool:
        """Take arrivals that lag, beside a bucket's usual count. Says if the wait rose sharply."""
        had_s = max(self.due_s(bucket.end_s) - bucket.end_s, PUNCTUAL_S)
        wanted_s = _wait_for(lag_s, cap_s)
        if wanted_s > had_s:
            self.excess += count
            if self.excess <= _STRAY_EVENTS + _STRAY_SHARE * usual:
                return False
            self.excess = 0.0
        self.allow(lag_s, cap_s, bucket)
        return wanted_s >= _SHARP_RISE * had_s

    def unsettle(self, until_s: float) -> None:
        self.unsettled_until_s = max(self.unsettled_until_s, until_s)

    def limit(self, cap_s: float) -> None:
        """Follow a cap that may have been lowered."""
        by_expiry = sorted(self.waits.items(), key=lambda wait: wait[1])
        self.waits = {min(wait_s, cap_s): to_s for wait_s, to_s in by_expiry if cap_s}

    @property
    def incomplete(self) -> bool:
        """Whether the last closed bucket was kept from raising an alert."""
        return 0 < self.doubted <= MUTED_BUCKETS

    def lose(self, index: int, count: float, until_s: float) -> None:
        """Arrivals came after their bucket had closed, as may those of buckets up to `until_s`."""
        self.losses[index] = self.losses.get(index, 0.0) + count
        if len(self.losses) > _LOSSES_KEPT:
            del self.losses[min(self.losses)]
        self.lost_since_close += count
        self.losing_until_s = max(self.losing_until_s, until_s)

    def run_fast(self, time_s: float, bucket: Bucket) -> None:
        """A clock that jumps forward leaves its events out of the buckets that it skips."""
        if time_s > self.fast_until_s:
            self.unsettle(time_s)
        self.fast_until_s = max(self.fast_until_s, _remembered_until_s(bucket))

    def close(self, bucket: Bucket, count: int, skipped: bool) -> Doubt | None:
        self.excess = max(self.excess - _STRAY_SHARE * count, 0.0)
        self.waits = {each: to_s for each, to_s in self.waits.items() if to_s + each > bucket.end_s}
        lost, self.lost_since_close = self.lost_since_close, 0.0
        if bucket.start_s >= self.losing_until_s and not lost:
            self.losses = {}
        lost = max([lost, *(self.losses[at] for at in sorted(self.losses)[-_LOSSES_COMPARED:])])
        unsettled = bucket.start_s < self.unsettled_until_s
        skipped |= bucket.start_s < self.joined_s < bucket.end_s
        if not (lost or unsettled or skipped):
            return None
        return Doubt(lost, dict(self.losses), unsettled, skipped)

    def is_spent(self, end_s: float) -> bool:
        """Whether it says nothing of the buckets after this time."""
        holds = self.waits or self.excess or self.losses or self.doubted
        until_s = max(self.unsettled_until_s, self.fast_until_s, self.joined_s, self.lagged_s[1])
        return not holds and until_s <= end_s


def _wait_for(lag_s: float, cap_s: float) -> float:
    """A quarter to a half above the lag, in steps, so that there are few waits to remember."""
    steps = math.ceil(math.log(lag_s / PUNCTUAL_S, _MARGIN)) + 1
    return min(float(round(PUNCTUAL_S * _MARGIN**steps)), cap_s)


def _remembered_until_s(bucket: Bucket) -> float:
    return bucket.end_s + max(_MEMORY_S, _MEMORY_BUCKETS * (bucket.end_s - bucket.start_s))
