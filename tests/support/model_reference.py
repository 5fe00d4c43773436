"""The equations of docs/models.md in plain NumPy, for a series with no gaps and no shifts.

The kernels are held to these. Try an idea here first.
"""

import numpy as np
from scipy import optimize, stats

from countcast.models.online.hyperparameters import TUNED

T = TUNED.view(np.recarray)[0]


def law(mean, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


def combine(a, b):
    return (1 + a) * (1 + b) - 1


def surprise(count, mean, dispersion):
    best, made = (law(m, dispersion).logpmf(count) for m in (max(count, 1e-12), mean))
    return np.sign(count - mean) * np.sqrt(2 * max(best - made, 0))


def observe(state, covariance, loading, count, mean, dispersion, influence=1.0):
    """A Kalman update by Laplace's method, moved from the mode to the mean."""
    gain = covariance @ loading
    variance = loading @ gain

    def slope(x):
        rate = mean * np.exp(x)
        return (count - rate) / (1 + dispersion * rate) - (x + variance / 2) / variance

    mode = optimize.brentq(slope, -30, 30)
    share = 1 / (1 + dispersion * mean * np.exp(mode))
    curvature = mean * np.exp(mode) * share**2 * (1 + dispersion * count)
    after = 1 / (1 / variance + curvature)
    moved = mode + after / 2 - curvature * (share - 0.5) * after**2
    narrowed = np.outer(gain, gain) * (variance - after) / variance**2
    return state + influence * gain * moved / variance, covariance - influence * narrowed


def level_and_year(counts, years):
    """The normal of each count after the first, for buckets of a week or more."""
    waves = np.exp(2j * np.pi * np.outer(years, np.arange(1, 5))).view(float)
    noise = T.first_noise * (counts[0] + 1) ** -T.calming
    state, move = np.r_[np.log(counts[0] + 0.5), np.zeros(9)], np.eye(10)
    shares = np.r_[1 + 1 / (counts[0] + 0.5) / noise, T.first_slope, T.year / _HARMONIC**2]
    covariance, move[0, 1], lean = np.diag(noise * shares), 1, 0.0
    for day, count in list(enumerate(counts))[1:]:
        trend = state[1] ** 3 / (state[1] ** 2 + T.slope_evidence * covariance[1, 1])
        ripe = np.clip(4 * (years[day] - years[0]) - 3, 0, 1)
        year = ((1 - ripe) * waves[day - 1] + ripe * waves[day]) @ state[2:]
        yield np.exp(state[0] + trend * T.slope_damping * -np.expm1(-1 / T.slope_damping) + year)

        drift = [T.level_drift, T.slope_drift + T.lean_drift * max(abs(lean) - T.lean, 0)]
        covariance = move @ covariance @ move.T + noise * np.diag(np.r_[drift, np.zeros(8)])
        state, loading = move @ state, np.r_[1, 0, waves[day]]
        mean, variance = np.exp(loading @ state), loading @ covariance @ loading
        score = surprise(count, mean, noise + variance)
        influence = min(T.day_wild / abs(score), 1)
        winsorised = (mean**0.5 + influence * (count**0.5 - mean**0.5)) ** 2
        state, covariance = observe(state, covariance, loading, winsorised, mean, noise, influence)
        lean += (np.clip(2 * score, -1, 1) - lean) / T.noise_memory
        excess = (min(score**2, T.day_wild**2) - 1) * noise / (noise + variance + 1 / mean)
        noise *= np.exp(excess / min(day + 3, T.noise_memory))


_HARMONIC = np.repeat(np.arange(1, 5), 2)


def own_means(visits, event, noise):
    """Each slot's robust mean and what it is worth in visits. `visits` is [weeks ago, slot]."""
    centre = np.median(visits[:6], axis=0)
    roots = np.sqrt(visits + 3 / 8 * event) - np.sqrt(centre + 3 / 8 * event)
    score, age = 2 * roots / np.sqrt(event + noise * centre), np.arange(len(visits))[:, None]
    weight = 1 / (1 + (score / T.wild) ** 4) / (1 + (age / T.week_memory) ** 2)
    return np.average(visits, 0, weight), weight.sum(0) ** 2 / (weight**2).sum(0)


def pooled_weekdays(own, visits, event, slot_noise, day_noise):
    """Rates and their variances, [weekday, slot]. Each weekday is a size times a shape."""
    whole = own.mean(0).sum() + event
    size = (own.sum(1) + event) / whole
    size_noise = size * (day_noise * size + event / whole) / visits.mean(1)
    likeness = 1 / (size_noise + (size - size[:, None]) ** 2)
    pooled_size = (likeness @ size / likeness.sum(1))[:, None]

    shape = own / size[:, None]
    usual = (shape + own.mean(0)) / 2 + T.least_rate * event
    noise = usual * (event / size[:, None] + slot_noise * usual) / visits
    apart, both = (shape - shape[:, None]) ** 2, noise + noise[:, None]  # [ours, theirs, slot]
    unlike = np.maximum(np.minimum(apart / both, 3 * T.sharp).mean(2, keepdims=True) - 1, 0)
    weight = 1 / (noise + unlike * both + T.sharp * np.maximum(apart - T.sharp * both, 0))
    return pooled_size * (weight * shape).sum(1) / weight.sum(1), pooled_size**2 / weight.sum(1)


def smoothed(rates, variances):
    """Wavelet shrinkage round the week, at each scale under half a day."""
    rest, kept = rates.ravel(), 0
    for step in 2 ** np.arange(np.ceil(np.log2(rates.shape[1])) - 1, dtype=int):
        smooth = (np.roll(rest, step) + 2 * rest + np.roll(rest, -step)) / 4
        square = (rest - smooth) ** 2 / (3 / 8 / step * variances.ravel())
        signal = max(np.minimum(square, T.sharp).mean() - 1, 0) + np.maximum(square - T.sharp, 0)
        rest, kept = smooth, kept + (rest - smooth) * signal / (signal + 1)
    return (rest + kept).reshape(rates.shape)


def laplace_filter(counts, normals, alphas, innovations, dispersion):
    """The mean and dispersion of each count, from a fast and a slow AR(1) departure."""
    state, covariance = np.zeros(2), np.diag(innovations / (1 - alphas**2))
    for count, normal in zip(counts, normals, strict=True):
        state = alphas * state
        covariance = np.outer(alphas, alphas) * covariance + np.diag(innovations)
        mean = normal * np.exp(state.sum())
        yield mean, combine(dispersion, covariance.sum())
        state, covariance = observe(state, covariance, np.ones(2), count, mean, dispersion)


def weights(evidence, counts_for, prior=0.0):
    """Of rival forecasts, from their summed log scores."""
    found = np.exp(counts_for * (evidence - evidence.max()) + prior)
    return found / found.sum()


def scored(evidence, count, means, dispersions):
    scores = law(means, dispersions).logpmf(count)
    return T.vote_memory * evidence + np.maximum(scores - scores.max(), -T.most_evidence)


def gamma_filter(counts, normals, discounts, variance, spread, dispersion):
    """The same, from gamma beliefs about the ratio to normal, one for each discount."""
    shape = rate = np.full(len(discounts), 1 / variance)
    evidence, floor = 0 * discounts, 0.05 + T.relaxation / spread
    for count, normal in zip(counts, normals, strict=True):
        shape, rate = (discounts * each + (1 - discounts) * floor for each in (shape, rate))
        weight = weights(evidence, 1, T.discount_prior * np.arange(len(discounts)))
        means = normal * shape / rate
        yield weight @ means, combine(dispersion, weight @ (1 / shape))
        evidence = scored(evidence, count, means, combine(dispersion, 1 / shape))
        worth = 1 / (1 + dispersion * means)
        shape, rate = shape + worth * count, rate + worth * normal


def ensemble(counts, means, dispersions):
    """The pooled mean and dispersion, before calibration. The others are [bucket, filter]."""
    evidence = np.zeros(means.shape[1])
    for count, own, wide in zip(counts, means, dispersions, strict=True):
        weight = weights(evidence, T.temper)
        mean = weight @ own
        yield mean, weight @ (wide + (2 * (own - mean) / (own + mean)) ** 2)
        evidence = scored(evidence, count, own, wide)
