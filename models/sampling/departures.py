"""The Gibbs sampler behind a refit: a fast and a slow AR(1) departure, and overdispersion.

    count[t] ~ Poisson(exp(offset[t] + signal[t])),    signal = fast + slow + white noise

A fixed normal observation, its *site*, stands in for each count. Backward sampling then writes the
signal as a function of the hyperparameters and of standard normals. Were the sites exact, those
two blocks would be independent; as it is, they nearly are. A sweep draws each given the other,
with a Metropolis step that weighs in the counts' own likelihood, so the posterior is exact:

1. the hyperparameters, from a Student's t about their mode;
2. the normals, turned part of the way to fresh ones (Cotter, Roberts, Stuart and White, 2013).

The hyperparameters are the `logs` of `two_states`. Their prior is normal.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import fast_kernel
from countcast.models.online.numerics import simd
from countcast.models.sampling.two_states import filter_forward, sample_backward

_ROUNDS = 12  # The most turns at fitting the sites and the mode.
_PROBES = 24  # Draws of the signal, that measure its spread.
_FREEDOM = 10  # Of the Student's t.


def sample_departures(
    counts: Floats,
    index: Ints,
    offset: Floats,
    centre: Floats,
    sd: float,
    *,
    seed: int,
    chains: int = 2,
    draws: int = 200,
    warmup: int = 20,
) -> Floats:
    """Draws as (hyperparameter, chain, draw). `index` ascends; a jump in it is missing buckets."""
    rng, sampler = np.random.default_rng(seed), _Sampler(counts, index, offset, centre, sd)
    sampler.tune(rng.standard_normal((_PROBES, len(counts), 3)))
    found = [list(sampler.chain(rng, warmup + draws))[warmup:] for _ in range(chains)]
    return np.moveaxis(np.array(found), 2, 0)


class _Sampler:
    def __init__(
        self, counts: Floats, index: Ints, offset: Floats, centre: Floats, sd: float
    ) -> None:
        self._counts, self._offset, self._centre, self._sd = counts, offset, centre, sd
        self._gaps = np.diff(index, prepend=index[0] - 1).astype(np.float64)
        self._beliefs = np.empty((len(counts), 5))
        self._mode, self._axes, self._angle = centre, sd * np.eye(len(centre)), 0.0
        self._place_sites(np.log(counts + 1 / (1 + np.exp(-offset))) - offset, 0.0)

    def tune(self, probes: Floats) -> None:
        """Fit the sites and the mode to each other, and choose how far the normals turn."""
        for _ in range(_ROUNDS):
            self._filter(self._mode)
            mean = self._signal(self._mode, 0 * probes[0])
            signals = np.array([self._signal(self._mode, normals) for normals in probes])
            moved = np.sqrt(np.mean(self._precision * (mean - self._about) ** 2))
            # Newton's method overshoots an exponential from below.
            self._place_sites(np.minimum(mean, self._about + 1), np.mean((signals - mean) ** 2, 0))
            self._mode, self._axes, stride = _climb(self._filter, self._mode, self._sd)
            if max(stride / 0.5, moved / 0.1) < 1:
                break
        heights = [self._height(self._mode, normals) for normals in probes]
        self._angle = math.atan2(1, np.std(heights))

    def chain(self, rng: np.random.Generator, sweeps: int) -> Iterator[Floats]:
        size, shape = len(self._mode), (len(self._counts), 3)
        steps = rng.standard_normal((sweeps + 1, size))
        steps /= np.sqrt(rng.chisquare(_FREEDOM, (sweeps + 1, 1)) / _FREEDOM)
        proposals = self._mode + steps @ self._axes
        odds = (-(_FREEDOM + size) / 2 * np.log1p((steps**2).sum(axis=1) / _FREEDOM)).tolist()
        at, normals = sweeps, rng.standard_normal(shape)
        height = self._height(proposals[at], normals)
        for sweep, bars in enumerate(rng.standard_exponential((sweeps, 2)).tolist()):
            proposed = self._height(proposals[sweep], normals)
            if proposed - odds[sweep] > height - odds[at] - bars[0]:
                at, height = sweep, proposed
            turned = math.cos(self._angle) * normals + rng.normal(0, math.sin(self._angle), shape)
            if (proposed := self._height(proposals[at], turned)) > height - bars[1]:
                normals, height = turned, proposed
            yield proposals[at]

    def _place_sites(self, mean: Floats, variance: Floats | float) -> None:
        """Match the slope and curvature that each count's log likelihood has over this spread."""
        self._about, self._rate = mean, np.exp(self._offset + mean)
        self._precision = self._rate * np.exp(variance / 2)
        self._value = mean + self._counts / self._precision - 1

    def _filter(self, logs: Floats) -> float:
        """The log posterior of the hyperparameters, were the sites exact."""
        apart = logs - self._centre
        likelihood = filter_forward(logs, self._gaps, self._value, self._precision, self._beliefs)
        return likelihood - float(apart @ apart) / (2 * self._sd**2)

    def _signal(self, logs: Floats, normals: Floats) -> Floats:
        """After `_filter`."""
        signal = np.empty(len(normals))
        sample_backward(
            logs, self._gaps, self._value, self._precision, self._beliefs, normals, signal
        )
        return signal

    def _height(self, logs: Floats, normals: Floats) -> float:
        """The exact log posterior, without the normals' prior."""
        height, signal = self._filter(logs), self._signal(logs, normals)
        return height + _log_weight(signal, self._about, self._rate, self._precision)


@fast_kernel
def _log_weight(signal: Floats, about: Floats, rate: Floats, precision: Floats) -> float:
    """The log of the counts' likelihood over the sites', up to a constant."""
    total = 0.0
    for t in range(len(signal)):
        apart = signal[t] - about[t]
        total += precision[t] * apart * (1 + apart / 2) - rate[t] * (simd.exp(apart) - 1)
    return total


def _climb(
    height: Callable[[Floats], float], at: Floats, sd: float
) -> tuple[Floats, Floats, float]:
    """One step of Newton's method, by finite differences.

    Gives the new point, the principal axes there as rows that are one standard deviation long, and
    the step's length in those.
    """
    width = 0.02
    nudges, here = width * np.eye(len(at)), height(at)
    up, down = (np.array([height(at + side * nudge) for nudge in nudges]) for side in (1, -1))
    curvature = np.diag(2 * here - up - down)
    for j, i in itertools.combinations(range(len(at)), 2):
        curvature[i, j] = up[i] + up[j] - here - height(at + nudges[i] + nudges[j])
    precisions, directions = np.linalg.eigh(curvature / width**2)
    axes = (directions / np.sqrt(np.maximum(np.abs(precisions), sd**-2))).T
    strides = axes @ (up - down) / (2 * width)
    step = strides @ axes
    tries = (at + step / 2**halvings for halvings in range(20))
    return next((to for to in tries if height(to) > here), at), axes, math.hypot(*strides)
