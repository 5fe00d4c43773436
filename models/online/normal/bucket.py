"""The normal of one bucket, and what its count adds to the open day."""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal import bursts, day, detail, level, regression, week
from countcast.models.online.normal.layout import Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import DAY_S
from countcast.models.parts import inline, part

_YOUNG = encode(2.2)  # A slot with fewer visits cannot tell an odd one from the rule.


@inline
def day_of(layout: Any, index: int, local_s: int) -> int:
    return local_s // DAY_S if layout.period_s == DAY_S else index


@inline
def _time_s(layout: Any, local_s: int) -> int:
    return local_s % DAY_S if layout.interval_s < DAY_S else 0


@part
def forecast(
    row: Row, layout: Any, cue: Any, covariates: Floats, tuned: Any, work: Floats
) -> tuple[float, float]:
    """Fill in the cue. Returns the bucket's weight within its slot, without and with detail."""
    state, today = row.state, day_of(layout, cue.index, cue.local_s)
    day.look_up(row, layout, today, cue.holiday, tuned, work)
    cache = state.cache
    at, within_s = divmod(_time_s(layout, cue.local_s), layout.slot_s)
    rates, slot = row.week[day.weekday(row, today)], row.slots[at]
    cue.first, cue.relearned, cue.revision = state.seen == 0, False, 0.0
    cue.gap = 1.0 if cue.first else max(float(cue.index - state.last_index), 1.0)
    cue.offset_variance, cue.known, cue.closed = cache.variance, cache.known, False
    inputs = cue.exposure
    if len(covariates):
        effect, variance = regression.forecast(row.regression[0], covariates, work[0])
        inputs *= math.exp(clip(effect, -30.0, 30.0))
        cue.offset_variance += variance
        cue.known &= variance < tuned.first_holiday
    plain = shaped = inputs
    rate = least = most = rates[at].rate
    if layout.weekly and state.days:
        if layout.slot_s > layout.interval_s:
            across = (within_s + layout.interval_s / 2) / layout.slot_s - 0.5
            plain = shaped = inputs * (1 + across * week.ramp(row.week, week.weekday_of(today), at))
        unseen = not slot.seen
        if len(row.detail):
            cell = _time_s(layout, cue.local_s) // layout.cell_s
            shaped = plain * detail.factor(row, cell, tuned)
            unseen |= row.detail[cell].ratio == NOTHING
        passed = state.last_day - state.first_day
        cue.known &= not unseen or passed == 0  # The first day may have begun late.
        if rates[at].visits < _YOUNG:
            own = decode(rates[at].own) if rates[at].visits else rate
            least, most = min(rate, own, slot.typical), max(rate, slot.busiest)
            if (rate - least) ** 2 < 2 * rate * state.event:  # No lower than by chance.
                least = rate
            cue.offset_variance += tuned.unseen * (rates[at].visits == NOTHING)
        if slot.burst > 0:
            least = min(least, bursts.least_nearby(rates, at, layout))
        cue.closed = (unseen and passed >= 2) or (rates[at].visits == NOTHING and passed >= 14)
        cue.closed &= not (state.awake and today == state.day)
        rate *= math.exp(cache.echo * slot.echo)
    cue.normal = clip(cache.scale * rate * shaped, 1e-9, 1e13)
    cue.low = min(cache.scale * least * (min(plain, shaped) if slot.burst else shaped), cue.normal)
    cue.high = max(cache.scale * most * shaped, cue.normal) + cache.scale * slot.burst * inputs
    cue.height = math.log(rate * shaped / inputs)
    cue.unrest, cue.bursty = slot.unrest, slot.burst > 0
    cue.drift = tuned.level_drift * state.day_noise * layout.interval_s / layout.period_s
    if state.days == 0:  # The level is the mean of a few counts, and the day's shape is unknown.
        cue.offset_variance += tuned.unseen / (state.seen + 1)
        cue.drift = 2 * layout.interval_s / layout.period_s
    cue.origin.level, cue.origin.trend = cache.level, cache.trend
    return plain, shaped


@part
def learn(
    row: Row,
    layout: Any,
    cue: Any,
    weights: tuple[float, float],
    covariates: Floats,
    tuned: Any,
    work: Floats,
) -> None:
    state, today = row.state, day_of(layout, cue.index, cue.local_s)
    time_s, young = _time_s(layout, cue.local_s), state.days == 0
    at = time_s // layout.slot_s
    state.awake = cue.closed or (state.awake and today == state.day)
    if state.day != today or state.slot != at:
        _finish_slot(row, layout, tuned)
    if state.last_day < state.day < today:
        cue.revision += day.finish(row, layout, tuned, work)
    if len(covariates):
        noise = state.slot_noise + state.day_noise if state.days else tuned.first_noise
        fit = row.regression[0]
        cue.revision += regression.learn(
            fit, covariates, cue.count, cue.normal, noise, tuned, work[0]
        )
    if state.days == 0:
        cue.revision += _follow_first_day(state, cue, tuned)
    if today > state.last_day:  # A change of the clocks can bring back the end of a finished day.
        state.day, state.holiday, state.slot = today, cue.holiday, at
        slot = row.slots[at]
        slot.count += cue.count
        slot.weight += weights[1]
        slot.peak = max(slot.peak, (cue.count - cue.normal) / weights[0] * (not cue.first))
        if len(row.tallies):
            tally = row.tallies[time_s % layout.slot_s // layout.cell_s]
            tally.count += cue.count
            tally.weight += weights[0]
        if time_s + layout.interval_s >= layout.period_s:
            _finish_slot(row, layout, tuned)
            cue.revision += day.finish(row, layout, tuned, work)
    cue.relearned = young and state.days > 0 and layout.weekly
    state.seen, state.last_index = state.seen + 1, cue.index


@part
def _finish_slot(row: Row, layout: Any, tuned: Any) -> None:
    state = row.state
    if state.slot >= 0 and len(row.tallies):
        usual = row.slots[state.slot].typical / state.event if state.days else 0.0
        detail.learn(row, state.slot, usual, tuned)
    state.slot = -1


@part
def _follow_first_day(state: Any, cue: Any, tuned: Any) -> float:
    """Until a day is over, the level is the mean so far, with wild counts drawn in."""
    if cue.first:
        change = math.log((cue.count + 0.5) / cue.normal)
    else:
        score = root_score(cue.count, cue.normal, 1.0, tuned.first_noise / (state.seen + 1))
        influence = min(tuned.day_wild / (abs(score) + 1e-300), 1.0)
        change = math.log1p((cue.count / cue.normal - 1) * influence**2 / (state.seen + 1.5))
    state.terms[level.LEVEL] += change
    state.cache.filled = False
    return change
