"""Four ways of measuring how far a series is from normal, each a signed score.

sudden    the latest bucket, less the median of the ten before the last few
brief     the same for the median of those last few
slow      the median over some hours, which no short spike moves
silence   how rare the present run of zeros is
"""

import math
from typing import Any

from countcast.models.alerting.state import BRIEF, RING, SILENCE, SLOW, SUDDEN
from countcast.models.arrays import Floats
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median
from countcast.models.parts import inline, part

_FEW = 6


@inline
def score_of(count: float, low: float, high: float, dispersion: float) -> float:
    """In standard deviations, from the nearest mean that is normal."""
    return root_score(count, clip(count, low, high), 1.0, dispersion)


@part
def _push(ring: Any, first: int, distance: float, excess: float) -> None:
    for i in range(RING - 1, 0, -1):
        ring[i] = ring[i - 1]
    ring[0].first, ring[0].distance, ring[0].excess = first, distance, excess


@part
def _median(ring: Any, start: int, end: int, work: Floats) -> float:
    for i in range(start, end):
        work[i - start] = ring[i].distance
    return median(work, end - start)


@inline
def _beyond(distance: float, before: float) -> float:
    """A return to normal is no news, however sudden."""
    change = distance - before
    if change * distance <= 0:
        return 0.0
    return math.copysign(min(abs(change), 2 * abs(distance)), distance)


@part
def measure(series: Any, reading: Any, rules: Any, tuned: Any, work: Floats) -> bool:
    """Set the scores. True if the slow one is new."""
    buckets, scores = series.buckets, series.scores
    # Quiet hours are rougher, relative to their size, and matter less.
    roughness = math.exp(-tuned.quiet_hours * clip(reading.height, -3.0, 1.0))
    nearest = math.sqrt(clip(reading.count, reading.low, reading.high) + 0.375)
    distance = math.sqrt(reading.count + 0.375) - nearest
    _push(buckets, reading.index, distance, reading.count - reading.normal)
    series.seen += 1
    before, relative = _median(buckets, _FEW, RING, work), roughness * tuned.sudden_noise**2
    if before * series.incident.side > 0 > before * distance:
        before = 0.0  # An open incident is no level to jump from.
    sd = math.sqrt(1 + relative * (nearest + max(before, 0.0)) ** 2) / 2
    now, last = _beyond(distance, before), _beyond(buckets[1].distance, before)
    twice = tuned.twice * min(abs(now), abs(last)) * (now * last > 0)
    scores[SUDDEN] = math.copysign(max(abs(now), twice), now) / sd
    scores[BRIEF] = _beyond(_median(buckets, 0, _FEW, work), before) / sd
    series.latest = 2 * distance / math.sqrt(1 + relative * nearest**2)
    scores[SILENCE] = _count_zeros(series.zeros, scores[SILENCE], reading, tuned)
    dispersion = roughness * (tuned.slow_spread * reading.spread + tuned.slow_noise**2)
    dispersion += tuned.slow_offset * reading.offset_variance
    return _fill_block(series, reading, dispersion, rules, work)


@part
def _count_zeros(zeros: Any, log_chance: float, reading: Any, tuned: Any) -> float:
    """A job that keeps no exact time is missed once the zeros have spanned all its times."""
    if reading.count > 0:
        zeros.clear = zeros.normal = zeros.pending = 0.0
        return 0.0
    if zeros.normal < 0.5:  # Zeros at closed hours are no part of it.
        zeros.first = reading.index
    zeros.normal += reading.normal
    dispersion = reading.spread * tuned.silence_spread + 1e-9
    least = math.log1p(reading.low * dispersion) / dispersion
    if reading.bursty:
        zeros.pending += zeros.clear * (
            math.log1p(reading.normal * dispersion) / dispersion - least
        )
    else:
        least, zeros.pending, zeros.clear = least + zeros.pending, 0.0, 1.0
    return float(log_chance - least)


@part
def _fill_block(series: Any, reading: Any, dispersion: float, rules: Any, work: Floats) -> bool:
    block = series.block
    if block.size == 0:
        block.first = reading.index
        block.count = block.normal = block.low = block.high = 0.0
    block.size += 1
    block.count += reading.count
    block.normal += reading.normal
    block.low += reading.low
    block.high += reading.high
    if block.size < rules.block:
        return False
    score = score_of(block.count, block.low, block.high, dispersion)
    _push(series.blocks, block.first, score, block.count - block.normal)
    series.scores[SLOW] = _median(series.blocks, 0, int(rules.blocks), work)
    block.size = 0.0
    series.blocks_seen += 1
    return True


@part
def onset(series: Any, gauge: int, rules: Any, work: Floats) -> tuple[int, float]:
    """The bucket in which what this gauge reads began, and the counts over normal since."""
    if gauge == SILENCE:
        return series.zeros.first, -series.zeros.normal
    ring, side = (
        series.blocks if gauge == SLOW else series.buckets,
        math.copysign(1, series.scores[gauge]),
    )
    before = 0.0 if gauge == SLOW else _median(ring, _FEW, RING, work)
    now = _median(ring, 0, (1, _FEW, int(rules.blocks))[gauge], work)
    # The stretch, back from now, that gains most by being taken as past halfway.
    gain, best, excess, found = 0.0, -math.inf, 0.0, (ring[0].first, 0.0)
    if gauge == SLOW and series.block.size:
        excess = series.block.count - series.block.normal
    for i in range(RING if gauge == SLOW else _FEW):
        gain, excess = (
            gain + side * (ring[i].distance - (before + now) / 2),
            excess + ring[i].excess,
        )
        if gain > best:
            best, found = gain, (ring[i].first, excess)
    return found


@part
def forget(series: Any, side: int) -> None:
    """Keep an incident that is over from opening the next, either way."""
    for bucket in series.buckets:
        bucket.distance *= bucket.distance * side <= 0
    for block in series.blocks:
        block.distance = 0.0
    series.scores[SLOW] = series.block.size = 0.0
