"""The plan for a day, and what a finished day teaches."""

import math
from typing import NamedTuple

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import (
    calendar,
    levels,
    mixture,
    outliers,
    record,
    seasons,
    shapes,
    sizes,
    visits,
    week,
    weekdays,
)
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import (
    HOLIDAY,
    KINDS_OF_DAY,
    LIKENESSES,
    SEASONS,
    SHAPE_BANDS,
    Layout,
    Recent,
    Row,
    Spread,
    Sums,
)
from countcast.models.online.normal.record import ABSENT
from countcast.models.online.numerics.coding import NOTHING, encode
from countcast.models.parts import part
from countcast.models.records import Table


class Scratch(NamedTuple):
    work: Floats
    rates: Floats  # Of the open day's slots.
    shares: Floats  # As forecast for them, at each of the shapes' leads.
    sums: Table[Sums]


@part
def plan(row: Row, layout: Layout, day: int, holiday: int, tuned: Tuned, work: Floats) -> None:
    state, plan = row.state, row.state.plan
    plan.filled, plan.day, plan.holiday, state.loan.filled = True, day, holiday, False
    plan.prior = state.kin.prior * (row.pool.members > 0)
    plan.calendar, plan.doubt, plan.known, plan.closed = 1.0, 0.0, True, False
    plan.weekday = state.weekdays[0, weekday_of(day)]
    for kind in range(LIKENESSES):
        plan.claims[kind] = 0.0
    if holiday > 0:
        plan.calendar, plan.doubt, plan.known = calendar.holiday(row, layout, day, tuned, work)
    elif layout.weekly:
        plan.calendar, plan.doubt = calendar.ordinary(row, layout, day, tuned, work)
    if layout.weekly:
        plan.closed = record.is_closed(row, day, tuned)
        plan.doubt += tuned.unseen * (state.visits[weekday_of(day)] <= 0.5)
    seasons.fill(row, layout, day, tuned, plan.seasons, work)
    plan.size = sizes.forecast(row, layout, day, tuned, work)
    plan.spread = sizes.spread(row.bands, len(row.bands), max(day - state.last_day, 1), tuned)
    if len(row.week):
        shapes.plan(row, tuned)


@part
def finish(row: Row, layout: Layout, tuned: Tuned, scratch: Scratch) -> float:
    """Learn the open day, and open the next if it has begun.

    Returns how much the log of the learned day's forecast has been revised.
    """
    state, following = row.state, row.state.day + 1
    revision, state.waiting = _learn(row, layout, tuned, scratch), False
    for at in range(len(row.early)):
        slot, early = row.slots[at], row.early[at]
        if early.weight:
            state.day, state.holiday = following, state.next_holiday
            slot.count, slot.weight, early.count, early.weight = early.count, early.weight, 0.0, 0.0
    return revision


@part
def _learn(row: Row, layout: Layout, tuned: Tuned, scratch: Scratch) -> float:
    state, work, rates = row.state, scratch.work, scratch.rates
    day, weights, observed = state.day, 0.0, 0
    for at in range(len(row.slots)):
        slot = row.slots[at]
        rates[at] = slot.count / slot.weight if slot.weight else ABSENT
        slot.heard |= slot.weight > 0
        weights, observed = weights + slot.weight, observed + (slot.weight > 0)
    if observed == 0:  # All of it has been excluded.
        state.day = state.last_day
        return 0.0
    for at in range(len(row.slots)):
        record.note_peak(state, rates[at], tuned)
    for at in range(len(row.slots) * (len(row.slots) > 1)):
        rates[at] = min(rates[at], state.cap)
    if state.days and not (state.plan.filled and state.plan.day == day):
        plan(row, layout, day, state.holiday, tuned, work)
    kind, event, before = visits.kind_of(day, state.holiday), observed / weights, state.plan.size
    size, worth = rates[0], weights
    if len(row.slots) > 1:
        guess = before if state.days else state.opening
        size, worth = visits.measure(row, kind, rates, event, guess, tuned, work[0])
        worth /= event
    if state.days:
        _score(row, layout, size, worth, tuned, scratch)
    else:
        _start(row, size * worth, size / event, tuned)
    state.event = 1 / (
        worth + (1 - tuned.event_pace) * (1 / state.event - worth) * (state.days > 0)
    )
    levels.settle(row, layout, tuned)
    record.add(row, layout, day, state.holiday)
    _keep(row, row.recent[0], size, worth)
    changed = False
    if len(row.week) and size > 0:  # A day of nothing has no shape.
        changed = state.days > 1 and visits.follow_changes(row, kind, rates, event, size, tuned)
        visits.add(row, kind, day, rates, event, size)
        if kind == HOLIDAY:
            _learn_holiday_size(row, size, tuned)
        week.summarise(row, kind, tuned, work)
    record.revise_usual(row, layout, day, tuned, work[0])
    review(row, layout, state.days <= tuned.young_days, changed, tuned, scratch)
    for slot in row.slots:
        slot.count = slot.weight = 0.0
    for i in range(2):
        state.detail_trust[i] *= 1 - 1 / tuned.noise_memory
    state.plan.filled = False
    if state.days == 1:
        return math.log((size + state.event / 2) / state.opening)
    after = sizes.forecast(row, layout, day, tuned, work)
    return math.log((after + state.event / 2) / (before + state.event / 2))


