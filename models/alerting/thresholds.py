"""How far each gauge must read to fire, and to be plain.

On textbook counts a score is a standard normal, so the threshold for any budget is known. It is
raised where the series is restless, and where its near misses show a heavier tail. Plain incidents
are never counted as near misses, so however many there are, they move nothing.
"""

import math

from countcast.models.alerting.constants import Tuned
from countcast.models.alerting.gauges import OUTLIER, STIRRING, TINY
from countcast.models.alerting.state import SLOW, Rules, Series
from countcast.models.parts import inline, part


@inline
def _gaussian(draws: float) -> float:
    """The score that a standard normal passes once in this many draws, from about ten up."""
    nats = math.log(draws)
    return math.sqrt(2 * nats - math.log(4 * math.pi * nats))


@inline
def _memory(series: Series, rules: Rules, tuned: Tuned) -> tuple[float, float]:
    """Buckets that the tails remember, and those between near misses if the tails are Gaussian."""
    memory = min(2.0 * series.seen + tuned.rarest, rules.memory)
    return memory, min(memory / tuned.near_misses, tuned.rarest)


@part
def limits(series: Series, j: int, rules: Rules, tuned: Tuned) -> tuple[float, float]:
    """On the side of its present score."""
    up = series.gauges[j].score > 0
    chosen = _gaussian(tuned.shares * max(series.budget, rules.budget))
    restless = chosen * (1 + series.restless * tuned.lift * (j != SLOW))
    tail = max(series.gauges[j].tails[int(up)] - tuned.usual_tail, 0.0)
    # A loss has a bound. A spike has none, so a heavy upper tail is likely to be heavier still.
    tail *= 1 + up * tail * tuned.tail_growth
    tail *= (chosen / _gaussian(_memory(series, rules, tuned)[1])) ** 2  # As it is extrapolated.
    clear = _gaussian(tuned.shares * rules.usual_budget) + tuned.clear
    plain = max(restless, clear, chosen + (1 + up) * tail)
    return min(max(restless, chosen + tail) * math.sqrt(1 + series.debt), plain), plain


@part
def learn(series: Series, rules: Rules, tuned: Tuned) -> None:
    """An excursion is one near miss, however long. It counts when it and any incident are over."""
    memory, apart = _memory(series, rules, tuned)
    series.debt = max(series.debt - 1 / max(series.budget, rules.budget), 0.0)
    for gauge in series.gauges:
        for side in range(2):
            gauge.tails[side] = (1 - 1 / memory) * gauge.tails[side] + TINY
        going_on = abs(gauge.score) > STIRRING and gauge.score * gauge.peak >= 0
        if going_on and abs(gauge.score) > abs(gauge.peak):
            gauge.peak = gauge.score
        if series.incident.side * gauge.peak > 0:
            gauge.peak *= not series.incident.plain
        elif gauge.peak and not going_on:
            side = int(gauge.peak > 0)
            beyond = max(abs(gauge.peak) - _gaussian(apart) - gauge.tails[side], 0.0)
            gauge.tails[side] += tuned.tail_pace * apart / memory * min(beyond, OUTLIER)
            gauge.peak = 0.0
