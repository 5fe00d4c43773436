"""The last stage: one negative binomial from the filters, with the width that its lead calls for."""

import math
from typing import Any

import numpy as np

from countcast.models.jit import kernel
from countcast.models.online.ensemble import calibration, weights
from countcast.models.online.ensemble.calibration import Calibration
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Expected, Guide, Predictive, Request
from countcast.models.online.numerics.likelihood import MAX_DISPERSION, MIN_DISPERSION, mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import part
from countcast.models.records import Table

# Nothing is known before the first count: even odds on zero, and one in twenty on over 25,000.
_FIRST_MEAN, _FIRST_DISPERSION = 5000.0, 20.0
# A closed hour has next to nothing. Should a count come after all, it may be of any size.
_CLOSED_MEAN, _CLOSED_DISPERSION = 1e-3, 100.0


def blank(filters: int) -> Arrays:
    votes = weights.Vote.zeros(1, filters)
    votes["weight"] = 1 / filters
    hedges = weights.Vote.zeros(1, 2)
    hedges["weight"] = 1, 0
    return {"calibration": Calibration.zeros(1), "votes": votes, "hedges": hedges}


@kernel
def run(
    states: Table[Calibration],
    all_votes: Any,
    all_hedges: Any,
    rivals: Table[Predictive],
    constants: Table[Tuned],
    requests: Table[Request],
    normals: Table[Expected],
    guides: Table[Guide],
    forecasts: Any,
    out: Table[Predictive],
) -> None:
    """Pool `forecasts`, which has a row for each filter and a column for each request."""
    tuned, terms = constants[0], np.empty(calibration.TERMS)
    for i in range(len(requests)):
        request, expected, guide, pooled = requests[i], normals[i], guides[i], out[i]
        state, votes = states[request.row], all_votes[request.row]
        if expected.first:
            pooled.mean, pooled.dispersion = _FIRST_MEAN, _FIRST_DISPERSION
            continue
        # The filters may not carry a forecast far past both normal and what has been seen several times.
        shown = max(expected.normal, state.highest[-1] * expected.inputs, tuned.sparse_mean)
        most = tuned.most_over_shown * shown if state.highest[-1] else math.inf
        mean, dispersion = weights.pool(votes, forecasts[:, i])
        mean, dispersion = _toward_sparse(mean, dispersion, state.seen + state.events, tuned)
        calibration.correct(state, expected, guide, mean, dispersion, tuned, terms, pooled)
        hedged = expected.lead == expected.gap  # Normal has then seen the last count too.
        if hedged:
            rivals[0].mean, rivals[0].dispersion = pooled.mean, pooled.dispersion
            rivals[1].mean, rivals[1].dispersion = expected.normal, _scored(expected, guide)
        if request.observed:
            weights.vote(votes, forecasts[:, i], guide.winsorised, tuned.vote_memory, tuned.temper, tuned)
            if expected.gap == 1 and expected.known:
                calibration.learn(state, request.count, pooled, tuned, terms)
            calibration.remember(state, request.count, expected, guide, mean, dispersion, tuned)
        if hedged:
            pooled.mean, pooled.dispersion = weights.pool(all_hedges[request.row], rivals)
            if request.observed:
                weights.vote(all_hedges[request.row], rivals, request.count, tuned.hedge_memory, tuned.hedge_temper, tuned)
        if expected.gap > 1:
            _toward_normal(state, expected, guide, tuned, pooled)
        pooled.mean = min(pooled.mean, most)
        if expected.closed:
            pooled.mean, pooled.dispersion = _CLOSED_MEAN, _CLOSED_DISPERSION


@part
def _toward_sparse(mean: float, dispersion: float, seen: float, tuned: Tuned) -> tuple[float, float]:
    """A few buckets with hardly an event say little. Such series mostly turn out to be lumpy."""
    weight = 1 / ((1 + (seen / tuned.sparse_buckets) ** 2) * (1 + mean * mean))
    lumps = tuned.sparse_dispersion * weight / (1 + mean / tuned.sparse_mean) ** 2
    return mean + weight * (tuned.sparse_mean - mean), dispersion + lumps


@part
def _scored(expected: Expected, guide: Guide) -> float:
    """The dispersion about normal. That is scored by slot, so a shorter bucket has some more."""
    if expected.slot_buckets == 1:
        return expected.spread + expected.doubt
    own = guide.dispersion + guide.fast_variance * (1 - abs(guide.alpha) ** (expected.slot_buckets / 3))
    return expected.spread + expected.doubt + own * (1 - 1 / expected.slot_buckets)


@part
def _toward_normal(state: Calibration, expected: Expected, guide: Guide, tuned: Tuned, made: Predictive) -> None:
    """Beyond the next bucket, the filters hand over to what normal has scored at that lead."""
    a_day = expected.gap / expected.lead
    life = tuned.departure_days * a_day if a_day > 1 else tuned.departure_buckets
    fade = 1 / (1 + life / (expected.gap - 1))
    made.mean = mean_of(math.log(made.mean) * (1 - fade) + fade * guide.offset)
    far = tuned.lead_margin * _scored(expected, guide)
    far += min(guide.shift**2, 1.0) * guide.shift_kept * (1 - guide.shift_kept)
    far += tuned.far_departure * state.away
    share = min(math.log(expected.gap) / math.log(tuned.handover_days * a_day + 1), 1.0)
    share *= tuned.scored_share * state.seen / (state.seen + tuned.scored_youth)
    share = share if expected.scored else 0.0
    dispersion = made.dispersion * (far / made.dispersion) ** share
    dispersion += expected.spread * (not expected.scored)
    made.dispersion = clip(dispersion, MIN_DISPERSION, MAX_DISPERSION)
