"""What a day's normal is, and what a finished day teaches the level, the calendar and the week."""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal import bursts, calendar, detail, level, week
from countcast.models.online.normal.layout import KINDS, LEVEL_DAYS, NO_RESIDUAL, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part

_A_WEEK = 7


@part
def look_up(row: Row, layout: Any, day: int, holiday: int, tuned: Any, work: Floats) -> None:
    """Fill the state's cache for this day."""
    state = row.state
    cache = state.cache
    if cache.filled and cache.day == day and cache.holiday == holiday:
        return
    cache.filled, cache.day, cache.holiday = True, day, holiday
    cache.level, year = level.forecast(state, layout, day, tuned, work)
    cache.trend = level.trend(state, tuned) * layout.interval_s / layout.period_s
    cache.calendar, cache.variance, cache.known = 0.0, 0.0, True
    for kind in range(KINDS):
        cache.effects[kind] = 0.0
    if state.days and (holiday or layout.weekly):
        calendar.weigh_weekdays(row, work)
        noise = _day_noise(row, day)
        if holiday:
            cache.calendar, cache.variance, cache.known = calendar.holiday(
                row, day, holiday, noise, tuned, work
            )
        else:
            cache.calendar = calendar.ordinary(row, day, noise, tuned, work)
    cache.scale = math.exp(clip(cache.level + year + cache.calendar, -300.0, 300.0))
    cache.echo = 0.0
    if state.days:
        faded = (1 - tuned.echo_pace) ** max(day - state.last_day - 1, 0)
        cache.echo = detail.trusted(state.echo_trust) * faded


@inline
def weekday(row: Row, day: int) -> int:
    """A series that has no week has one weekday."""
    return week.weekday_of(day) % len(row.week)


@part
def _day_noise(row: Row, day: int) -> float:
    """The variance of the log of a day's total, with that of counting."""
    total = row.state.event
    for cell in row.week[weekday(row, day)]:
        total += cell.rate
    return float(row.state.day_noise + row.state.event / total)


@part
def finish(row: Row, layout: Any, tuned: Any, work: Floats) -> float:
    """Learn the open day. Returns how much the log of the level was revised."""
    state, day = row.state, row.state.day
    look_up(row, layout, day, state.holiday, tuned, work)
    cache = state.cache
    count, weight = _robust_total(row, cache.scale, tuned)
    revision = 0.0
    if weight > 0:
        if state.days == 0:
            _start(row, layout, count, weight, tuned)
        else:
            _clear_to(row, day)
            revision = _learn_level(row, layout, count, weight, tuned, work)
        state.last_day = day
        log_scale = math.log(cache.scale) + revision if state.days else state.terms[level.LEVEL]
        scale = math.exp(clip(log_scale, -300.0, 300.0))
        state.silent_days = state.silent_days + 1 if count == 0 else 0.0
        if state.holiday <= 0 or state.days == 0:
            _learn_week(row, layout, scale, (count + 0.5) / (scale * weight + 0.5), tuned, work)
        state.days += 1
    else:
        state.day = state.last_day
    for slot in row.slots:
        slot.count = slot.weight = slot.peak = 0.0
    cache.filled = False
    return revision


@part
def _robust_total(row: Row, scale: float, tuned: Any) -> tuple[float, float]:
    """The day's count and its weight in units of the scale, with little of its wild slots."""
    state, rates = row.state, row.week[weekday(row, row.state.day)]
    noise = state.slot_noise + state.day_noise if state.days else 1.0
    count = weight = whole = 0.0
    for _ in range(3):
        count = weight = whole = 0.0
        for at in range(len(row.slots)):
            slot = row.slots[at]
            own = slot.weight * rates[at].rate
            say = 1 / (1 + (root_score(slot.count, scale * own, 1.0, noise) / tuned.wild) ** 2)
            count, weight, whole = count + say * slot.count, weight + say * own, whole + own
        if weight == 0:
            return 0.0, 0.0
        scale = count / weight
    return scale * whole, whole


