"""Corrections to a forecast's mean and dispersion, learned from the errors at its own lead time.

Band b has the leads up to 4^b buckets. Each keeps what was known at one earlier moment, scores the
forecasts that this implies as their counts come, and then takes a fresh one. Two regressions learn
from those scores: how much of each departure lasts, and how wide the errors are.
"""

import math
from typing import Any

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.cue import ORIGIN
from countcast.models.online.filters.shifts import left, persistence
from countcast.models.online.numerics.likelihood import (
    MAX_DISPERSION,
    MIN_DISPERSION,
    combine,
    dispersion_score,
    mean_of,
    surprise,
)
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part

BANDS = 8
# The terms that move the log of the mean, and then those that move the log of the dispersion.
_FAST, _SLOW, _MISS, _BIAS, _WIDTH, _HEIGHT, _HOUR, _BURSTS, _UNREST, _SLOW_UNREST, _RISE = range(
    11
)
TERMS = 11
_BAND = np.dtype(
    [("index", "<i8"), ("origin", ORIGIN), ("unrest", "<f8")]
    + [(name, "<f4", TERMS) for name in ("slope", "information")]
)
CALIBRATION = np.dtype(
    [(name, "<f8") for name in ("miss", "unrest", "slow_unrest", "seen", "events")]
    + [("bands", _BAND, BANDS)]
)
_STEP_MEMORY, _MOST_SCORE = 1e4, 50.0  # For the next bucket: in counts, and in sd.
_SCORED = 32  # Leads of a band, at most, for each moment that it keeps.
# Beyond the next bucket the width is learned from how often counts leave the 90% interval, which
# holds for any tails. These are that test's edge and its slope and information under normality.
_EDGE, _SOFTNESS, _OUTSIDE, _SLOPE, _INFORMATION = 1.645, 0.8, 0.109, 2.4, 0.42


@part
def _fill(state: Any, cue: Any, origin: Any, unrest: float, lead: float, terms: Floats) -> None:
    """What the last count or two suggest holds for the next bucket alone."""
    near = 1.0 if lead == 1 else 0.0
    terms[_FAST], terms[_SLOW] = clip(origin.fast, -2.0, 2.0), clip(origin.slow, -2.0, 2.0)
    terms[_MISS], terms[_BIAS] = near * state.miss, near / 3
    terms[_WIDTH], terms[_HEIGHT], terms[_HOUR] = 1.0, clip(cue.height, -2.5, 1.5), 2 * cue.unrest
    terms[_BURSTS] = min(math.log(cue.high / cue.normal), 1.5) if cue.high > cue.normal else 0.0
    terms[_UNREST], terms[_SLOW_UNREST] = (
        near * state.unrest,
        2 * unrest / math.sqrt(math.sqrt(lead)),
    )
    terms[_RISE] = near * clip(origin.fast + origin.slow + origin.shift, -2.0, 2.0)


@part
def _apply(band: Any, terms: Floats, tuned: Any) -> tuple[float, float]:
    """Until a band has learned better, each sign of unrest widens it alike."""
    centring, widening = 0.0, tuned.first_height * terms[_HEIGHT]
    for k in range(_WIDTH):
        centring += band.slope[k] * terms[k]
    for k in range(_WIDTH, TERMS):
        widening += (band.slope[k] + tuned.first_unrest * (_HOUR <= k < _RISE)) * terms[k]
    return clip(centring, -2.0, 2.0), clip(widening, -4.0, 4.0)


@part
def correct(
    state: Any, cue: Any, mean: float, dispersion: float, tuned: Any, terms: Floats
) -> tuple[float, float]:
    """A lead between the middles of two bands gets some of each."""
    _fill(state, cue, cue.origin, state.slow_unrest, cue.gap, terms)
    if cue.gap == 1:
        centring, widening = _apply(state.bands[0], terms, tuned)
        widening -= tuned.first_narrowing
    else:
        place = clip(math.log(cue.gap / 0.6) / math.log(4), 1.0, BANDS - 1.0)
        lower = min(int(place), BANDS - 2)
        near = _apply(state.bands[lower], terms, tuned)
        far = _apply(state.bands[lower + 1], terms, tuned)
        centring = near[0] + (place - lower) * (far[0] - near[0])
        widening = near[1] + (place - lower) * (far[1] - near[1]) + tuned.lead_margin
        dispersion += _wandering(cue, cue.origin, cue.gap)
    return mean_of(math.log(mean) + centring), _widened(dispersion, widening)


@inline
def _widened(dispersion: float, widening: float) -> float:
    return clip(dispersion * math.exp(widening), MIN_DISPERSION, MAX_DISPERSION)


@inline
def _wandering(cue: Any, origin: Any, lead: float) -> float:
    """The variance that the level's drift adds, and that of whether a shift will last."""
    kept = persistence(origin.shift_age, lead - 1)
    return float(min(cue.drift * lead + min(origin.shift**2, 1.0) * kept * (1 - kept), 1.0))


