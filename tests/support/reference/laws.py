"""The negative binomial, and the scores and weights that every part uses."""

import numpy as np
from scipy import special

DISPERSIONS, MEANS = (1e-6, 100.0), (1e-6, 1e13)
MEAN_SCORE = np.sqrt(2 / np.pi)  # The mean size of a standard normal.


def log_pmf(count, mean, dispersion):
    """The count need not be whole."""
    size, odds = 1 / dispersion, mean * dispersion
    ways = -special.betaln(size, count + 1) - np.log(count + size)
    return ways + special.xlogy(count, odds) - (count + size) * np.log1p(odds)


def surprise(count, mean, dispersion):
    """The signed root of the deviance."""
    gain = log_pmf(count, count, dispersion) - log_pmf(count, mean, dispersion)
    return np.sign(count - mean) * np.sqrt(2 * max(gain, 0))


def combine(one, other):
    return np.clip((1 + one) * (1 + other) - 1, *DISPERSIONS)


def root_score(value, usual, event, dispersion):
    roots = np.sqrt(value + 3 / 8 * event) - np.sqrt(usual + 3 / 8 * event)
    return 2 * roots / np.sqrt(event + dispersion * usual)


def say(score, limit):
    return 1 / (1 + (score / limit) ** 4)


def shrunk(value, noise):
    return value * value**2 / (value**2 + noise + 1e-300)


def softmax(logs):
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def evidence(before, count, means, dispersions, memory, t):
    """The discounted log scores of rival forecasts, each taken from the best one's."""
    scores = log_pmf(count, means, dispersions)
    return memory * before + np.maximum(scores - scores.max(), -t.most_evidence)


def present(values):
    return values[~np.isnan(values)]
