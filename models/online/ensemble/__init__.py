"""The last stage: one negative binomial from the filters, as wide as its lead calls for."""

import math
from typing import Any

import numpy as np

from countcast.models.jit import kernel
from countcast.models.online.ensemble import calibration, weights
from countcast.models.online.ensemble.calibration import Calibration
from countcast.models.online.ensemble.weights import Vote
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Expected, Guide, Predictive, Request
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
    votes, hedges = Vote.zeros(1, filters), Vote.zeros(1, 2)
    votes["weight"], hedges["weight"] = 1 / filters, (1, 0)
    return {"calibration": Calibration.zeros(1), "votes": votes, "hedges": hedges}


def run(arrays: Arrays, tuned: np.ndarray, batch: Batch, forecasts: np.ndarray) -> np.ndarray:
    """Pool `forecasts`, which has a row for each filter and a column for each request."""
    pooled, rivals = Predictive.zeros(len(batch.requests)), Predictive.zeros(2)
    state = arrays["calibration"], arrays["votes"], arrays["hedges"]
    _run(*state, tuned, *batch, forecasts, rivals, pooled)
    return pooled


@kernel
def _run(
    states: Table[Calibration],
    all_votes: Table[Table[Vote]],
    all_hedges: Table[Table[Vote]],
    constants: Table[Tuned],
    requests: Table[Request],
    normals: Table[Expected],
    guides: Table[Guide],
    forecasts: Any,
    rivals: Table[Predictive],
    out: Table[Predictive],
) -> None:
    tuned, terms = constants[0], np.empty(calibration.TERMS)
    for i in range(len(requests)):
        request, expected, guide, made = requests[i], normals[i], guides[i], out[i]
        state, votes, voters = states[request.row], all_votes[request.row], forecasts[:, i]
        if expected.first:
            made.mean, made.dispersion = _FIRST_MEAN, _FIRST_DISPERSION
            continue
        most = _bound(state, expected, tuned)
        mean, dispersion = weights.pool(votes, voters)
        mean, dispersion = _toward_sparse(mean, dispersion, state.seen + state.events, tuned)
        calibration.correct(state, expected, guide, mean, dispersion, tuned, terms, made)
        rivals[0].mean, rivals[0].dispersion = made.mean, made.dispersion
        if expected.lead == expected.gap:  # Buckets are days, so normal has seen the last one too.
            _hedge(all_hedges[request.row], rivals, request, expected, guide, tuned, made)
        if expected.gap > 1:
            _toward_normal(state, expected, guide, tuned, made)
        made.mean = min(made.mean, most)
        if expected.closed:
            made.mean, made.dispersion = _CLOSED_MEAN, _CLOSED_DISPERSION
        if request.observed:
            weights.vote(votes, voters, guide.winsorised, tuned.vote_memory, tuned.temper, tuned)
            if expected.gap == 1 and expected.known:
                calibration.learn(state, request.count, rivals[0], tuned, terms)
            calibration.remember(state, request.count, expected, guide, mean, dispersion, tuned)


@part
def _bound(state: Calibration, expected: Expected, tuned: Tuned) -> float:
    """The filters may not carry a forecast far past both normal and what has come several times."""
    shown = max(expected.normal, state.highest[-1] * expected.inputs, tuned.sparse_mean)
    return tuned.most_over_shown * shown if state.highest[-1] else math.inf


@part
def _toward_sparse(
    mean: float, dispersion: float, seen: float, tuned: Tuned
) -> tuple[float, float]:
    """A few buckets with hardly an event say little. Such series mostly turn out to be lumpy."""
    weight = 1 / ((1 + (seen / tuned.sparse_buckets) ** 2) * (1 + mean * mean))
    lumps = tuned.sparse_dispersion * weight / (1 + mean / tuned.sparse_mean) ** 2
    return mean + weight * (tuned.sparse_mean - mean), dispersion + lumps


@part
def _scored(expected: Expected, guide: Guide) -> float:
    """The dispersion about normal. That is scored by slot, so a shorter bucket has some more."""
    if expected.slot_buckets == 1:
        return expected.spread + expected.doubt
    # Two buckets of a slot are a third of it apart on average.
    fast = guide.fast_variance * (1 - math.pow(abs(guide.alpha), expected.slot_buckets / 3))
    own = (guide.dispersion + fast) * (1 - 1 / expected.slot_buckets)
    return expected.spread + expected.doubt + own


@part
def _hedge(
    hedges: Table[Vote],
    rivals: Table[Predictive],
    request: Request,
    expected: Expected,
    guide: Guide,
    tuned: Tuned,
    made: Predictive,
) -> None:
    """Pool the first rival, which is the filters' forecast, with normal alone."""
    rivals[1].mean, rivals[1].dispersion = expected.normal, _scored(expected, guide)
    mean, dispersion = weights.pool(hedges, rivals)
    made.mean, made.dispersion = mean, min(dispersion, MAX_DISPERSION)
    if request.observed:
        weights.vote(hedges, rivals, request.count, tuned.hedge_memory, tuned.hedge_temper, tuned)


@part
def _toward_normal(
    state: Calibration, expected: Expected, guide: Guide, tuned: Tuned, made: Predictive
) -> None:
    """Beyond the next bucket, the filters hand over to what normal has scored at that lead."""
    a_day = expected.gap / expected.lead
    life = tuned.departure_days * a_day if a_day > 1 else tuned.departure_buckets
    fade = 1 / (1 + life / (expected.gap - 1))
    made.mean = mean_of(math.log(made.mean) * (1 - fade) + fade * guide.offset)
    dispersion = made.dispersion + expected.spread
    if expected.scored:
        far = tuned.lead_margin * _scored(expected, guide) + tuned.far_departure * state.away
        far += min(guide.shift**2, 1.0) * guide.shift_kept * (1 - guide.shift_kept)
        share = min(math.log(expected.gap) / math.log(tuned.handover_days * a_day + 1), 1.0)
        dispersion = made.dispersion * (far / made.dispersion) ** share
    made.dispersion = clip(dispersion, MIN_DISPERSION, MAX_DISPERSION)
