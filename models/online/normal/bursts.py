"""Bursts that come most days at about the same time, such as a job that starts when it can.

They widen the range of normal around that time, and only there. The mean is left to the week.
"""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal.layout import BURST_DAYS, Row
from countcast.models.online.normal.week import weekday_of
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median
from countcast.models.online.spec import HOUR_S
from countcast.models.parts import inline, part

_TIMES = 3  # In `BURST_DAYS`, to count as recurring.
_STEPS, _ONE = 8.0, 96.0  # Of a height's log, in one byte.


@inline
def reach(layout: Any) -> int:
    """How many slots either way count as about the same time."""
    return int(HOUR_S // layout.slot_s)


@part
def learn(row: Row, layout: Any, scale: float, ratio: float, tuned: Any, work: Floats) -> None:
    """Note the open day's bursts, beyond the `ratio` by which all of it was high."""
    slots, rates, heights = row.slots, row.week[weekday_of(row.state.day)], work[0]
    event = row.state.event * layout.slot_s / layout.interval_s
    for at in range(len(slots)):
        usual = max(ratio, 1.0) * rates[at].rate
        peak = rates[at].rate + slots[at].peak / scale
        wild = peak > tuned.burst * usual and root_score(peak, usual, event, 0.0) > tuned.wild
        heights[at] = peak - usual if wild else 0.0
        if not wild and _came_at_another_time(row, at, scale, layout, tuned):
            heights[at] = rates[at].rate
    for at in range(len(slots)):
        slot, height = slots[at], 0.0
        for near in range(at - reach(layout), at + reach(layout) + 1):
            height = max(height, heights[near % len(slots)])
        coded = math.ceil(clip(math.log(height) * _STEPS + _ONE, 1.0, 255.0)) if height else 0
        slot.bursts[row.state.day % BURST_DAYS] = coded
        settle(slot, work[1])


@part
def _came_at_another_time(row: Row, at: int, scale: float, layout: Any, tuned: Any) -> bool:
    """Whether the week has a burst in this slot, and today's was in one nearby instead."""
    slots, rates = row.slots, row.week[weekday_of(row.state.day)]
    rate, mean = rates[at].rate, scale * slots[at].weight * rates[at].rate
    if (
        slots[at].count * tuned.burst >= mean
        or root_score(slots[at].count, mean, 1.0, 0.0) > -tuned.wild
    ):
        return False
    before = after = rate
    came = False
    for step in range(1, 2 * reach(layout) + 1):
        early, late = slots[(at - step) % len(slots)], slots[(at + step) % len(slots)]
        before = min(before, rates[(at - step) % len(slots)].rate)
        after = min(after, rates[(at + step) % len(slots)].rate)
        came |= max(early.count, late.count) * tuned.burst > mean
    return came and rate > tuned.burst * max(before, after)


@part
def settle(slot: Any, work: Floats) -> None:
    found = 0
    for coded in slot.bursts:
        work[found] = coded
        found += coded > 0
    slot.burst = 0.0
    if found >= _TIMES:
        median(work, found)
        slot.burst = math.exp((work[found - _TIMES] - _ONE) / _STEPS)


@part
def least_nearby(rates: Any, at: int, layout: Any) -> float:
    """What is left of a slot's rate on a day when its burst comes earlier or later."""
    least = math.inf
    for near in range(at - 2 * reach(layout), at + 2 * reach(layout) + 1):
        least = min(least, rates[near % len(rates)].rate)
    return least
