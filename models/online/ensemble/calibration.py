"""Corrections to the next bucket's mean and dispersion, by two regressions on its own errors."""

import math
from typing import Annotated

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Expected, Guide, Predictive
from countcast.models.online.numerics.likelihood import (
    MAX_DISPERSION,
    MIN_DISPERSION,
    dispersion_score,
    mean_of,
    surprise,
)
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import part
from countcast.models.records import Record

# The terms that move the log of the mean, and then those that move the log of the dispersion.
_FAST, _SLOW, _MISS, _BIAS, _TURNS = range(5)
_WIDTH, _HEIGHT, _HOUR, _BURSTS, _UNREST, _SLOW_UNREST, _RISE, _SHOCK, TERMS = range(7, 16)


class Calibration(Record):
    miss: float
    unrest: float
    slow_unrest: float
    shock: float  # The square of how far the last counts missed their forecasts, beyond chance.
    away: float  # The same, from normal.
    highest: Annotated[Floats, "<f8", 3]  # The highest counts, for one unit of inputs.
    seen: float
    events: float
    slope: Annotated[Floats, "<f4", TERMS]
    information: Annotated[Floats, "<f4", TERMS]


@part
def correct(
    state: Calibration,
    expected: Expected,
    guide: Guide,
    mean: float,
    dispersion: float,
    tuned: Tuned,
    terms: Floats,
    out: Predictive,
) -> None:
    """What the last count or two suggest holds for the next bucket alone."""
    near, most = 1.0 if expected.gap == 1 else 0.0, tuned.most_term
    terms[_FAST], terms[_SLOW] = (
        near * clip(guide.fast, -most, most),
        near * clip(guide.slow, -most, most),
    )
    terms[_MISS], terms[_BIAS], terms[_WIDTH] = near * state.miss, near * tuned.bias_scale, 1.0
    for k in range(len(expected.turns)):
        terms[_TURNS + k] = (
            near * tuned.turn_scale * clip(expected.turns[k], -tuned.most_turn, tuned.most_turn)
        )
    terms[_HEIGHT] = clip(expected.height, -tuned.lowest_height, tuned.highest_height)
    terms[_HOUR] = tuned.unrest_scale * expected.unrest
    terms[_BURSTS] = min(math.log(expected.high / expected.normal), tuned.highest_height)
    terms[_UNREST], terms[_SLOW_UNREST] = (
        near * state.unrest,
        tuned.unrest_scale * state.slow_unrest,
    )
    terms[_RISE] = near * clip(guide.fast + guide.slow + guide.shift, -most, most)
    terms[_SHOCK] = (
        near * math.log1p(state.shock / (dispersion + 1 / (mean + 1))) * tuned.shock_scale
    )
    centring, widening = 0.0, -tuned.first_quiet * terms[_HEIGHT] - tuned.first_narrowing * near
    widening += tuned.first_shock * terms[_SHOCK] / tuned.shock_scale
    for k in range(_WIDTH):
        centring += state.slope[k] * terms[k]
    for k in range(_WIDTH, TERMS):  # Until it has learned better, each sign of unrest widens alike.
        widening += (state.slope[k] + tuned.first_unrest * (_HOUR <= k < _RISE)) * terms[k]
    out.mean = mean_of(math.log(mean) + clip(centring, -most, most))
    # The regression cannot learn through a limit, so the next bucket's is far off.
    reach = tuned.most_widening if near else most
    widened = dispersion * math.exp(clip(widening, -reach, reach))
    # Slopes that were learned on calm days may say anything of a shock.
    least = max(near * tuned.shock_floor * state.shock, MIN_DISPERSION)
    most = min(max(tuned.widest, dispersion * math.exp(tuned.most_term)), MAX_DISPERSION)
    out.dispersion = clip(widened, least, most)


@part
def learn(state: Calibration, count: float, made: Predictive, tuned: Tuned, terms: Floats) -> None:
    """From the forecast that `correct` last made, with the terms that it left."""
    share = 1 / (1 + made.dispersion * made.mean)
    limit = tuned.winsor * math.sqrt(made.mean * share) + 1
    score = clip((count - made.mean) * share, -limit, limit)
    _step(state, 0, _WIDTH, score, made.mean * share, tuned.centre_sd, tuned, terms)
    score, information = dispersion_score(count, made.mean, made.dispersion)
    # Near Poisson the slope in the log vanishes, and a width that had sunk there would stay.
    lift = max(tuned.least_share / (1 - share), 1.0)
    score, information = score * lift, information * lift * lift
    score = min(score, tuned.most_width_score * math.sqrt(information))
    _step(state, _WIDTH, TERMS, score, information, tuned.width_sd, tuned, terms)


@part
def _step(
    state: Calibration,
    first: int,
    end: int,
    score: float,
    information: float,
    sd: float,
    tuned: Tuned,
    terms: Floats,
) -> None:
    """One step of recursive maximum likelihood, with no covariance among the slopes."""
    variance, prior = 0.0, 1 / (sd * sd)
    for k in range(first, end):
        variance += terms[k] ** 2 / (state.information[k] + prior)
    damping = 1 / (1 + information * variance)
    most = tuned.most_step / (damping * variance + 1e-300)
    score = clip(score, -most, most)
    for k in range(first, end):
        state.slope[k] += damping * score * terms[k] / (state.information[k] + prior)
        gained = damping * information * terms[k] ** 2 + 1e-30  # Never subnormal, which is slow.
        state.information[k] += gained - state.information[k] / tuned.calibration_memory


@part
def _beyond_chance(count: float, mean: float, dispersion: float, variances: float) -> float:
    """The square of a relative miss, less so many times its variance."""
    middle = (count + mean + 1) / 2
    return max(((count - mean) / middle) ** 2 - variances * (1 / middle + dispersion), 0.0)


@part
def remember(
    state: Calibration,
    came: float,
    expected: Expected,
    guide: Guide,
    mean: float,
    dispersion: float,
    tuned: Tuned,
) -> None:
    """Note how the count fell beside the pooled forecast."""
    count = guide.winsorised
    state.miss = 0.0 if guide.restart else 2 * (count - mean) / (count + mean + 2)
    # The size of the surprise, not its square, so that one outlier does not dominate.
    unrest = abs(surprise(count, mean, dispersion)) / math.sqrt(2 / math.pi) - 1
    unrest *= dispersion * mean / (1 + dispersion * mean)
    state.unrest += (unrest - state.unrest) / tuned.fast_unrest_memory
    state.slow_unrest += (unrest - state.slow_unrest) / tuned.unrest_memory
    shock = _beyond_chance(came, mean, dispersion, tuned.shock_chance)
    state.shock += (shock + 1e-30 - state.shock) / tuned.shock_memory
    away = _beyond_chance(came, math.exp(guide.offset), guide.noise, tuned.away_chance)
    state.away += (
        (away + 1e-30 - state.away) * math.exp(min(expected.height, 0.0)) / tuned.away_memory
    )
    rate, highest = came / expected.inputs, state.highest
    for place in range(len(highest)):
        highest[place], rate = max(highest[place], rate), min(highest[place], rate)
    state.seen, state.events = state.seen + 1, state.events + count
