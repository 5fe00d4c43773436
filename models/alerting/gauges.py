"""How far a series is from normal, over four spans, and how rare its present run of zeros is.

A gauge is a moving average of counts, from the latest bucket alone to about four hours. The slowest
is compared with normal. The others are compared with normal at the series' recent level, so that
they see a step however far the day has drifted. Each learns the negative-binomial dispersion of its
own errors, and its score is the deviance residual, which on textbook counts is a standard normal.
"""

import math

from countcast.models.alerting.constants import Tuned
from countcast.models.alerting.state import (
    BRIEF,
    GAUGES,
    SLOW,
    SUDDEN,
    Gauge,
    Rules,
    Series,
    Silence,
)
from countcast.models.online.numerics.simd import clip
from countcast.models.online.storage.history import Reading
from countcast.models.parts import inline, part

STIRRING = 2.0  # The score at which an excursion begins.
OUTLIER = 3.0  # Drawing counts in to this many standard deviations loses 0.5% of their variance.
_LEAST_MEAN = 0.1  # Or two calls at a closed hour would be an incident.
_FEW_EVENTS = 10.0  # A smaller mean says little of the dispersion.
_MOST_DISPERSION = 4.0  # Or the start of an idle series would leave it deaf.
TINY = 1e-30  # Keeps what decays from going subnormal, which is slow.


@part
def deviance(count: float, mean: float, dispersion: float) -> float:
    """The deviance residual, or near the mean Pearson's, which is quicker and about the same."""
    mean = max(mean, _LEAST_MEAN)
    pearson = (count - mean) / math.sqrt(mean + dispersion * mean * mean)
    if abs(pearson) < 1.5:
        return pearson
    size = 1 / (dispersion + 1e-12)
    half = count * math.log((count + TINY) / mean)
    half -= (count + size) * math.log1p(max((count - mean) / (mean + size), 1e-15 - 1))
    return math.copysign(math.sqrt(2 * max(half, 0.0)), pearson)


@inline
def _log_normal_score(count: float, mean: float, dispersion: float) -> float:
    variance = math.log1p(dispersion + 1e-12)
    return (math.log(count / max(mean, _LEAST_MEAN)) + variance / 2) / math.sqrt(variance)


@inline
def _winsorise(count: float, low: float, high: float, dispersion: float) -> float:
    """The upper limit allows for skew (Cornish and Fisher 1938)."""
    least = low - OUTLIER * math.sqrt(low + dispersion * low * low)
    most = high + OUTLIER * math.sqrt(high + dispersion * high * high)
    return clip(count, least, most + (OUTLIER**2 - 1) / 6 * (1 + 2 * dispersion * high))


@inline
def _weight_of(mean: float) -> float:
    """From 0 to 1: how much an error about this mean says of the dispersion."""
    return (mean / (mean + _FEW_EVENTS)) ** 2


@inline
def _level(gauge: Gauge, normal: float, span: float) -> float:
    """It leans toward 1 where it rests on little, as at opening time."""
    prior = (1 + max(normal - 2 * gauge.level_normal, 0.0)) / span
    return (gauge.level_count + prior) / (gauge.level_normal + prior)


@inline
def _is_shapeless(series: Series, rules: Rules) -> bool:
    """A first day's normal is flat, so the forecast is the better level, except in a fault."""
    return series.seen < rules.day and not series.incident.side


