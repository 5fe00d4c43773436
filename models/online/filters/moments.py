"""The departure's hyperparameters by the method of moments, net of counting noise.

The moments are Haar wavelet variances (Guerrier, Skaloud, Stebler and Victoria-Feser 2013): how
much neighbouring blocks of 1, 2, 4, … buckets differ. Overdispersion, a fast departure and a slow
one each leave their own curve over those scales.

Given the sum of two blocks, Poisson counts would split binomially. Whatever they differ by beyond
that is the rate's, however small the counts are.
"""

import math
from typing import Annotated

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import factorise, solve
from countcast.models.parts import inline, part
from countcast.models.records import Record, Single, Table

SCALES = 12
# The parameters, as logs. A life is the number of buckets in which a departure falls to 1 / e.
DISPERSION, FAST_VARIANCE, FAST_LIFE, SLOW_VARIANCE, SLOW_LIFE = range(5)
PARAMETERS = 5
LEAST = (-14.0, -14.0, -1.0, -14.0, 1.0)
MOST = (2.0, 1.0, 6.0, 1.0, 9.0)


class Scale(Record):
    counts: Annotated[Floats, "<f4", 2]  # Of the two blocks being compared,
    means: Annotated[Floats, "<f4", 2]  # and what was normal for them.
    weight: Single  # How many pairs the estimate is worth.
    variance: Single
    fitted: Single


class Moments(Record):
    estimate: Annotated[Floats, "<f8", PARAMETERS]
    prior: Annotated[Floats, "<f8", PARAMETERS]
    scales: Annotated[Table[Scale], Scale, SCALES]


@part
def set_prior(moments: Moments, lent: Floats, count: float, days: float, tuned: Tuned) -> None:
    """For buckets that last so many `days`. Larger counts are calmer, relative to their size."""
    prior, calm = moments.prior, math.log(1 / (count + 1) + tuned.large_calm)
    prior[DISPERSION] = math.log(tuned.first_dispersion) + calm
    prior[FAST_VARIANCE] = math.log(tuned.first_fast) + calm
    prior[SLOW_VARIANCE] = math.log(tuned.first_slow) + calm
    prior[FAST_LIFE] = math.log(tuned.first_fast_buckets)
    prior[SLOW_LIFE] = math.log(
        clip(tuned.first_slow_days / days, tuned.shortest_slow, tuned.longest_slow)
    )
    for i in range(PARAMETERS):
        prior[i] += lent[i]


@part
def forget(moments: Moments) -> None:
    """What was measured from another normal says nothing of departures from this one."""
    for scale in moments.scales:
        scale.weight = scale.variance = 0.0
        scale.counts[0] = scale.counts[1] = scale.means[0] = scale.means[1] = 0.0
    for i in range(PARAMETERS):
        moments.estimate[i] = moments.prior[i]


@part
def add(
    moments: Moments, last: int, index: int, count: float, mean: float, longest: float, tuned: Tuned
) -> None:
    """Take in the bucket `index`, whose forerunner was `last`, for blocks up to the `longest`."""
    scales, carried_count, carried_mean = moments.scales, 0.0, 0.0
    for j in range(SCALES):
        if 1 << j > longest:
            break
        scale, side = scales[j], (last >> j) & 1
        scale.counts[side] += carried_count
        scale.means[side] += carried_mean
        if last >> (j + 1) == index >> (j + 1):
            break
        carried_count = scale.counts[0] + scale.counts[1]
        carried_mean = scale.means[0] + scale.means[1]
        _compare(scale, carried_count, carried_mean, tuned)
    scales[0].counts[index & 1] += count
    scales[0].means[index & 1] += mean


@part
def _compare(scale: Scale, total: float, mean: float, tuned: Tuned) -> None:
    if total > 1 and min(scale.means[0], scale.means[1]) > 1e-6 * mean:
        share = scale.means[0] / mean
        binomial = total * share * (1 - share)
        square = ((scale.counts[0] - total * share) / binomial) ** 2
        noise = 1 / binomial
        fitted = scale.fitted * (1 - 1 / total)
        weight = (fitted / (fitted + noise)) ** 2
        square = min(square, tuned.moment_clip * (fitted + noise))
        scale.weight += weight - scale.weight / tuned.moment_memory
        found = (square - noise) / (1 - 1 / total)
        scale.variance += weight / (scale.weight + 1e-30) * (found - scale.variance)
    for side in range(2):
        scale.counts[side] = scale.means[side] = 0.0


@inline
def haar_variance(kept: float, kept_across: float, block: float) -> float:
    """Of the difference between two neighbouring block means of an AR(1) with unit variance.

    One bucket keeps `kept` of it, and a block `kept_across`.
    """
    tail = kept * (1 - kept_across) * (3 - kept_across)
    return 2 * (block * (1 - kept * kept) - tail) / (block * (1 - kept)) ** 2


@part
def refine(moments: Moments, tuned: Tuned, work: Floats) -> None:
    """One Gauss-Newton step toward the parameters whose variances are the observed ones."""
    estimate, step, slopes = moments.estimate, work[PARAMETERS], work[PARAMETERS + 1]
    for i in range(PARAMETERS):
        sd = tuned.variance_sd if i <= FAST_VARIANCE else tuned.life_sd
        step[i] = (moments.prior[i] - estimate[i]) / sd**2
        for k in range(PARAMETERS):
            work[i, k] = (i == k) / sd**2
    dispersion = math.exp(estimate[DISPERSION])
    for j in range(SCALES):
        scale, block = moments.scales[j], 2.0**j
        slopes[DISPERSION] = 2 * dispersion / block
        for at in (FAST_VARIANCE, SLOW_VARIANCE):
            variance, rate = math.exp(estimate[at]), math.exp(-estimate[at + 1])
            slopes[at] = variance * haar_variance(math.exp(-rate), math.exp(-rate * block), block)
            rate /= 1.1
            longer = variance * haar_variance(math.exp(-rate), math.exp(-rate * block), block)
            slopes[at + 1] = (longer - slopes[at]) / math.log(1.1)
        scale.fitted = fitted = slopes[DISPERSION] + slopes[FAST_VARIANCE] + slopes[SLOW_VARIANCE]
        # Counts steadier than Poisson give a negative variance, which says no more than zero.
        miss = (
            max(
                scale.variance / fitted, -tuned.moment_floor * math.sqrt(2 / (scale.weight + 1e-30))
            )
            - 1
        )
        for i in range(PARAMETERS):
            step[i] += scale.weight / 2 * slopes[i] / fitted * miss
            for k in range(PARAMETERS):
                # A variance far above the fitted one curves the likelihood more.
                curvature = scale.weight / 2 * (1 + max(miss, 0.0))
                work[i, k] += curvature * slopes[i] * slopes[k] / fitted**2
    factorise(work, PARAMETERS)
    solve(work, step, PARAMETERS)
    for i in range(PARAMETERS):
        estimate[i] = clip(
            estimate[i] + clip(tuned.moment_step * step[i], -1.0, 1.0), LEAST[i], MOST[i]
        )
    estimate[SLOW_LIFE] = max(estimate[SLOW_LIFE], estimate[FAST_LIFE] + 1)
