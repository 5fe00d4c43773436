"""What an accepted event adds to its series: a count, a reading, or inputs for a bucket."""

import math

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_EXPOSURE
from countcast.streamer.engine.series.closes import CloseQueue
from countcast.streamer.engine.series.counter import Counter
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.engine.series.inputs import Announcement, Plan
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.sweep import Sweep
from countcast.streamer.events.event import Event


class Counting:
    def __init__(self, sweep: Sweep, closes: CloseQueue) -> None:
        self._sweep, self._closes = sweep, closes

    def announce(
        self, event: Event, exposure: float | None, series: Series, bucket: Bucket
    ) -> None:
        self._sweep.settle(series, self._closes)
        plan = series.plan = series.plan or Plan()
        given = event.covariates or {}
        if series.settings.covariates is None:
            plan.names += sorted(given.keys() - set(plan.names))
        values = {column: given[name] for column, name in enumerate(plan.names) if name in given}
        plan.announce(bucket.index, Announcement(exposure, values))

    def count(
        self, event: Event, count: float, series: Series, bucket: Bucket, time_s: float
    ) -> None:
        kind = series.kind
        if series.share and event.exposure and kind != "counter":
            exposure = series.open_exposure.get(bucket.index, 0.0) + event.exposure
            series.open_exposure[bucket.index] = min(exposure, MAX_EXPOSURE)
        if series.share and not event.exposure and kind != "counter":
            pass  # A share of nothing is missing, though time has passed.
        elif kind == "arrivals":
            self._add_arrivals(event, count, series, bucket, time_s)
        elif kind == "totals":
            self._closes.append(series.close(bucket.index, int(count), event.history))
        else:
            self._read_counter(event, count, series, time_s)
        if event.handling_s and count and kind != "counter":
            learn_handling(series, bucket, count, event.handling_s)
        if not event.history and series.live_from is None:
            series.live_from = bucket.index
            if series.arrivals.open:  # What its history left open now follows the watermark.
                self._sweep.schedule(series)

    def skip_to(self, series: Series, bucket: Bucket) -> None:
        """Close a series' history so far. The empty buckets from there to this one are missing."""
        if series.arrivals.history_to is None or bucket.index <= series.arrivals.history_to:
            return
        series.wait.own_clock_s = series.calendar.bucket(series.arrivals.history_to).end_s
        self._sweep.schedule(series)
        self._sweep.settle(series, self._closes)
        series.arrivals.missing_to = bucket.index

    def _add_arrivals(
        self, event: Event, count: float, series: Series, bucket: Bucket, time_s: float
    ) -> None:
        index, arrivals, wait = bucket.index, series.arrivals, series.wait
        if wait.delay:  # A bucket's doubt depends on whether a later one had begun by its close.
            self._sweep.settle(series, self._closes)
        if event.history:
            wait.take_history(time_s)
            known = arrivals.history_to
            arrivals.history_to = index if known is None else max(index, known)
            soonest_s = -math.inf
        else:
            if series.live_from is None or index < series.live_from:
                series.live_from = index
            arrivals.note_hot(bucket, soonest_s := wait.open_until_s(bucket.end_s))
        arrivals.open[index] = arrivals.open.get(index, 0.0) + count
        if arrivals.due_s > soonest_s:
            self._sweep.schedule(series)

    def _read_counter(self, event: Event, value: float, series: Series, time_s: float) -> None:
        if series.counter is None:
            series.counter = Counter(value, time_s, time_s)
            return
        for index, count, share in series.counter.read(value, time_s, series.calendar):
            if series.calendar.open_from(index) == index:
                self._closes.append(series.close(index, count, event.history, share))


def learn_handling(series: Series, bucket: Bucket, calls: float, mean_s: float) -> None:
    """By the bucket's start, which is the hour that staffing looks up for it."""
    series.handling = series.handling or Handling(bucket.local_s // DAY_S)
    series.handling.add(bucket.local_s, calls, mean_s)
