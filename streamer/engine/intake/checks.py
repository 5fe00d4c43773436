"""Why an event is refused. Nothing here changes a series."""

import math

from countcast.streamer.clock.calendar import EARLIEST_S, LATEST_S, Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_ANNOUNCED_BUCKETS, MAX_COUNT, MAX_COVARIATES
from countcast.streamer.engine.series.inputs import Plan
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.lateness import is_late
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event, Reason


class RefusedError(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, detail


class Checks:
    def __init__(self, registry: SeriesRegistry, watermark: Watermark) -> None:
        self._registry, self._watermark = registry, watermark

    def instant(
        self, event: Event, series: Series | None, kind: str, calendar: Calendar, now_s: float
    ) -> float:
        time_s = event.time_s
        if not EARLIEST_S < time_s < LATEST_S:
            reason = Reason.FUTURE if time_s > 0 else Reason.LATE
            raise RefusedError(reason, "the timestamp is outside the years 3 to 9899")
        if _is_unset(event) and now_s < math.inf and _could_begin(series):
            raise RefusedError(
                Reason.BAD_TIMESTAMP,
                f"the timestamp is {time_s:,.0f} s into 1970, as from a clock that was never set; "
                "give seconds since 1970 or ISO 8601, or for a number of days set "
                "mapping.timestamp_in_days",
            )
        if event.naive:
            time_s, again_s = calendar.utc(time_s), calendar.utc(time_s, second=True)
            if again_s > time_s:  # The clocks went back, and this wall time came twice.
                first = calendar.bucket(calendar.index(time_s))
                time_s = again_s if self.is_late(event, series, kind, first, time_s) else time_s
        if time_s <= now_s:
            return time_s
        allowed_s = self._registry.settings.stream.max_future
        if event.count is None:
            allowed_s += calendar.interval.horizon * calendar.interval.seconds
        if time_s > now_s + allowed_s:
            raise RefusedError(
                Reason.FUTURE,
                f"the timestamp is {time_s - now_s:,.0f} s in the future, and {allowed_s:,.0f} s "
                "are allowed; check the sender's clock and time zone",
            )
        return time_s

    def is_late(
        self, event: Event, series: Series | None, kind: str, bucket: Bucket, time_s: float
    ) -> bool:
        settings = self._registry.settings
        return is_late(event, series, kind, bucket, time_s, self._watermark, settings)

    def check(
        self,
        event: Event,
        series: Series | None,
        setup: Setup,
        kind: str,
        bucket: Bucket,
        time_s: float,
    ) -> None:
        """Raises RefusedError unless the event may count in this bucket."""
        self._check_place(event, series, kind, setup.calendar, bucket, time_s)
        if event.covariates or event.exposure is not None:
            _check_inputs(event, series, setup, bucket)
        if event.view:
            self._check_view(event, series)
        elif series and series.share and event.count and event.exposure is None and not event.share:
            raise RefusedError(
                Reason.BAD_EXPOSURE, "the series is a share, so a count needs its exposure"
            )
        if series is None and not event.view and not self._registry.has_room():
            raise RefusedError(
                Reason.TOO_MANY_SERIES, "the series is new, and stream.max_series is reached"
            )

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
            raise RefusedError(
                Reason.SERIES_IS_LIVE,
                "history must come before a series' first live event; to forget the series and "
                "start again from its history, run `countcast send --history --replace`",
            )
        if self.is_late(event, series, kind, bucket, time_s):
            cure = {
                "arrivals": "has closed; raise stream.lateness, or a rule's, to wait longer",
                "totals": "is at or before the series' last total",
                "counter": "already has a reading as late as this one",
            }
            raise RefusedError(Reason.LATE, f"the bucket at {bucket.stamp} {cure[kind]}")
        if event.count is None or kind == "counter":
            return
        if not calendar.always_open and calendar.open_from(bucket.index) != bucket.index:
            raise RefusedError(
                Reason.CLOSED, f"the bucket at {bucket.stamp} is outside opening hours"
            )
        if event.count + (series.arrivals.open.get(bucket.index, 0) if series else 0.0) > MAX_COUNT:
            raise RefusedError(
                Reason.COUNT_TOO_LARGE, f"a bucket's count can be at most {MAX_COUNT:,.0f}"
            )

    def _check_view(self, event: Event, series: Series | None) -> None:
        view = self._registry.view(event.view or "")
        if view is None or not view.makes(event.labels, event.share):
            raise RefusedError(
                Reason.UNKNOWN_VIEW, f"the view {event.view!r} has since been changed or removed"
            )
        if (
            series
            and series.share != view.share
            and (series.arrivals.open or series.closed is not None)
        ):
            raise RefusedError(
                Reason.BAD_SERIES,
                f"the view {view.name!r} would mix a share and a count in the series "
                f"{series.name!r}; delete that series, or rename the view",
            )
        if not (series and series.view) and not self._registry.view_has_room(view):
            raise RefusedError(
                Reason.VIEW_IS_FULL,
                f"the series is new, and the view {view.name!r} has its {view.max_series:,}; "
                "look for an id among its by paths, or raise its max_series",
            )


def _is_unset(event: Event) -> bool:
    """A whole minute could be the real start of a long series, and is left to `strays`."""
    return event.count is not None and 0 < event.time_s < DAY_S and event.time_s % 60 != 0


def _could_begin(series: Series | None) -> bool:
    """Whether such a time would be its first. Otherwise it is late, or follows others like it."""
    if series is None or not series.has_counts:
        return True
    return series.opening is not None and series.opening.time_s >= DAY_S


def check_count(event: Event, kind: str) -> None:
    if event.implied and kind != "arrivals":
        raise RefusedError(Reason.MISSING_COUNT, f"a series of kind {kind} needs a count")
    if event.count is not None and event.count % 1.0 and kind != "counter":
        raise RefusedError(
            Reason.FRACTIONAL_COUNT,
            f"count is {event.count}; counts must be whole numbers, unless the kind is counter",
        )


def _check_inputs(event: Event, series: Series | None, setup: Setup, bucket: Bucket) -> None:
    plan = series.plan if series and series.plan else Plan()
    names = {*plan.names, *(event.covariates or ())}
    if setup.settings.covariates is None and len(names) > MAX_COVARIATES:
        raise RefusedError(
            Reason.TOO_MANY_COVARIATES,
            f"a series can have {MAX_COVARIATES} covariates; list those to use in its settings",
        )
    is_new = event.count is None and bucket.index not in plan.announced
    if is_new and len(plan.announced) >= MAX_ANNOUNCED_BUCKETS:
        raise RefusedError(
            Reason.TOO_MANY_ANNOUNCEMENTS,
            f"a series can have inputs announced for {MAX_ANNOUNCED_BUCKETS:,} buckets",
        )
