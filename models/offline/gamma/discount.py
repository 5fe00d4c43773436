"""The posterior of a discount under a uniform prior, on a grid that finds its own range.

The work is done in log odds. A long series pins the discount to a third decimal, a steady one puts
it against 1 and an outlier against 0, and no fixed grid resolves all three.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, softmax

from countcast.models.arrays import Floats

_WIDEST = (-40.0, 30.0)
_POINTS = 128
_NEGLIGIBLE_NATS = 16.0
_MAX_PASSES = 8


class DiscountGrid(NamedTuple):
    log_odds: Floats
    probabilities: Floats

    @property
    def mode(self) -> float:
        """The likeliest log odds."""
        return float(self.log_odds[self.probabilities.argmax()])

    @property
    def spread(self) -> float:
        """The standard deviation of the log odds."""
        centred = self.log_odds - self.probabilities @ self.log_odds
        return float(np.sqrt(self.probabilities @ centred**2))

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Independent draws of the log odds, spread evenly within a cell."""
        cell = self.log_odds[1] - self.log_odds[0]
        centres = rng.choice(self.log_odds, shape, p=self.probabilities)
        return np.asarray(centres + cell * rng.uniform(-0.5, 0.5, shape))


def log_prior(log_odds: float) -> float:
    """The log density of the log odds of a uniform variate."""
    return float(log_expit(log_odds) + log_expit(-log_odds))


def discount_grid(log_likelihood: Callable[[float], float]) -> DiscountGrid:
    """Narrow a grid until the posterior (Soyer et al., 1.2.16) fills half of it."""
    low, high = _WIDEST
    for _ in range(_MAX_PASSES):
        points = np.linspace(low, high, _POINTS)
        density = np.array([log_likelihood(expit(point)) + log_prior(point) for point in points])
        (alive,) = np.nonzero(density > density.max() - _NEGLIGIBLE_NATS)
        if alive[-1] - alive[0] >= _POINTS // 2:
            break
        low, high = points[max(alive[0] - 1, 0)], points[min(alive[-1] + 1, _POINTS - 1)]
    return DiscountGrid(points, softmax(density))
