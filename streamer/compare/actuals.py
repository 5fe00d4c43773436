"""The counts that came, and the spans of time for which they are all there."""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, WEEK_S, Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.compare.plan import Plan
from countcast.streamer.files.order import wall_times
from countcast.streamer.files.reading import Reading
from countcast.streamer.files.sheet import label
from countcast.streamer.settings.series import SeriesSettings

_ARRIVALS_GRAIN_S = 1800  # A list of calls is taken to cover its first and last half hours.
_MOST_BUCKETS = 5_000_000


class Actuals(NamedTuple):
    """One series' counts, on the instants of its plan."""

    time_s: Floats
    counts: Floats
    missing_s: Floats
    """The starts of the buckets that should have a count, and have none."""
    edges_s: Floats | None
    """Where a span may start and end. None if anywhere, as between single calls."""
    interval: Interval
    are_totals: bool

    def came(self, start_s: Ints, end_s: Ints) -> Floats:
        running = np.concatenate([[0], np.cumsum(self.counts)])
        first, last = np.searchsorted(self.time_s, [start_s, end_s])
        sums: Floats = running[last] - running[first]
        return sums

    def fit(self, start_s: Ints, end_s: Ints) -> Bools:
        """Whether each span is a whole number of buckets."""
        if self.edges_s is None:
            return np.ones(len(start_s), np.bool_)
        return np.isin(start_s, self.edges_s) & np.isin(end_s, self.edges_s)

    def cover(self, start_s: Ints, end_s: Ints) -> Bools:
        first, last = np.searchsorted(self.missing_s, [start_s, end_s])
        whole: Bools = first == last
        if self.are_totals:  # No total at all is not a total of zero.
            whole &= np.less(*np.searchsorted(self.time_s, [start_s, end_s]))
        return whole


def actuals_of(reading: Reading, name: str, rows: Ints, plan: Plan, on_a_wall: bool) -> Actuals:
    """With `on_a_wall`, the file's times have no zone, and are taken to be on the plan's clock."""
    table, settings = reading.table, reading.settings.for_series(name)
    rows = rows[~np.isnan(table.count[rows])]
    time_s, counts, own = table.time_s[rows], table.count[rows], Calendar(settings)
    if settings.kind == "counter":
        raise UserError(f"{table.source}: compare takes totals or calls, not a counter's readings")
    for row in rows[counts % 1 > 0][:1]:
        cause = f"count is {table.count[row]:g}; counts must be whole numbers from 0 up"
        raise UserError(f"{table.source}:{table.line[row]}: {cause}")
    are_totals = settings.kind == "totals"
    are_calls = not are_totals and own.interval.seconds < _ARRIVALS_GRAIN_S // 2
    grain = Interval(_ARRIVALS_GRAIN_S) if are_calls else own.interval
    calendar = Calendar(settings.model_copy(update={"interval": str(grain)}))
    index = np.array([calendar.index(each) for each in time_s.tolist()], np.int64)
    if not are_calls:
        time_s = np.array([calendar.start_s(each) for each in index.tolist()], float)
    placed_s = plan.instants(time_s) if on_a_wall else time_s
    order = np.argsort(placed_s, kind="stable")
    for row in rows[order][1:][np.diff(placed_s[order]) == 0][: int(are_totals)]:
        raise UserError(
            f"{table.source}:{table.line[row]}: {label(name)} already has a total for that time; "
            "remove one, give --kind arrivals to add them up, or set timezone if the clocks changed"
        )

    first, last = (calendar.index(each) for each in _reach(plan, grain))
    if last - first > _MOST_BUCKETS:
        raise UserError(f"{table.source}: buckets of {grain} are too many; give --interval 30m")
    wanted = np.arange(first, last + 1)
    start_s = np.array([calendar.start_s(each) for each in wanted.tolist()], float)
    reached = np.isin(wanted, index)
    if not are_totals:  # Between the file's first call and its last, no row means no calls.
        ends_s = table.time_s[~np.isnan(table.count)][[0, -1]]
        reached = (wanted >= calendar.index(ends_s[0])) & (wanted <= calendar.index(ends_s[1]))
    due = _due(wanted, start_s, time_s, calendar, settings)
    missing_s = start_s[due & ~reached]
    if are_calls:  # A plan's rows may be shorter than the grain.
        missing_s = (missing_s[:, None] + np.arange(0, _ARRIVALS_GRAIN_S, 60)).ravel()
    if on_a_wall:
        skipped = plan.instants(missing_s)  # The hour that spring skips falls on the next one.
        missing_s = np.sort(skipped[~np.isin(skipped, placed_s) | are_calls])
        start_s = plan.instants(np.repeat(start_s, 2))
    edges_s = None if are_calls else start_s
    return Actuals(placed_s[order], counts[order], missing_s, edges_s, own.interval, are_totals)


def _reach(plan: Plan, grain: Interval) -> tuple[int, int]:
    """With room for any offset of the clock, and for rounding out to whole buckets."""
    room_s = 2 * DAY_S + 2 * grain.seconds
    return int(plan.start_s[0]) - room_s, int(plan.end_s[-1]) + room_s


def _due(
    index: Ints, start_s: Floats, counted_s: Floats, calendar: Calendar, settings: SeriesSettings
) -> Bools:
    """Whether each bucket is open: by the settings, or else by when the file has its counts."""
    is_open = np.array([calendar.open_from(each) == each for each in index.tolist()])
    length_s = calendar.interval.seconds
    if settings.opening_hours or DAY_S % length_s or not len(counted_s):
        return is_open
    slot, seen = (wall_times(each, calendar) // length_s for each in (start_s, counted_s))
    a_day, a_week = DAY_S // length_s, WEEK_S // length_s
    # How many times the file's span takes in each bucket's time of the week, and of the day.
    weeks, days = ((seen.max() - slot) // n - (seen.min() - 1 - slot) // n for n in (a_week, a_day))
    by_day = np.isin(slot % a_day, seen % a_day) | (days == 0)
    if settings.kind != "totals":  # A quiet hour may have had no call yet.
        by_day |= (slot % a_day > min(seen % a_day)) & (slot % a_day < max(seen % a_day))
        weeks = np.minimum(weeks, 1)
    by_day &= (weeks == 0) | np.isin(slot // a_day % 7, seen // a_day % 7)
    due: Bools = is_open & np.where(weeks > 1, np.isin(slot % a_week, seen % a_week), by_day)
    return due
