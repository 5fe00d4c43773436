"""The levels: for each season and memory, Σ weight × size / Σ weight × season.

Sums of counts are unbiased on lumpy series, where logs and medians are not. One more candidate has
a trend, from a line through the logs, which is believed as far as it stands out of its own noise.
"""

import math
from typing import NamedTuple

import numpy as np

from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import record, seasons
from countcast.models.online.normal.layout import (
    BAND_RATIO,
    MEMORIES,
    SEASONS,
    WEEK_MEMORIES,
    Fit,
    Layout,
    Recent,
    Row,
    State,
    Sums,
)
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.coding import NOTHING, decode
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import hot, inline, part

MEDIUM_RUN, LONG_RUN, TREND = (SEASONS * memory for memory in range(MEMORIES - 2, MEMORIES + 1))


class _Pace(NamedTuple):
    """What is kept of the sums over some days."""

    levels: tuple[np.float32, ...]  # For each memory.
    trend: float


@inline
def trend_season(layout: Layout) -> int:
    return seasons.WEEK if layout.weekly else seasons.NONE


@inline
def _memory(number: int, tuned: Tuned) -> float:
    memory = tuned.level_memory
    for _ in range(number):
        memory *= tuned.memory_ratio
    return memory


@part
def settle(row: Row, layout: Layout, tuned: Tuned) -> None:
    """Take the oldest of the recent days into the settled sums, before its place is reused."""
    if row.state.days >= len(row.recent):
        oldest = row.recent[len(row.recent) - 1]
        _add(row.state.settled, row, layout, oldest, _pace(1.0, tuned), tuned)
        for memory in range(WEEK_MEMORIES):
            for weekday in range(7):
                row.state.settled_weeks[memory, weekday] = row.state.leaving_weeks[memory, weekday]


@part
def fit(row: Row, layout: Layout, sums: Sums, tuned: Tuned) -> None:
    """Run through the recent days, and leave each band the fit at the origin that it scores next.

    A series too young for a lead scores the longest that leaves half of its days to go on.
    """
    state, band, days = row.state, len(row.bands) - 1, record.recent_days(row)
    daily = _pace(1.0, tuned)
    for back in range(days - 1, -1, -1):
        _add(sums, row, layout, row.recent[back], daily, tuned)
        while band >= 0 and back < min(BAND_RATIO**band, (state.days + 1) // 2):
            _solve(sums, state, trend_season(layout), state.days - back, row.bands[band].fit, tuned)
            band -= 1


@part
def _pace(gap: float, tuned: Tuned) -> _Pace:
    short, middle = _kept(gap, 0, tuned), _kept(gap, 1, tuned)
    levels = short, middle, _kept(gap, 2, tuned), _kept(gap, 3, tuned)
    return _Pace(levels, math.exp(-gap / tuned.trend_memory))


@inline
def _kept(gap: float, memory: int, tuned: Tuned) -> np.float32:
    return np.float32(math.exp(-gap / _memory(memory, tuned)))


@hot
def _add(sums: Sums, row: Row, layout: Layout, entry: Recent, daily: _Pace, tuned: Tuned) -> None:
    """A long absence forgets no more than a short one."""
    gap, sums.day = clip(entry.day - sums.day, 1.0, tuned.longest_gap), entry.day
    pace = daily if gap == 1 else _pace(gap, tuned)
    weight, size = entry.weight, min(decode(entry.size), row.state.cap)
    calendar = decode(entry.calendar)
    for season in range(SEASONS):
        code = entry.seasons[season]
        # The last term keeps a long run of zeros from going subnormal, which is slow.
        came = np.float32(weight * size * (code != NOTHING) + 1e-30)
        said = np.float32(weight * calendar * decode(code) + 1e-30)
        for memory in range(MEMORIES):
            sums.sizes[memory, season] = pace.levels[memory] * sums.sizes[memory, season] + came
            sums.seasons[memory, season] = pace.levels[memory] * sums.seasons[memory, season] + said
    factor = calendar * decode(entry.seasons[trend_season(layout)]) + 1e-30
    y, weight = simd.log((size + row.state.event / 2) / factor), weight * min(factor, 1.0) ** 2
    share = pace.trend
    sums.tt = share * (sums.tt - 2 * gap * sums.t + gap * gap * sums.weight)
    sums.t, sums.ty = share * (sums.t - gap * sums.weight), share * (sums.ty - gap * sums.y)
    sums.weight = share * sums.weight + weight
    sums.y, sums.yy = share * sums.y + weight * y, share * sums.yy + weight * y * y


@hot
def _solve(
    sums: Sums, state: State, season_of_trend: int, days: int, out: Fit, tuned: Tuned
) -> None:
    out.day = sums.day
    mean = sums.sizes[MEMORIES - 1, seasons.NONE] / sums.seasons[MEMORIES - 1, seasons.NONE]
    prior = tuned.year_prior * state.event + tuned.year_prior_days * mean
    for memory in range(MEMORIES):
        least = tuned.least_rate * state.event / min(days, _memory(memory, tuned))
        for season in range(SEASONS):
            sizes, weights = sums.sizes[memory, season], sums.seasons[memory, season]
            level = sizes / weights + least
            if seasons.is_yearly(season):  # Out of season, this year is taken to be like the last.
                level = (sizes + prior) / (weights + prior)
            out.levels[memory * SEASONS + season] = min(level, 1e30) * (weights > 1e-24)
    out.levels[TREND] = out.slope = 0.0
    if sums.weight > tuned.trend_days:
        age, mean = sums.t / sums.weight, sums.y / sums.weight
        squares, products = sums.tt - age * sums.t, sums.ty - age * sums.y
        slope = products / squares
        noise = max(sums.yy - mean * sums.y - slope * products, 0.0) / (sums.weight - 2) / squares
        out.slope = slope**3 / (slope**2 + tuned.slope_evidence * noise + 1e-300)
        # A level lags a trend by its memory. The line's own height is too low for lumpy counts.
        lag = clip(1 + out.slope * min(_memory(1, tuned), -age), 1 / tuned.most_lag, tuned.most_lag)
        out.levels[TREND] = out.levels[SEASONS + season_of_trend] * lag
