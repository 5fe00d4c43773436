"""How a slot's count is shared among its cells."""

import numpy as np


def _visits(slots, t):
    return np.minimum(slots.sightings / 8 + 1, t.detail_memory)


def factors(row, t):
    change, visits = row.detail.ratio - 1, np.repeat(_visits(row.slots, t), len(row.tallies))
    own = 1 - t.sharp * row.detail.scatter / (visits * change**2 + 1e-300)
    products, squares = row.state.detail_trust
    trust = np.clip(products / (squares + t.detail_prior), 0, 1)
    return np.maximum(1 + np.nan_to_num(change * np.maximum(own, trust)), 1e-3)


def learned(cells, counts, weights, usual, slot, t):
    """The ratios and scatters of one whole slot's cells, and what they add to the trust's sums."""
    expected, visits = counts.sum() * weights / weights.sum(), _visits(slot, t)
    if np.isnan(cells.ratio).all():
        ratios = (counts + 1) / (expected + 1)
        return ratios, (ratios - 1) ** 2 / 2 + 1 / (expected + 1), np.zeros(2)
    pace, change = min(counts.sum() / max(usual, 1), 1) / visits, cells.ratio - 1
    noise = np.maximum(cells.scatter, cells.ratio / expected + 1 / expected**2)
    limit = t.outlier * np.sqrt(noise)
    misses = np.clip(counts / expected - cells.ratio, -limit, limit)
    faint = visits * change**2 < t.sharp * cells.scatter
    trust = np.array([change + misses, change]) @ (faint * change / noise)
    return cells.ratio + pace * misses, (1 - pace) * (cells.scatter + pace * misses**2), trust
