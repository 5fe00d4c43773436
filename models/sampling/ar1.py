"""A regression, an AR(1) state and overdispersion.

    count[t] ~ Poisson(exp(offset[t] + intercept + covariates[t] @ effects + z[t] + e[t]))
    z[t] ~ Normal(alpha * z[t - 1], W),    e[t] ~ Normal(-V / 2, V)

Given z, a count has the mean and variance of a negative binomial of size 1 / (exp(V) - 1).
The priors: (1 + alpha) / 2 is Beta(2, 1); sqrt(W) and sqrt(V) are exponential with mean 0.5.
"""

import math

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.sampling.ffbs import filter_forward, sample_backward, steady_variance
from countcast.models.sampling.latent import NO_PARTS, Model, Sites, State, log_prior_of_log_sd

MEAN_SD = 0.5
_MAX_ATANH = 9.0  # Keeps 1 - alpha ** 2 well above rounding.


def split_off_state(
    parameters: Floats, index: Ints, sums: Floats, rng: np.random.Generator
) -> Floats:
    """Draw z given z + e, which is a normal observation of it."""
    alpha, state_variance, noise_variance = _natural(parameters)
    sites = Sites(sums, np.full(len(sums), 1 / noise_variance))
    smoother = _Smoother(
        (alpha, state_variance, 0.0), _gaps(index), np.empty((0, len(sums))), sites
    )
    return smoother.draw(rng.standard_normal(len(sums))).signal


def natural(parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """Alpha, W and V, from atanh(alpha) and the polar form of the two standard deviations.

    Near alpha = 0 the data fix only the sum of the variances. On these axes that ridge is straight.
    """
    atanh, log_radius, angle = np.moveaxis(parameters, -1, 0)
    total = np.exp(2 * log_radius)
    return np.tanh(atanh), total * np.sin(angle) ** 2, total * np.cos(angle) ** 2


class Ar1(Model):
    """The noise is the coefficients, then a shock for each count's z + e."""

    def __init__(self, matrix: Floats, index: Ints) -> None:
        self._columns = np.ascontiguousarray(matrix.T)
        self._gaps = _gaps(index)
        self.coefficients = matrix.shape[1]
        self.noise_size = self.coefficients + len(index)
        self.start = np.array([1.0, -1.5, math.pi / 4])

    def log_prior(self, parameters: Floats) -> float:
        atanh, log_radius, angle = parameters.tolist()
        if abs(atanh) > _MAX_ATANH or not 0 < angle < math.pi / 2:
            return -math.inf
        alpha = math.tanh(atanh)
        # Two exponentials depend on their sum alone, and polar area adds a factor of the radius.
        mean_radius = MEAN_SD / (math.sin(angle) + math.cos(angle))
        log_polar: float = log_prior_of_log_sd(log_radius, mean_radius) + log_radius
        return math.log((1 + alpha) * (1 - alpha**2)) + log_polar

    def condition(self, parameters: Floats, sites: Sites) -> "_Smoother":
        return _Smoother(_natural(parameters), self._gaps, self._columns, sites)

    def spread(self, parameters: Floats, precision: Floats) -> Floats:
        return steady_variance(*_natural(parameters), precision)

    def slide(self, parameters: Floats, normal: float) -> tuple[Floats, float] | None:
        """Scale alpha, and keep the log rate's variance and its first autocovariance.

        Where counts are nearly independent the data fix these two and little else.
        """
        alpha, state_variance, noise_variance = _natural(parameters)
        stationary, scale = state_variance / (1 - alpha**2), math.exp(normal)
        alpha, moved = alpha * scale, stationary * (1 - 1 / scale)
        if abs(alpha) >= 1 or noise_variance + moved <= 0:
            return None
        state_sd = math.sqrt(stationary / scale * (1 - alpha**2))
        noise_sd = math.sqrt(noise_variance + moved)
        log_radius, angle = math.log(math.hypot(state_sd, noise_sd)), math.atan2(state_sd, noise_sd)
        proposed = np.array([math.atanh(alpha), log_radius, angle])
        return proposed, _log_volume(proposed) - _log_volume(parameters)


def _gaps(index: Ints) -> Floats:
    return np.diff(index, prepend=index[0] - 1).astype(np.float64)


def _natural(parameters: Floats) -> tuple[float, float, float]:
    """`natural` for one draw, where numpy's overhead would count."""
    atanh, log_radius, angle = parameters.tolist()
    total = math.exp(2 * log_radius)
    return math.tanh(atanh), total * math.sin(angle) ** 2, total * math.cos(angle) ** 2


def _log_volume(parameters: Floats) -> float:
    """The Jacobian from alpha, the stationary variance and V, whose volume a slide keeps."""
    _, log_radius, angle = parameters.tolist()
    return -4 * float(log_radius) - math.log(math.sin(2 * angle))


class _Smoother:
    def __init__(
        self, law: tuple[float, float, float], gaps: Floats, columns: Floats, sites: Sites
    ) -> None:
        self.log_jacobian, steps, surprises, root = filter_forward(*law, gaps, columns, *sites)
        self._arguments = (columns, *sites, steps, surprises, root)

    def draw(self, normals: Floats) -> State:
        noise = np.empty(len(normals))
        return State(noise, sample_backward(normals, noise, False, *self._arguments), NO_PARTS)

    def whiten(self, noise: Floats) -> Floats:
        normals = np.empty(len(noise))
        sample_backward(normals, noise, True, *self._arguments)
        return normals
