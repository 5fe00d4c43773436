"""The negative binomial by mean and size: probabilities, tails and exact quantiles.

The variance is `mean + mean² / size`, as in `scipy.stats.nbinom(size, size / (size + mean))`.
Probabilities take Loader's (2000) saddle-point form, which keeps its digits at any count. Tails
are incomplete beta functions, by the continued fraction of DiDonato and Morris (1992).
"""

import math

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.parts import part
from countcast.models.special import LOG_ROOT_TWO_PI, divergence, stirling_error

LEVELS = (0.05, 0.5, 0.95)
_NORMAL_POINTS = (-1.6448536269514722, 0.0, 1.6448536269514722)
_TOLERANCE = 1e-14
_MAX_TERMS = 1_000_000
# Adding this many probabilities one by one costs about as much as one continued fraction.
_SHORT_WALK = 96.0
_MAX_JUMPS = 200
_MAX_QUANTILE = 2.0**53


@kernel
def log_pmf(count: float, mean: float, size: float) -> float:
    """log P(Y = count)."""
    if count == 0:
        return -size * math.log1p(mean / size)
    total = count + size
    share = total / (mean + size)
    return (
        stirling_error(total)
        - stirling_error(size)
        - stirling_error(count)
        - divergence(size, size * share)
        - divergence(count, mean * share)
        + 0.5 * math.log(size / (total * count))
        - LOG_ROOT_TWO_PI
    )


@kernel
def tails(count: float, mean: float, size: float) -> tuple[float, float]:
    """P(Y <= count) and P(Y >= count), each to its own relative precision."""
    lower, upper, _ = _tails_and_mass(count, mean, size)
    return lower, upper


@kernel
def fill_tails(counts: Floats, mean: Floats, size: Floats, lower: Floats, upper: Floats) -> None:
    """`tails` for each entry, written to `lower` and `upper`."""
    for i in range(len(counts)):
        lower[i], upper[i] = tails(counts[i], mean[i], size[i])


def quantiles(mean: Floats, size: Floats) -> Ints:
    """For each law and each of `LEVELS`, the least count whose P(Y <= count) reaches it."""
    found = np.empty((len(mean), len(LEVELS)), np.int64)
    _fill_quantiles(mean, size, found)
    return found


@kernel
def _fill_quantiles(means: Floats, sizes: Floats, found: Ints) -> None:
    for i in range(len(means)):
        mean, size = means[i], sizes[i]
        count, below, mass = 0.0, 0.0, 0.0
        for j in range(len(LEVELS)):
            guess = _guess_quantile(_NORMAL_POINTS[j], mean, size)
            if j == 0 or guess - count > _SHORT_WALK:
                count = guess if guess > _SHORT_WALK / 2 else 0.0
                below, _, mass = _tails_and_mass(count, mean, size)
            count, below, mass = _search(LEVELS[j], count, below, mass, mean, size)
            found[i, j] = int(count)


@part
def _guess_quantile(normal_point: float, mean: float, size: float) -> float:
    """Wilson and Hilferty's cube-root rule, for a gamma with the same three moments."""
    spread = math.sqrt(mean + mean * mean / size)
    skew = (1 + 2 * mean / size) / spread
    root = max(1 + skew * normal_point / 6 - skew * skew / 36, 0.0)
    guess = mean + 2 * spread / skew * (root * root * root - 1)
    return min(max(np.floor(guess + 0.5), 0.0), _MAX_QUANTILE)


@part
def _search(
    level: float, count: float, below: float, mass: float, mean: float, size: float
) -> tuple[float, float, float]:
    """Move from a count with known P(Y <= count) and P(Y = count) to the quantile."""
    low, high, odds = -1.0, _MAX_QUANTILE, mean / (mean + size)
    # Newton's method inside a bracket, until the rest is a short walk. Both are bounded: near
    # 1e15 one count's probability is lost in rounding.
    for _ in range(_MAX_JUMPS):
        near = abs(level - below) <= mass * _SHORT_WALK or high - low <= 1
        for _step in range(int(_SHORT_WALK) if near else 0):
            if below < level and count < high:
                mass *= odds * (count + size) / (count + 1)
                low, count, below = count, count + 1, below + mass
            elif below - mass >= level and count > low + 1:
                below -= mass
                mass *= count / (odds * (count - 1 + size))
                high = count = count - 1
            else:
                return count, below, mass
        if below < level:
            low = count
        else:
            high = count
        target = np.floor(count + (level - below) / mass + 0.5)
        if not low < target < min(high, 16 * (count + mean + 1)):
            target = np.ceil(min((low + high) / 2, 4 * (low + mean + 1)))
        count = target
        below, _upper, mass = _tails_and_mass(count, mean, size)
    return count, below, mass


@part
def _tails_and_mass(count: float, mean: float, size: float) -> tuple[float, float, float]:
    mass = math.exp(log_pmf(count, mean, size))
    if count == 0:
        return mass, 1.0, mass
    p, q = size / (size + mean), mean / (size + mean)
    if size < 2 and p < 0.5 and p * count < 3:
        # The continued fractions crawl here, where the law is a spike with a long tail.
        lower = mass * q * (count + size) / size * _beta_series(size, count + 1, p)
    elif count < mean:
        lower = mass * q * (count + size) / _beta_fraction(size, count + 1, p, q)
    else:
        upper = min(mass * count / _beta_fraction(count, size, q, p), 1.0)
        return min(1 - upper + mass, 1.0), upper, mass
    return min(lower, 1.0), min(1 - lower + mass, 1.0), mass


@part
def _beta_series(a: float, b: float, x: float) -> float:
    """I_x(a, b) over x^a (1 - x)^b / (a B(a, b))."""
    term = total = 1.0
    for n in range(_MAX_TERMS):
        term *= x * (a + b + n) / (a + 1 + n)
        total += term
        if term < 0.01 * _TOLERANCE * total:
            break
    return total


@part
def _beta_fraction(a: float, b: float, x: float, y: float) -> float:
    """x^a y^b / B(a, b) over I_x(a, b), where y = 1 - x and x is left of the mean."""
    lead = a * y - b * x + 1
    top, bottom = a * lead / (a + 1), 1.0
    last_top, last_bottom = 1.0, 0.0
    inverse = 1 / (a + 1)
    for m in range(1, _MAX_TERMS):
        shared = m * (b - m) * x * inverse
        numerator = (a + m - 1) * (a + b + m - 1) * x * inverse * shared
        inverse = 1 / (a + 2 * m + 1)
        denominator = m + shared + (a + m) * (lead + m * (1 + y)) * inverse
        top, last_top = denominator * top + numerator * last_top, top
        bottom, last_bottom = denominator * bottom + numerator * last_bottom, bottom
        if not abs(top * last_bottom - last_top * bottom) > _TOLERANCE * abs(top * last_bottom):
            break
        if abs(bottom) > 1e100:
            top, last_top = top * 1e-100, last_top * 1e-100
            bottom, last_bottom = bottom * 1e-100, last_bottom * 1e-100
    return top / bottom
