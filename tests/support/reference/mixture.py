"""Regrets from losses, and spreads from errors, for any candidates."""

import numpy as np

from tests.support.reference.laws import DISPERSIONS


def loss(square, t):
    return (t.tails + 1) / 2 * np.log1p(square / t.tails)


def variance(mean, dispersion, usual=0.0):
    mean = np.maximum(mean, min(dispersion, 1) * usual)
    return mean + dispersion * mean**2 + 1 / 4


def grain(event, dispersion, usual):
    return event + dispersion * min(dispersion, 1) * usual


def charged(regrets, losses, memory, t):
    total = (1 - 1 / memory) * regrets + losses
    return np.minimum(total - total.min(), t.most_regret)


def widened(spread, counts, means, rough, doubt, weight, days, memory, t, least_share=0):
    """The dispersion and its information, after a step of Fisher's scoring on squared errors."""
    own, means = spread.dispersion * rough, np.maximum(means, 1e-3)
    relative = own + doubt + 1 / means
    share, skew = np.maximum(own / relative, least_share), 1 + t.spread_skew * relative
    squares = np.minimum((counts / means - 1) ** 2 / relative, t.most_spread * skew)
    score = np.sum(share * own / (own + doubt) * (squares + t.spread_offset / skew - 1)) / 2
    pace = max(t.spread_youth / (days + t.spread_youth), 1 / memory)
    information = (1 - pace) * spread.information + weight * np.sum(share**2) / 2
    step = 1 + weight * score / (information + t.spread_prior)
    dispersion = spread.dispersion * np.clip(step, 1 / t.spread_step, t.spread_step)
    return np.clip(dispersion, *DISPERSIONS), information


def first_dispersion(count, t):
    return t.first_noise / (count + 1) ** t.calming + t.first_lumps / (count + 1) ** 3
