"""Each filter's weight follows its recent log score."""

import math

from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Predictive
from countcast.models.online.numerics.likelihood import log_score
from countcast.models.parts import part
from countcast.models.records import Record, Table


class Vote(Record):
    score: float
    weight: float


@part
def pool(votes: Table[Vote], forecasts: Table[Predictive]) -> tuple[float, float]:
    """The mean and the dispersion of the filters' forecasts."""
    mean = dispersion = 0.0
    for k in range(len(votes)):
        mean += votes[k].weight * forecasts[k].mean
    for k in range(len(votes)):
        own = forecasts[k]
        apart = 2 * (own.mean - mean) / (own.mean + mean)
        dispersion += votes[k].weight * (own.dispersion + apart * apart)
    return mean, dispersion


@part
def vote(
    votes: Table[Vote],
    forecasts: Table[Predictive],
    count: float,
    memory: float,
    temper: float,
    tuned: Tuned,
) -> None:
    best, top, total = -math.inf, -math.inf, 0.0
    for k in range(len(votes)):
        votes[k].weight = log_score(count, forecasts[k].mean, forecasts[k].dispersion)
        best = max(best, votes[k].weight)
    for own in votes:
        own.score = memory * own.score + max(own.weight - best, -tuned.most_evidence)
        top = max(top, own.score)
    for own in votes:
        own.weight = math.exp(temper * (own.score - top))
        total += own.weight
    for own in votes:
        own.weight /= total