@part
def measure(series: Series, reading: Reading, rules: Rules, tuned: Tuned) -> None:
    series.seen += 1
    count, sudden = reading.count, series.gauges[SUDDEN]
    nearest = clip(count, reading.low, reading.high)
    normal = nearest if reading.bursty else reading.normal
    # The quiet hours of a restless series are rougher, relative to their size.
    rough = math.exp(-series.restless * clip(reading.height, -3.0, 1.0))
    if _is_shapeless(series, rules):
        sudden.level_count, sudden.level_normal = reading.mean, normal
    local = normal * _level(sudden, normal, 1.0)
    mild = _winsorise(
        count, min(local, nearest), max(local, nearest), rough * max(sudden.dispersion, 0.0)
    )
    before = sudden.count * normal / (sudden.normal + TINY)
    confirmed = clip(count, min(mild, before), max(mild, before))  # By two buckets in a row.
    for j in range(GAUGES):
        gauge, span = series.gauges[j], rules.spans[j]
        if not gauge.weight:
            gauge.count = gauge.normal = gauge.low = gauge.nearest = normal
            gauge.level_count = gauge.level_normal = normal
            gauge.dispersion = gauge.estimate = reading.spread
            gauge.weight = _weight_of(rules.worths[j] * normal + TINY)
        gauge.learned += 1
        pace = 1 / min(span, gauge.learned)
        believed = count if j == SUDDEN else confirmed if j == BRIEF else mild
        gauge.count += pace * (believed - gauge.count + TINY)
        gauge.normal += pace * (normal - gauge.normal + TINY)
        gauge.low += pace * (reading.low - gauge.low + TINY)
        gauge.nearest += pace * (nearest - gauge.nearest + TINY)
        score = _score(series, j, reading, normal, rough, rules, tuned)
        if score * gauge.score <= 0 or abs(gauge.score) < STIRRING:
            gauge.first, gauge.excess = reading.index, 0.0
        gauge.score, gauge.excess = score, gauge.excess + count - reading.normal
        pace = 1 / min(tuned.level_spans * span, series.seen)
        gauge.level_count += pace * (mild - gauge.level_count + TINY)
        gauge.level_normal += pace * (normal - gauge.level_normal + TINY)
        # Where normal has begun a new day, the level is that of the last.
        gauge.stale = 1.0 if reading.revision else gauge.stale * (1 - pace) ** 2 + TINY
        if reading.relearned:
            gauge.count, gauge.level_count = gauge.normal, gauge.level_normal
            gauge.learned = min(gauge.learned, tuned.level_spans * span) if j else gauge.learned
            gauge.estimate = min(gauge.estimate, sudden.estimate)
        gauge.dispersion += (gauge.estimate - gauge.dispersion + TINY) / (tuned.lag_spans * span)
        gauge.dispersion = min(gauge.dispersion, gauge.estimate)
    _count_zeros(series.silence, reading, max(sudden.dispersion, 1e-9))


@part
def _score(
    series: Series,
    j: int,
    reading: Reading,
    normal: float,
    rough: float,
    rules: Rules,
    tuned: Tuned,
) -> float:
    """A gauge's score, after which it learns from its error."""
    gauge, span, worth = series.gauges[j], rules.spans[j], rules.worths[j]
    level, doubt = _level(gauge, normal, span), gauge.stale * reading.offset_variance
    if j == SLOW:
        level, doubt = 1.0, reading.offset_variance + tuned.slow_noise**2
    if j == SUDDEN and rules.short:  # Real traffic seldom keeps to a step of normal to the minute.
        step = 2 * (normal - gauge.level_normal) / (normal + gauge.level_normal)
        doubt += series.restless * (tuned.step_noise * step) ** 2
    count, mean = worth * gauge.count, worth * level * gauge.normal
    # It has at least the noise of this bucket's share in it, which for a job is nearly all.
    least = series.gauges[SUDDEN].dispersion * min(normal / (span * gauge.normal), 1.0) ** 2
    own = rough * max(gauge.dispersion, least, 0.0)
    dispersion = max(own, series.restless * tuned.restless_noise**2) + doubt
    score = raw = deviance(count, mean, dispersion)
    if abs(raw) > STIRRING and not (j == SUDDEN and _is_shapeless(series, rules)):
        # Noise lifts `nearest` above the foot of a wide range, so a drop is measured from the foot.
        apart = deviance(count, worth * (gauge.nearest if raw > 0 else gauge.low), dispersion)
        score = clip(raw, min(apart, 0.0), max(apart, 0.0))  # A return to normal is no news.
    if score > STIRRING:  # Far out, a rough series' spikes are more often log-normal than gamma.
        score = clip(_log_normal_score(count, mean, dispersion), tuned.least_spike * score, score)
    # Early errors are soon forgotten, since little was known of normal then.
    gain = 1 / min(gauge.learned / tuned.forgetting + span, rules.memory)
    # For a busy bucket, the age is in others like it. A nightly job is young for weeks.
    age = gauge.learned * min(gauge.weight / _weight_of(mean + TINY), 1.0)
    teaches = abs(raw) < OUTLIER or not series.incident.side
    if teaches:
        _learn_dispersion(gauge, _winsorise(count, mean, mean, own) - mean, mean, rough, gain)
    if j == SUDDEN:  # Deviance residuals of sparse counts are biased, and so look correlated.
        error = (count - mean) / math.sqrt(1 + mean + dispersion * mean * mean)
        _follow_correlation(series, clip(error, -STIRRING, STIRRING), gain, rules, tuned)
    # Rough spells last. And an average of unequal buckets is noisier than its sum says.
    variance = max(gauge.unrest, 1.0)
    square = min(raw * raw, OUTLIER**2 * variance) if teaches or j == SUDDEN else 1.0
    gauge.unrest += (square - gauge.unrest + TINY) / (tuned.unrest_spans * span)
    variance *= max(normal / gauge.normal, 1.0)
    # A young gauge is unsure of its dispersion, and so of that part of its variance.
    variance *= 1 + tuned.youth * span / max(age, 1.0) * min(reading.spread * mean, 1.0)
    return score / math.sqrt(variance)


