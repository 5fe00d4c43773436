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

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.numerics import simd
from countcast.models.parts import part
from countcast.models.sampling.two_states import filter_forward, sample_backward

_ROUNDS = 12  # The most turns at fitting the sites and the mode.
_PROBES = 24  # Draws of the signal, that measure its spread.
_FREEDOM = 10  # Of the Student's t.


class Model(NamedTuple):
    """The prior's centre and width, and then a value for each count."""

    centre: Floats
    sd: float
    gaps: Floats
    value: Floats  # Of its site,
    precision: Floats
    about: Floats  # which was fitted about this signal,
    rate: Floats  # where the count has this mean.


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
    rng = np.random.default_rng(seed)
    gaps = np.diff(index, prepend=index[0] - 1).astype(np.float64)
    model, mode, axes, angle = _tune(counts, offset, gaps, centre, float(sd), rng)
    steps = rng.standard_normal((chains, 1 + warmup + draws, len(centre)))
    steps /= np.sqrt(rng.chisquare(_FREEDOM, (*steps.shape[:2], 1)) / _FREEDOM)
    densities = -(_FREEDOM + len(centre)) / 2 * np.log1p((steps**2).sum(axis=2) / _FREEDOM)
    found = mode + steps @ axes
    for chain, density in zip(found, densities, strict=True):
        _sweep(model, chain, density, angle, rng)
    return np.moveaxis(found[:, -draws:], 2, 0)


def _tune(
    counts: Floats, offset: Floats, gaps: Floats, centre: Floats, sd: float, rng: Generator
) -> tuple[Model, Floats, Floats, float]:
    """Fit the sites and the mode to each other. Also the axes there, and how far normals turn."""

    def sites(about: Floats, variance: Floats | float) -> Model:
        """They match the slope and curvature of each count's log likelihood, over this spread."""
        rate = np.exp(offset + about)
        precision = rate * np.exp(variance / 2)
        return Model(centre, sd, gaps, about + counts / precision - 1, precision, about, rate)

    probes = rng.standard_normal((_PROBES, len(counts), 3))
    zeros_and_probes = np.concatenate([0 * probes[:1], probes])  # Zeros give the mean.
    about, mode = np.log(counts + 1 / (1 + np.exp(-offset))) - offset, centre
    model = sites(about, 0.0)
    for _ in range(_ROUNDS):
        signals = _probe(model, mode, zeros_and_probes)[0]
        mean, variance = signals[0], np.mean((signals[1:] - signals[0]) ** 2, axis=0)
        moved = np.sqrt(np.mean(np.exp(offset + about) * (mean - about) ** 2))
        about = np.minimum(mean, about + 1)  # Newton's method overshoots an exponential from below.
        model = sites(about, variance)
        mode, axes, stride = _climb(model, mode)
        if stride < 0.5 and moved < 0.1:  # In standard deviations.
            break
    return model, mode, axes, math.atan2(1, _probe(model, mode, probes)[1].std())


@kernel
def _sweep(model: Model, chain: Floats, density: Floats, angle: float, rng: Generator) -> None:
    """`chain` comes with a proposal for each sweep, of this log `density`. Draws replace them."""
    length, at = len(model.gaps), 0
    beliefs, signal = np.empty((length, 5)), np.empty(length)
    normals, turned = np.empty((length, 3)), np.zeros((length, 3))
    _turn(turned, math.pi / 2, rng, normals)
    height = _filter(model, chain[0], beliefs) + _weigh(model, chain[0], beliefs, normals, signal)
    for i in range(1, len(chain)):
        proposed = _filter(model, chain[i], beliefs)
        proposed += _weigh(model, chain[i], beliefs, normals, signal)
        if proposed - density[i] > height - density[at] + math.log(rng.random()):
            at, height = i, proposed
        for k in range(chain.shape[1]):
            chain[i, k] = chain[at, k]
        _turn(normals, angle, rng, turned)
        proposed = _filter(model, chain[i], beliefs)
        proposed += _weigh(model, chain[i], beliefs, turned, signal)
        if proposed > height + math.log(rng.random()):
            normals, turned, height = turned, normals, proposed


@kernel
def _turn(normals: Floats, angle: float, rng: Generator, turned: Floats) -> None:
    kept, fresh = math.cos(angle), math.sin(angle)
    for t in range(len(normals)):
        for k in range(3):
            turned[t, k] = kept * normals[t, k] + fresh * rng.standard_normal()


@kernel
def _probe(model: Model, logs: Floats, probes: Floats) -> tuple[Floats, Floats]:
    """The signal that each set of normals gives, and its log weight."""
    signals, weights = np.empty(probes.shape[:2]), np.empty(len(probes))
    beliefs = np.empty((probes.shape[1], 5))
    _filter(model, logs, beliefs)
    for i in range(len(probes)):
        weights[i] = _weigh(model, logs, beliefs, probes[i], signals[i])
    return signals, weights


@kernel
def _heights(model: Model, points: Floats) -> Floats:
    heights, beliefs = np.empty(len(points)), np.empty((len(model.gaps), 5))
    for i in range(len(points)):
        heights[i] = _filter(model, points[i], beliefs)
    return heights


@part
def _filter(model: Model, logs: Floats, beliefs: Floats) -> float:
    """The log posterior of the hyperparameters, were the sites exact."""
    height = filter_forward(logs, model.gaps, model.value, model.precision, beliefs)
    for k in range(len(logs)):
        height -= (logs[k] - model.centre[k]) ** 2 / (2 * model.sd**2)
    return height


@part
def _weigh(model: Model, logs: Floats, beliefs: Floats, normals: Floats, signal: Floats) -> float:
    """Draw the signal. Gives the log of the counts' likelihood over the sites', less a constant."""
    sample_backward(logs, model.gaps, model.value, model.precision, beliefs, normals, signal)
    total = 0.0
    for t in range(len(signal)):
        apart = signal[t] - model.about[t]
        total += model.precision[t] * apart * (1 + apart / 2)
        total -= model.rate[t] * (simd.exp(apart) - 1)
    return total


def _climb(model: Model, at: Floats) -> tuple[Floats, Floats, float]:
    """One step of Newton's method toward the mode, by finite differences.

    Gives the new point, the principal axes as rows that are one standard deviation long, and the
    step's length in those.
    """
    size, width = len(at), 0.02
    nudges, lower = width * np.eye(size), np.tril_indices(size, -1)
    points = at + np.vstack([0 * at, nudges, -nudges, nudges[lower[0]] + nudges[lower[1]]])
    (here,), up, down, both = np.split(_heights(model, points), [1, 1 + size, 1 + 2 * size])
    curvature = np.diag(2 * here - up - down)
    curvature[lower] = up[lower[0]] + up[lower[1]] - here - both
    precisions, directions = np.linalg.eigh(curvature / width**2)
    axes = (directions / np.sqrt(np.maximum(np.abs(precisions), model.sd**-2))).T
    strides = axes @ (up - down) / (2 * width)
    tries = (at + strides @ axes / 2**halvings for halvings in range(20))
    higher = (to for to in tries if _heights(model, to[None])[0] > here)
    return next(higher, at), axes, math.hypot(*strides)
