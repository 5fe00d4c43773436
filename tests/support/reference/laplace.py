"""The Laplace-Kalman filter of a slow and a fast AR(1) departure, in that order."""

import numpy as np
from scipy import optimize

from tests.support.reference import shifts
from tests.support.reference.laws import MEANS, combine

MOST_VARIANCE = 3.0


def belief(state):
    shared = state.covariance
    covariance = [[state.slow_variance, shared], [shared, state.fast_variance]]
    return np.array([state.slow, state.fast]), np.array(covariance)


def passed(state, gap):
    """The belief after some buckets."""
    (mean, covariance), alphas = belief(state), np.array([state.slow_alpha, state.alpha])
    added = [state.slow_W, state.W] * (alphas ** (2 * np.arange(gap)[:, None])).sum(axis=0)
    covariance = np.outer(alphas**gap, alphas**gap) * covariance + np.diag(added)
    np.fill_diagonal(covariance, np.minimum(covariance.diagonal(), MOST_VARIANCE))
    return alphas**gap * mean, covariance


def guide(state, expected, t):
    """What the other filters are told before the count."""
    mean, covariance = passed(state, expected.gap)
    kept, stationary = state.alpha ** (expected.gap - 1), state.W / max(1 - state.alpha**2, 1e-3)
    anchor = state.slow_alpha ** (2 * expected.gap) * state.slow_variance
    return {
        "offset": np.log(shifts.shifted(state.shift, expected.normal, expected.gap, t)),
        "slow": mean[0],
        "fast": mean[1],
        "variance": covariance.sum(),
        "fast_variance": covariance[1, 1],
        "slow_variance": state.slow_W / (1 - state.slow_alpha**2),
        "spread": min(stationary + anchor, MOST_VARIANCE),
        "kept": kept,
        "lost": covariance.sum() * (1 - kept**2),
        "noise": combine(state.dispersion, expected.doubt),
    }


def forecast(guide):
    mean = np.clip(np.exp(guide.offset + guide.slow + guide.fast), *MEANS)
    return mean, combine(guide.noise, guide.variance)


def observed(state, covariance, count, mean, dispersion):
    """A Kalman update by Laplace's method, moved from the mode to the mean."""
    gain, variance = covariance.sum(axis=1), covariance.sum()

    def slope(x):
        rate = mean * np.exp(x)
        return (count - rate) / (1 + dispersion * rate) - (x + variance / 2) / variance

    mode = optimize.brentq(slope, -30, 30)
    share = 1 / (1 + dispersion * mean * np.exp(mode))
    curvature = mean * np.exp(mode) * share**2 * (1 + dispersion * count)
    after = 1 / (1 / variance + curvature)
    moved = mode + after / 2 - curvature * (share - 0.5) * after**2
    narrowed = np.outer(gain, gain) * (variance - after) / variance**2
    return state + gain * moved / variance, covariance - narrowed


def restarted(count, dispersion, innovation, shift, t):
    variance = 1 / (count + 1 / 2) + dispersion + (t.shift_error * shift) ** 2
    return np.zeros(2), np.diag([min(variance, t.restart_variance), innovation])
