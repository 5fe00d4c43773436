"""A level for each memory and season, and one with a trend."""

from typing import NamedTuple

import numpy as np

from tests.support.reference.laws import shrunk

MEMORIES, SEASONS, FIRST_YEARLY = 4, 7, 3


class Sums(NamedTuple):
    day: int
    sizes: np.ndarray
    seasons: np.ndarray
    moments: np.ndarray  # Σ weight × v v', where v is (1, time from `day`, log size).


def _memories(t):
    return t.level_memory * t.memory_ratio ** np.arange(MEMORIES)


def stored(s):
    moments = [[s.weight, s.t, s.y], [s.t, s.tt, s.ty], [s.y, s.ty, s.yy]]
    return Sums(s.day, s.sizes, s.seasons, np.array(moments))


def extended(sums, days, state, weekly, t):
    """With some later days, which come latest first."""
    gaps = np.clip(-np.diff(np.r_[days.day, sums.day]), 1, t.longest_gap)
    ages, sizes = np.r_[0, gaps.cumsum()], np.minimum(days.size, state.cap)
    kept = np.exp(-ages / _memories(t)[:, None])
    weights, factors = kept[:, :-1] * days.weight, np.nan_to_num(days.seasons.T * days.calendar)
    came = kept[:, -1:] * sums.sizes + weights @ (sizes[:, None] * ~np.isnan(days.seasons))
    expected = kept[:, -1:] * sums.seasons + weights @ factors.T

    factor, kept = factors[int(weekly)] + 1e-30, np.exp(-ages / t.trend_memory)
    points = np.array([np.ones(len(days)), -ages[:-1], np.log((sizes + state.event / 2) / factor)])
    weights = kept[:-1] * days.weight * np.minimum(factor, 1) ** 2
    move = np.array([[1, 0, 0], [-ages[-1], 1, 0], [0, 0, 1]])
    moments = kept[-1] * move @ sums.moments @ move.T + (weights * points) @ points.T
    return Sums(days.day[0], came, expected, moments)


def fit(sums, days, event, weekly, t):
    """The candidates' levels, of which the last has a trend, and the slope of that."""
    prior = t.year_prior * event + t.year_prior_days * sums.sizes[-1, 0] / sums.seasons[-1, 0]
    least = t.least_rate * event / np.minimum(days, _memories(t))[:, None]
    levels = sums.sizes / (sums.seasons + 1e-300) + least
    levels[:, FIRST_YEARLY:] = ((sums.sizes + prior) / (sums.seasons + prior))[:, FIRST_YEARLY:]
    levels *= sums.seasons > 1e-24
    weight, times = sums.moments[0, :2]
    if weight <= t.trend_days:
        return np.r_[levels.ravel(), 0], 0.0
    inverse, products = np.linalg.inv(sums.moments[:2, :2]), sums.moments[:2, 2]
    line = inverse @ products
    noise = max(sums.moments[2, 2] - line @ products, 0) / (weight - 2) * inverse[1, 1]
    slope = shrunk(line[1], t.slope_evidence * noise)
    lag = np.clip(1 + slope * min(_memories(t)[1], -times / weight), 1 / t.most_lag, t.most_lag)
    return np.r_[levels.ravel(), levels[1, int(weekly)] * lag], slope
