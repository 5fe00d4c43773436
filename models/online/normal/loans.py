"""What a series borrows from its pool: a day's size, its shape, and the spread about those.

Each has a weight that falls as the series' own record grows, and is high again on a day whose like
only the pool has seen. A series that is like none of the pool's types borrows nothing.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Expected
from countcast.models.online.normal import kinship, record, seasons, shapes, sizes, visits
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.kinship import OPEN, SHARES, VALUES
from countcast.models.online.normal.layout import HOLIDAY, OPENING_DAYS, Layout, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import total
from countcast.models.parts import hot, part

_TARGET, _SPARE, _OPEN, _PULL, _PRECISION = range(2, 7)  # Working rows, after `kinship`'s two.
_REFIT_GROWTH = 1 + 1 / 16  # In the first days, of the buckets seen.


@part
def lend(row: Row, layout: Layout, time_s: int, tuned: Tuned, work: Floats, out: Expected) -> None:
    """Blend the loan into what the series alone expects of a bucket of the plan's day."""
    state, plan, loan = row.state, row.state.plan, row.state.loan
    grown = state.days < OPENING_DAYS and state.seen > state.kin.seen * _REFIT_GROWTH
    if grown or state.kin.fitted != state.kin.prior:
        kinship.fit(row, layout, tuned, work)
        loan.filled = False
    if not loan.filled:
        _plan(row, layout, tuned, work)
    at, within_s = divmod(time_s, layout.slot_s)
    slot, own, weight = row.slots[at], out.normal, loan.shape_weight
    size = (plan.size + loan.size_weight * (loan.size - plan.size)) * out.inputs
    own_size, share = plan.size * out.inputs + 1e-300, 1.0
    if weight:
        share = decode(row.lent[at])
        if layout.slot_s > layout.interval_s:
            across = (within_s + layout.interval_s / 2) / layout.slot_s - 0.5
            before, after = row.lent[at - 1], row.lent[(at + 1) % len(row.slots)]
            share *= 1 + across * shapes.ramp(decode(before), share, decode(after), tuned)
    lent, kept = weight * size * share + 1e-30, (1 - weight) * size / own_size
    low, high = kept * out.low + lent, kept * out.high + lent
    if slot.seen and weight:  # What it has itself shown at this time of day is no surprise.
        low, high = min(low, out.low), max(high, out.high)
    out.normal, out.low, out.high = kept * own + lent, low, high
    out.height += math.log(out.normal / size * own_size / (own + 1e-30))
    if plan.holiday:
        out.calendar += loan.size_weight * (loan.calendar - out.calendar)
    for k in range(len(out.turns)):
        out.turns[k] *= 1 - weight
    rough = shapes.roughness(math.exp(out.height), slot.unrest, tuned)
    out.spread += loan.spread_weight * (loan.spread * rough - out.spread)
    knows = row.pool.age > 7 and (plan.holiday <= 0 or row.pool.keys[0] != 0)  # Of such a day.
    out.doubt += loan.doubt * rough - knows * loan.size_weight * plan.doubt
    if min(loan.size_weight, weight if len(row.week) else 1.0) > 0.5:
        out.known, out.scored = out.known or knows, out.scored or row.pool.age > 1
        unheard = not slot.heard or state.missed[weekday_of(plan.day)] > 0
        begun = plan.day == record.today(state)
        shut = loan.closed and state.visits[weekday_of(plan.day)] <= 0.5 and not begun
        shut |= unheard and weight > 0 and row.lent[at] == NOTHING
        out.closed |= shut and not (state.awake and begun)


@part
def _plan(row: Row, layout: Layout, tuned: Tuned, work: Floats) -> None:
    state, plan, loan, kin = row.state, row.state.plan, row.state.loan, row.state.kin
    weekday = weekday_of(plan.day)
    loan.filled, doubt = True, decode(kin.doubts[weekday]) + _lend_size(row, layout)
    unvisited = layout.weekly and state.visits[weekday] <= 0.5 and state.days < 7 <= row.pool.age
    youth = 1.0 if unvisited else kinship.youth(row, tuned.shape_loan_days, tuned)
    new_holiday = plan.holiday > 0 and not plan.known and row.pool.keys[0] != 0
    loan.size_weight = kin.likeness * (1.0 if new_holiday else max(_say(row, layout, tuned), youth))
    loan.spread_weight = kin.likeness * kinship.youth(row, tuned.spread_loan_days, tuned)
    lead = max(plan.day - (state.last_day if state.days else state.day), 1)
    loan.spread, loan.shape_weight = sizes.spread(row.pool.bands, len(row.bands), lead, tuned), 0.0
    if len(row.week):
        unseen = new_holiday and row.visited[HOLIDAY, 0].size == NOTHING
        # One that knows this weekday can do without until its turn, which spares midnight the work.
        waits = state.waiting and state.visits[weekday] > 0.5
        if unseen or (state.days <= tuned.young_days and not waits):
            loan.shape_weight = kin.likeness * (1.0 if unseen else youth)
            doubt += _lend_shape(row, tuned, work)
    loan.doubt = min(tuned.loan_doubt * doubt, 1.0) * max(loan.spread_weight, 1.0 * new_holiday)


