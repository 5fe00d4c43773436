"""How good a replayed series' forecasts were, a day and a week ahead, in a planner's terms."""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.interval import DAY_S, WEEK_S
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.rerun import rerun

LEADS = (1, 7)
"""A day's lead is 1 if it is forecast at the midnight that starts it."""


class Errors(NamedTuple):
    """Each is the sum of absolute errors, as a share of all that was counted."""

    ours: float
    last_week: float


class Lead(NamedTuple):
    days_ahead: int
    days: int
    """How many were scored."""
    by_bucket: Errors
    by_day: Errors


def track_record(replay: Replay, name: str, most_days: int) -> list[Lead]:
    """Over the latest days of the last three quarters, in buckets with a count a week before."""
    calendar, closes = replay.engine.series[name].calendar, replay.closes[name]
    if DAY_S % calendar.interval.seconds:
        return []
    local_s = calendar.each_local_s(closes.indices)
    count = closes.counts.astype(np.float64)
    last_week = _a_week_before(local_s, count)
    # Where the clocks go back across midnight, the days still follow one another.
    day = np.maximum.accumulate(local_s // DAY_S)
    scored = ~np.isnan(last_week) & (day >= day[len(day) // 4])
    days = np.unique(day[scored])[-most_days:]
    scored &= np.isin(day, days)
    if not count[scored].sum():
        return []

    targets = np.flatnonzero(scored)
    seen = np.searchsorted(day, np.concatenate([day[targets] - lead + 1 for lead in LEADS]))
    means = rerun(replay, name, seen, np.tile(targets, len(LEADS)))[0].reshape(len(LEADS), -1)
    which = np.searchsorted(days, day[scored])
    leads = []
    for lead, mean in zip(LEADS, means, strict=True):
        buckets = count[scored], mean, last_week[scored]
        totals = (np.bincount(which, column).astype(np.float64) for column in buckets)
        leads.append(Lead(lead, len(days), _errors(*buckets), _errors(*totals)))
    return leads


def _a_week_before(local_s: Ints, count: Floats) -> Floats:
    """By the wall clock, so that 09:00 is beside 09:00 when the clocks have changed."""
    times, firsts = np.unique(local_s, return_index=True)
    earlier = np.searchsorted(times, local_s - WEEK_S)
    return np.where(times[earlier] == local_s - WEEK_S, count[firsts[earlier]], np.nan)


def _errors(count: Floats, *forecasts: Floats) -> Errors:
    return Errors(*(float(np.abs(count - each).sum() / count.sum()) for each in forecasts))
