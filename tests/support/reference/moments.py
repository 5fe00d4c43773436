"""The departure's hyperparameters from Haar wavelet variances.

They are the logs of the dispersion, and of the variance and the life of each departure.
"""

import numpy as np

BLOCKS = 2 ** np.arange(12)
LEAST, MOST = (-14, -14, -1, -14, 1), (2, 1, 6, 1, 9)
_LAGS = np.arange(2 * BLOCKS[-1])
# What the autocovariance at each lag adds to the variance between two neighbouring block means.
_WITHIN, _ACROSS = (np.maximum(BLOCKS[:, None] - abs(_LAGS - at), 0) for at in (0, BLOCKS[:, None]))
_HAAR = 2 * (np.where(_LAGS, 2, 1) * _WITHIN - _ACROSS) / BLOCKS[:, None] ** 2


def prior(count, days, t):
    calm, life = 1 / (count + 1) + t.large_calm, t.first_slow_days / days
    fast = t.first_fast * calm, t.first_fast_buckets
    slow = t.first_slow * calm, np.clip(life, t.shortest_slow, t.longest_slow)
    return np.log([t.first_dispersion * calm, *fast, *slow])


def compared(scales, last, index, longest, t):
    """Each scale's weight and variance, when the bucket `index` follows `last`."""
    side = (last // BLOCKS % 2)[:, None] == (0, 1)
    counts, means = (
        blocks + side * (blocks.sum(axis=1).cumsum() - blocks.sum(axis=1))[:, None]
        for blocks in (scales.counts, scales.means)
    )
    total, share = counts.sum(axis=1), means[:, 0] / (means.sum(axis=1) + 1e-300)
    ended = (last // (2 * BLOCKS) != index // (2 * BLOCKS)) & (longest >= BLOCKS)
    ended &= (total > 1) & (np.minimum(share, 1 - share) > 1e-6)
    total, share = np.where(ended, total, 2), np.where(ended, share, 1 / 2)
    noise, fitted = 1 / (total * share * (1 - share)), scales.fitted * (1 - 1 / total)
    square = ((counts[:, 0] - total * share) * noise) ** 2
    found = (np.minimum(square, t.moment_clip * (fitted + noise)) - noise) / (1 - 1 / total)
    gained = ended * (fitted / (fitted + noise)) ** 2
    weight = scales.weight * (1 - ended / t.moment_memory) + gained
    return weight, scales.variance + gained / (weight + 1e-30) * (found - scales.variance)


def _curve(log_variance, log_life):
    return _HAAR @ np.exp(log_variance - _LAGS / np.exp(log_life))


def refined(logs, prior, scales, t):
    """The logs after one damped Gauss-Newton step, and the variances that they had implied."""
    slopes, step = [2 * np.exp(logs[0]) / BLOCKS], np.log(1.1)
    for variance, life in (logs[1:3], logs[3:]):
        curve = _curve(variance, life)
        slopes += [curve, (_curve(variance, life + step) - curve) / step]
    fitted = slopes[0] + slopes[1] + slopes[3]
    floor = -t.moment_floor * np.sqrt(2 / (scales.weight + 1e-30))
    slopes, ratios = np.array(slopes) / fitted, np.maximum(scales.variance / fitted, floor)
    precisions = 1 / np.repeat([t.variance_sd, t.life_sd], [2, 3]) ** 2
    score = precisions * (prior - logs) + slopes @ (scales.weight / 2 * (ratios - 1))
    curvature = np.diag(precisions) + slopes * scales.weight / 2 * np.maximum(ratios, 1) @ slopes.T
    logs = logs + np.clip(t.moment_step * np.linalg.solve(curvature, score), -1, 1)
    logs = np.clip(logs, LEAST, MOST)
    return np.r_[logs[:4], max(logs[4], logs[2] + 1)], fitted


def dynamics(logs):
    """The dispersion, and α and W of the fast departure and of the slow."""
    dispersion, *rest = np.exp(np.clip(logs, LEAST, MOST))
    variances, alphas = np.array(rest[::2]), np.exp(-1 / np.array(rest[1::2]))
    return np.r_[dispersion, np.transpose([alphas, variances * (1 - alphas**2)]).ravel()]
