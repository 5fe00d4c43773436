"""The normal of one bucket: inputs × size × shape × detail, and any job."""

from typing import NamedTuple

import numpy as np

from tests.support.reference import detail, jobs, shapes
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


def opening(level, seen, count, normal, t):
    """The level during the first day: a running mean, with outliers drawn in."""
    if seen == 0:
        return count + 1 / 2
    score = root_score(count, normal, 1, t.first_noise / (seen + 1))
    say = t.first_day_reach**2 / max(score**2, t.first_day_reach**2)
    return level * (1 + say * (count / normal - 1) / (seen + 1.5))
