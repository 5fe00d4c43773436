"""The life of an incident: it opens, may be worth announcing, and ends.

One that nobody is told of (wrong direction, too small, muted) is followed all the same, so that
the gauges do not learn it and it can be announced if it grows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting import gauges, thresholds
from countcast.models.alerting.constants import Tuned
from countcast.models.alerting.state import BRIEF, GAUGES, SILENCE, SUDDEN, Incident, Rules, Series
from countcast.models.arrays import Floats
from countcast.models.jit import kernel
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.storage.history import Reading
from countcast.models.parts import inline, part
from countcast.models.records import Table

FIRED, PASSED, LASTED, WORSENED, ESCALATED = range(5)
CHANGE = np.dtype(
    [(name, "<i8") for name in ("position", "kind", "side", "first", "plain")]
    + [("excess", "<f8"), ("surprise", "<f8")]
)
"""An incident that fired, ended or became plain: its first bucket, and its excess since then."""
WARM_UP = 24
_GOES_ON = FIRED
CLEAR = 4.0  # A score that plainly still belongs to the incident.
_LATELY = 16  # Buckets.


class Alarm(NamedTuple):
    side: int  # 0 if there is none.
    gauge: int  # The quickest that is past its threshold, or `SILENCE`.
    reach: float  # The furthest score, over its threshold.
    plain: bool


@kernel
def step(
    states: Table[Series],
    readings: Table[Reading],
    budgets: Floats,
    all_rules: Table[Rules],
    constants: Table[Tuned],
    out: Any,
) -> int:
    """Take in each reading. Returns how many entries of `out` were written."""
    used = 0
    for i in range(len(readings)):
        reading, series = readings[i], states[readings[i].row]
        series.budget = budgets[i]
        if reading.known:
            used = _step(series, reading, all_rules[0], constants[0], out, i, used)
    return used


@kernel
def standing(
    states: Table[Series], row: int, all_rules: Table[Rules], constants: Table[Tuned]
) -> tuple[float, float]:
    """The rarity of the furthest gauge's reading, and that of its threshold."""
    series, rules = states[row], all_rules[0]
    furthest = _silence(series, rules, constants[0])
    for j in range(GAUGES):
        limit = thresholds.limits(series, j, rules, constants[0])[0]
        furthest = max(furthest, abs(series.gauges[j].score) / limit)
    return _rarity(furthest, series, rules), _rarity(1.0, series, rules)


@part
def _step(
    series: Series, reading: Reading, rules: Rules, tuned: Tuned, out: Any, i: int, used: int
) -> int:
    incident = series.incident
    gauges.measure(series, reading, rules, tuned)
    alarm = _alarm(series, reading, rules, tuned)
    if incident.side:
        ending = _follow(series, reading, alarm, rules)
        if ending != _GOES_ON and incident.announced:
            used = _write(out, used, i, ending, incident, 0.0)
            incident.announced = False
        incident.accepted |= ending == LASTED
        if ending == PASSED:
            gauges.forget(series, incident.side)
            alarm = alarm if alarm.side != incident.side else Alarm(0, 0, 0.0, False)
        if ending in (PASSED, WORSENED):
            incident.side = 0
    if alarm.side and not incident.side:
        _begin(series, reading, alarm)
    if alarm.side and alarm.side == incident.side:
        escalates = incident.announced and alarm.plain and not incident.plain
        incident.plain |= alarm.plain
        if escalates or _is_news(series, reading, alarm.plain, rules):
            # One that turns out to be plain was no false alert.
            series.debt = max(series.debt - escalates + (not incident.plain), 0.0)
            incident.announced, kind = True, ESCALATED if escalates else FIRED
            used = _write(out, used, i, kind, incident, _rarity(alarm.reach, series, rules))
    thresholds.learn(series, rules, tuned)
    return used


@inline
def _rarity(reach: float, series: Series, rules: Rules) -> float:
    """log10 of how many buckets it would take a gauge to get this far by chance.

    Each side of each gauge has its share of the budget, and twice as far is eight times as rare.
    """
    return max(math.log10(2 * GAUGES * max(series.budget, rules.budget) * reach**3 + 1e-300), 0.0)


@inline
def _silence(series: Series, rules: Rules, tuned: Tuned) -> float:
    return series.silence.surprisal / (math.log(rules.usual_budget) + tuned.silence)


@part
def _alarm(series: Series, reading: Reading, rules: Rules, tuned: Tuned) -> Alarm:
    """Of the gauges that point the way of this count, which must itself be off normal."""
    if series.seen <= WARM_UP:
        return Alarm(0, 0, 0.0, False)
    # Where short buckets often dip, one that dips to nothing is no silence.
    dips = rules.short and series.gauges[SUDDEN].tails[0] > gauges.STIRRING
    if not (dips and series.silence.first == reading.index) and _silence(series, rules, tuned) >= 1:
        return Alarm(-1, SILENCE, _silence(series, rules, tuned), True)
    found, furthest, plain = 0, 0.0, False
    apart = _score(reading, 1.0, 0.0)
    side = int(apart > 1) - int(apart < -1)
    for j in range(GAUGES - 1, -1, -1):
        gauge = series.gauges[j]
        if side * gauge.score > gauges.STIRRING:
            to_fire, to_be_plain = thresholds.limits(series, j, rules, tuned)
            if side * gauge.score >= to_fire:
                found, furthest = j, max(furthest, side * gauge.score / to_fire)
                plain |= side * gauge.score >= to_be_plain
    plain = plain and size_of(reading.count, reading.normal) > math.log(tuned.plain_ratio)
    return Alarm(side * (furthest > 0), found, furthest, plain)


