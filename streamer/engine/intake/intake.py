"""Events into buckets, by the rules of time. A refused event counts for nothing.

`_take_one` is the whole way. Short cuts pass it by for a stream's plain arrivals in an open bucket
and its plain totals, and a table's totals go as columns. Tests hold each to what `_take_one` does.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from countcast.streamer.clock.calendar import EARLIEST_S, LATEST_S, Calendar
from countcast.streamer.common.limits import MAX_COUNT
from countcast.streamer.engine.intake.checks import Checks, RefusedError, check_count
from countcast.streamer.engine.intake.counting import Counting, learn_handling
from countcast.streamer.engine.intake.totals import Totals
from countcast.streamer.engine.series.arrivals import Trail
from countcast.streamer.engine.series.closes import CloseQueue
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.delay import PUNCTUAL_S, ROUND_S
from countcast.streamer.engine.time.lags import Lags
from countcast.streamer.engine.time.lateness import lag_of
from countcast.streamer.engine.time.pace import LEAP_S, SKEW_S
from countcast.streamer.engine.time.strays import NEAR_BUCKETS, Finding, Held, Strays
from countcast.streamer.engine.time.sweep import Sweep
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.files.table import Table


class Intake:
    def __init__(
        self,
        registry: SeriesRegistry,
        watermark: Watermark,
        sweep: Sweep,
        strays: Strays,
        closes: CloseQueue,
        on_birth: Callable[[Series], None],
        forget: Callable[[Series], None],
    ) -> None:
        self._registry, self._watermark, self._closes = registry, watermark, closes
        self._checks, self._strays = Checks(registry, watermark), strays
        self._lags = Lags(registry, watermark, sweep, closes, self._checks)
        self._counting = Counting(sweep, closes)
        self._touched: set[Series] = set()
        self._on_birth, self._forget = on_birth, forget
        self.first_live_s: float | None = None
        """The time of the first live count in the last batch that did not lag."""

    def take(self, events: Sequence[Event], now_s: float) -> tuple[set[Series], list[Refusal]]:
        """Count a batch. Gives the series that it changed, and the events that it refused."""
        known, mark, stream = self._registry.series, self._watermark, self._registry.settings.stream
        ahead_s = min(stream.max_future, PUNCTUAL_S)
        punctual_s = PUNCTUAL_S if stream.learns else math.inf
        touched = self._touched = set()
        refusals, held = [], self._strays.held
        self.first_live_s = None
        for position, event in enumerate(events):
            written_s = event.sent_s if event.sent_s < now_s else now_s
            if held:
                self._decide_held(event, written_s)
            series, time_s, count = known.get(event.series), event.time_s, event.count
            # The common case, inline for speed: more arrivals in the series' current bucket.
            if (
                series is not None
                and (arrivals := series.arrivals).hot_start_s <= time_s < arrivals.hot_end_s
                and (
                    time_s >= (newest_s := mark.newest_s)
                    or (
                        newest_s < arrivals.hot_until_s
                        and (time_s >= newest_s - punctual_s or not time_s % ROUND_S)
                    )
                )
                and count is not None
                and (count == 1.0 or not count % 1.0)
                and not (event.naive or event.history or event.share or series.share)
                and event.exposure is None
                and event.covariates is None
                and (event.labels is None or event.labels == series.labels)
                and (not event.view or event.view == series.view)
                and time_s <= written_s + ahead_s
                and (total := arrivals.open[arrivals.hot_index] + count) <= MAX_COUNT
            ):
                arrivals.open[arrivals.hot_index] = total
                if event.handling_s and count:
                    bucket = series.calendar.bucket(arrivals.hot_index)
                    learn_handling(series, bucket, count, event.handling_s)
                if (
                    mark.lead
                    or mark.leap
                    or time_s > written_s + SKEW_S
                    or time_s > newest_s + LEAP_S
                ):
                    mark.advance(time_s, event.sent_s, written_s)
                elif time_s > newest_s:
                    mark.newest_s = time_s
                if self.first_live_s is None:
                    self.first_live_s = time_s
                touched.add(series)
                continue
            if series is not None and (
                self._follows_trail(event, series, series.arrivals.trail, now_s)
                if series.arrivals.trail
                else self._takes_total(event, series, written_s)
            ):
                touched.add(series)
                continue
            if event.forget:
                self._strays.forget(event.series)
                if series is not None:
                    touched.discard(series)
                    self._forget(series)
                continue
            try:
                self._take_one(event, series, written_s)
            except RefusedError as refused:
                refusals.append(Refusal(position, refused.reason, refused.detail))
        return touched, refusals

    def take_table(self, table: Table) -> tuple[set[Series], list[Refusal]]:
        """As `take` would its events, with no clock. Runs of plain totals stay as columns."""
        totals = Totals(table, self._registry)
        touched, refusals, live_s = set[Series](), list[Refusal](), list[float]()
        for start, stop, is_plain in totals.runs():
            if is_plain and not self._strays.held and (closes := totals.close(start, stop)):
                self._closes.extend(closes)
                touched.update(closes.members)
                counted_s = table.time_s[start:stop][~np.isnan(table.count[start:stop])]
                self._watermark.advance(float(counted_s.max()), math.inf, math.inf)
                live_s.append(float(counted_s[0]))
            else:
                changed, refused = self.take(table.events(start, stop), math.inf)
                touched |= changed
                refusals += [each._replace(position=start + each.position) for each in refused]
                live_s += [] if self.first_live_s is None else [self.first_live_s]
        self.first_live_s = live_s[0] if live_s else None
        return touched, refusals

    def take_overdue(self, elapsed_s: float) -> set[Series]:
        """Count the held events that have waited long enough. Gives the series that changed."""
        self._touched, self.first_live_s = set(), None
        for held in self._strays.overdue(elapsed_s):
            self._take_held(held)
        return self._touched

    def _decide_held(self, event: Event, now_s: float) -> None:
        for held, finding in self._strays.decided_by(event, now_s):
            if finding is Finding.BORNE_OUT:
                self._take_held(held)
            else:
                self._strays.dismiss(held)

    def _take_held(self, held: Held) -> None:
        series = self._registry.series.get(held.event.series)
        try:
            self._take_one(held.event, series, held.written_s, held)
        except RefusedError as refused:
            self._strays.dismiss(held, refused.detail)

    def _follows_trail(self, event: Event, series: Series, trail: Trail, now_s: float) -> bool:
        """Count more arrivals from a slow sender quickly, if they are like its last."""
        time_s, count, mark, bucket = event.time_s, event.count, self._watermark, trail.bucket
        if not (
            bucket.start_s < time_s < bucket.end_s
            and time_s % ROUND_S
            and PUNCTUAL_S < mark.newest_s - time_s <= trail.lag_s
            and mark.newest_s < trail.closes_s
            and count is not None
            and not (count % 1 or event.naive or event.history or event.handling_s)
            and event.exposure is None
            and event.covariates is None
            and (event.labels is None or event.labels == series.labels)
            and not (series.share or event.share or mark.lead)
            and (not event.view or event.view == series.view)
            and time_s <= min(now_s, event.sent_s)
            and (total := series.arrivals.open.get(bucket.index, math.inf) + count) <= MAX_COUNT
        ):
            return False
        series.arrivals.open[bucket.index] = total
        if not series.wait.learns:
            self.first_live_s = time_s if self.first_live_s is None else self.first_live_s
        elif series.wait.delay and count:
            series.wait.delay.lagged_s = time_s, mark.newest_s
        return True

    def _takes_total(self, event: Event, series: Series, now_s: float) -> bool:
        """Close a live series' bucket quickly, if the event gives its total and nothing more."""
        time_s, count, calendar = event.time_s, event.count, series.calendar
        if not (
            series.kind == "totals"
            and series.live_from is not None
            and series.closed is not None
            and count is not None
            and count <= MAX_COUNT
            and not (count % 1.0 or event.implied or event.naive or event.history)
            and not (event.handling_s or event.view or event.share or series.share)
            and not series.is_group
            and event.exposure is None
            and event.covariates is None
            and (event.labels is None or event.labels == series.labels)
            and EARLIEST_S < time_s < LATEST_S
            and time_s <= now_s
            and 0 < (index := calendar.index(time_s)) - series.closed <= NEAR_BUCKETS
            and series.opening is None
            and (calendar.always_open or calendar.open_from(index) == index)
        ):
            return False
        self._closes.append(series.close(index, int(count), False))
        self._watermark.advance(time_s, event.sent_s, now_s)
        if self.first_live_s is None:
            self.first_live_s = time_s
        return True

    def _take_one(
        self, event: Event, series: Series | None, now_s: float, held: Held | None = None
    ) -> None:
        """`held` is given for an event that was held, and is now believed."""
        if series and series.is_group:
            raise RefusedError(Reason.BAD_SERIES, "that is the name of a group, which is summed")
        setup = series.model_group.setup if series else self._registry.setup_for(event.series)
        kind = series.kind if series else "counter" if event.counter else setup.kind
        check_count(event, kind)
        time_s = self._checks.instant(event, series, kind, setup.calendar, now_s)
        bucket = setup.calendar.bucket(setup.calendar.index(time_s))
        is_live = kind == "arrivals" and event.count is not None and not event.history
        lag_s = lag_of(time_s, bucket, self._watermark.newest_s) if is_live else -math.inf
        if (
            series
            and series.wait.heeds(lag_s)
            and series.live
            and self._lags.note_lag(event, series, bucket, time_s, lag_s)
        ):
            self._touched.add(series)  # Even if the event is then refused as late.
        may_stray = event.count is not None and now_s < math.inf
        doubt = None
        if may_stray and not held:
            doubt = self._strays.doubt(event, series, kind, setup.calendar, now_s)
        goes_back = (leap := doubt or held) and event.time_s < leap.from_s
        self._checks.check(event, None if goes_back else series, setup, kind, bucket, time_s)
        if doubt:
            self._strays.hold(doubt)
            return
        again = may_stray and self._drop_false_starts(event, series, setup.calendar, time_s)
        if series is None or (again and event.series not in self._registry.series):
            series = self._registry.admit(event, setup)
            self._on_birth(series)
        self._touched.add(series)
        if may_stray:
            self._strays.follow_opening(event, series, time_s, now_s, again)
        if event.view and not series.view:
            self._registry.join_view(series, event.view)
            series.labels = event.labels or {}
        if event.labels and event.labels != series.labels and not series.view:
            series.labels = event.labels
        series.share |= event.share
        # A share's exposure comes with its count, and is that bucket's alone.
        exposure = None if series.share and event.count is not None else event.exposure or None
        if event.covariates or exposure is not None:
            self._counting.announce(event, exposure, series, bucket)
        if is_live and not series.live:
            self._lags.go_live(series, bucket, time_s, lag_s)
        if is_live and time_s > now_s + PUNCTUAL_S and event.count:
            self._lags.run_fast(series, bucket, time_s)
        if event.count is not None:
            self._counting.count(event, event.count, series, bucket, time_s)
            if lag_s > PUNCTUAL_S:
                self._lags.lay_trail(series, bucket, lag_s)
            if not event.history:
                self._watermark.advance(time_s, event.sent_s, now_s)
                # Stragglers must not stop the idle watermark, or their lag would be waited twice.
                if self.first_live_s is None and not series.wait.teaches(lag_s):
                    self.first_live_s = time_s
        elif event.history and kind == "arrivals" and not event.covariates and exposure is None:
            self._counting.skip_to(series, bucket)

    def _drop_false_starts(
        self, event: Event, series: Series | None, calendar: Calendar, time_s: float
    ) -> bool:
        """Says whether there were any."""
        found = self._strays.false_starts(event, series, calendar, time_s)
        for each in found:
            self._strays.give_up(each, time_s)
            self._touched.discard(each)
            self._forget(each)
        return bool(found)
