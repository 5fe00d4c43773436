"""Two regressions on the forecast's own errors: of its log mean, and of its log dispersion."""

import numpy as np
from scipy import special

from tests.support.reference.laws import DISPERSIONS, MEAN_SCORE, MEANS, surprise

CENTRE, WIDTH = slice(0, 7), slice(7, 15)


def _terms(state, expected, guide, mean, dispersion, t):
    near = expected.gap == 1
    departures = [guide.fast, guide.slow, guide.fast + guide.slow + guide.shift]
    fast, slow, rise = np.clip(departures, -t.most_term, t.most_term)
    turns = t.turn_scale * np.clip(expected.turns, -t.most_turn, t.most_turn)
    height = np.clip(expected.height, -t.lowest_height, t.highest_height)
    bursts = min(np.log(expected.high / expected.normal), t.highest_height)
    hour, lasting = t.unrest_scale * expected.unrest, t.unrest_scale * state.slow_unrest
    shock = t.shock_scale * np.log1p(state.shock / (dispersion + 1 / (mean + 1)))
    width = np.r_[1, height, hour, bursts, near * state.unrest, lasting, near * rise, near * shock]
    return near * np.r_[fast, slow, state.miss, t.bias_scale, turns], width


def corrected(state, expected, guide, mean, dispersion, t):
    centre, width = _terms(state, expected, guide, mean, dispersion, t)
    near, shock = expected.gap == 1, t.first_shock / t.shock_scale
    first = np.r_[-t.first_narrowing * near, -t.first_quiet, [t.first_unrest] * 4, 0, shock]
    mean *= np.exp(np.clip(state.slope[CENTRE] @ centre, -t.most_term, t.most_term))
    reach = t.most_widening if near else t.most_term
    widening = np.clip((state.slope[WIDTH] + first) @ width, -reach, reach)
    limits = near * t.shock_floor * state.shock, max(t.widest, dispersion * np.exp(t.most_term))
    dispersion = np.clip(dispersion * np.exp(widening), *limits)
    return np.clip(mean, *MEANS), np.clip(dispersion, *DISPERSIONS)


def _step(state, part, terms, score, information, sd, t):
    variances = 1 / (state.information[part] + 1 / sd**2)
    damping = 1 / (1 + information * variances @ terms**2)
    kept = state.information[part] * (1 - 1 / t.calibration_memory)
    step = damping * score * variances * terms
    step *= min(t.most_step / (abs(step @ terms) + 1e-300), 1)
    return step, kept + damping * information * terms**2


def learned(state, expected, guide, count, mean, dispersion, t):
    """The steps of the slopes, and their information, given the pooled forecast."""
    centre, width = _terms(state, expected, guide, mean, dispersion, t)
    mean, dispersion = corrected(state, expected, guide, mean, dispersion, t)
    size, share = 1 / dispersion, 1 / (1 + dispersion * mean)
    limit = t.winsor * np.sqrt(mean * share) + 1
    score = np.clip((count - mean) * share, -limit, limit)
    centring = _step(state, CENTRE, centre, score, mean * share, t.centre_sd, t)
    ways = special.digamma(count + size) - special.digamma(size)
    score = size * ((count - mean) / (mean + size) - np.log(share) - ways)
    information = (1 - share) ** 2 / (2 + dispersion * share)
    lift = max(t.least_share / (1 - share), 1)
    score, information = lift * score, lift**2 * information
    score = min(score, t.most_width_score * np.sqrt(information))
    return np.hstack([centring, _step(state, WIDTH, width, score, information, t.width_sd, t)])


def _beyond_chance(count, mean, dispersion, variances):
    middle = (count + mean + 1) / 2
    return max(((count - mean) / middle) ** 2 - variances * (1 / middle + dispersion), 0)


def remembered(state, expected, guide, came, mean, dispersion, t):
    """The signs of unrest, given the pooled forecast before its correction."""
    count, normal = guide.winsorised, np.exp(guide.offset)
    unrest = (abs(surprise(count, mean, dispersion)) / MEAN_SCORE - 1) / (1 + 1 / dispersion / mean)
    shock = _beyond_chance(came, mean, dispersion, t.shock_chance)
    away = _beyond_chance(came, normal, guide.noise, t.away_chance)
    pace = min(np.exp(expected.height), 1) / t.away_memory
    return {
        "miss": 0 if guide.restart else 2 * (count - mean) / (count + mean + 2),
        "unrest": state.unrest + (unrest - state.unrest) / t.fast_unrest_memory,
        "slow_unrest": state.slow_unrest + (unrest - state.slow_unrest) / t.unrest_memory,
        "shock": state.shock + (shock - state.shock) / t.shock_memory,
        "away": state.away + pace * (away - state.away),
        "highest": np.sort(np.r_[state.highest, came / expected.inputs])[:0:-1],
        "events": state.events + count,
    }
