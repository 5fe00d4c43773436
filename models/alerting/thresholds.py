"""How far each gauge must read, from a histogram of its past readings.

A threshold starts at some multiple of their bulk. It is then raised until few readings have come
near it. A series with heavy tails has near misses of every size, so its threshold climbs. Plain
incidents stand clear of all the rest and are never counted, so they move nothing.
"""

import math
from typing import Any

from countcast.models.alerting.state import BINS, LEARNED, RING, SLOW, SUDDEN
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part

_TO_DOUBLE, _AT_ONE = 3, 6  # Bins for each doubling of a score, and those under a score of 1.
_UPDATE_EVERY, _YOUNG = 16, 128  # Readings.


@inline
def _edge(place: float) -> float:
    return float(2.0 ** ((place - _AT_ONE) / _TO_DOUBLE))


@part
def learn(series: Any, has_block: bool, rules: Any, tuned: Any) -> None:
    """Take in the readings of a bucket that is in no incident."""
    for gauge in range(LEARNED):
        seen = series.blocks_seen if gauge == SLOW else series.seen
        if (gauge == SLOW and not has_block) or seen < RING // 2:
            continue
        _count(series, gauge)
        if seen < _YOUNG or seen % _UPDATE_EVERY == 0:
            # Early readings are soon forgotten: little was known of normal then.
            memory = min(seen, rules.memory / (rules.block if gauge == SLOW else 1.0))
            _update(
                series, gauge, 1 - (1 if seen < _YOUNG else _UPDATE_EVERY) / memory, rules, tuned
            )


@part
def follow(series: Any) -> None:
    """An incident counts as one near miss when it ends, unless it was plain."""
    for gauge in range(LEARNED):
        if abs(series.scores[gauge]) > max(abs(series.peaks[gauge]), series.near[gauge]):
            series.peaks[gauge] = series.scores[gauge]
        series.peaks[gauge] *= not series.incident.plain


@part
def _count(series: Any, gauge: int) -> None:
    """An excursion from the bulk is one near miss, however many readings it lasts."""
    score, peak, near = series.scores[gauge], series.peaks[gauge], series.near[gauge]
    if 0 < near < abs(score) and score * peak >= 0:
        series.peaks[gauge] = score if abs(score) > abs(peak) else peak
        score = math.copysign(near / _edge(_AT_ONE + 1), score)
    elif peak:
        score, series.peaks[gauge] = peak, 0.0
    place = clip(math.log2(abs(score) + 1e-9) * _TO_DOUBLE + _AT_ONE, 0.0, BINS - 1.0)
    series.histograms[gauge, int(score > 0), int(place)] += 1


@part
def _update(series: Any, gauge: int, kept: float, rules: Any, tuned: Any) -> None:
    """Forget all but a share of the histogram, and set the gauge's limits."""
    counts, total = series.histograms[gauge], 0.0
    for side in range(2):
        for place in range(BINS):
            counts[side, place] = counts[side, place] * kept if counts[side, place] > 1e-6 else 0.0
            total += counts[side, place]
    if gauge == SLOW:
        bulk, times, floor = _passed(counts, 0, 2, total / 10), tuned.slow_times, tuned.slow_least
    else:
        bulk = _passed(counts, 0, 2, total / 100)
        times = tuned.sudden_times if gauge == SUDDEN else tuned.brief_times
        floor = tuned.sudden_least if gauge == SUDDEN else tuned.brief_least
    youth = tuned.slow_youth if gauge == SLOW else tuned.youth
    least = max(times * bulk, floor) * (1 + youth / (total + 1))
    series.near[gauge] = least / 2
    allowed = tuned.near_misses * total * (rules.block if gauge == SLOW else 1.0)
    for side in range(2):
        usual = 2 * _passed(counts, side, side + 1, allowed / rules.usual_budget + 1)
        # The further the near misses have raised it, the heavier the tail beyond it.
        plain = tuned.plain * least * max(usual / least, 1.0) ** tuned.tail_power
        chosen = 2 * _passed(counts, side, side + 1, allowed / rules.budget + 1)
        chosen = max(chosen, least * (rules.budget / rules.usual_budget) ** 0.1)
        series.limits[gauge, side, 0], series.limits[gauge, side, 1] = min(chosen, plain), plain


@part
def _passed(counts: Any, first_side: int, end_side: int, readings: float) -> float:
    """The score that this many readings passed."""
    for place in range(BINS - 1, -1, -1):
        here = 0.0
        for side in range(first_side, end_side):
            here += counts[side, place]
        if here > readings:
            return _edge(place + 1 - readings / here)
        readings -= here
    return 0.0
