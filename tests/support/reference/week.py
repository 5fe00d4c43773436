"""The share of each slot of each kind of day: own means, borrowing, and wavelet shrinkage."""

import numpy as np

from tests.support.reference import mixture
from tests.support.reference.laws import present, root_score, say


def own_means(row, kind, typical, t):
    """Each slot's robust mean share, and what that is worth in visits."""
    visits, noise = row.visited[kind], row.state.shape_spread.dispersion
    sizes = np.where(visits.size > 0, visits.size, np.nan)[:, None]
    shares, events = row.rates[kind] / sizes, visits.event[:, None] / sizes
    centres = np.full(len(typical), np.nan)
    for slot, column in enumerate(map(present, shares.T)):
        if len(column):
            tied = np.r_[column, np.nan_to_num(typical[slot])]
            centres[slot] = np.median(
                tied if len(column) == 2 else column[: int(t.deciding_visits)]
            )
    scores = root_score(shares, centres, mixture.grain(events, noise, 1), noise)
    ages = np.arange(len(sizes))[:, None]
    weights = say(scores, t.outlier) / (events + noise) / (1 + (ages / t.shape_weeks) ** 2)
    total = np.where(np.isnan(centres), np.nan, np.nansum(weights, axis=0))
    return np.nansum(weights * shares, axis=0) / total, total**2 / np.nansum(weights**2, axis=0)


def _mean(values, axis):
    return np.nansum(values, axis) / np.maximum(np.sum(~np.isnan(values), axis), 1)


def borrowed(own, visits, events, typical, noise, t):
    """Shares and their variances by [kind, slot], from the kinds of day that are alike."""
    usual = (own + _mean(own, 0)) / 2 + t.least_rate * events
    variance = usual * (events + noise * usual) / visits
    apart, both = (own[:, None] - own) ** 2, variance[:, None] + variance  # [ours, theirs, slot]
    unlike = t.unlike * np.maximum(_mean(np.minimum(apart / both, t.most_unlike), 2) - 1, 0)
    believed = (_mean(visits, 1) > 1.5)[:, None] | (own == 0)
    excess = t.sharp * np.maximum(apart - t.sharp * both, 0) * believed[:, None]
    weights = 1 / (variance + unlike[..., None] * both + excess)
    precision = np.where(np.isnan(own), np.nan, np.nansum(weights, axis=1))
    shares = np.where(np.isnan(own), typical, np.nansum(weights * own, axis=1) / precision)
    unknown = (typical + events) * (events + noise * typical)
    return shares, np.where(np.isnan(own), unknown, 1 / precision)


def smoothed(shares, variances, t):
    """Wavelet shrinkage round each day, at every scale under half of it."""
    kept = 0
    for step in 2 ** np.arange(np.ceil(np.log2(shares.shape[1])) - 1, dtype=int):
        smooth = (np.roll(shares, step, 1) + 2 * shares + np.roll(shares, -step, 1)) / 4
        squares = (shares - smooth) ** 2 / (3 / 8 / step * variances)
        signal = max(np.minimum(squares, t.sharp).mean() - 1, 0) + np.maximum(squares - t.sharp, 0)
        shares, kept = smooth, kept + (shares - smooth) * signal / (signal + 1)
    return shares + kept


def shares(row, t):
    """From the own means. The holidays are a kind of day once there has been one."""
    kinds = 8 - np.isnan(row.visited.size[7, 0])
    cells, visits = row.week[:kinds], row.visited[:kinds]
    sizes = np.nansum(visits.size, axis=1)
    events = np.where(visits.size > 0, visits.event, 0).sum(axis=1) / (sizes + 1e-300)
    events = np.where(events > 0, events, events.max() or 1)[:, None]
    noise, days = row.state.shape_spread.dispersion, min(row.state.days + 1, 7 * len(visits[0]))
    found = smoothed(*borrowed(cells.own, cells.visits, events, row.slots.typical, noise, t), t)
    found = np.maximum(found, t.least_rate * np.minimum(events / days, 1))
    return found / found[:, row.slots.seen].mean(axis=1, keepdims=True)
