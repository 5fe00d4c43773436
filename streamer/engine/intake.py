"""Events into buckets, by the rules of time. A refused event counts for nothing."""

import math
from collections.abc import Callable, Sequence

from countcast.streamer.clock.calendar import EARLIEST_S, LATEST_S, Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.cohort import Setup
from countcast.streamer.engine.counter import Counter
from countcast.streamer.engine.delay import PUNCTUAL_S, ROUND_S, Delay, Trail, lag_of
from countcast.streamer.engine.handling import Handling
from countcast.streamer.engine.inputs import Announcement, Plan
from countcast.streamer.engine.pace import LEAP_S, SKEW_S
from countcast.streamer.engine.roster import Roster
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.engine.sweep import Sweep
from countcast.streamer.engine.watermark import Watermark
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.limits import MAX_ANNOUNCED_BUCKETS, MAX_COUNT, MAX_COVARIATES, MAX_EXPOSURE
from countcast.streamer.settings.schema import Settings


class _RefusedError(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, detail


class Intake:
    def __init__(
        self,
        roster: Roster,
        watermark: Watermark,
        sweep: Sweep,
        closes: list[Close],
        settings: Settings,
        on_birth: Callable[[Series], None],
        forget: Callable[[Series], None],
    ) -> None:
        self._roster, self._watermark, self._sweep = roster, watermark, sweep
        self._closes = closes
        self.settings = settings
        self._touched: set[Series] = set()
        self._on_birth, self._forget = on_birth, forget
        self.first_live_s: float | None = None
        """The time of the first live count in the last batch that did not lag."""

    def take(self, events: Sequence[Event], now_s: float) -> tuple[set[Series], list[Refusal]]:
        """Count a batch. Gives the series that it changed, and the events that it refused."""
        known, mark, stream = self._roster.series, self._watermark, self.settings.stream
        ahead_s = min(stream.max_future, PUNCTUAL_S)
        latest_s, lateness_s = now_s + ahead_s, self.settings.least_lateness
        skewed_s = now_s + SKEW_S
        punctual_s = PUNCTUAL_S if stream.learns else math.inf
        touched = self._touched = set()
        refusals = []
        self.first_live_s = None
        for position, event in enumerate(events):
            series, time_s, count = known.get(event.series), event.time_s, event.count
            # The common case, inline for speed: more arrivals in the series' current bucket.
            # test_short_cuts.py holds this and the trail to what `_take_one` does.
            if (
                series is not None
                and series.hot_start_s <= time_s < series.hot_end_s
                and series.hot_end_s > mark.newest_s - lateness_s
                and (time_s >= mark.newest_s - punctual_s or not time_s % ROUND_S)
                and count is not None
                and not (count % 1 or event.naive or event.history)
                and event.exposure is None
                and event.covariates is None
                and (event.labels is None or event.labels == series.labels)
                and not (series.share or event.share)
                and (not event.view or event.view == series.view)
                and time_s <= latest_s
                and time_s <= event.sent_s + ahead_s
                and (total := series.open[series.hot_index] + count) <= MAX_COUNT
            ):
                series.open[series.hot_index] = total
                if event.handling_s and count:
                    bucket = series.calendar.bucket(series.hot_index)
                    _learn_handling(series, bucket, count, event.handling_s)
                if (
                    mark.lead
                    or mark.leap
                    or time_s > skewed_s
                    or time_s > event.sent_s + SKEW_S
                    or time_s > mark.newest_s + LEAP_S
                ):
                    mark.advance(time_s, event.sent_s, min(now_s, event.sent_s))
                elif time_s > mark.newest_s:
                    mark.newest_s = time_s
                if self.first_live_s is None:
                    self.first_live_s = time_s
                touched.add(series)
                continue
            if series and series.trail and self._follows_trail(event, series, series.trail, now_s):
                touched.add(series)
                continue
            if event.forget:
                if series is not None:
                    touched.discard(series)
                    self._forget(series)
                continue
            try:
                touched.add(self._take_one(event, series, min(now_s, event.sent_s)))
            except _RefusedError as refused:
                refusals.append(Refusal(position, refused.reason, refused.detail))
        return touched, refusals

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
            and (total := series.open.get(bucket.index, math.inf) + count) <= MAX_COUNT
        ):
            return False
        series.open[bucket.index] = total
        if not series.learns_wait:
            self.first_live_s = time_s if self.first_live_s is None else self.first_live_s
        elif series.delay and count:
            series.delay.lagged_s = time_s, mark.newest_s
        return True

    def _lay_trail(self, series: Series, bucket: Bucket, lag_s: float) -> None:
        closes_s, cap_s = series.closes_at_s(bucket.end_s), self.settings.stream.max_lateness
        if not series.learns_wait:
            series.trail = Trail(bucket, closes_s, math.inf)
        elif lag_s <= cap_s and series.delay and series.delay.allows(lag_s, cap_s, bucket):
            series.trail = Trail(bucket, closes_s, lag_s)

    def _take_one(self, event: Event, series: Series | None, now_s: float) -> Series:
        setup = series.cohort.setup if series else self._roster.setup_for(event.series)
        kind = series.kind if series else "counter" if event.counter else setup.settings.kind
        _check_count(event, kind)
        time_s = self._instant(event, series, kind, setup.calendar, now_s)
        bucket = setup.calendar.bucket(setup.calendar.index(time_s))
        is_live = kind == "arrivals" and event.count is not None and not event.history
        lag_s = lag_of(time_s, bucket, self._watermark.newest_s) if is_live else -math.inf
        if series and series.live and lag_s > 0 and lag_s >= min(PUNCTUAL_S, series.lateness_s):
            self._note_lag(event, series, bucket, time_s, lag_s)
        self._check_place(event, series, kind, setup.calendar, bucket, time_s)
        if event.covariates or event.exposure is not None:
            _check_inputs(event, series, setup, bucket)
        if event.view:
            self._check_view(event, series)
        elif series and series.share and event.count and event.exposure is None and not event.share:
            raise _RefusedError(
                Reason.BAD_EXPOSURE, "the series is a share, so a count needs its exposure"
            )
        if series is None:
            series = self._admit(event, setup)
        if event.view and not series.view:
            self._roster.join_view(series, event.view)
            series.labels = event.labels or {}
        if event.labels and event.labels != series.labels and not series.view:
            series.labels = event.labels
        series.share |= event.share
        # A share's exposure comes with its count, and is that bucket's alone.
        exposure = None if series.share and event.count is not None else event.exposure or None
        if event.covariates or exposure is not None:
            self._announce(event, exposure, series, bucket)
        if is_live and not series.live:
            self._go_live(series, bucket, time_s, lag_s)
        if is_live and time_s > now_s + PUNCTUAL_S and event.count:
            self._sweep.settle(series, self._closes)
            _delay_of(series).run_fast(time_s, bucket)
        if event.count is not None:
            self._count(event, event.count, series, bucket, time_s)
            if lag_s > PUNCTUAL_S:
                self._lay_trail(series, bucket, lag_s)
            if not event.history:
                self._watermark.advance(time_s, event.sent_s, now_s)
                # Stragglers must not stop the idle watermark, or their lag would be waited twice.
                if self.first_live_s is None and not self._teaches(series.learns_wait, lag_s):
                    self.first_live_s = time_s
        elif event.history and kind == "arrivals" and not event.covariates and exposure is None:
            self._skip_to(series, bucket)
        return series

    def _go_live(self, series: Series, bucket: Bucket, time_s: float, lag_s: float) -> None:
        series.heard_s, series.pause_s = self._roster.uptime_s, 0.0
        if series.history_to is not None and time_s > bucket.start_s:
            _delay_of(series).joined_s = time_s
        if self._teaches(series.learns_wait, lag_s):
            _delay_of(series).allow(lag_s, self.settings.stream.max_lateness, bucket)
            if series.history_to is not None:  # Its punctual senders only begin about now.
                _delay_of(series).unsettle(self._watermark.newest_s)

    def _teaches(self, learns: bool, lag_s: float) -> bool:
        """Past the cap, no wait that is allowed would have caught the event."""
        return learns and PUNCTUAL_S < lag_s <= self.settings.stream.max_lateness

    def _note_lag(
        self, event: Event, series: Series, bucket: Bucket, time_s: float, lag_s: float
    ) -> None:
        """Learn from a live series' arrivals that lag, whether or not they are still in time."""
        if not (arrivals := event.exposure if series.share else event.count):
            return
        # What was due stays closed, even if the batch has kept the sweep from coming to it.
        self._sweep.settle(series, self._closes)
        cap_s, stream_s = self.settings.stream.max_lateness, self._watermark.newest_s
        if self._teaches(series.learns_wait, lag_s):
            delay = _delay_of(series)
            delay.lagged_s = time_s, stream_s
            if delay.learn(lag_s, cap_s, bucket, arrivals, series.last_count):
                delay.unsettle(stream_s)
            if series.due_s < math.inf:
                self._sweep.schedule(series)
            self._touched.add(series)
        if self._is_late(event, series, "arrivals", bucket, time_s):
            # Until as long again has passed, that no more have come is no sign of anything.
            reach_s = min(lag_s, cap_s) if lag_s > series.wait_s else 0.0
            _delay_of(series).lose(bucket.index, arrivals, stream_s + reach_s)
            self._touched.add(series)

    def _skip_to(self, series: Series, bucket: Bucket) -> None:
        """Close a series' history so far. The empty buckets from there to this one are missing."""
        if series.history_to is None or bucket.index <= series.history_to:
            return
        series.own_clock_s = series.calendar.bucket(series.history_to).end_s
        self._sweep.schedule(series)
        self._sweep.settle(series, self._closes)
        series.missing_to = bucket.index

    def _check_view(self, event: Event, series: Series | None) -> None:
        view = self._roster.view(event.view or "")
        if view is None or not view.makes(event.labels, event.share):
            raise _RefusedError(
                Reason.UNKNOWN_VIEW, f"the view {event.view!r} has since been changed or removed"
            )
        if series and series.share != view.share and (series.open or series.closed is not None):
            raise _RefusedError(
                Reason.BAD_SERIES,
                f"the view {view.name!r} would mix a share and a count in the series "
                f"{series.name!r}; delete that series, or rename the view",
            )
        if not (series and series.view) and not self._roster.view_has_room(view):
            raise _RefusedError(
                Reason.VIEW_IS_FULL,
                f"the series is new, and the view {view.name!r} has its {view.max_series:,}; "
                "look for an id among its by paths, or raise its max_series",
            )

    def _admit(self, event: Event, setup: Setup) -> Series:
        if not event.view and not self._roster.has_room():
            raise _RefusedError(
                Reason.TOO_MANY_SERIES, "the series is new, and stream.max_series is reached"
            )
        series = self._roster.admit(event, setup)
        self._on_birth(series)
        return series

    def _instant(
        self, event: Event, series: Series | None, kind: str, calendar: Calendar, now_s: float
    ) -> float:
        time_s = event.time_s
        if not EARLIEST_S < time_s < LATEST_S:
            reason = Reason.FUTURE if time_s > 0 else Reason.LATE
            raise _RefusedError(reason, "the timestamp is outside the years 3 to 9899")
        if event.naive:
            time_s, again_s = calendar.utc(time_s), calendar.utc(time_s, second=True)
            if again_s > time_s:  # The clocks went back, and this wall time came twice.
                first = calendar.bucket(calendar.index(time_s))
                time_s = again_s if self._is_late(event, series, kind, first, time_s) else time_s
        allowed_s = self.settings.stream.max_future
        if event.count is None:
            allowed_s += calendar.interval.horizon * calendar.interval.seconds
        if time_s > now_s + allowed_s:
            raise _RefusedError(
                Reason.FUTURE,
                f"the timestamp is {time_s - now_s:,.0f} s in the future, and {allowed_s:,.0f} s "
                "are allowed; check the sender's clock and time zone",
            )
        return time_s

    def _is_late(
        self, event: Event, series: Series | None, kind: str, bucket: Bucket, time_s: float
    ) -> bool:
        if series and series.closed is not None and bucket.index <= series.closed:
            return True
        if kind == "counter" and event.count is not None:
            return series is not None and time_s <= series.last_reading_s
        if kind != "arrivals":
            return False
        if series and bucket.end_s <= series.own_clock_s:
            return True
        mark = self._watermark
        if event.history:
            return False
        if series and series.live:
            return series.closes_at_s(bucket.end_s) <= mark.closing_s
        lateness_s, learns = self.settings.lateness_for(event.series)
        # Or a series whose only sender is slow could never begin, and so never learn.
        excused = self._teaches(learns, lag_of(time_s, bucket, mark.newest_s))
        return bucket.end_s + lateness_s <= mark.closing_s and not excused

    def _check_place(
        self,
        event: Event,
        series: Series | None,
        kind: str,
        calendar: Calendar,
        bucket: Bucket,
        time_s: float,
    ) -> None:
        if event.history and series and series.live:
            raise _RefusedError(
                Reason.SERIES_IS_LIVE,
                "history must come before a series' first live event; to forget the series and "
                "start again from its history, run `countcast send --history --replace`",
            )
        if self._is_late(event, series, kind, bucket, time_s):
            cure = {
                "arrivals": "has closed; raise stream.lateness, or a rule's, to wait longer",
                "totals": "is at or before the series' last total",
                "counter": "already has a reading as late as this one",
            }
            raise _RefusedError(Reason.LATE, f"the bucket at {bucket.stamp} {cure[kind]}")
        if event.count is None or kind == "counter":
            return
        if calendar.open_from(bucket.index) != bucket.index:
            raise _RefusedError(
                Reason.CLOSED, f"the bucket at {bucket.stamp} is outside opening hours"
            )
        if event.count + (series.open.get(bucket.index, 0) if series else 0) > MAX_COUNT:
            raise _RefusedError(
                Reason.COUNT_TOO_LARGE, f"a bucket's count can be at most {MAX_COUNT:,.0f}"
            )

    def _announce(
        self, event: Event, exposure: float | None, series: Series, bucket: Bucket
    ) -> None:
        self._sweep.settle(series, self._closes)
        plan = series.plan = series.plan or Plan()
        given = event.covariates or {}
        if series.settings.covariates is None:
            plan.names += sorted(given.keys() - set(plan.names))
        values = {column: given[name] for column, name in enumerate(plan.names) if name in given}
        plan.announce(bucket.index, Announcement(exposure, values))

    def _count(
        self, event: Event, count: float, series: Series, bucket: Bucket, time_s: float
    ) -> None:
        if series.share and event.exposure and series.kind != "counter":
            exposure = series.open_exposure.get(bucket.index, 0.0) + event.exposure
            series.open_exposure[bucket.index] = min(exposure, MAX_EXPOSURE)
        if series.share and not event.exposure and series.kind != "counter":
            pass  # A share of nothing is missing, though time has passed.
        elif series.kind == "arrivals":
            self._add_arrivals(event, count, series, bucket, time_s)
        elif series.kind == "totals":
            self._closes.append(series.close(bucket.index, int(count), event.history))
        else:
            self._read_counter(event, count, series, time_s)
        if event.handling_s and count and series.kind != "counter":
            _learn_handling(series, bucket, count, event.handling_s)
        if not event.history and series.live_from is None:
            series.live_from = bucket.index
            if series.open:  # What its history left open now follows the watermark.
                self._sweep.schedule(series)

    def _add_arrivals(
        self, event: Event, count: float, series: Series, bucket: Bucket, time_s: float
    ) -> None:
        index = bucket.index
        if event.history:
            series.own_clock_s = max(series.own_clock_s, time_s - series.lateness_s)
            series.history_to = (
                index if series.history_to is None else max(index, series.history_to)
            )
        elif series.live_from is None or index < series.live_from:
            series.live_from = index
        if not event.history:
            series.hot_index, series.hot_start_s, series.hot_end_s = bucket[:3]
        series.open[index] = series.open.get(index, 0.0) + count
        if series.due_s > (-math.inf if event.history else bucket.end_s + series.lateness_s):
            self._sweep.schedule(series)

    def _read_counter(self, event: Event, value: float, series: Series, time_s: float) -> None:
        if series.counter is None:
            series.counter = Counter(value, time_s, time_s)
            return
        for index, count, share in series.counter.read(value, time_s, series.calendar):
            if series.calendar.open_from(index) == index:
                self._closes.append(series.close(index, count, event.history, share))