@inline
def _learn_dispersion(gauge: Gauge, error: float, mean: float, rough: float, gain: float) -> None:
    """By moments. It may go below 0, so that it is unbiased for Poisson counts."""
    precision = 1 / (mean + _FEW_EVENTS) ** 2
    gauge.weight += gain * (_weight_of(mean) - gauge.weight + TINY)
    unexplained = (error * error - mean) / rough - gauge.estimate * mean * mean
    moved = gauge.estimate + gain * unexplained * precision / gauge.weight
    gauge.estimate = clip(moved, -1.0, _MOST_DISPERSION)


@inline
def _follow_correlation(
    series: Series, score: float, gain: float, rules: Rules, tuned: Tuned
) -> None:
    """Successive scores of textbook counts are uncorrelated, and those of most real ones not."""
    series.products += gain * (score * series.last - series.products + TINY)
    series.squares += gain * (score * score - series.squares + TINY)
    by_chance = STIRRING / math.sqrt(min(series.gauges[SUDDEN].learned, rules.memory))
    beyond = series.products / series.squares - by_chance
    series.last, series.restless = score, clip(beyond / tuned.correlation, 0.0, 1.0)


@part
def _count_zeros(zeros: Silence, reading: Reading, dispersion: float) -> None:
    """A job that keeps no exact time is missed once the zeros have spanned all its times."""
    if reading.count > 0:
        zeros.clear = zeros.normal = zeros.pending = zeros.surprisal = 0.0
        return
    if zeros.normal < 0.5:  # Zeros at closed hours are no part of it.
        zeros.first = reading.index
    zeros.normal += reading.normal
    least = math.log1p(reading.low * dispersion) / dispersion
    if reading.bursty:
        usual = math.log1p(reading.normal * dispersion) / dispersion
        zeros.pending += zeros.clear * (usual - least)
    else:
        least, zeros.pending, zeros.clear = least + zeros.pending, 0.0, 1.0
    zeros.surprisal += least


@part
def forget(series: Series, side: int) -> None:
    """Keep an incident that is over from opening the next, either way."""
    for gauge in series.gauges:
        if side * (gauge.count - gauge.normal) > 0:
            gauge.count, gauge.score = gauge.normal, 0.0
        if side * (gauge.level_count - gauge.level_normal) > 0:
            gauge.level_count = gauge.level_normal
