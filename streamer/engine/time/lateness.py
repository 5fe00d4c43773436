"""The rule for lateness: when a bucket of arrivals closes, and when an event is too late.

docs/events.md#the-wait gives it in words. `delay.py` has how a longer wait is learned.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.clock.interval import Interval
from countcast.streamer.engine.time.delay import PUNCTUAL_S, ROUND_S, Delay
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings

if TYPE_CHECKING:
    from countcast.streamer.engine.series.series import Series


@dataclass(slots=True)
class Wait:
    """How long past their ends one series' buckets stay open."""

    least_s: float = PUNCTUAL_S
    learns: bool = False
    most_s: float = 0.0
    """That it may learn."""
    delay: Delay | None = None
    own_clock_s: float = -math.inf
    """Buckets that end by this time close, wherever the watermark is."""

    def follow(self, settings: Settings, name: str) -> "Wait":
        self.least_s, self.learns = settings.lateness_for(name)
        self.most_s = settings.stream.max_lateness if self.learns else 0.0
        if self.delay:
            self.delay.limit(self.most_s)
        return self

    def open_until_s(self, end_s: float) -> float:
        """The stream's time until which a live bucket is open, whatever is learned or forgotten."""
        return end_s + self.least_s

    def closes_at_s(self, end_s: float) -> float:
        """The stream's time at which a live bucket closes."""
        least_s = end_s + self.least_s
        return max(least_s, self.delay.due_s(end_s)) if self.delay else least_s

    def due_s(self, end_s: float, live: bool) -> float:
        """The same for any bucket. History has a clock of its own, and ignores the stream's."""
        if end_s <= self.own_clock_s:
            return -math.inf
        return self.closes_at_s(end_s) if live else math.inf

    def take_history(self, time_s: float) -> None:
        self.own_clock_s = max(self.own_clock_s, time_s - self.least_s)

    @property
    def history_reached_s(self) -> float:
        return self.own_clock_s + self.least_s

    def teaches(self, lag_s: float) -> bool:
        """Whether a lag says how long to wait. Past the most, no wait would have been enough."""
        return PUNCTUAL_S < lag_s <= self.most_s

    def heeds(self, lag_s: float) -> bool:
        """Whether an event with this lag could teach, or be late."""
        return lag_s > 0.0 and lag_s >= min(PUNCTUAL_S, self.least_s)


def lag_of(time_s: float, bucket: Bucket, stream_s: float) -> float:
    """How long its bucket must stay open past its end, for events like this one."""
    names_a_period = time_s == bucket.start_s or not time_s % ROUND_S
    return stream_s - (bucket.end_s if names_a_period else time_s)


def is_late(
    event: Event,
    series: "Series | None",
    kind: str,
    bucket: Bucket,
    time_s: float,
    mark: Watermark,
    settings: Settings,
) -> bool:
    if series and series.closed is not None and bucket.index <= series.closed:
        return True
    if kind == "counter" and event.count is not None:
        return series is not None and time_s <= series.last_reading_s
    if kind != "arrivals":
        return False
    if series and bucket.end_s <= series.wait.own_clock_s:
        return True
    if event.history:
        return False
    if series and series.live:
        return series.wait.closes_at_s(bucket.end_s) <= mark.closing_s
    first = Wait().follow(settings, event.series)
    # Or a series whose only sender is slow could never begin, and so never learn.
    excused = first.teaches(lag_of(time_s, bucket, mark.newest_s))
    return first.closes_at_s(bucket.end_s) <= mark.closing_s and not excused


def reach_back_s(settings: Settings) -> float:
    """How far behind the watermark the bucket of an event yet to come can start."""
    waits = [rule.lateness or 0.0 for rule in settings.rules]
    lengths = [Interval.parse(each.interval).seconds for each in settings.all_series_settings()]
    # Twice, because a month, or a day on which the clocks change, can outlast its nominal length.
    return max(settings.stream.lateness, settings.stream.max_lateness, *waits) + 2 * max(lengths)
