"""Which of its pool's types a series is like, on what scale, and what their forecasts have earned.

All of it is worked out afresh from the record, so it does not matter when the prior came.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import mixture, record, visits
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import (
    KINDS_OF_DAY,
    OPENING_DAYS,
    POOL_HOLIDAYS,
    TYPES,
    Layout,
    Pool,
    Row,
)
from countcast.models.online.normal.record import ABSENT
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import total
from countcast.models.parts import inline, part

OPEN = KINDS_OF_DAY  # The open day is one more sample of the series' shape.
STRANGER = TYPES  # A type that is the same on all days and at all times.
VALUES, SHARES, _DAYS, _SIZES, _SAYS, _COURSE, _LOSSES, _CAME, _SAID, _SUMS = range(
    10
)  # Working rows.
_ROUNDS, _NEGLIGIBLE = 4, 1e-4


@part
def course(pool: Pool, layout: Layout, type_: int, day: int, holiday: int) -> float:
    """A type's forecast for a day, or `ABSENT` if it is closed. Far days repeat its last year."""
    year = 364 if layout.weekly else max(round(layout.year), 1)
    day -= year * max(-((pool.end_day - day) // year), 0)
    code = pool.types[type_].said[max(day - pool.first_day, 0)]
    if holiday == 0 or day <= pool.last_day or code == NOTHING:
        return ABSENT if code == NOTHING else decode(code)
    for place in range(POOL_HOLIDAYS):
        if pool.keys[place] == holiday or (pool.keys[place] == 0 and holiday > 0):
            return decode(code) * decode(pool.types[type_].holidays[place])
    return decode(code)


@inline
def distance(value: float, other: float, usual: float, tuned: Tuned) -> float:
    """The square of a relative difference, where a rate's variance is as its size."""
    return (value - other) ** 2 / (usual * ((value + other) / 2 + tuned.quiet_share * usual))


@inline
def youth(row: Row, half: float, tuned: Tuned) -> float:
    """It falls to a half at that age. A pool that is no older than the series has less to lend."""
    days = float(row.state.days)
    as_old = min(days / row.pool.age, 1.0) ** 2
    return (1 - (1 - tuned.lasting_loan) * as_old) * half * half / (half * half + days * days)


@part
def fit(row: Row, layout: Layout, tuned: Tuned, work: Floats) -> None:
    kin, pool, losses = row.state.kin, row.pool, work[_LOSSES]
    kin.fitted, kin.seen = kin.prior, row.state.seen
    days, misfit, least = 0, 0.0, math.inf
    for type_ in range(TYPES + 1):
        losses[type_] = 1e9
        if type_ < pool.kinds or type_ == STRANGER:
            odds = tuned.stranger if type_ == STRANGER else pool.types[type_].members / pool.members
            days = _gather(row, layout, type_, tuned, work)
            level, loss = _fit_days(row, days, tuned, work)
            losses[type_] = loss - math.log(odds)
            if type_ != STRANGER:
                kin.levels[type_] = level
            if len(row.week) and row.state.days <= tuned.young_days:
                loss, apart = _shape_loss(row, type_, tuned, work)
                losses[type_] += loss
                if type_ != STRANGER and losses[type_] < least:
                    least, misfit = losses[type_], apart
    kin.shape_apart = max(misfit, pool.shape_apart)
    stranger, losses[STRANGER] = losses[STRANGER], math.inf
    best = 0
    for type_ in range(pool.kinds):
        best = type_ if losses[type_] < losses[best] else best
    least = losses[best]
    mixture.weigh(losses, pool.kinds)
    kin.likeness = 1 / (1 + losses[best] * math.exp(min(least - stranger, 50.0)))
    kin.likeness /= (
        1 + (kin.shape_apart / (tuned.most_misfit + tuned.sharp * pool.shape_apart)) ** 4
    )
    # With none of its days among the pool's, nothing says how large it is beside the others.
    kin.likeness *= total(work[_SAYS, :days]) > 0
    for type_ in range(pool.kinds):
        kin.types[type_] = losses[type_]
    days = _gather(row, layout, best, tuned, work)
    _earn(row, layout, days, tuned, work)


@part
def sample(row: Row, number: int, values: Floats) -> tuple[int, float, float]:
    """Leave the series' own shares on one kind of day, or the rates of the open one.

    Returns the kind, what one event adds, and the visits that they are worth.
    """
    state, worth, found = row.state, 0.0, 1e-300
    if number == OPEN:
        for at in range(len(row.slots)):
            slot = row.slots[at]
            values[at] = slot.count / slot.weight if slot.weight else ABSENT
            worth, found = worth + slot.weight, found + (slot.weight > 0)
        counts = state.days < OPENING_DAYS and worth > 0
        return visits.kind_of(state.day, state.holiday), found / (worth + 1e-300), 1.0 * counts
    for at in range(len(row.slots)):
        cell = row.week[number, at]
        values[at] = ABSENT if cell.own == NOTHING else decode(cell.own)
        worth, found = worth + decode(cell.visits), found + (cell.own != NOTHING)
    visit = row.visited[number, 0]
    return number, decode(visit.event) / (decode(visit.size) + 1e-300), worth / found


@part
def shares_of(row: Row, type_: int, kind: int, day: int, out: Floats) -> None:
    """A type that has had no holiday takes the weekday's. `ABSENT` where it is closed."""
    if type_ == STRANGER:
        for at in range(len(row.slots)):
            out[at] = 1.0
        return
    shares = row.pool.types[type_].shares
    own, weekdays = shares[kind], shares[weekday_of(day)]
    for at in range(len(row.slots)):
        code = own[at] or weekdays[at]
        out[at] = ABSENT if code == NOTHING else decode(code)


@part
def scale(row: Row, event: float, tuned: Tuned, work: Floats) -> tuple[float, float]:
    """Of the values over the shares, with little heed to outliers, and the share of a day in it.

    It has a bound, or a type with one peak would fit any series by calling that peak an outage.
    """
    values, shares, level, expected = work[VALUES], work[SHARES], 0.0, 0.0
    quiet, most = tuned.quiet_share, math.inf
    for round_ in range(_ROUNDS):
        came = expected = 1e-300
        reach = tuned.sharp * slot_variance(row, event, level) * level if round_ else 0.0
        for at in range(len(row.slots)):
            value, share = values[at], shares[at] if shares[at] >= 0 else quiet
            # One over one more than their `distance` in those variances, with a single division.
            room = reach * ((value + level * share) / 2 + quiet * level)
            weight = room / (room + (value - level * share) ** 2) if round_ else 1.0
            weight = weight if value >= 0 else 0.0
            came, expected = came + weight * value, expected + weight * share
        level = min((came + tuned.least_rate * event) / (expected + 1e-3), most)
        most = most if round_ else tuned.most_lift * level
    return level, expected / len(row.slots)


@inline
def slot_variance(row: Row, event: float, level: float) -> float:
    return float(row.pool.shape_apart + row.pool.bands[0].slot.dispersion + event / level)


@part
def _shape_loss(row: Row, type_: int, tuned: Tuned, work: Floats) -> tuple[float, float]:
    """Also returns how far the series is from the type, beyond its noise."""
    loss, misfit, found = 0.0, tuned.misfit_prior * row.pool.shape_apart, tuned.misfit_prior
    for number in range(OPEN + 1):
        kind, event, worth = sample(row, number, work[VALUES])
        if worth:
            shares_of(row, type_, kind, row.state.day, work[SHARES])
            level = scale(row, event, tuned, work)[0]
            precision = 1 / slot_variance(row, event, level)
            for at in range(len(row.slots)):
                if work[VALUES, at] >= 0:
                    said = level * max(work[SHARES, at], 0.0)
                    apart = distance(work[VALUES, at], said, level, tuned)
                    loss += mixture.loss(apart * precision, tuned)
                    noise = (row.pool.bands[0].slot.dispersion + event / level) / worth
                    misfit, found = (
                        misfit + min(apart, 1.0 + tuned.sharp * noise) - noise,
                        found + 1,
                    )
    return tuned.temper_kin_shapes * loss / math.sqrt(len(row.slots)), misfit / found


@part
def _gather(row: Row, layout: Layout, type_: int, tuned: Tuned, work: Floats) -> int:
    """The recent days beside a type's, latest first. The first few are measured by its shape."""
    state, found = row.state, 0
    opening = len(row.week) > 0 and state.days < OPENING_DAYS
    for back in range(-1 * opening, record.recent_days(row)):
        entry = row.recent[max(back, 0)]
        day = state.day if back < 0 else entry.day
        holiday = state.holiday if back < 0 else record.holiday_of(row, day)
        size, say = min(decode(entry.size), state.cap), entry.weight
        if opening:
            kind, event, say = sample(row, OPEN, work[VALUES])
            if back >= 0:
                kind, age = visits.find(row, day)
                event, say = decode(row.visited[kind, age].event), 1.0 * (age >= 0)
                for at in range(len(row.slots)):
                    code = row.rates[kind, age, at]
                    work[VALUES, at] = ABSENT if code == NOTHING else decode(code)
            shares_of(row, type_, kind, day, work[SHARES])
            size, part_seen = scale(row, event, tuned, work)
            say *= min(part_seen, 1.0)
        work[_DAYS, found], work[_SIZES, found], work[_SAYS, found] = day, size, say
        work[_COURSE, found] = 1.0 if type_ == STRANGER else _came(row, layout, type_, day, holiday)
        found += 1
    if found == 0:  # There are no slots to go by, and the first day is not over.
        work[_DAYS, 0], work[_SIZES, 0], work[_SAYS, 0] = state.day, state.opening, 1e-3
        work[_COURSE, 0], found = _came(row, layout, min(type_, TYPES - 1), state.day, 0), 1
    for back in range(found):
        work[_SAYS, back] *= work[_DAYS, back] >= row.pool.first_day
    return found


@inline
def _came(row: Row, layout: Layout, type_: int, day: int, holiday: int) -> float:
    pool = row.pool
    code = pool.types[type_].came[min(max(day - pool.first_day, 0), pool.end_day - pool.first_day)]
    return decode(code) if code else max(course(pool, layout, type_, day, holiday), 0.0)


@inline
def day_variance(row: Row, usual: float) -> float:
    own = row.bands[0].day.dispersion * (row.state.days >= OPENING_DAYS)
    return float(max(row.pool.day_apart, own) + row.state.event / usual)


@part
def _fit_days(row: Row, days: int, tuned: Tuned, work: Floats) -> tuple[float, float]:
    """The series' size over that of the type that has been gathered, and the loss of that."""
    sizes, says, courses = work[_SIZES], work[_SAYS], work[_COURSE]
    came, expected, weight = tuned.least_rate * row.state.event + 1e-30, 0.0, 1e-3
    for back in range(days):
        came, expected = came + says[back] * sizes[back], expected + says[back] * courses[back]
        weight += says[back]
    level, usual = came / max(expected, tuned.least_course * weight), came / weight
    precision, loss = 1 / day_variance(row, usual), 0.0
    for back in range(days):
        apart = distance(sizes[back], level * courses[back], usual, tuned)
        loss += says[back] * mixture.loss(apart * precision, tuned)
    return level, tuned.temper_kin * loss


@part
def _mixed(row: Row, layout: Layout, day: int, holiday: int) -> tuple[float, float]:
    """What the types had on a day and what they had forecast, on the series' scale."""
    kin, came, said = row.state.kin, 0.0, 0.0
    for type_ in range(row.pool.kinds):
        if kin.types[type_] > _NEGLIGIBLE:
            level = kin.types[type_] * kin.levels[type_]
            came += level * _came(row, layout, type_, day, holiday)
            said += level * max(course(row.pool, layout, type_, day, holiday), 0.0)
    return came, said


@part
def _fit_weekdays(row: Row, layout: Layout, days: int, tuned: Tuned, work: Floats) -> float:
    """Leaves what the types imply for each day in the working space, and returns its mean."""
    kin, pool, sums, says = row.state.kin, row.pool, work[_SUMS], work[_SAYS]
    usual, weight, misfit = 1e-30, 1e-3, 0.0
    for back in range(days):
        day = int(work[_DAYS, back])
        came, work[_SAID, back] = _mixed(row, layout, day, record.holiday_of(row, day))
        work[_CAME, back], usual, weight = came, usual + says[back] * came, weight + says[back]
    usual /= weight
    noise = pool.bands[0].day.dispersion + row.state.event / usual
    for at in range(3 * 7):
        sums[at] = 0.0
    for back in range(days):
        size, at = work[_SIZES, back], 3 * weekday_of(int(work[_DAYS, back]))
        apart = distance(size, work[_CAME, back], usual, tuned)
        misfit += says[back] * (min(apart, 1 + tuned.sharp * noise) - noise)
        sums[at] += says[back] * size / usual
        sums[at + 1] += says[back] * work[_CAME, back] / usual
        sums[at + 2] += says[back]
    apart = max(misfit / (weight + tuned.misfit_prior), pool.week_apart)
    for day in range(pool.last_day + 1, pool.last_day + 8):
        ratio, doubt, weekday = 1.0, 0.0, weekday_of(day)
        if layout.weekly:
            size = _mixed(row, layout, day, 0)[1] / usual
            ratio, doubt = _weekday(sums, weekday, size, noise, apart, tuned)
        doubt += day_variance(row, usual) / (weight + tuned.least_days)
        kin.weekdays[weekday], kin.doubts[weekday] = encode(ratio), encode(doubt)
    for back in range(days):
        ratio = decode(kin.weekdays[weekday_of(int(work[_DAYS, back]))])
        work[_CAME, back], work[_SAID, back] = ratio * work[_CAME, back], ratio * work[_SAID, back]
    return usual


@part
def _weekday(
    sums: Floats, weekday: int, size: float, noise: float, apart: float, tuned: Tuned
) -> tuple[float, float]:
    """How a weekday stands to its type's, by itself and by those of its size, and the doubt."""
    pull = precision = 1 / apart
    for other in range(7):
        came, expected, visits = sums[3 * other], sums[3 * other + 1], sums[3 * other + 2]
        if visits > 1e-6:
            unlike = apart + distance(size, expected / visits, 1.0, tuned) / tuned.quiet_share
            heed = 1 / (noise / visits + unlike * (other != weekday))
            least = min(noise, tuned.least_course) * visits
            pull, precision = pull + heed * (came + least) / (expected + least), precision + heed
    return pull / precision, 1 / precision


@part
def _earn(row: Row, layout: Layout, days: int, tuned: Tuned, work: Floats) -> None:
    """Follow the level through the days, and regress its own forecasts' misses on the pool's."""
    state, kin = row.state, row.state.kin
    usual = _fit_weekdays(row, layout, days, tuned, work)
    young = youth(row, tuned.loan_days if layout.weekly else tuned.loan_buckets, tuned)
    came = expected = usual + state.event
    squares = tuned.loan_prior
    products = squares * (young + (1 - young) * tuned.lasting_loan)
    memory = tuned.kin_days if layout.weekly else tuned.kin_buckets
    kept = math.exp(-1 / (memory * (1 + tuned.kin_patience * day_variance(row, usual))))
    for back in range(days * (state.days >= OPENING_DAYS) - 1, -1, -1):
        size, say, entry = work[_SIZES, back], work[_SAYS, back], row.recent[back]
        # Its own first week was guesswork, which says nothing of how it does now.
        if entry.forecast != NOTHING and state.days - back > 7 * layout.weekly:
            own, lent = decode(entry.forecast), work[_SAID, back] * came / expected
            middle = (own + lent) / 2 + tuned.quiet_share * usual
            precision = say / (usual * middle * day_variance(row, usual))
            precision /= 1 + min((size - own) ** 2, (size - lent) ** 2) * precision / tuned.tails
            products += precision * (size - own) * (lent - own)
            squares += precision * (lent - own) ** 2
        came, expected = kept * came + say * size, kept * expected + say * work[_CAME, back]
    kin.earned = clip(products / squares, 0.0, max(young, tuned.most_loan))
    for type_ in range(row.pool.kinds):
        kin.levels[type_] *= came / expected
