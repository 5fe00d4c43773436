"""The slow level, its trend and the year: a Kalman filter that takes one observation a day.

Its variances are shares of the series' own noise from day to day. A wild day has little say, so a
dip passes without trace. A run of wild days is a lasting shift, and the level jumps to it.
"""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal.layout import TERMS
from countcast.models.online.numerics.likelihood import laplace, surprise
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import YEAR_S
from countcast.models.parts import inline, part

LEVEL, SLOPE, FIRST_WAVE = range(3)
_BOUND = 300.0


@part
def start(state: Any, layout: Any, count: float, tuned: Any) -> None:
    """From the first day, which held `count` events."""
    state.day_noise = noise = tuned.first_noise * (count + 1) ** -tuned.calming
    state.covariance[LEVEL, LEVEL] = noise + 1 / (count + 0.5)
    state.covariance[SLOPE, SLOPE] = tuned.first_slope * noise
    for term in range(FIRST_WAVE, FIRST_WAVE + 2 * layout.harmonics):
        state.covariance[term, term] = _wave_variance(term, tuned) * noise


@inline
def _wave_variance(term: int, tuned: Any) -> float:
    return float(tuned.year / (term // 2) ** 2)


@part
def _load(layout: Any, day: int, loading: Floats) -> None:
    angle = 2 * math.pi * (day * layout.period_s % YEAR_S) / YEAR_S
    turn, wave = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    loading[LEVEL], loading[SLOPE] = 1.0, 0.0
    for term in range(FIRST_WAVE, TERMS, 2):
        wave *= turn
        loading[term], loading[term + 1] = wave.real, wave.imag


@part
def _year(state: Any, layout: Any, day: int, loading: Floats) -> float:
    _load(layout, day, loading)
    found = 0.0
    for term in range(FIRST_WAVE, TERMS):
        found += loading[term] * state.terms[term]
    return found


@inline
def trend(state: Any, tuned: Any) -> float:
    """The slope, as far as it stands out of its own uncertainty."""
    slope, variance = state.terms[SLOPE], state.covariance[SLOPE, SLOPE]
    return float(slope**3 / (slope**2 + tuned.slope_evidence * variance + 1e-300))


@part
def forecast(state: Any, layout: Any, day: int, tuned: Any, work: Floats) -> tuple[float, float]:
    """The log of the level on a day, and the year's part."""
    if state.days == 0:
        return state.terms[LEVEL], 0.0
    reach = -tuned.slope_damping * math.expm1(min(state.last_day - day, 0) / tuned.slope_damping)
    # Until a year has come round, its waves cannot be told from a wandering level.
    ripe = clip((day - state.first_day) * layout.period_s / YEAR_S * 4 - 3, 0.0, 1.0)
    now = _year(state, layout, state.last_day, work[0])
    year = now + ripe * (_year(state, layout, day, work[0]) - now)
    return state.terms[LEVEL] + trend(state, tuned) * reach + now, year - now


@part
def _advance(state: Any, day: int, tuned: Any) -> None:
    covariance, days = state.covariance, float(day - state.last_day)
    reach = min(days, tuned.slope_damping)
    state.terms[LEVEL] += reach * state.terms[SLOPE]
    for i in range(TERMS):
        covariance[LEVEL, i] += reach * covariance[SLOPE, i]
    for i in range(TERMS):
        covariance[i, LEVEL] += reach * covariance[i, SLOPE]
    passed = reach * state.day_noise
    covariance[LEVEL, LEVEL] += tuned.level_drift * passed
    # Misses that keep to one side say that the slope is wrong.
    leaning = max(abs(state.lean) - tuned.lean, 0.0)
    covariance[SLOPE, SLOPE] += (tuned.slope_drift + tuned.lean_drift * leaning) * passed


@part
def learn(
    state: Any, layout: Any, count: float, weight: float, unsure: float, tuned: Any, work: Floats
) -> bool:
    """Take in the open day, whose mean is the level times `weight`. True if the level jumped.

    `unsure` is the variance of the log of that weight.
    """
    _advance(state, state.day, tuned)
    loading, gain = work[0], work[1]
    log_level = state.terms[LEVEL] + _year(state, layout, state.day, loading)
    mean, variance = max(weight * math.exp(clip(log_level, -_BOUND, _BOUND)), 1e-12), 0.0
    for i in range(TERMS):
        gain[i] = 0.0
        for j in range(TERMS):
            gain[i] += state.covariance[i, j] * loading[j]
        variance += gain[i] * loading[i]
    noise = state.day_noise + unsure
    score = surprise(count, mean, noise + variance)
    miss = math.log((count + 0.5) / (mean + 0.5))
    state.lean += (clip(2 * score, -1.0, 1.0) - state.lean) / tuned.noise_memory
    if _has_shifted(state, score, miss, count, tuned):
        return True
    influence = min(tuned.day_wild / abs(score), 1.0) if score else 1.0
    winsorised = (math.sqrt(mean) + (math.sqrt(count) - math.sqrt(mean)) * influence) ** 2
    pull, precision = laplace(winsorised, mean, min(variance, 3.0), noise)
    scale = min(3 / variance, 1.0) * influence
    for i in range(TERMS):
        state.terms[i] += gain[i] * pull * scale
        for j in range(TERMS):
            state.covariance[i, j] -= gain[i] * gain[j] * precision * scale
    state.terms[SLOPE] = clip(state.terms[SLOPE], -0.5, 0.5)
    share = state.day_noise / (noise + variance + 1 / mean)
    change = (
        share * (min(score**2, tuned.day_wild**2) - 1) / min(state.days + 3, tuned.noise_memory)
    )
    state.day_noise = clip(state.day_noise * math.exp(change), 1e-5, 3.0)
    return False


@part
def _has_shifted(state: Any, score: float, miss: float, count: float, tuned: Any) -> bool:
    side = (score > tuned.day_wild) - (score < -tuned.day_wild)
    if side * state.run <= 0:
        state.run = 0.0
    # Silence is an outage however long it lasts: there is no level to learn from it.
    if side == 0 or count == 0:
        return False
    state.run += side
    state.run_miss += (miss - state.run_miss) / min(abs(state.run), 3.0)
    returned = abs(miss - state.undo) < abs(state.undo) / 3
    if abs(state.run) < (2 if returned else tuned.level_run):
        return False
    state.terms[LEVEL] += state.run_miss
    state.covariance[LEVEL, LEVEL] += state.day_noise + state.run_miss**2 / 100
    state.undo, state.run = 0.0 if returned else -state.run_miss, 0.0
    return True