def _delay_of(series: Series) -> Delay:
    series.delay = series.delay or Delay()
    return series.delay


def _learn_handling(series: Series, bucket: Bucket, calls: float, mean_s: float) -> None:
    """By the bucket's start, which is the hour that staffing looks up for it."""
    series.handling = series.handling or Handling(bucket.local_s // DAY_S)
    series.handling.add(bucket.local_s, calls, mean_s)


def _check_count(event: Event, kind: str) -> None:
    if event.implied and kind != "arrivals":
        raise _RefusedError(Reason.MISSING_COUNT, f"a series of kind {kind} needs a count")
    if event.count is not None and event.count % 1 and kind != "counter":
        raise _RefusedError(
            Reason.FRACTIONAL_COUNT,
            f"count is {event.count}; counts must be whole numbers, unless the kind is counter",
        )


def _check_inputs(event: Event, series: Series | None, setup: Setup, bucket: Bucket) -> None:
    plan = series.plan if series and series.plan else Plan()
    names = {*plan.names, *(event.covariates or ())}
    if setup.settings.covariates is None and len(names) > MAX_COVARIATES:
        raise _RefusedError(
            Reason.TOO_MANY_COVARIATES,
            f"a series can have {MAX_COVARIATES} covariates; list those to use in its settings",
        )
    is_new = event.count is None and bucket.index not in plan.announced
    if is_new and len(plan.announced) >= MAX_ANNOUNCED_BUCKETS:
        raise _RefusedError(
            Reason.TOO_MANY_ANNOUNCEMENTS,
            f"a series can have inputs announced for {MAX_ANNOUNCED_BUCKETS:,} buckets",
        )
