"""One forecast from the filters': votes, the hedge with normal, and the hand-over to it."""

import numpy as np

from tests.support.reference import calibration
from tests.support.reference.laws import DISPERSIONS, evidence, softmax

FIRST, CLOSED = (5000.0, 20.0), (1e-3, 100.0)


def pool(weights, means, dispersions):
    mean = weights @ means
    return mean, weights @ (dispersions + (2 * (means - mean) / (means + mean)) ** 2)


def voted(votes, count, means, dispersions, memory, temper, t):
    scores = evidence(votes.score, count, means, dispersions, memory, t)
    return {"score": scores, "weight": softmax(temper * scores)}


def pooled(state, voters, t):
    """Drawn toward a lumpy prior, while there have been few buckets and few events."""
    mean, dispersion = pool(state.votes.weight, voters.mean, voters.dispersion)
    seen = state.calibration.seen + state.calibration.events
    weight = 1 / (1 + (seen / t.sparse_buckets) ** 2) / (1 + mean**2)
    lumps = t.sparse_dispersion / (1 + mean / t.sparse_mean) ** 2
    return (1 - weight) * mean + weight * t.sparse_mean, dispersion + weight * lumps


def about_normal(expected, guide):
    """The scored dispersion of a slot, with what the buckets within one add."""
    fast = guide.fast_variance * (1 - abs(guide.alpha) ** (expected.slot_buckets / 3))
    within = (guide.dispersion + fast) * (1 - 1 / expected.slot_buckets)
    return expected.spread + expected.doubt + within


def rivals(state, expected, guide, voters, t):
    """The means and the dispersions of the calibrated filters and of normal alone."""
    own = calibration.corrected(state.calibration, expected, guide, *pooled(state, voters, t), t)
    return np.transpose([own, (expected.normal, about_normal(expected, guide))])


def handed_over(mean, dispersion, away, expected, guide, t):
    gap, a_day = expected.gap, expected.gap / expected.lead
    life = t.departure_days * a_day if a_day > 1 else t.departure_buckets
    kept = life / (life + gap - 1)
    mean = mean**kept * np.exp(guide.offset) ** (1 - kept)
    if not expected.scored:
        return mean, dispersion + expected.spread
    far = t.lead_margin * about_normal(expected, guide) + t.far_departure * away
    far += min(guide.shift**2, 1) * guide.shift_kept * (1 - guide.shift_kept)
    share = min(np.log(gap) / np.log1p(t.handover_days * a_day), 1)
    return mean, dispersion ** (1 - share) * far**share


def forecast(state, expected, guide, voters, t):
    if expected.first or expected.closed:
        return FIRST if expected.first else CLOSED
    both, shown = rivals(state, expected, guide, voters, t), state.calibration.highest[-1]
    mean, dispersion = (
        pool(state.hedges.weight, *both) if expected.lead == expected.gap else both.T[0]
    )
    if expected.gap > 1:
        mean, dispersion = handed_over(mean, dispersion, state.calibration.away, expected, guide, t)
    if shown:
        most = max(expected.normal, shown * expected.inputs, t.sparse_mean)
        mean = min(mean, t.most_over_shown * most)
    return mean, np.clip(dispersion, *DISPERSIONS)
