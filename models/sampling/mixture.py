"""Auxiliary mixture augmentation, which turns each count into one normal observation.

Frühwirth-Schnatter and Wagner (2004) read a count y as a Poisson process watched for one unit
of time, and draw the y + 1 gaps between its arrivals. The gaps bear on the rate only through
their sum, the time of the first arrival after the bucket's end:

    time = 1 + Exponential(rate),    likelihood = rate ** (y + 1) * exp(-rate * time)

So one variable serves, whatever the count, and log(rate * time) is the log of a gamma variable
of shape y + 1. That is close to a mixture of normals, and given the component it is normal.
"""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.jit import fast_kernel
from countcast.models.online.numerics import simd
from countcast.models.sampling.latent import Sites

# The mixture for the error sqrt(shape) * log(gamma / shape): a column for each component and a row
# for each power of shape ** -0.5. Printed by tools/fit_mixture.py.
_LOGITS = (
    (-6.35385, -2.31475, -0.5936, 0.83859, 1.42094, 0.93936, -3.03642, -1.18599),
    (-0.38228, -1.55619, -0.11254, -0.10099, 0.03201, 0.00694, 0.56809, 1.54496),
    (1.97732, 1.68056, -0.57809, -1.26764, -1.62471, -0.24578, -0.20956, 0.26789),
    (-1.08482, -0.90626, 0.00782, 0.46661, 0.81175, 0.08233, 1.05616, -0.4336),
)
_MEANS = (
    (-2.06654, -1.67573, -1.2109, -0.58203, 0.03983, 0.61037, 1.72815, 1.2264),
    (-2.79416, -1.61733, -1.4727, -1.08365, -0.58645, -0.07282, 0.31436, -0.05845),
    (-1.91062, -0.78391, 0.59793, 0.42191, -0.23025, -0.8956, -1.01326, -0.72303),
    (0.38696, -0.71505, -1.15656, -0.71533, -0.14664, 0.27669, 0.2157, 0.18131),
)
_LOG_SDS = (
    (-0.11912, -0.21486, -0.26156, -0.24396, -0.20676, -0.17788, -0.18105, -0.20994),
    (1.05286, 0.87137, 0.41876, 0.00711, -0.38141, -0.81731, -1.5545, -1.22941),
    (0.29032, 0.05099, 0.26519, 0.22461, 0.12784, 0.25956, 0.56872, 0.60855),
    (-0.27094, -0.15026, -0.19452, -0.05825, 0.11411, 0.13288, 0.10816, -0.00637),
)


class Augmented(NamedTuple):
    """One draw of the auxiliary variables. `peak` is the signal at which the error is zero."""

    sites: Sites
    peak: Floats
    log_weight: Floats


class Mixture:
    """The normal mixture of each count in a series."""

    def __init__(self, counts: Floats, offset: Floats) -> None:
        self._shape, self._offset = counts + 1, offset
        root_shape = np.sqrt(self._shape)
        powers = root_shape ** -np.arange(len(_MEANS))[:, None]
        logits, means, log_sds = np.transpose([_LOGITS, _MEANS, _LOG_SDS], (0, 2, 1)) @ powers
        self._means = means / root_shape
        self._precisions = np.exp(-2 * log_sds) * self._shape
        self._log_heights = logits - log_sds

    def augment(self, signal: Floats, rng: np.random.Generator) -> Augmented:
        """Draw the next arrival's time and then its component, given the signal."""
        wait = rng.standard_exponential(len(signal)) * np.exp(-signal - self._offset)
        peak = np.log(self._shape / (1 + wait)) - self._offset
        running, log_weight = self._weigh(signal - peak)
        mean, precision = _choose(running, rng.random(len(peak)), self._means, self._precisions)
        return Augmented(Sites(peak + mean, precision), peak, log_weight)

    def log_weight(self, signal: Floats, peak: Floats) -> Floats:
        """The log of the exact likelihood over the mixture's, up to a constant for each count."""
        return self._weigh(signal - peak)[1]

    def _weigh(self, error: Floats) -> tuple[Floats, Floats]:
        running = _running_densities(error, self._means, self._precisions, self._log_heights)
        return running, self._shape * (error - np.expm1(error)) - np.log(running[-1])


@fast_kernel
def _running_densities(
    error: Floats, means: Floats, precisions: Floats, log_heights: Floats
) -> Floats:
    """The density of each error, summed over the components up to each."""
    running, total = np.empty(means.shape), np.zeros(len(error))
    for component in range(len(means)):
        for t in range(len(error)):
            distance = precisions[component, t] * (error[t] - means[component, t]) ** 2
            total[t] += simd.exp(log_heights[component, t] - distance / 2)
            running[component, t] = total[t]
    return running


@fast_kernel
def _choose(
    running: Floats, uniforms: Floats, means: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """Draw a component for each count, and return its mean and precision."""
    mean, precision = np.empty(len(uniforms)), np.empty(len(uniforms))
    for t in range(len(uniforms)):
        mark, chosen = uniforms[t] * running[-1, t], 0
        for component in range(len(means) - 1):
            chosen += running[component, t] < mark
        mean[t], precision[t] = means[chosen, t], precisions[chosen, t]
    return mean, precision
