"""What one count says about a log rate and about overdispersion.

A `dispersion` is 1 / size: the variance of a count is mean + dispersion × mean². A belief about
a rate is held as the log of its mean and the variance of its log, so that time passing widens a
forecast and does not raise it.
"""

import math

from countcast.models.online.numerics import simd
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part

MIN_DISPERSION, MAX_DISPERSION = 1e-6, 100.0
MIN_LOG_MEAN, MAX_LOG_MEAN = math.log(1e-6), math.log(1e13)
_NEWTON_STEPS = 30


@inline
def mean_of(log_mean: float) -> float:
    return math.exp(clip(log_mean, MIN_LOG_MEAN, MAX_LOG_MEAN))


@inline
def combine(dispersion: float, other: float) -> float:
    """The dispersion of the product of two independent factors."""
    return clip(dispersion + other + dispersion * other, MIN_DISPERSION, MAX_DISPERSION)


@inline
def log_score(count: float, mean: float, dispersion: float) -> float:
    """log P(count) + log(count!), which ranks forecasts of the same count."""
    size = 1 / dispersion
    odds = mean * dispersion
    ways = simd.log_gamma(count + size) - simd.log_gamma(size)
    return ways + count * simd.log(odds) - (count + size) * simd.log(1 + odds)


@part
def laplace(count: float, mean: float, variance: float, dispersion: float) -> tuple[float, float]:
    """The `pull` and `precision` of a count, by Laplace's method (Gaver and Jacobs, 2.8, 2.9).

    Anything whose covariance with the log rate is c moves by c × pull, and its variance falls by
    c² × precision.
    """
    centre = -variance / 2
    # The gamma prior's answer is close, so Newton's method seldom needs a second step.
    weight = variance / (1 + dispersion * mean)
    mode = centre + math.log((1 + weight * count) / (1 + weight * mean))
    curvature = share = 0.0
    for _ in range(_NEWTON_STEPS):
        rate = mean * math.exp(mode)
        share = 1 / (1 + dispersion * rate)
        curvature = rate * share * share * (1 + dispersion * count)
        step = (variance * (count - rate) * share - (mode - centre)) / (1 + variance * curvature)
        mode += clip(step, -1.0, 1.0)
        if abs(step) < 0.02:
            break
    narrowed = variance / (1 + variance * curvature)
    # The mean lies to one side of the mode. Without this term, small counts bias the rate.
    skew = -0.5 * curvature * (2 * share - 1) * narrowed * narrowed
    return (mode + skew + narrowed / 2) / variance, curvature / (1 + variance * curvature)


@part
def surprise(count: float, mean: float, dispersion: float) -> float:
    """The signed root of the deviance, which is close to standard normal."""
    size = 1 / dispersion
    half = -(count + size) * math.log1p((count - mean) / (mean + size))
    if count > 0:
        half += count * math.log(count / mean)
    return math.copysign(math.sqrt(2 * max(half, 0.0)), count - mean)


@part
def dispersion_score(count: float, mean: float, dispersion: float) -> tuple[float, float]:
    """The slope of log P(count) in the log of the dispersion, and about its Fisher information."""
    size, odds = 1 / dispersion, mean * dispersion
    low, high = size + 2, size + count + 2
    # digamma(size + count) - digamma(size), by two steps of recurrence and the asymptotic series.
    rest = count / (size * (size + count)) + count / ((size + 1) * (size + count + 1))
    rest += count / (2 * low * high) * (1 + (low + high) / (6 * low * high))
    slope = math.log((1 + odds) * low / high) - rest + (count - mean) / (mean + size)
    share = odds / (1 + odds)
    return size * slope, 0.5 * share * share / (1 + 0.5 * dispersion * (1 - share))


@inline
def root_score(value: float, usual: float, event: float, dispersion: float) -> float:
    """How many standard deviations a rate is from a usual one, on Anscombe's (1948) scale.

    `event` is what one event adds to the rate.
    """
    apart = math.sqrt(value + 0.375 * event) - math.sqrt(usual + 0.375 * event)
    return 2 * apart / math.sqrt(event + dispersion * usual)


@inline
def say(score: float, limit: float) -> float:
    """The weight of an observation: near 1 while its score is within the limit, and then near 0."""
    square = (score / limit) ** 2
    return 1 / (1 + square * square)
