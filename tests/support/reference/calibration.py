"""Two regressions on the forecast's own errors: of its log mean, and of its log dispersion."""

import numpy as np
from scipy import special

from tests.support.reference.laws import DISPERSIONS, MEAN_SCORE, MEANS, surprise

CENTRE, WIDTH = slice(0, 7), slice(7, 14)


def _terms(state, expected, guide, t):
    near = expected.gap == 1
    departures = [guide.fast, guide.slow, guide.fast + guide.slow + guide.shift]
    fast, slow, rise = np.clip(departures, -t.most_term, t.most_term)
    turns = t.turn_scale * np.clip(expected.turns, -t.most_turn, t.most_turn)
    height = np.clip(expected.height, -t.lowest_height, t.highest_height)
    bursts = min(np.log(expected.high / expected.normal), t.highest_height)
    hour, lasting = t.unrest_scale * expected.unrest, t.unrest_scale * state.slow_unrest
    width = np.array([1, height, hour, bursts, near * state.unrest, lasting, near * rise])
    return near * np.r_[fast, slow, state.miss, t.bias_scale, turns], width


def corrected(state, expected, guide, mean, dispersion, t):
    centre, width = _terms(state, expected, guide, t)
    first = np.r_[-t.first_narrowing * (expected.gap == 1), -t.first_quiet, [t.first_unrest] * 4, 0]
    mean *= np.exp(np.clip(state.slope[CENTRE] @ centre, -t.most_term, t.most_term))
    widening = np.clip((state.slope[WIDTH] + first) @ width, -2 * t.most_term, 2 * t.most_term)
    return np.clip(mean, *MEANS), np.clip(dispersion * np.exp(widening), *DISPERSIONS)


def _step(state, part, terms, score, information, sd, t):
    variances = 1 / (state.information[part] + 1 / sd**2)
    damping = 1 / (1 + information * variances @ terms**2)
    kept = state.information[part] * (1 - 1 / t.calibration_memory)
    return damping * score * variances * terms, kept + damping * information * terms**2


def learned(state, expected, guide, count, mean, dispersion, t):
    """The steps of the slopes, and their information, given the corrected forecast."""
    centre, width = _terms(state, expected, guide, t)
    size, share = 1 / dispersion, 1 / (1 + dispersion * mean)
    limit = t.winsor * np.sqrt(mean * share) + 1
    score = np.clip((count - mean) * share, -limit, limit)
    centring = _step(state, CENTRE, centre, score, mean * share, t.centre_sd, t)
    ways = special.digamma(count + size) - special.digamma(size)
    score = size * ((count - mean) / (mean + size) - np.log(share) - ways)
    information = (1 - share) ** 2 / (2 + dispersion * share)
    score = min(score, t.most_width_score * np.sqrt(information))
    return np.hstack([centring, _step(state, WIDTH, width, score, information, t.width_sd, t)])


def remembered(state, expected, guide, came, mean, dispersion, t):
    """The signs of unrest, given the pooled forecast before its correction."""
    count, normal = guide.winsorised, np.exp(guide.offset)
    unrest = (abs(surprise(count, mean, dispersion)) / MEAN_SCORE - 1) / (1 + 1 / dispersion / mean)
    middle, pace = (came + normal + 1) / 2, min(np.exp(expected.height), 1) / t.away_memory
    away = ((came - normal) / middle) ** 2 - t.away_chance * (1 / middle + guide.dispersion)
    return {
        "miss": 0 if guide.restart else 2 * (count - mean) / (count + mean + 2),
        "unrest": state.unrest + (unrest - state.unrest) / t.fast_unrest_memory,
        "slow_unrest": state.slow_unrest + (unrest - state.slow_unrest) / t.unrest_memory,
        "away": state.away + pace * (max(away, 0) - state.away),
        "highest": np.sort(np.r_[state.highest, came / expected.inputs])[:0:-1],
        "events": state.events + count,
    }