@inline
def _score(reading: Reading, scale: float, spread: float) -> float:
    """In standard deviations, from the nearest mean that is normal."""
    nearest = clip(reading.count, scale * reading.low, scale * reading.high)
    return root_score(reading.count, nearest, 1.0, spread)


@part
def _begin(series: Series, reading: Reading, alarm: Alarm) -> None:
    incident = series.incident
    incident.first, incident.excess = series.silence.first, -series.silence.normal
    if alarm.gauge != SILENCE:
        gauge = series.gauges[alarm.gauge]
        incident.first, incident.excess = gauge.first, gauge.excess
    incident.side, incident.age, incident.spread = alarm.side, 1.0, reading.spread
    incident.calm = incident.against = 0.0
    incident.drift = reading.revision
    incident.depth = max(alarm.side * _score(reading, 1.0, reading.spread), 1.0)
    incident.size = _size(reading.count, reading.normal)
    incident.announced = incident.accepted = incident.plain = False


@part
def _follow(series: Series, reading: Reading, alarm: Alarm, rules: Rules) -> int:
    """How the open incident ends with this bucket, if it does.

    Page's (1954) cumulative sum weighs normal counts against the incident's own.
    """
    incident, side = series.incident, series.incident.side
    incident.age += 1
    # One bucket the other way is often a backlog, or the dip before it.
    incident.against = incident.against + 1 if alarm.side == -side else 0.0
    if incident.against > incident.announced:
        return PASSED
    # It is not over merely because normal has come to it, unless it is the new normal.
    scale = 1.0 if incident.accepted else math.exp(-side * max(side * incident.drift, 0.0))
    incident.drift += reading.revision
    size = _size(reading.count, scale * reading.normal)
    if not incident.spread:  # It began in another detector.
        incident.spread, incident.size = reading.spread, size
    if alarm.side == side and _is_worse(series, reading, alarm, size):
        return WORSENED
    incident.excess += reading.count - scale * reading.normal
    rise = 1.0 if incident.age <= _LATELY else 1 / _LATELY
    incident.size += (size - incident.size) * (rise if size > incident.size else 0.25 / _LATELY)
    if reading.count == 0 and side < 0:  # No sign of a recovery, even at a closed hour.
        return LASTED if incident.age > rules.longest_silence else _GOES_ON
    score, gap = side * _score(reading, scale, incident.spread), min(incident.depth, CLEAR)
    incident.calm = max(incident.calm + min(gap * (gap / 2 - score), 1.0), 0.0)
    if incident.calm == 0:
        incident.depth += (score - incident.depth) / min(incident.age, _LATELY)
    if incident.calm >= rules.calm:
        return PASSED
    return LASTED if incident.age > rules.longest and incident.calm == 0 else _GOES_ON


@part
def _is_worse(series: Series, reading: Reading, alarm: Alarm, size: float) -> bool:
    """Whether an alarm the same way is a new incident: twice the size, or a plain jump."""
    incident = series.incident
    sharp = alarm.gauge <= BRIEF or alarm.gauge == SILENCE
    news = not incident.announced or (alarm.plain and incident.age > _LATELY)
    # An outage that takes in a closed night is no worse for the morning.
    anew = reading.count > 0 or series.silence.first == reading.index
    jump = alarm.gauge == SUDDEN and alarm.plain and not incident.plain
    return sharp and news and anew and (jump or size > incident.size + math.log(2))


@inline
def _size(count: float, normal: float) -> float:
    """With a floor, since nothing at all is little worse than next to nothing."""
    return size_of(count + 2 + normal / 20, normal + 2 + normal / 20)


@inline
def size_of(count: float, normal: float) -> float:
    return abs(math.log((count + 1) / (normal + 1)))


@part
def _is_news(series: Series, reading: Reading, plain: bool, rules: Rules) -> bool:
    incident = series.incident
    if incident.announced or incident.accepted or incident.calm or reading.muted:
        return False
    low, high = min(reading.count, reading.normal), max(reading.count, reading.normal)
    large = high - low >= rules.min_change and high >= rules.min_ratio * low
    dismissed = size_of(reading.count, reading.normal) <= series.dismissed[int(incident.side > 0)]
    return large and (plain or not dismissed) and incident.side != rules.ignored_side


@part
def _write(out: Any, at: int, position: int, kind: int, incident: Incident, surprise: float) -> int:
    change = out[at]
    change.position, change.kind, change.side = position, kind, incident.side
    change.first, change.plain = incident.first, incident.plain
    change.excess, change.surprise = incident.excess, surprise
    return at + 1
