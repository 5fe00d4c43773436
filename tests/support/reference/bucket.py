"""The normal of one bucket: inputs × size × shape × detail, and any job."""

from typing import NamedTuple

import numpy as np

from tests.support.reference import dates, detail, jobs, shapes
from tests.support.reference.laws import root_score

LEAST_NORMAL = 1e-4


class Parts(NamedTuple):
    slot: int
    shares: np.ndarray  # Of the whole day.
    slope: float
    detail: float


def parts(row, layout, local_s, t):
    if len(row.week) == 0:
        return Parts(0, np.ones(1), 1.0, 1.0)
    slot, within_s = divmod(local_s % jobs.DAY_S, layout.slot_s)
    shares = row.state.plan.shape_weights @ shapes.candidates(row, row.slots.echoes.T, t)
    across = (within_s + layout.interval_s / 2) / layout.slot_s - 1 / 2
    fine = detail.factors(row, t)[local_s % jobs.DAY_S // layout.cell_s] if len(row.detail) else 1
    return Parts(slot, shares, 1 + across * shapes.ramps(shares, t)[slot], fine)


def normals(row, layout, request, inputs, t):
    """With any job that runs now, and without it."""
    slot, shares, slope, fine = parts(row, layout, request.local_s, t)
    size, job = row.state.plan.size * inputs, jobs.running(row, layout.interval_s, request, t)
    normal = max(size * shares[slot] * slope * fine, LEAST_NORMAL)
    if job is None:
        return normal, normal
    if job.exact:
        return jobs.heights(job, normal, inputs)[0], normal
    steps = np.outer([-1, 1], np.arange(2 * int(t.job_slack) // layout.slot_s + 1))
    beside = shares[(slot + steps) % len(shares)].min(axis=1).max()
    return normal, np.clip(size * beside, LEAST_NORMAL, normal)


def _share_range(row, slot, share, t):
    """With few visits, a slot may turn out like its own mean or like the other days."""
    plan, slots = row.state.plan, row.slots
    if len(row.week) == 0 or not slots.seen[slot] or plan.as_holiday >= 1 / 2:
        return share, share
    cell = row.week[dates.weekday(plan.day), slot]
    if cell.visits >= t.few_visits:
        return share, share
    least = np.nanmin([share, cell.own, slots.least[slot] / plan.weekday])
    chance = (share - least) ** 2 * plan.size < 2 * share * row.state.event * len(slots)
    return share if chance else least, max(share, slots.most[slot] / plan.weekday)


def bounds(row, layout, request, inputs, t):
    """The least and the most that normal may be."""
    slot, shares, slope, fine = parts(row, layout, request.local_s, t)
    normal, jobless = normals(row, layout, request, inputs, t)
    found = (
        row.state.plan.size
        * inputs
        * slope
        * fine
        * np.array(_share_range(row, slot, shares[slot], t))
    )
    if job := jobs.running(row, layout.interval_s, request, t):
        heights = jobs.heights(job, jobless, inputs)
        found = heights if job.exact else (min(found[0], jobless), max(found[1], *heights))
    return min(*found, normal), max(*found, normal)


def closed(row, layout, local_s, t):
    """Whether a weekday, or a time of one, has kept coming round with no bucket."""
    state, weekday = row.state, dates.weekday(row.state.plan.day)
    found = state.missed[weekday] >= t.closed_after + min(state.visits[weekday], t.closed_patience)
    if len(row.week):
        time_s, earlier = local_s % jobs.DAY_S, row.visited[weekday, int(t.closed_after) - 1]
        unseen = not row.slots.heard[time_s // layout.slot_s]
        unseen |= len(row.detail) and np.isnan(row.detail.ratio[time_s // layout.cell_s])
        absent = np.isnan(row.week.visits[weekday, time_s // layout.slot_s])
        found |= absent and earlier.size > 0 and earlier.day > state.first_day
        found |= unseen and state.days > t.closed_after
    return found and not (state.awake and state.plan.day == state.day)


def opening(level, seen, count, normal, t):
    """The level during the first day: a running mean, with outliers drawn in."""
    if seen == 0:
        return count + 1 / 2
    score = root_score(count, normal, 1, t.first_noise / (seen + 1))
    say = t.first_day_reach**2 / max(score**2, t.first_day_reach**2)
    return level * (1 + say * (count / normal - 1) / (seen + 1.5))
