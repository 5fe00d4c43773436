"""A signal that is a fast AR(1), a slow one and white noise, given normal observations of it.

`logs` are those of the dispersion, then of each AR(1)'s variance and life. The signal's mean is
minus half its variance, so that its exponential has a mean of one.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.parts import inline, part

Belief = tuple[float, float, float, float, float]
"""The two means, then the first's variance, their covariance, and the second's variance."""


@part
def filter_forward(
    logs: Floats, gaps: Floats, value: Floats, precision: Floats, beliefs: Floats
) -> float:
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
def sample_backward(
    logs: Floats,
    gaps: Floats,
    value: Floats,
    precision: Floats,
    beliefs: Floats,
    normals: Floats,
    signal: Floats,
) -> None:
    """Turn three standard normals for each observation into a draw of the signal."""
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
