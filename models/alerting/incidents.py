"""The life of an incident: it opens, may be worth announcing, and ends.

One that nobody is told of (wrong direction, too small, over budget, muted) is followed all the
same, so that it stays out of the bulk and can be announced if it grows.
"""

import math
from typing import Any

import numpy as np

from countcast.models.alerting import gauges, thresholds
from countcast.models.alerting.state import GAUGES, RING, SILENCE, SLOW, SUDDEN
from countcast.models.arrays import Floats
from countcast.models.jit import kernel
from countcast.models.parts import inline, part

FIRED, PASSED, LASTED, WORSENED = range(4)
CHANGE = np.dtype(
    [(name, "<i8") for name in ("position", "kind", "side", "first", "plain")]
    + [("excess", "<f8"), ("surprise", "<f8")]
)
"""An incident that fired or ended: its first bucket, and its counts over normal since then."""
WARM_UP = 24
_GOES_ON = FIRED
CLEAR = 4.0  # A score that plainly still belongs to the incident.


@kernel
def step(
    states: Any, readings: Any, budgets: Floats, all_rules: Any, constants: Any, out: Any
) -> int:
    """Take in each reading. Returns how many entries of `out` were written."""
    rules, tuned, work, used = all_rules.copy()[0], constants[0], np.empty(RING), 0
    for i in range(len(readings)):
        reading, series = readings[i], states[readings[i].row]
        rules.budget = max(all_rules[0].budget, budgets[i])
        if reading.known:
            used = _step(series, reading, rules, tuned, work, out, i, used)
    return used


@kernel
def standing(states: Any, row: int, all_rules: Any, constants: Any) -> tuple[float, float]:
    """The rarity of the furthest gauge's reading, and that of its threshold."""
    furthest, rules = 0.0, all_rules[0]
    for gauge in range(GAUGES):
        furthest = max(furthest, _reach(states[row], gauge, rules, constants[0])[0])
    return _rarity(furthest, rules), _rarity(1.0, rules)


@part
def _step(
    series: Any, reading: Any, rules: Any, tuned: Any, work: Floats, out: Any, i: int, used: int
) -> int:
    incident = series.incident
    series.debt = max(series.debt - 1 / rules.budget, 0.0)
    has_block = gauges.measure(series, reading, rules, tuned, work)
    gauge, reach, plain = _furthest(series, reading, rules, tuned)
    alarm = 0 if reach < 1 else 1 if series.scores[gauge] > 0 else -1
    if incident.side:
        sharp = gauge != SLOW and (plain or not incident.announced)
        ending = _follow(series, reading, alarm, sharp, rules)
        if ending != _GOES_ON and incident.announced:
            used = _write(out, used, i, ending, incident, 0.0)
            incident.announced = False
        incident.accepted |= ending == LASTED
        if ending in (PASSED, WORSENED):
            gauges.forget(series, incident.side * (alarm != incident.side))
            incident.side, alarm = 0, alarm * (gauge != SLOW)
    if alarm and not incident.side:
        _begin(series, gauge, alarm, rules, work)
    if not incident.side:
        thresholds.learn(series, has_block, rules, tuned)
        return used
    incident.plain |= plain and alarm == incident.side
    thresholds.follow(series)
    if alarm == incident.side and _is_news(series, reading, plain, reach, rules, tuned):
        incident.announced = True
        series.debt += not plain
        used = _write(out, used, i, FIRED, incident, _rarity(reach, rules))
    return used


@inline
def _rarity(reach: float, rules: Any) -> float:
    """log10 of how many buckets it would take a gauge to get this far by chance.

    Each side of each gauge has its share of the budget, and twice as far is eight times as rare.
    """
    return max(math.log10(2 * GAUGES * rules.budget * reach**3 + 1e-300), 0.0)


@part
def _reach(series: Any, gauge: int, rules: Any, tuned: Any) -> tuple[float, bool]:
    """A gauge's score as a share of its threshold, and whether that is a plain incident."""
    score = series.scores[gauge]
    if gauge == SILENCE:
        reach = -score / (math.log(rules.usual_budget) + tuned.silence)
        # Where short buckets often dip, one that dips to nothing is no news.
        dips = series.limits[SUDDEN, 0, 1] > 2.01 * tuned.plain * series.near[SUDDEN]
        dips &= rules.block > 1
        reach *= not dips or series.zeros.first < series.buckets[0].first
        return reach, reach >= 1
    limits = series.limits[gauge, int(score > 0)]
    return abs(score) / limits[0] if limits[0] else 0.0, 0 < limits[1] <= abs(score)