@part
def _start(row: Row, layout: Any, count: float, weight: float, tuned: Any) -> None:
    state = row.state
    state.first_day = state.day
    state.terms[level.LEVEL] = math.log((count + 0.5) / weight)
    level.start(state, layout, count, tuned)
    state.slot_noise = tuned.first_noise * (count / len(row.slots) + 1) ** -tuned.calming


@part
def _clear_to(row: Row, day: int) -> None:
    """Empty the places in the rings of this day, and of those that were passed over."""
    last, ring, weeks = row.state.last_day, row.residuals, len(row.visits)
    for passed in range(max(last + 1, day - len(ring) + 1), day + 1):
        ring[passed % len(ring)] = NO_RESIDUAL
    for passed in range(max(last + 1, day - LEVEL_DAYS + 1), day + 1):
        row.levels[passed % LEVEL_DAYS, 0] = row.levels[passed % LEVEL_DAYS, 1] = 0.0
    for passed in range(max(last + 1, day - 7 * weeks + 1), day + 1):
        visits = row.visits[week.week_of(passed) % weeks, week.weekday_of(passed)]
        for slot in range(len(visits)):
            visits[slot] = NOTHING


@part
def _learn_level(
    row: Row, layout: Any, count: float, weight: float, tuned: Any, work: Floats
) -> float:
    state, cache = row.state, row.state.cache
    unsure = cache.variance
    if layout.weekly:
        rates, total, unseen = row.week[weekday(row, state.day)], 1e-300, 0.0
        for at in range(len(rates)):
            visits, own = decode(rates[at].visits), row.slots[at].weight
            unseen += own * (state.day_noise / visits if visits else tuned.unseen)
            total += own
        unsure += unseen / total
    mean = cache.scale * weight
    before = math.log(cache.scale) - cache.calendar
    run = int(abs(state.run))
    if level.learn(state, layout, count, weight * math.exp(cache.calendar), unsure, tuned, work):
        _rebase(row, run, state.run_miss, tuned, work)
    noise, state.last_day = _day_noise(row, state.day), state.day
    revision = level.forecast(state, layout, state.day, tuned, work)[0] - before
    miss = math.log((count + 1) / (mean * math.exp(revision) + 1))
    row.levels[state.day % LEVEL_DAYS, 0] = revision
    row.levels[state.day % LEVEL_DAYS, 1] = miss
    if state.run == 0 or abs(state.run) < 3 or state.holiday:
        calendar.learn(row, miss + cache.calendar, noise, tuned)
    return float(revision)


@part
def _rebase(row: Row, days: int, jump: float, tuned: Any, work: Floats) -> None:
    """The level has jumped, so the days that led to that are measured from the new one."""
    for slot in row.slots:
        slot.run = 0
    for day in range(row.state.day - days * (len(row.visits) > 0), row.state.day):
        visits = row.visits[week.week_of(day) % len(row.visits), week.weekday_of(day)]
        for at in range(len(visits)):
            if visits[at] != NOTHING:
                visits[at] = encode(decode(visits[at]) * math.exp(-jump))
        week.summarise(row, day, tuned, work)


