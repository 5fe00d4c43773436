"""A series' open buckets of arrivals."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from countcast.streamer.clock.calendar import Bucket


class Trail(NamedTuple):
    """The open bucket that a series' lagging events last fell in. It is only a short cut."""

    bucket: Bucket
    closes_s: float
    lag_s: float
    """Events in it that lag by no more than this have nothing new to teach."""


@dataclass(slots=True)
class Arrivals:
    open: dict[int, float] = field(default_factory=dict)
    """The count so far in each open bucket that has had an event."""
    history_to: int | None = None
    missing_to: int | None = None
    """Its history has said that empty buckets before this one are missing."""
    whole_from_s: float = -math.inf
    """A change of interval split the buckets that start before this, so they are missing."""
    due_s: float = math.inf
    """The time under which the sweep has it listed."""

    # The open bucket that the last event fell in, since the next one likely will too.
    hot_index: int = 0
    hot_start_s: float = math.inf
    hot_end_s: float = -math.inf
    hot_until_s: float = -math.inf
    """The stream's time until which it is sure to be open."""
    trail: Trail | None = None

    def note_hot(self, bucket: Bucket, until_s: float) -> None:
        # As floats, since comparing a float with an integer takes several times as long.
        self.hot_start_s, self.hot_end_s = float(bucket.start_s), float(bucket.end_s)
        self.hot_index, self.hot_until_s = bucket.index, float(until_s)

    def drop_short_cuts(self) -> None:
        self.hot_start_s, self.trail = math.inf, None
