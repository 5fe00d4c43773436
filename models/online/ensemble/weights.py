"""Each filter's weight follows its recent log score."""

import math
from typing import Any

import numpy as np

from countcast.models.online.numerics.likelihood import log_score
from countcast.models.parts import part

VOTE = np.dtype([("score", "<f8"), ("weight", "<f8")])


@part
def pool(votes: Any, forecasts: Any, i: int) -> tuple[float, float]:
    """The mean and the dispersion of the filters' forecasts in column i."""
    mean = dispersion = 0.0
    for k in range(len(votes)):
        mean += votes[k].weight * forecasts[k, i].mean
    for k in range(len(votes)):
        own = forecasts[k, i]
        apart = 2 * (own.mean - mean) / (own.mean + mean)
        dispersion += votes[k].weight * (own.dispersion + apart * apart)
    return mean, dispersion


@part
def vote(votes: Any, forecasts: Any, i: int, count: float, tuned: Any) -> None:
    best, top, total = -math.inf, -math.inf, 0.0
    for k in range(len(votes)):
        votes[k].weight = log_score(count, forecasts[k, i].mean, forecasts[k, i].dispersion)
        best = max(best, votes[k].weight)
    for own in votes:
        own.score = tuned.vote_memory * own.score + max(own.weight - best, -tuned.most_evidence)
        top = max(top, own.score)
    for own in votes:
        own.weight = math.exp(tuned.temper * (own.score - top))
        total += own.weight
    for own in votes:
        own.weight /= total
