"""Bursts, and the clocks that they keep."""

from typing import NamedTuple

import numpy as np

from tests.support.reference import dates
from tests.support.reference.laws import root_score

PERIODIC, DAILY, MONTHLY = 1, 2, 3
DAY_S, MONTH_S = 86_400, 2_629_746


class Job(NamedTuple):
    clock: int
    period: int
    start: int
    length: int
    ratio: float
    excess: float
    adds: bool
    exact: bool


def _phase(clock, period_s, times_s, start_s):
    if clock != MONTHLY:
        return np.divmod(times_s - start_s, period_s)
    first = dates.month(start_s // DAY_S)
    times_s = times_s - (start_s - dates.month_start(first) * DAY_S)
    months = dates.month(times_s // DAY_S)
    return months - first, times_s - dates.month_start(months) * DAY_S


def _time(clock, interval_s, index, local_s):
    return index * interval_s if clock == PERIODIC else local_s


def running(row, interval_s, request, t):
    """The first live job whose window holds the bucket, or None."""
    for job in (row.jobs[place] for place in np.flatnonzero(row.jobs.clock)):
        last_s = _time(job.clock, interval_s, row.state.last_index, row.state.last_s)
        time_s = _time(job.clock, interval_s, request.index, request.local_s)
        live = (last_s - job.start) / job.period < t.job_misses + 0.5
        if live and _phase(job.clock, job.period, time_s, job.start)[1] < job.length:
            return job
    return None


def heights(job, normal, inputs):
    """The likelier of its two heights, and the other."""
    times, plus = normal * job.ratio, normal + job.excess * inputs
    return (plus, min(times, 2 * plus)) if job.adds else (times, plus)


def is_burst(count, normal, dispersion, t):
    return count > t.burst * normal and root_score(count, normal, 1, dispersion) > t.outlier


def _fit(bursts, latest, clock, period_s, interval_s, t):
    """The log odds that the latest burst keeps this clock, the job, and whether that drifts."""
    slack_s = int(t.job_slack) // interval_s * interval_s * (clock == DAILY)
    now_s = _time(clock, interval_s, latest.index, latest.local_s)
    times_s = _time(clock, interval_s, bursts.index, bursts.local_s)
    periods, late_s = _phase(clock, period_s, times_s, now_s - slack_s)
    within = (
        (bursts.length > 0) & (periods <= 0) & (-periods <= t.job_runs * (1 + (clock == DAILY)))
    )
    on_time = np.flatnonzero(within & (late_s <= 2 * slack_s))
    on_time = on_time[np.unique(periods[on_time], return_index=True)[1]]  # One in each period.
    runs, found = bursts[on_time], len(on_time)
    if found <= t.job_sightings:
        return -np.inf, None, False
    missed = 1 - periods[on_time].min() - found
    others = max(latest.serial - bursts.serial[within].min() + 2 - found, 1)
    chance = min(others * (2 * slack_s + interval_s) / (now_s - times_s[within].min()), 0.5)
    ratios = t.job_reliability / chance, (1 - t.job_reliability) / (1 - chance)
    odds = np.log(ratios) @ (found - 1, missed) - np.log(others)
    odds -= np.log(len(bursts)) * (clock == PERIODIC)

    starts_s = late_s[on_time] - slack_s
    first_s, length_s = min(starts_s.min(), 0), int(np.median(runs.length)) * interval_s
    span_s = (starts_s + runs.length * interval_s).max() - first_s
    exact = (clock != DAILY or span_s == length_s) and 2 * missed < found
    margin_s = (
        0 if exact else max((span_s - length_s) // 2, 1800 if interval_s <= 900 else interval_s)
    )
    window = now_s + first_s - margin_s, length_s if exact else span_s + 2 * margin_s
    adds = runs.excess.max() / runs.excess.min() <= (runs.ratio.max() - 1) / (runs.ratio.min() - 1)
    job = Job(clock, period_s, *window, np.median(runs.ratio), np.median(runs.excess), adds, exact)
    return odds, job, clock == DAILY and span_s > latest.length * interval_s


def search(bursts, latest, interval_s, t):
    """The job with the best odds that has the latest of these bursts as a run, or None."""
    gaps_s = (latest.index - bursts.index[bursts.length > 0]) * interval_s
    best, found, drifts = t.job_evidence, None, False
    for clock, period_s in [(DAILY, DAY_S), (MONTHLY, MONTH_S), *((PERIODIC, s) for s in gaps_s)]:
        rests = period_s > t.job_rest * latest.length * interval_s
        if rests and not (drifts and period_s % DAY_S == 0):
            fit = _fit(bursts, latest, clock, period_s, interval_s, t)
            if fit[0] > best:
                best, found, drifts = fit
    return found
