"""Weights and spreads from the losses of candidates, whatever those are.

The weights are exponential in each candidate's regret: its discounted loss beyond the best one's
(Cesa-Bianchi and Lugosi 2006). A regret is capped, so one that was long wrong can soon lead.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal.layout import Spread
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.likelihood import (
    MAX_DISPERSION,
    MIN_DISPERSION,
)
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import hot, inline, part


@inline
def loss(square: float, tuned: Tuned) -> float:
    """Of a squared error in standard deviations: Student's, so no outlier decides much."""
    return (tuned.tails + 1) / 2 * simd.log(1 + square / tuned.tails)


@hot
def to_losses(squares: Floats, count: int, weight: float, tuned: Tuned) -> None:
    """Replace squared errors by their weighted losses."""
    scale, tails = weight * (tuned.tails + 1) / 2, 1 / tuned.tails
    for k in range(count):
        squares[k] = scale * simd.log(1 + squares[k] * tails)


@inline
def variance(mean: float, dispersion: float, usual: float = 0.0) -> float:
    """Where counts are lumpy it is never small beside `usual`, or zero would always win."""
    mean = max(mean, min(dispersion, 1.0) * usual)
    return mean * (1 + dispersion * mean) + 0.25


@inline
def grain(event: float, dispersion: float, usual: float) -> float:
    """What one event adds to a rate, or one lump."""
    return event + dispersion * min(dispersion, 1.0) * usual


@hot
def weigh(regrets: Floats, count: int) -> None:
    """Replace regrets by weights that add up to one."""
    least, total = math.inf, 0.0
    for k in range(count):
        least = min(least, regrets[k])
    for k in range(count):
        regrets[k] = simd.exp(least - regrets[k])
    for k in range(count):
        total += regrets[k]
    for k in range(count):
        regrets[k] /= total


@part
def charge(regrets: Floats, losses: Floats, memory: float, tuned: Tuned) -> None:
    least = math.inf
    for k in range(len(regrets)):
        losses[k] += regrets[k] * (1 - 1 / memory)
        least = min(least, losses[k])
    for k in range(len(regrets)):
        regrets[k] = min(losses[k] - least, tuned.most_regret)


@inline
def first_dispersion(count: float, tuned: Tuned) -> float:
    """Larger counts are calmer, relative to their size, and the smallest are often lumpy."""
    return float(
        tuned.first_noise * (count + 1) ** -tuned.calming + tuned.first_lumps / (count + 1) ** 3
    )


@part
def evidence(
    count: float, mean: float, dispersion: float, doubt: float, tuned: Tuned
) -> tuple[float, float]:
    """What a count says of the log of a dispersion: its score, and its information.

    This matches variances. The likelihood would explain the zeros of a lumpy series by a dispersion
    at which nearly every quantile is zero.
    """
    whole, mean = dispersion + doubt, max(mean, 1e-3)
    share, relative = dispersion * mean / (1 + whole * mean), whole + 1 / mean
    # The cap spares skewed counts, and what it takes from normal ones on average is put back.
    skew = 1 + tuned.spread_skew * relative
    square = min((count / mean - 1) ** 2 / relative, tuned.most_spread * skew)
    score = (square + tuned.spread_offset / skew - 1) / 2
    # The doubt is itself a guess, so where it is most of the variance a count says little.
    return share * score * dispersion / whole, share * share / 2


@part
def widen(
    spread: Spread, score: float, information: float, days: int, memory: float, tuned: Tuned
) -> None:
    """One step of Fisher's scoring. A young series soon forgets its errors, which were larger."""
    pace = max(tuned.spread_youth / (days + tuned.spread_youth), 1 / memory)
    spread.information += information - pace * spread.information
    step = score / (spread.information + tuned.spread_prior)
    dispersion = spread.dispersion * clip(1 + step, 1 / tuned.spread_step, tuned.spread_step)
    spread.dispersion = clip(dispersion, MIN_DISPERSION, MAX_DISPERSION)
