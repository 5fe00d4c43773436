"""The Gibbs sampler behind a refit: a fast and a slow AR(1) departure, and overdispersion.

    count[t] ~ Poisson(exp(offset[t] + fast[t] + slow[t] + e[t] - variance / 2))

`variance` is that of the three together, so the offset is the log of the mean. A sweep draws:

1. a normal observation for each count, given the log rates (`mixture`);
2. the hyperparameters given those, with the departures integrated out by a Kalman filter;
3. the log rates, by sampling backward through that filter.

The hyperparameters are the logs of the dispersion, then of each departure's variance and life.
Their prior is normal.
"""

import math

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.numerics.parts import inline, part
from countcast.models.sampling.mixture import Mixture, draw_sites

Belief = tuple[float, float, float, float, float]
"""The two means, then the first's variance, their covariance, and the second's variance."""

_STRIDE = 2.4  # In standard deviations: the best for a Metropolis step along one axis.
_BATCH = 10  # Sweeps. Between those of the warm-up, the steps are tuned.


def sample_departures(
    counts: Floats,
    index: Ints,
    offset: Floats,
    centre: Floats,
    sd: float,
    *,
    seed: int,
    chains: int = 2,
    draws: int = 120,
    warmup: int = 30,
) -> Floats:
    """Draws as (hyperparameter, chain, draw). `index` ascends; a jump in it is missing buckets."""
    rng, tables, length = np.random.default_rng(seed), Mixture(counts, offset).tables, len(counts)
    gaps = np.diff(index, prepend=index[0] - 1).astype(np.float64)
    found = np.empty((chains, warmup + draws, len(centre)))
    beliefs = np.empty((length, 5))
    for chain in found:
        logs = centre + sd * rng.standard_normal(len(centre))
        signal = np.log(counts + np.exp(offset) / (1 + np.exp(offset))) - offset
        for start in range(0, len(chain), _BATCH):
            if start <= warmup:
                sites = draw_sites(tables, signal, rng.exponential(size=length), rng.random(length))
                axes = _axes(_curvature(logs, gaps, *sites, beliefs), sd)
            sweeps = len(kept := chain[start : start + _BATCH])
            noise = (
                rng.standard_exponential((sweeps, length)),
                rng.random((sweeps, length)),
                _STRIDE * rng.standard_normal((*kept.shape, 1)) * axes,
                rng.standard_exponential(kept.shape),
                rng.standard_normal((sweeps, length, 3)),
            )
            _sweep(logs, centre, float(sd), tables, gaps, noise, beliefs, signal, kept)
    return np.moveaxis(found[:, warmup:], 2, 0)


@kernel
def _sweep(
    logs: Floats,
    centre: Floats,
    sd: float,
    tables: tuple[Floats, ...],
    gaps: Floats,
    noise: tuple[Floats, ...],
    beliefs: Floats,
    signal: Floats,
    kept: Floats,
) -> None:
    """One sweep for each row of `kept`. `noise` has the random numbers of each."""
    waits, uniforms, steps, bars, normals = noise
    for i in range(len(kept)):
        value, precision = draw_sites(tables, signal, waits[i], uniforms[i])
        _move(logs, centre, sd, steps[i], bars[i], gaps, value, precision, beliefs)
        _draw_signal(logs, gaps, value, precision, normals[i], beliefs, signal)
        for k in range(len(logs)):
            kept[i, k] = logs[k]


def _axes(curvature: Floats, sd: float) -> Floats:
    """The posterior's principal axes, as rows, each one standard deviation long."""
    precisions, directions = np.linalg.eigh(curvature)
    return np.ascontiguousarray((directions / np.sqrt(np.abs(precisions) + sd**-2)).T)


@kernel
def _curvature(
    logs: Floats, gaps: Floats, value: Floats, precision: Floats, beliefs: Floats
) -> Floats:
    """Minus the Hessian of the log likelihood, by central differences. Its lower half."""
    found, moved, step = np.zeros((len(logs), len(logs))), logs.copy(), 0.05
    for i in range(len(logs)):
        for j in range(i + 1):
            for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
                moved[i] += first * step
                moved[j] += second * step
                height = _filter(moved, gaps, value, precision, beliefs)
                found[i, j] -= first * second * height / (2 * step) ** 2
                moved[i], moved[j] = logs[i], logs[j]
    return found