@part
def review(
    row: Row, layout: Layout, whole: bool, reshape: bool, tuned: Tuned, scratch: Scratch
) -> None:
    """Work normal out from the record. If `whole`, every recent day is looked at again."""
    state, work, days = row.state, scratch.work, record.recent_days(row)
    state.kin.fitted = 0
    if len(row.week):
        for kind in range(KINDS_OF_DAY * (whole or reshape)):
            week.summarise(row, kind, tuned, work)
        week.blend(row, tuned, work)
        for back in range(days * whole):
            visits.measure_again(row, row.recent[back], tuned, work)
    for back in range(days * whole):
        record.set_usual(row, layout, row.recent[back].day, tuned, work[0])
    depth = days if whole else int(tuned.neighbours) * (7 if layout.weekly else 1) + 1
    outliers.judge(row, layout, depth, tuned, work)
    if layout.weekly:
        weekdays.learn(row, tuned, work)
        for back in range(days * whole):
            entry = row.recent[back]
            for memory in range(len(state.weekdays)):
                size = state.weekdays[memory, weekday_of(entry.day)]
                entry.seasons[seasons.WEEK + memory] = encode(size)
    scratch.sums[0] = state.settled
    levels.fit(row, layout, scratch.sums[0], tuned)
    if len(row.week):
        shapes.learn_echoes(row, tuned, work)


@part
def _start(row: Row, count: float, slot_count: float, tuned: Tuned) -> None:
    state, plan = row.state, row.state.plan
    state.event = plan.calendar = plan.weekday = state.holiday_size = 1.0
    for season in range(SEASONS):
        plan.seasons[season] = 1.0 if season == seasons.NONE else ABSENT
    state.shape_spread.dispersion = tuned.rougher_slots * mixture.first_dispersion(
        slot_count, tuned
    )
    for band in row.bands:
        band.day.dispersion = band.slot.dispersion = mixture.first_dispersion(count, tuned)
        band.slot.dispersion += state.shape_spread.dispersion * (len(row.slots) > 1)


@part
def _keep(row: Row, entry: Recent, size: float, worth: float) -> None:
    state, plan = row.state, row.state.plan
    record.set_size(row, entry, encode(size))
    entry.worth, entry.calendar, entry.say = encode(worth), encode(plan.calendar), 1.0
    entry.holiday = state.holiday > 0
    entry.forecast = encode(plan.size) if state.days > 1 else NOTHING
    for season in range(SEASONS):
        value = plan.seasons[season]
        entry.seasons[season] = encode(value) if value >= 0 else NOTHING
    state.highest = max(state.highest, size)


@part
def _learn_holiday_size(row: Row, size: float, tuned: Tuned) -> None:
    state, plan = row.state, row.state.plan
    level = plan.size / (plan.calendar * plan.weekday) if state.days > 1 else size
    first = row.visited[HOLIDAY, 1].size == NOTHING
    state.holiday_size *= (size / level / state.holiday_size) ** (
        1.0 if first else tuned.event_pace
    )


@part
def _score(
    row: Row, layout: Layout, size: float, worth: float, tuned: Tuned, scratch: Scratch
) -> None:
    """Learn from the open day how each forecast of it did, before it enters the record."""
    state, shares = row.state, scratch.shares
    calendar.learn(row, size * worth, state.plan.size * worth, tuned)
    if len(row.week):
        shapes.score(row, size, shares, tuned, scratch.work)
        shapes.learn_unrest(row, size, shares[0], tuned)
        doubt = state.plan.doubt * tuned.shape_doubt
        _widen(row, state.shape_spread, size, shares[0], doubt, 0, 1, tuned)
    else:
        for at in range(len(row.slots)):
            shares[0, at] = shares[1, at] = 1.0
    for number in range(len(row.bands)):
        band = row.bands[number]
        mixed = sizes.score(row, layout, band, size, worth, tuned, scratch.work)
        if len(row.slots) == 1:
            band.slot.dispersion = band.day.dispersion
        else:
            # The slots of a day err together, so some of them say nearly as much as all.
            step = 1 if number == 0 else max(len(row.slots) // int(tuned.scored_slots), 1)
            shape = shares[min(number, SHAPE_BANDS - 1)]
            _widen(row, band.slot, mixed, shape, state.plan.doubt, state.days % step, step, tuned)


@part
def _widen(
    row: Row,
    spread: Spread,
    size: float,
    shares: Floats,
    doubt: float,
    first: int,
    step: int,
    tuned: Tuned,
) -> None:
    state, score, information = row.state, 0.0, 0.0
    for at in range(first, len(row.slots), step):
        slot = row.slots[at]
        if slot.weight and (slot.seen or len(row.week) == 0):
            rough = shapes.roughness(shares[at] * state.plan.weekday, slot.unrest, tuned)
            mean = size * shares[at] * slot.weight
            found = mixture.evidence(slot.count, mean, spread.dispersion * rough, doubt, tuned)
            score, information = score + found[0], information + found[1]
    weight = sizes.importance(row, size, tuned)
    mixture.widen(
        spread, weight * score, weight * information, state.days, tuned.slot_spread_memory, tuned
    )
