"""Series onto new settings. What can be kept is kept, and the log says the rest."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.series.inputs import Announcement, Inputs, Plan
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.engine.series.rehousing import move_to
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.watermark import Watermark

_log = logging.getLogger("countcast.state")
_PAUSE_EVERY = 50


def follow_settings(changes: Changes, alerts: list[Alert]) -> Iterator[None]:
    """Adds to `alerts` the resolutions of incidents that cannot be carried over."""
    outcomes: dict[tuple[str, str], list[str]] = defaultdict(list)
    for number, series in enumerate(changes.registry.series.values(), 1):
        old, new = series.model_group.setup, changes.registry.setup_for(series.name)
        if old is not new:
            changed = _changed(old, new)
            restarted = _migrate(series, new, changes.watermark, alerts)
            outcomes[", ".join(changed), ", ".join(restarted)].append(series.name)
            changes.reshaped(series)
        if number % _PAUSE_EVERY == 0:
            yield
    for (what, parts), names in outcomes.items():
        _log.warning(
            "The settings of %d series, such as %r, changed in: %s. %s",
            len(names),
            names[0],
            what,
            f"Restarted: {parts}. The rest is kept." if parts else "All their state is kept.",
        )


def _changed(old: Setup, new: Setup) -> list[str]:
    # A stored setup has only what is described. One that differs in nothing there was reloaded.
    before, after = (
        each.settings.model_dump() if old.id == new.id else each.described for each in (old, new)
    )
    return [key for key, value in after.items() if before[key] != value]


def _migrate(series: Series, setup: Setup, mark: Watermark, alerts: list[Alert]) -> list[str]:
    watermark_s = mark.time_s
    old_calendar, old_kind = series.calendar, series.kind
    old_names = series.plan.names if series.plan else []
    listed = setup.settings.covariates
    names = old_names if listed is None else list(listed)
    modelled = old_names[: series.model_group.covariates]
    columns = [modelled.index(name) if name in modelled else None for name in names]
    restarted = move_to(series, setup.model_group(len(names)), columns)
    series.arrivals.drop_short_cuts()
    series.arrivals.due_s = math.inf

    if series.calendar.interval != old_calendar.interval:
        alerts += incidents.abandon(series, "the series' interval changed")
        series.model_group.detector.reset(series.row)
        restarted = [*restarted, "alert thresholds"]
        if _leave_out_split(series, old_calendar, mark.newest_s):
            restarted.append("the bucket under way, which the change splits")
        series.closed = series.arrivals.history_to = series.latest = series.refit = None
        series.passed_over = 0
    series.closed, series.arrivals.history_to, series.arrivals.missing_to, series.live_from = (
        None if index is None else _counterpart(index, old_calendar, series.calendar)
        for index in (
            series.closed,
            series.arrivals.history_to,
            series.arrivals.missing_to,
            series.live_from,
        )
    )
    if series.kind != old_kind:
        restarted = [*restarted, "open buckets"]
        series.arrivals.open, series.open_exposure, series.counter = {}, {}, None
        if series.live_from is not None and watermark_s > float("-inf"):
            series.live_from = max(series.live_from, series.calendar.index(watermark_s) + 1)
    for sums in (series.arrivals.open, series.open_exposure):
        before = sums.copy()
        sums.clear()
        for index, value in before.items():
            moved = _renumber(series, old_calendar, index)
            sums[moved] = sums.get(moved, 0.0) + value
    if series.plan or names:
        series.plan = _replan(series, series.plan or Plan(), names, old_calendar)
    return restarted


def _leave_out_split(series: Series, old: Calendar, newest_s: float) -> bool:
    """Make missing each new bucket whose count cannot be had from the old ones. Says if any is.

    That is so if a part of it has closed, or if an open count runs across one of its edges.
    """
    new = series.calendar
    if (counter := series.counter) and new.index(counter.since_s) != new.index(counter.read_s):
        counter.accrued, counter.since_s = 0.0, counter.read_s
        return True
    if series.kind != "arrivals":
        return False
    whole_from_s = series.arrivals.whole_from_s
    if series.closed is not None:
        whole_from_s = max(whole_from_s, old.start_s(series.closed + 1))
    counted_to_s = newest_s if series.live else series.wait.history_reached_s
    for bucket in map(old.bucket, series.arrivals.open):
        # A count that is ahead of the stream's time may be anywhere in its bucket.
        is_under_way = bucket.start_s <= counted_to_s < bucket.end_s
        last_s = counted_to_s if is_under_way else bucket.end_s - 1
        if new.index(bucket.start_s) != new.index(last_s):
            whole_from_s = max(whole_from_s, math.nextafter(last_s, math.inf))
    if whole_from_s == -math.inf:
        return False
    series.arrivals.whole_from_s = whole_from_s
    return new.start_s(new.index(whole_from_s)) < whole_from_s or any(
        old.start_s(index) < whole_from_s for index in series.arrivals.open
    )


def _counterpart(index: int, old: Calendar, new: Calendar) -> int:
    """The bucket that most overlaps an old one or, if their lengths differ, holds its start."""
    if new.interval != old.interval:
        return new.index(old.start_s(index))
    return new.index((old.start_s(index) + old.start_s(index + 1)) / 2)


def _renumber(series: Series, old_calendar: Calendar, index: int) -> int:
    """The open bucket that takes the place of an old one."""
    moved = _counterpart(index, old_calendar, series.calendar)
    earliest = moved if series.closed is None else series.closed + 1
    return series.calendar.open_from(max(moved, earliest))


def _replan(series: Series, old: Plan, names: list[str], old_calendar: Calendar) -> Plan:
    def moved(values: dict[int, float]) -> dict[int, float]:
        named = {old.names[column]: value for column, value in values.items()}
        return {column: named[name] for column, name in enumerate(names) if name in named}

    carried = Announcement(old.carried.exposure, moved(dict(enumerate(old.carried.covariates))))
    plan = Plan(names, carried.over(Inputs()))
    plan.stored, plan.unsaved = old.stored, set(old.stored)
    for index, news in sorted(old.announced.items()):
        index = _renumber(series, old_calendar, index)
        plan.announce(index, Announcement(news.exposure, moved(news.covariates)))
    return plan