@part
def learn(
    state: Any, cue: Any, mean: float, dispersion: float, made: Any, tuned: Any, terms: Floats
) -> None:
    """`made` is the forecast that `correct` last made of this mean and dispersion."""
    if cue.gap == 1 and cue.known:
        band, pace = state.bands[0], 1 / _STEP_MEMORY
        _centre(band, cue.count, made.mean, made.dispersion, 1.0, pace, tuned, terms)
        score, information = dispersion_score(cue.count, made.mean, made.dispersion)
        score = min(score, _MOST_SCORE * math.sqrt(information))
        _step(band, _WIDTH, TERMS, score, information, tuned.width_sd, pace, terms)
    for b in range(1, BANDS):
        band, longest = state.bands[b], 4**b
        lead = cue.index - band.index
        if lead > longest or state.seen == 0:
            band.index, band.origin = cue.index - int(cue.gap), cue.origin
            band.unrest, lead = state.slow_unrest, int(cue.gap)
        if longest // 4 < lead <= longest and cue.known and lead % (longest // _SCORED | 1) == 0:
            weight = min(tuned.origin_worth / min(longest, _SCORED), 1.0)
            _score(state, band, cue, float(lead), weight, tuned, terms)
    _remember(state, cue, mean, dispersion, tuned)


@part
def _score(
    state: Any, band: Any, cue: Any, lead: float, weight: float, tuned: Any, terms: Floats
) -> None:
    """Learn from the forecast that the band's moment implies for the cue's bucket."""
    origin, kept, slow_kept = band.origin, cue.alpha**lead, cue.slow_alpha**lead
    departure = origin.slow * slow_kept + origin.fast * kept
    departure += left(origin.shift, origin.shift_age, lead - 1)
    # Normal has learned since, chiefly by moving its level.
    departure += origin.level + origin.trend * lead - cue.origin.level
    variance = cue.departure_variance
    if cue.gap < lead:
        variance *= (slow_kept * kept) ** 2
        variance += cue.spread * (1 - kept**2) + cue.slow_variance * (1 - slow_kept**2)
    dispersion = combine(combine(cue.dispersion, cue.offset_variance), variance)
    _fill(state, cue, origin, band.unrest, lead, terms)
    centring, widening = _apply(band, terms, tuned)
    mean = mean_of(math.log(cue.normal) + departure + centring)
    dispersion = _widened(dispersion + _wandering(cue, origin, lead), widening)
    pace = weight / tuned.lead_memory
    _centre(band, cue.count, mean, dispersion, weight, pace, tuned, terms)
    outside = clip((abs(surprise(cue.count, mean, dispersion)) - _EDGE) / _SOFTNESS + 0.5, 0.0, 1.0)
    share = dispersion * mean / (1 + dispersion * mean)  # Of the variance, that widening changes.
    score, information = (outside - _OUTSIDE) * _SLOPE * share, _INFORMATION * share * share
    _step(band, _WIDTH, TERMS, weight * score, weight * information, tuned.width_sd, pace, terms)


@part
def _centre(
    band: Any,
    count: float,
    mean: float,
    dispersion: float,
    weight: float,
    pace: float,
    tuned: Any,
    terms: Floats,
) -> None:
    share = 1 / (1 + dispersion * mean)
    limit = (tuned.winsor if terms[_BIAS] else tuned.day_wild) * math.sqrt(mean * share) + 1
    score = weight * clip((count - mean) * share, -limit, limit)
    _step(band, 0, _WIDTH, score, weight * mean * share, tuned.centre_sd, pace, terms)


@part
def _step(
    band: Any,
    first: int,
    end: int,
    score: float,
    information: float,
    sd: float,
    pace: float,
    terms: Floats,
) -> None:
    """One step of recursive maximum likelihood, with no covariance among the slopes."""
    variance, prior = 0.0, 1 / (sd * sd)
    for k in range(first, end):
        variance += terms[k] ** 2 / (band.information[k] + prior)
    damping = 1 / (1 + information * variance)
    for k in range(first, end):
        band.slope[k] += damping * score * terms[k] / (band.information[k] + prior)
        gained = damping * information * terms[k] ** 2 + 1e-30  # Never subnormal, which is slow.
        band.information[k] += gained - pace * band.information[k]


@part
def _remember(state: Any, cue: Any, mean: float, dispersion: float, tuned: Any) -> None:
    """Note how the count fell beside the pooled forecast."""
    count = cue.winsorised
    state.miss = 0.0 if cue.restart else 2 * (count - mean) / (count + mean + 2)
    # The size of the surprise, not its square, so that one wild count does not dominate.
    unrest = abs(surprise(count, mean, dispersion)) / math.sqrt(2 / math.pi) - 1
    unrest *= dispersion * mean / (1 + dispersion * mean)
    state.unrest += (unrest - state.unrest) / 2
    state.slow_unrest += (unrest - state.slow_unrest) / tuned.unrest_memory
    state.seen, state.events = state.seen + 1, state.events + count
