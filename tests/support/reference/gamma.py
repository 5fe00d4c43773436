"""Gamma beliefs about the ratio to the offset, one for each discount."""

import numpy as np

from tests.support.reference.laws import MEANS, combine, evidence, softmax

DISCOUNTS = np.array([0.1, 0.3, 0.5, 0.68, 0.82, 0.91, 0.96, 0.99])


def discounted(state, guide, t):
    """Shapes and mean counts. What a discount takes is replaced by a belief at the slow level."""
    floor, ratio = t.least_shape + t.relaxation / guide.spread, np.exp(state.level - guide.slow)
    shape = DISCOUNTS * state.shape + (1 - DISCOUNTS) * floor
    rate = DISCOUNTS * state.shape / ratio**guide.kept + (1 - DISCOUNTS) * floor
    means = np.clip(np.exp(guide.offset + guide.slow), *MEANS) * shape / rate
    return 1 / (guide.kept**2 / shape + guide.lost), np.clip(means, *MEANS)


def forecast(state, guide, t):
    shapes, means = discounted(state, guide, t)
    return state.weight @ means, combine(guide.noise, state.weight @ (1 / shapes))


def updated(state, guide, t):
    if guide.restart:
        return {"shape": 1 / guide.level_variance, "level": guide.level, "weight": state.weight}
    (shapes, means), count = discounted(state, guide, t), guide.winsorised
    dispersions, worth = combine(guide.noise, 1 / shapes), 1 / (1 + guide.noise * means)
    scores = evidence(state.log_weight, count, means, dispersions, t.vote_memory, t)
    shape, rate = shapes + worth * count, shapes / means + worth
    return {
        "shape": shape,
        "level": np.log(shape / rate) - guide.offset - guide.revision,
        "log_weight": scores - scores.max(),
        "weight": softmax(scores + t.discount_prior * np.arange(len(scores))),
    }
