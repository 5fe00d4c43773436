"""Covariates: a linear effect of each on the log rate, by weighted least squares.

Counts and covariates are both measured from their last few values. Otherwise a passing departure
would be put down to whichever covariate happened to be high.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal.layout import Regression
from countcast.models.online.numerics.likelihood import mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import factorise, solve, whiten
from countcast.models.parts import inline, part


@inline
def _standard(fit: Regression, column: int, value: float, tuned: Tuned) -> float:
    """A covariate in units of the furthest that it has gone from its first value."""
    change = clip(value - fit.centre[column], -1e300, 1e300)
    if fit.scale[column] > 0:
        return clip(change / fit.scale[column], -tuned.covariate_reach, tuned.covariate_reach)
    return float((change > 0) - (change < 0)) if fit.seen else 0.0


@part
def forecast(
    fit: Regression, covariates: Floats, tuned: Tuned, work: Floats
) -> tuple[float, float]:
    """Their effect on the log rate, and its variance."""
    effect = 0.0
    for column in range(len(covariates)):
        value = _standard(fit, column, covariates[column], tuned)
        effect += fit.effect[column] * value
        work[column] = value - fit.lately[column]
    return effect, min(
        whiten(fit.factor, work, len(covariates)), tuned.covariate_doubt
    ) if fit.seen else 0.0


@part
def learn(
    fit: Regression,
    covariates: Floats,
    count: float,
    normal: float,
    noise: float,
    tuned: Tuned,
    work: Floats,
) -> float:
    """`normal` has their present effects in it. Returns how much it has been revised."""
    size, most = len(covariates), tuned.covariate_miss
    _, variance = forecast(fit, covariates, tuned, work)
    mean = mean_of(math.log(normal) + fit.departure)
    # The log of the ratio, which turns linear among small counts.
    miss = math.log((count + 2) / (mean + 2)) * (mean + 2) / mean
    noise += 1 / mean
    weight = min(tuned.outlier**2 * (noise + variance) / (miss * miss + 1e-300), 1.0)
    miss = (
        clip(miss * math.sqrt(weight), -most * (1 + 1 / mean), most * (1 + 1 / mean))
        if fit.seen
        else 0.0
    )
    response, revision = miss, 0.0
    for i in range(size):
        _rescale(fit, i, covariates[i], size, tuned)
        work[i] = _standard(fit, i, covariates[i], tuned) - fit.lately[i]
        response += fit.effect[i] * work[i]
    for i in range(size):
        fit.moment[i] += (
            weight / noise * work[i] * response - fit.moment[i] / tuned.covariate_memory
        )
        for j in range(size):
            gained = weight / noise * work[i] * work[j]
            fit.information[i, j] += gained - fit.information[i, j] / tuned.covariate_memory
        miss += fit.effect[i] * work[i]
        revision -= fit.effect[i] * fit.lately[i]
    _estimate(fit, size)
    for i in range(size):
        miss -= fit.effect[i] * work[i]
        revision += fit.effect[i] * fit.lately[i]
        fit.lately[i] += tuned.covariate_pace * work[i]
    fit.departure = clip(
        fit.departure + tuned.covariate_pace * clip(miss, -most, most) - revision, -30.0, 30.0
    )
    fit.seen += 1
    return revision


@part
def _estimate(fit: Regression, size: int) -> None:
    """Solve for the effects. The prior of each is standard normal."""
    for i in range(size):
        fit.effect[i] = fit.moment[i]
        for j in range(size):
            fit.factor[i, j] = fit.information[i, j] + (i == j)
    factorise(fit.factor, size)
    solve(fit.factor, fit.effect, size)


@part
def _rescale(fit: Regression, column: int, value: float, size: int, tuned: Tuned) -> None:
    """Widen a covariate's scale to hold this value, so that its unit does not matter."""
    if fit.seen == 0:
        fit.centre[column] = value
    change, scale = min(abs(value - fit.centre[column]), 1e300), fit.scale[column]
    if scale == 0:
        fit.scale[column] = change
    elif change > tuned.covariate_rescale * scale:
        growth = min(change / scale, tuned.covariate_reach)
        fit.scale[column] *= growth
        fit.effect[column] *= growth
        fit.lately[column] /= growth
        fit.moment[column] /= growth
        for other in range(size):
            fit.information[column, other] /= growth
            fit.information[other, column] /= growth


def effects(fit: Any, size: int) -> Floats:
    """On the log rate, of one unit of each covariate."""
    scale = fit["scale"][:size]
    found: Floats = fit["effect"][:size] / np.where(scale > 0, scale, np.inf)
    return found


def solve_effects(fit: Any, size: int) -> None:
    _estimate(fit.view((np.record, fit.dtype)), size)


def carry(old: Any, new: Any, columns: Sequence[int | None]) -> None:
    """`columns[j]` is the old position of covariate j, or None if it is new."""
    places = [place for place, source in enumerate(columns) if source is not None]
    sources = [source for source in columns if source is not None]
    new["seen"], new["departure"] = old["seen"] * bool(places), old["departure"]
    for name in ("centre", "scale", "lately", "moment"):
        new[name][places] = old[name][sources]
    new["information"][np.ix_(places, places)] = old["information"][np.ix_(sources, sources)]
    solve_effects(new, len(columns))