@part
def _lend_size(row: Row, layout: Layout) -> float:
    """Returns the relative variance among the types."""
    plan, loan, kin = row.state.plan, row.state.loan, row.state.kin
    size = squares = shut = plain = 1e-30
    for type_ in range(row.pool.kinds):
        chance, level = (
            kin.types[type_],
            kin.levels[type_] * decode(kin.weekdays[weekday_of(plan.day)]),
        )
        said = level * kinship.course(row.pool, layout, type_, plan.day, plan.holiday)
        ordinary = level * kinship.course(row.pool, layout, type_, plan.day, 0)
        if said < 0:
            shut, said, ordinary = shut + chance, plan.size, plan.size
        size, squares, plain = (
            size + chance * said,
            squares + chance * said * said,
            plain + chance * ordinary,
        )
    loan.size, loan.calendar, loan.closed = size, size / plain, shut > 0.5
    return max(squares / (size * size) - 1, 0.0)


@part
def _say(row: Row, layout: Layout, tuned: Tuned) -> float:
    """That of the pool's size for an ordinary day, once the series has a week of its own."""
    state, plan, kin = row.state, row.state.plan, row.state.kin
    if row.pool.age > layout.year > 0 and (state.days == 0 or plan.seasons[seasons.LAST_YEAR] < 0):
        return max(kin.earned, tuned.year_loan)
    # It has seen what the pool has, so where the two are far apart it knows best.
    usual = (plan.size + state.loan.size) / 2
    apart = kinship.distance(plan.size, state.loan.size, usual, tuned)
    apart /= tuned.loan_reach**2 * kinship.day_variance(row, usual)
    vague = decode(kin.doubts[weekday_of(plan.day)]) / tuned.vague_loan
    return kin.earned / ((1 + apart) * (1 + vague))


@hot
def _mixed_shares(row: Row, kind: int, day: int, out: Floats, work: Floats) -> None:
    slots, shares, open_ = len(row.slots), work[_SPARE], work[_OPEN]
    for at in range(slots):
        out[at] = open_[at] = 0.0
    for type_ in range(row.pool.kinds):
        chance = float(row.state.kin.types[type_])
        kinship.shares_of(row, type_, kind, day, shares)
        for at in range(slots):
            heed = chance if shares[at] >= 0 else 0.0
            out[at], open_[at] = out[at] + heed * shares[at], open_[at] + heed
    for at in range(slots):
        out[at] = out[at] / open_[at] if open_[at] > 0.5 else -1.0


@hot
def _mean_distance(ours: Floats, theirs: Floats, slots: int, tuned: Tuned, work: Floats) -> float:
    """Of two days' shares."""
    apart = work[_OPEN, :slots]
    for at in range(slots):
        one, other = clip(ours[at], 0.0, math.inf), clip(theirs[at], 0.0, math.inf)
        apart[at] = kinship.distance(one, other, 1.0, tuned)
    return total(apart) / slots


@hot
def _pull(row: Row, level: float, noise: float, tuned: Tuned, work: Floats) -> None:
    """Add how the series' values on one kind of day stand to the types' shares."""
    values, shares, pulls, precisions = work[VALUES], work[SHARES], work[_PULL], work[_PRECISION]
    quiet, per_level = tuned.quiet_share, 1 / level
    per_variance = 1 / ((noise + row.state.kin.shape_apart) * tuned.most_unlike)
    for at in range(len(row.slots)):
        said, came = clip(shares[at], 0.0, math.inf) + quiet, values[at] * per_level + quiet
        apart = (came - said) ** 2 / came * per_variance
        precision = 1 / (noise * (1 + apart * apart)) if values[at] >= 0 else 0.0
        pulls[at] += precision * came / said
        precisions[at] += precision


@part
def _lend_shape(row: Row, tuned: Tuned, work: Floats) -> float:
    """The types' shares, times how the series has differed from them on like kinds of day.

    Returns the relative variance that is left.
    """
    state, pool, slots = row.state, row.pool, len(row.slots)
    target, shares, values = work[_TARGET], work[SHARES], work[VALUES]
    day, doubt = state.plan.day, 0.0
    planned = visits.kind_of(day, state.plan.holiday)
    _mixed_shares(row, planned, day, target, work)
    for type_ in range(pool.kinds):
        kinship.shares_of(row, type_, planned, day, shares)
        doubt += state.kin.types[type_] * _mean_distance(shares, target, slots, tuned, work)
    for at in range(slots):
        work[_PULL, at] = work[_PRECISION, at] = 1 / state.kin.shape_apart
    for number in range(OPEN + 1):
        kind, event, worth = kinship.sample(row, number, values)
        if worth:
            _mixed_shares(row, kind, state.day, shares, work)
            level = kinship.scale(row, event, tuned, work)[0]
            noise = (pool.bands[0].slot.dispersion + event / level) / worth
            noise += tuned.kinds_apart * _mean_distance(target, shares, slots, tuned, work)
            _pull(row, level, noise, tuned, work)
    lent, counted = 1e-30, 0.0
    for at in range(slots):
        ratio = work[_PULL, at] / work[_PRECISION, at]
        share = max(target[at], 0.0)
        shut = target[at] < 0 and not row.slots[at].heard and not row.slots[at].weight
        values[at] = max((share + tuned.quiet_share) * ratio - tuned.quiet_share, share * ratio / 2)
        lent, counted = lent + row.slots[at].seen * values[at], counted + row.slots[at].seen
        doubt += 1 / work[_PRECISION, at] / slots
        target[at] = -1.0 if shut else values[at]
    # After the first days, sizes are the series' own means over the slots that it has had.
    scale = counted / lent if state.days >= OPENING_DAYS and counted else 1.0
    for at in range(slots):
        row.lent[at] = NOTHING if target[at] < 0 else encode(target[at] * scale)
    return doubt