@part
def _learn_week(
    row: Row, layout: Any, scale: float, ratio: float, tuned: Any, work: Floats
) -> None:
    """`ratio` is the whole day's count over its normal."""
    state, day, rates = row.state, row.state.day, row.week[weekday(row, row.state.day)]
    weight = seen = 0.0
    for slot in row.slots:
        weight, seen = weight + slot.weight, seen + (slot.weight > 0)
    event = seen / (scale * weight) * math.exp(state.cache.calendar)
    state.event = event if state.days == 0 else state.event * (event / state.event) ** 0.3
    if state.days and len(rates) > 1:
        _learn_noise(row, scale * ratio, tuned)
    if not layout.weekly:
        return
    if len(rates) > 1:
        bursts.learn(row, layout, scale, ratio, tuned, work)
    first, last = _open_span(row, scale, tuned)
    visits = row.visits[week.week_of(day) % len(row.visits), week.weekday_of(day)]
    changed = False
    for at in range(len(rates)):
        slot = row.slots[at]
        if slot.weight == 0:
            continue
        mean = scale * slot.weight * rates[at].rate
        score = root_score(slot.count, mean, 1.0, state.slot_noise + state.day_noise)
        side = (score > tuned.wild) - (score < -tuned.wild)
        slot.run = slot.run + side if slot.run * side > 0 else side
        if abs(slot.run) >= _A_WEEK and len(rates) > 1 and slot.count + ratio > 0.1:
            _forget_slot(row, at, encode(slot.count / (scale * slot.weight)))
            changed = True
        elif first < at < last and side < 0 and slot.count < mean / 20 and rates[at].visits:
            continue  # Nothing, with traffic before and after, is an outage however often it comes.
        visits[at] = encode(slot.count / (scale * slot.weight))
        if state.silent_days >= _A_WEEK and rates[at].visits and side < 0:
            visits[at] = encode(rates[at].rate)
    for back in range(7 if changed else 1):
        week.summarise(row, day - back, tuned, work)
    week.blend(row, tuned, work)


@part
def _learn_noise(row: Row, scale: float, tuned: Any) -> None:
    state, rates = row.state, row.week[weekday(row, row.state.day)]
    excess = information = 0.0
    for at in range(len(rates)):
        slot = row.slots[at]
        if slot.weight and rates[at].visits:
            mean = scale * slot.weight * rates[at].rate
            share = state.slot_noise * mean / (1 + state.slot_noise * mean)
            score = root_score(slot.count, mean, 1.0, state.slot_noise)
            excess += share * (min(score * score, tuned.day_wild**2) - 1)
            information += share * share
            noise = state.slot_noise + 1 / (mean + 1)
            reach = tuned.day_wild * math.sqrt(noise)
            miss = clip(math.log((slot.count + 1) / (mean + 1)), -reach, reach)
            state.echo_trust[0] += slot.echo * miss / noise
            state.echo_trust[1] += slot.echo**2 / noise
            slot.unrest += (
                share * (min(abs(score), 4.0) / 0.8 - 1) - slot.unrest
            ) / tuned.noise_memory
            slot.echo += tuned.echo_pace * (miss - slot.echo)
    for i in range(2):
        state.echo_trust[i] *= 1 - 1 / tuned.noise_memory
        state.detail_trust[i] *= 1 - 1 / tuned.noise_memory
    change = excess / (information + 1) / clip(state.days - 5, 2.0, tuned.noise_memory)
    state.slot_noise = clip(state.slot_noise * math.exp(clip(change, -1.0, 1.0)), 1e-5, 3.0)


@part
def _open_span(row: Row, scale: float, tuned: Any) -> tuple[int, int]:
    """The first and the last slot of the open day that had a good part of their usual count."""
    rates, first, last = row.week[weekday(row, row.state.day)], len(row.slots), -1
    for at in range(len(rates)):
        if row.slots[at].count > max(scale * row.slots[at].weight * rates[at].rate / 2, 2.0):
            first, last = min(first, at), at
    return first, last


@part
def _forget_slot(row: Row, at: int, today: int) -> None:
    """A time of day that was wild on every day of a week has changed, so older visits go.

    A weekday that this would leave with none takes today's, or it would count as closed.
    """
    day, weeks = row.state.day, len(row.visits)
    for earlier in range(day - 7 * weeks + 1, day):
        visits = row.visits[week.week_of(earlier) % weeks, week.weekday_of(earlier)]
        if earlier <= day - _A_WEEK:
            visits[at] = NOTHING
        elif visits[at] == NOTHING and row.week[week.weekday_of(earlier), at].visits:
            visits[at] = today
    row.slots[at].run = 0