@kernel
def _move(
    logs: Floats,
    centre: Floats,
    sd: float,
    steps: Floats,
    bars: Floats,
    gaps: Floats,
    value: Floats,
    precision: Floats,
    beliefs: Floats,
) -> None:
    """A Metropolis step for each row of `steps`."""
    height, moved = _filter(logs, gaps, value, precision, beliefs), logs.copy()
    for turn in range(len(steps)):
        prior = 0.0
        for k in range(len(logs)):
            moved[k] = logs[k] + steps[turn, k]
            prior += ((logs[k] - centre[k]) ** 2 - (moved[k] - centre[k]) ** 2) / (2 * sd * sd)
        proposed = _filter(moved, gaps, value, precision, beliefs)
        if proposed - height + prior > -bars[turn]:
            height = proposed
            for k in range(len(logs)):
                logs[k] = moved[k]


@inline
def _variances(logs: Floats) -> tuple[float, float, float]:
    return math.log1p(math.exp(logs[0])), math.exp(logs[1]), math.exp(logs[3])


@inline
def _kept(logs: Floats, gap: float) -> tuple[float, float]:
    return math.exp(-gap * math.exp(-logs[2])), math.exp(-gap * math.exp(-logs[4]))


@inline
def _observe(
    belief: Belief, first: float, second: float, seen: float, noise: float
) -> tuple[Belief, float, float]:
    """Condition on a noisy first × fast + second × slow. Also the miss and its variance."""
    fast, slow, fast_variance, covariance, slow_variance = belief
    to_fast = first * fast_variance + second * covariance
    to_slow = first * covariance + second * slow_variance
    miss, variance = seen - first * fast - second * slow, first * to_fast + second * to_slow + noise
    gain = 1 / variance
    after = (
        fast + to_fast * miss * gain,
        slow + to_slow * miss * gain,
        fast_variance - to_fast * to_fast * gain,
        covariance - to_fast * to_slow * gain,
        slow_variance - to_slow * to_slow * gain,
    )
    return after, miss, variance


@part
def _filter(logs: Floats, gaps: Floats, value: Floats, precision: Floats, beliefs: Floats) -> float:
    """The log likelihood of the observations. Leaves the belief after each."""
    white, fast, slow = _variances(logs)
    belief, usual = (0.0, 0.0, fast, 0.0, slow), _kept(logs, 1.0)
    half, deviance, product = (white + fast + slow) / 2, 0.0, 1.0
    for t in range(len(gaps)):
        a, b = usual if gaps[t] == 1 else _kept(logs, gaps[t])
        variances = a * a * (belief[2] - fast) + fast, b * b * (belief[4] - slow) + slow
        belief = a * belief[0], b * belief[1], variances[0], a * b * belief[3], variances[1]
        belief, miss, variance = _observe(belief, 1, 1, value[t] + half, white + 1 / precision[t])
        deviance, product = deviance + miss * miss / variance, product * variance
        if not 1e-150 < product < 1e150:  # A logarithm for every bucket would double the cost.
            deviance, product = deviance + math.log(product), 1.0
        for k in range(5):
            beliefs[t, k] = belief[k]
    return -(deviance + math.log(product)) / 2


@part
def _draw_signal(
    logs: Floats,
    gaps: Floats,
    value: Floats,
    precision: Floats,
    normals: Floats,
    beliefs: Floats,
    signal: Floats,
) -> None:
    _filter(logs, gaps, value, precision, beliefs)
    white, fast_variance, slow_variance = _variances(logs)
    usual, fast, slow = _kept(logs, 1.0), 0.0, 0.0
    for t in range(len(gaps) - 1, -1, -1):
        belief = beliefs[t, 0], beliefs[t, 1], beliefs[t, 2], beliefs[t, 3], beliefs[t, 4]
        if t + 1 < len(gaps):
            a, b = usual if gaps[t + 1] == 1 else _kept(logs, gaps[t + 1])
            belief = _observe(belief, a, 0, fast, fast_variance * (1 - a * a))[0]
            belief = _observe(belief, 0, b, slow, slow_variance * (1 - b * b))[0]
        sd = math.sqrt(max(belief[2], 1e-300))
        rest = math.sqrt(max(belief[4] - (belief[3] / sd) ** 2, 0.0))
        fast = belief[0] + sd * normals[t, 0]
        slow = belief[1] + belief[3] / sd * normals[t, 0] + rest * normals[t, 1]
        mean = fast + slow - (white + fast_variance + slow_variance) / 2
        variance = 1 / (1 / white + precision[t])
        signal[t] = mean + variance * precision[t] * (value[t] - mean)
        signal[t] += math.sqrt(variance) * normals[t, 2]
