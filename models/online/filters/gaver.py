"""Gaver and Jacobs' (1991) own estimators of α and W, in bounded memory.

`naive`          least squares on the filtered states (3.7, 3.8)
`logarithmic`    the next log count regressed on the state (5.7, 5.8)
`freeman-tukey`  a grid search of the likelihood of root counts (4.9)

The three formulas also serve the offline fits, so they work on numbers and on arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part
from countcast.models.records import Record

# In the order of `spec.ESTIMATORS`, and then none at all.
MOMENTS, NAIVE, LOGARITHMIC, FREEMAN_TUKEY, FIXED = range(5)
# Their start and their bound (section 6), which suit counts near 2.
FIRST_ALPHA, FIRST_W, MIN_W = 0.5, 0.25, 0.1
_ALPHAS = np.arange(-10, 11) / 10
_WS = np.arange(1, 31) / 10


class Sums(Record):
    pairs: float
    xx: float
    xy: float
    yy: float


class Before(NamedTuple):
    """What one bucket says of the next one's log rate."""

    state: float
    regression: float  # The log rate without the state.
    regression_variance: float
    state_variance: float
    covariance: float


@inline
def slope(xx: float, xy: float, otherwise: float) -> float:
    """α by least squares through the origin, from sums of products."""
    return min(max(xy / xx, -1.0), 1.0) if xx > 0 else otherwise


@inline
def scatter(xx: float, xy: float, yy: float, pairs: float, alpha: float) -> float:
    """W as the mean square about a slope."""
    return max((yy - 2 * alpha * xy + alpha**2 * xx) / pairs, MIN_W)


@inline
def root_log_likelihood(before: Any, count: Any, alpha: Any, variance: Any) -> Any:
    """A term of (4.9): √y + √(y + 1) is nearly normal about √(4 rate + 1)."""
    rate = np.exp(np.minimum(alpha * before.state + before.regression, 50.0))
    expected = np.sqrt(4 * rate + 1)
    known = alpha * (alpha * before.state_variance + 2 * before.covariance)
    spread = (2 * rate / expected) ** 2 * (known + before.regression_variance + variance) + 1
    miss = np.sqrt(count) + np.sqrt(count + 1) - expected
    return -(np.log(spread) + miss**2 / spread) / 2


def blank(estimator: int) -> Arrays:
    grid = (len(_ALPHAS), len(_WS)) if estimator == FREEMAN_TUKEY else (1, 1)
    return {"sums": Sums.zeros(1), "heights": np.zeros((1, *grid), "<f4")}


@part
def estimate(
    estimator: int, sums: Sums, before: Before, filtered: float, residual: float, alpha: float
) -> tuple[float, float]:
    """α and W, from the state after a count, or from that count's log less the regression."""
    after = filtered if estimator == NAIVE else residual
    sums.pairs += 1
    sums.xx += before.state**2
    sums.xy += before.state * after
    sums.yy += after**2
    alpha = slope(sums.xx, sums.xy, alpha)
    return alpha, scatter(sums.xx, sums.xy, sums.yy, sums.pairs, alpha)


@part
def search(heights: Floats, before: Before, count: float) -> tuple[float, float]:
    """The α and W of the grid's highest likelihood."""
    top, alpha, variance = -math.inf, FIRST_ALPHA, FIRST_W
    for i in range(len(_ALPHAS)):
        for j in range(len(_WS)):
            heights[i, j] += root_log_likelihood(before, count, _ALPHAS[i], _WS[j])
            if heights[i, j] > top:
                top, alpha, variance = heights[i, j], _ALPHAS[i], _WS[j]
    for i in range(len(_ALPHAS)):
        for j in range(len(_WS)):
            heights[i, j] = max(heights[i, j] - top, -1e30)
    return alpha, variance
