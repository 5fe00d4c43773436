"""The last stage: one negative binomial from the filters, calibrated for its lead time."""

from typing import Any

import numpy as np

from countcast.models.jit import kernel
from countcast.models.online.ensemble import calibration, weights
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import part

# Nothing is known before the first count: even odds on zero, and one in twenty on over 25,000.
_FIRST_MEAN, _FIRST_DISPERSION = 5000.0, 20.0
# A closed hour has next to nothing. Should a count come after all, it may be of any size.
_CLOSED_MEAN, _CLOSED_DISPERSION = 1e-3, 100.0


def blank(filters: int) -> Arrays:
    votes = np.zeros((1, filters), weights.VOTE)
    votes["weight"] = 1 / filters
    return {"calibration": np.zeros(1, calibration.CALIBRATION), "votes": votes}


@part
def _toward_sparse(mean: float, dispersion: float, seen: float, tuned: Any) -> tuple[float, float]:
    """A few buckets with hardly an event say little. Such series mostly turn out to be lumpy."""
    weight = 1 / ((1 + (seen / tuned.sparse_buckets) ** 2) * (1 + mean * mean))
    lumps = tuned.sparse_dispersion * weight / (1 + mean / tuned.sparse_mean) ** 2
    return mean + weight * (tuned.sparse_mean - mean), dispersion + lumps


@kernel
def run(states: Any, all_votes: Any, constants: Any, cues: Any, forecasts: Any, out: Any) -> None:
    """Pool `forecasts`, which has a row for each filter and a column for each cue."""
    tuned, work = constants[0], np.empty(calibration.TERMS)
    for i in range(len(cues)):
        cue, pooled = cues[i], out[i]
        state, votes = states[cue.row], all_votes[cue.row]
        if cue.first:
            pooled.mean, pooled.dispersion = _FIRST_MEAN, _FIRST_DISPERSION
            continue
        mean, dispersion = weights.pool(votes, forecasts, i)
        mean, dispersion = _toward_sparse(mean, dispersion, state.seen + state.events, tuned)
        pooled.mean, pooled.dispersion = calibration.correct(
            state, cue, mean, dispersion, tuned, work
        )
        if cue.observed:
            weights.vote(votes, forecasts, i, cue.winsorised, tuned)
            calibration.learn(state, cue, mean, dispersion, pooled, tuned, work)
        if cue.closed:
            pooled.mean, pooled.dispersion = _CLOSED_MEAN, _CLOSED_DISPERSION