@part
def _furthest(series: Any, reading: Any, rules: Any, tuned: Any) -> tuple[int, float, bool]:
    """Of the gauges that point the way of this count, which must itself be unusual."""
    found, furthest, plain = SUDDEN, 0.0, False
    unusual = gauges.score_of(reading.count, reading.low, reading.high, reading.spread)
    for gauge in range(GAUGES if series.seen > WARM_UP else 0):
        if gauge == SILENCE or math.copysign(1.0, series.scores[gauge]) * unusual > 1:
            reach, is_plain = _reach(series, gauge, rules, tuned)
            plain |= is_plain
            if reach > furthest:
                found, furthest = gauge, reach
    return found, furthest, plain


@part
def _begin(series: Any, gauge: int, side: int, rules: Any, work: Floats) -> None:
    incident = series.incident
    incident.first, incident.excess = gauges.onset(series, gauge, rules, work)
    incident.side, incident.age, incident.calm, incident.against = side, 1.0, 0.0, 0.0
    incident.depth = incident.peak = max(side * series.latest, 1.0)
    incident.announced = incident.accepted = incident.plain = False


@part
def _follow(series: Any, reading: Any, alarm: int, sharp: bool, rules: Any) -> int:
    """How the open incident ends with this bucket, if it does.

    Page's (1954) cumulative sum weighs normal counts against the incident's own.
    """
    incident = series.incident
    score = incident.side * series.latest
    incident.age += 1
    # One bucket the other way is often a backlog, or the dip before it.
    incident.against = incident.against + 1 if alarm == -incident.side else 0.0
    if incident.against > incident.announced:
        return PASSED
    settled = incident.age > RING or not incident.announced
    # An outage that takes in a closed night is no worse for the morning.
    anew = reading.count > 0 or series.zeros.first == reading.index
    if alarm and sharp and settled and anew and score > 2 * incident.peak:
        return WORSENED
    incident.excess += reading.count - reading.normal
    if reading.count == 0 and incident.side < 0:  # No sign of a recovery, even at a closed hour.
        incident.peak = max(score, incident.peak)
        return LASTED if incident.age > rules.longest_silence else _GOES_ON
    apart = gauges.score_of(reading.count, reading.normal, reading.normal, reading.spread)
    if incident.accepted and incident.side * apart > CLEAR > score:
        return _GOES_ON  # Only the range has reached it, as happens while normal catches up.
    incident.peak = max(score, incident.peak * (1 - 1 / (2 * RING)))
    gap = min(incident.depth, CLEAR)
    incident.calm = max(incident.calm + min(gap * (gap / 2 - score), 1.0), 0.0)
    if incident.calm == 0:
        incident.depth += (score - incident.depth) / min(incident.age, RING)
    if incident.calm >= rules.calm:
        return PASSED
    return LASTED if incident.age > rules.longest and incident.calm == 0 else _GOES_ON


@inline
def size_of(count: float, normal: float) -> float:
    return abs(math.log((count + 1) / (normal + 1)))


@part
def _is_news(series: Any, reading: Any, plain: bool, reach: float, rules: Any, tuned: Any) -> bool:
    incident = series.incident
    if incident.announced or incident.accepted or reading.muted:
        return False
    low, high = min(reading.count, reading.normal), max(reading.count, reading.normal)
    large = high - low >= rules.min_change and high >= rules.min_ratio * low
    dismissed = size_of(reading.count, reading.normal) <= series.dismissed[int(incident.side > 0)]
    wanted = plain or not (dismissed or series.debt > tuned.credit * reach**tuned.overdraft)
    return bool(large and wanted and incident.side != rules.ignored_side)


@part
def _write(out: Any, at: int, position: int, kind: int, incident: Any, surprise: float) -> int:
    change = out[at]
    change.position, change.kind, change.side = position, kind, incident.side
    change.first, change.plain = incident.first, incident.plain
    change.excess, change.surprise = incident.excess, surprise
    return at + 1
