"""Closing the buckets of arrivals, zeros included, as time passes their ends.

Buckets close a few at a time, so that a leap of the watermark takes no memory.
"""

import heapq
import math
from collections.abc import Callable

from msgspec.structs import replace

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.engine.series.closes import CloseQueue
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.delay import Doubt
from countcast.streamer.engine.time.watermark import Watermark


class Sweep:
    def __init__(self, watermark: Watermark, on_drop: Callable[[Series], None]) -> None:
        """`on_drop` is told of a series that has lost an open bucket without closing it."""
        self._watermark, self._on_drop = watermark, on_drop
        # A series is listed under its `due_s`. Listings under other times are out of date.
        self._listed: dict[float, list[Series]] = {}
        self._times: list[float] = []
        self.doubts: dict[tuple[Series, int], Doubt] = {}
        """Of closed buckets, by series and index, until they are screened."""

    @property
    def pending(self) -> bool:
        return bool(self._times) and self._times[0] <= self._watermark.closing_s

    def schedule(self, series: Series) -> None:
        """To be called whenever the next bucket that a series closes may have changed."""
        due_s = self._due_s(series, self._next_bucket(series))
        if due_s == series.arrivals.due_s:
            return
        series.arrivals.due_s = due_s
        if due_s in self._listed:
            self._listed[due_s].append(series)
        elif due_s < math.inf:
            self._listed[due_s] = [series]
            heapq.heappush(self._times, due_s)

    def collect(self, closes: CloseQueue, limit: int) -> None:
        """Close due buckets, oldest first, looking at no more than `limit` series."""
        for _ in range(limit):
            if not self.pending:
                return
            due_s = self._times[0]
            series = self._listed[due_s].pop()
            if not self._listed[due_s]:
                del self._listed[heapq.heappop(self._times)]
            if series.arrivals.due_s == due_s:
                series.arrivals.due_s = math.inf
                self._close_one(series, closes)
                self.schedule(series)

    def settle(self, series: Series, closes: CloseQueue) -> None:
        """Close a series' due buckets now, before something changes that they must not see."""
        if series.arrivals.due_s <= self._watermark.closing_s:
            while self._close_one(series, closes):
                pass
            self.schedule(series)

    def _close_one(self, series: Series, closes: CloseQueue) -> bool:
        bucket, arrivals = self._next_bucket(series), series.arrivals
        if bucket is None or self._due_s(series, bucket) > self._watermark.closing_s:
            return False
        if bucket.start_s < arrivals.whole_from_s and series.closed is None:
            del arrivals.open[bucket.index]
            series.open_exposure.pop(bucket.index, None)
            arrivals.drop_short_cuts()
            self._on_drop(series)
            return True
        muted = series.live_from is None or bucket.index < series.live_from
        if series.opening and bucket.index not in arrivals.open:  # Its silence may be decades old.
            muted = True
        if self._watermark.gaps and self._watermark.unseen_until(bucket) is not None:
            muted = True
        count = int(arrivals.open.pop(bucket.index, 0))
        if delay := series.wait.delay:
            # Its slow senders' events were due in a stretch that went unseen.
            awaited = replace(bucket, end_s=int(max(delay.due_s(bucket.end_s), bucket.end_s)))
            if delay.waits and self._watermark.unseen_until(awaited) is not None:
                delay.unsettle(bucket.end_s)
            spans = (delay.lagged_s, self._watermark.skipped_s) if arrivals.open else ()
            skipped = any(from_s < bucket.end_s and bucket.start_s < to_s for from_s, to_s in spans)
            # A share is judged given its exposure, which lacks the same events.
            if (doubt := delay.close(bucket, count, skipped)) and not series.share:
                self.doubts[series, bucket.index] = doubt
        closes.append(series.close(bucket.index, count, muted))
        return True

    @staticmethod
    def _due_s(series: Series, bucket: Bucket | None) -> float:
        return math.inf if bucket is None else series.wait.due_s(bucket.end_s, series.live)

    def _next_bucket(self, series: Series) -> Bucket | None:
        """The next bucket that has events or is known to have had none."""
        calendar, arrivals = series.calendar, series.arrivals
        if series.closed is not None and series.closed + 1 in arrivals.open:
            return calendar.bucket(series.closed + 1)
        # A share of nothing is missing, not zero.
        if series.closed is None or series.share or series.zeros >= MAX_SILENT_BUCKETS:
            return calendar.bucket(min(arrivals.open)) if arrivals.open else None
        index = series.closed + 1
        while True:
            bucket = calendar.bucket(calendar.open_from(index))
            if bucket.index in arrivals.open:
                return bucket
            resume = self._missing_until(series, bucket)
            if resume is None:
                return bucket
            resume = min([resume, *arrivals.open])
            if resume == math.inf:
                return None
            index = max(int(resume), bucket.index + 1)

    def _missing_until(self, series: Series, bucket: Bucket) -> float | None:
        """If an empty bucket is missing rather than zero, the next that may not be."""
        arrivals = series.arrivals
        if arrivals.missing_to is not None and bucket.index < arrivals.missing_to:
            return arrivals.missing_to
        if series.live_from is None:
            return None
        if bucket.index < series.live_from:
            after_history = arrivals.history_to is None or bucket.index > arrivals.history_to
            return series.live_from if after_history else None
        until_s = self._watermark.unseen_until(bucket) if self._watermark.gaps else None
        if until_s is None or until_s == math.inf:
            return until_s
        return series.calendar.index(until_s)
