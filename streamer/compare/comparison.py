"""One series' plan beside what came."""

from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import EPOCH, Calendar
from countcast.streamer.clock.interval import DAY_S, Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.compare.actuals import Actuals
from countcast.streamer.compare.plan import Plan
from countcast.streamer.files.sheet import label
from countcast.streamer.planning.schedule import periods_of
from countcast.streamer.settings.series import SeriesSettings


class Comparison(NamedTuple):
    name: str
    plan: Plan
    """The rows that were compared."""
    came: Floats
    notes: list[str]

    @property
    def error(self) -> Floats:
        return self.came - self.plan.mean

    @property
    def inside(self) -> Floats:
        """1 or 0, or NaN where the plan has no range."""
        lower, upper = self.plan.lower, self.plan.upper
        held = (lower <= self.came) & (self.came <= upper)
        return np.where(np.isnan(lower + upper), np.nan, held)

    def starts(self) -> list[datetime]:
        """On the plan's clock, with its offsets if it has any."""
        plan, moments = self.plan, []
        for start_s, offset_s in zip(plan.start_s.tolist(), plan.offset_s.tolist(), strict=True):
            zone = timezone(timedelta(seconds=offset_s)) if plan.zoned else None
            moments.append((EPOCH + timedelta(seconds=start_s + offset_s)).replace(tzinfo=zone))
        return moments


def compare(
    name: str, plan: Plan, actuals: Actuals, every: Interval | None, settings: SeriesSettings
) -> Comparison:
    notes = []
    if every:
        rows = len(plan.mean)
        plan = _in_periods(name, plan, every, settings)
        if len(plan.mean) < rows:
            notes.append(
                "a total's range takes its rows to be high or low together, so it errs on the wide "
                "side; a plan saved with the same --every has the forecast's own range"
            )
    if not (fits := actuals.fit(plan.start_s, plan.end_s)).any():
        raise UserError(
            f"the counts of {label(name)} are totals of {actuals.interval}, which do not add up to "
            "the plan's rows; give an --every that both add up to, such as 1d or 1w, and see that "
            "both are in the same timezone"
        )
    came = actuals.came(plan.start_s, plan.end_s)
    kept = fits & actuals.cover(plan.start_s, plan.end_s)
    if left_out := np.count_nonzero(~kept):
        why = (
            "which the counts do not reach yet"
            if kept.any() and kept[:-left_out].all()
            else "for which some or all of the counts are missing; if those times were closed, "
            "set opening_hours"
        )
        notes.append(f"left out {left_out:,} of {len(kept):,} rows, {why}")
    if unplanned := actuals.came(plan.start_s[:1], plan.end_s[-1:])[0] - came.sum():
        notes.append(f"{unplanned:,.0f} came at times that the plan has no row for")
    return Comparison(name, plan.take(kept), came[kept], notes)


def _in_periods(name: str, plan: Plan, every: Interval, settings: SeriesSettings) -> Plan:
    from countcast.models import nbinom

    on_the_wall = settings.model_copy(update={"timezone": "UTC", "interval": "1m"})
    periods, wall_s = periods_of(on_the_wall, every), plan.start_s + plan.offset_s
    number = np.array([periods.index(each) for each in wall_s.tolist()])
    is_first = np.diff(number, prepend=number[0] - 1) != 0
    if every.seconds < DAY_S:  # The hour that autumn repeats is two.
        is_first[1:] |= (np.diff(wall_s) <= 0) & (every.seconds <= -np.diff(plan.offset_s))
    firsts = np.flatnonzero(is_first)
    lasts = np.append(firsts[1:], len(number)) - 1
    opens_s, closes_s = (
        np.array([periods.start_s(n + step) for n in number[firsts].tolist()]) for step in (0, 1)
    )
    start_s, end_s = opens_s - plan.offset_s[firsts], closes_s - plan.offset_s[lasts]
    if every.seconds >= DAY_S:
        start_s, end_s = (_instants(each, plan, settings) for each in (opens_s, closes_s))
    if (plan.end_s[lasts] > end_s).any():
        raise UserError(
            f"--every is {every}, and the plan's rows of {label(name)} do not add up to that; "
            "give a multiple of their length, or leave it out"
        )
    first_s, last_s = _extent(plan)
    start_s[0], end_s[-1] = max(start_s[0], first_s), min(end_s[-1], last_s)
    start_s[1:] = np.maximum(start_s[1:], plan.end_s[lasts[:-1]])
    end_s[:-1] = np.minimum(end_s[:-1], start_s[1:])

    mean = np.add.reduceat(plan.mean, firsts)
    spread = np.add.reduceat(plan.mean / np.sqrt(plan.size), firsts)
    size = np.divide(mean, spread, out=np.full(len(mean), np.nan), where=spread > 0) ** 2
    lower, upper = plan.lower[firsts], plan.upper[firsts]
    lower[lasts > firsts] = upper[lasts > firsts] = np.nan
    if (known := (lasts > firsts) & ~np.isnan(size)).any():
        lower[known], _, upper[known] = nbinom.quantiles(mean[known], size[known]).T
    offsets_s = plan.offset_s[firsts], plan.end_offset_s[lasts]
    if every.seconds >= DAY_S:
        offsets_s[0][1:] = (opens_s - start_s)[1:]
    return Plan(start_s, end_s, *offsets_s, mean, size, lower, upper, plan.zoned)


def _instants(wall_s: Ints, plan: Plan, settings: SeriesSettings) -> Ints:
    if settings.timezone == "UTC":
        return plan.instants(wall_s.astype(float)).round().astype(np.int64)
    calendar = Calendar(settings)
    return np.array([calendar.utc(each) for each in wall_s.tolist()], np.int64)


def _extent(plan: Plan) -> tuple[int, int]:
    """From midnight to midnight, unless it starts later or stops sooner than on its other days."""
    wall_s: Ints = plan.start_s + plan.offset_s
    days, firsts = np.unique(wall_s // DAY_S, return_index=True)
    lasts = np.append(firsts[1:], len(wall_s)) - 1
    opens_s = wall_s[firsts] - days * DAY_S
    closes_s = plan.end_s[lasts] + plan.end_offset_s[lasts] - days * DAY_S
    first_s, last_s = int(plan.start_s[0]), int(plan.end_s[-1])
    if len(days) > 1 and opens_s[0] <= opens_s[1:].max():
        first_s -= int(opens_s[0])
    if len(days) > 1 and closes_s[:-1].min() <= closes_s[-1] < DAY_S:
        last_s += DAY_S - int(closes_s[-1])
    return first_s, last_s
