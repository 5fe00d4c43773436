"""What a series learns from events that lag behind the stream, or run ahead of the clock."""

import math

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.engine.intake.checks import Checks
from countcast.streamer.engine.series.arrivals import Trail
from countcast.streamer.engine.series.closes import CloseQueue
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.delay import Delay
from countcast.streamer.engine.time.sweep import Sweep
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event


class Lags:
    def __init__(
        self,
        registry: SeriesRegistry,
        watermark: Watermark,
        sweep: Sweep,
        closes: CloseQueue,
        checks: Checks,
    ) -> None:
        self._registry, self._watermark, self._sweep = registry, watermark, sweep
        self._closes, self._checks = closes, checks

    def go_live(self, series: Series, bucket: Bucket, time_s: float, lag_s: float) -> None:
        self._sweep.settle(series, self._closes)  # No doubt about the stream is one about its past.
        series.heard_s, series.pause_s = self._registry.uptime_s, 0.0
        if series.arrivals.history_to is not None and time_s > bucket.start_s:
            _delay_of(series).joined_s = time_s
        if series.wait.teaches(lag_s):
            _delay_of(series).allow(lag_s, series.wait.most_s, bucket)
            if series.arrivals.history_to is not None:  # Its punctual senders only begin about now.
                _delay_of(series).unsettle(self._watermark.newest_s)

    def note_lag(
        self, event: Event, series: Series, bucket: Bucket, time_s: float, lag_s: float
    ) -> bool:
        """Learn from a live series' arrivals that lag, in time or not. Says if it changed."""
        if not (arrivals := event.exposure if series.share else event.count):
            return False
        # What was due stays closed, even if the batch has kept the sweep from coming to it.
        self._sweep.settle(series, self._closes)
        cap_s, stream_s = self._registry.settings.stream.max_lateness, self._watermark.newest_s
        if taught := series.wait.teaches(lag_s):
            delay = _delay_of(series)
            delay.lagged_s = time_s, stream_s
            if delay.learn(lag_s, cap_s, bucket, arrivals, series.last_count):
                delay.unsettle(stream_s)
            if series.arrivals.due_s < math.inf:
                self._sweep.schedule(series)
        if late := self._checks.is_late(event, series, "arrivals", bucket, time_s):
            # Until as long again has passed, that no more have come is no sign of anything.
            reach_s = min(lag_s, cap_s) if lag_s > series.wait_s else 0.0
            _delay_of(series).lose(bucket.index, arrivals, stream_s + reach_s)
        return taught or late

    def lay_trail(self, series: Series, bucket: Bucket, lag_s: float) -> None:
        closes_s, cap_s = series.wait.closes_at_s(bucket.end_s), series.wait.most_s
        if not series.wait.learns:
            series.arrivals.trail = Trail(bucket, closes_s, math.inf)
        elif (
            lag_s <= cap_s and series.wait.delay and series.wait.delay.allows(lag_s, cap_s, bucket)
        ):
            series.arrivals.trail = Trail(bucket, closes_s, lag_s)

    def run_fast(self, series: Series, bucket: Bucket, time_s: float) -> None:
        self._sweep.settle(series, self._closes)
        _delay_of(series).run_fast(time_s, bucket)


def _delay_of(series: Series) -> Delay:
    series.wait.delay = series.wait.delay or Delay()
    return series.wait.delay
