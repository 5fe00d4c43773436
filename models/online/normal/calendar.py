"""What the calendar says of a day: how earlier days like it departed from their normal.

Days are alike by their place in the fortnight, in the month or in the year, or by being the same
holiday or the same distance from one. Holidays are kept apart, and teach the others nothing.
"""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal.layout import KINDS, NO_RESIDUAL, RESIDUAL_UNIT, Row
from countcast.models.online.normal.week import weekday_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median
from countcast.models.online.spec import DAY_S, UNNAMED_HOLIDAY, YEAR_S
from countcast.models.parts import inline, part

FORTNIGHT, MONTH, YEAR = range(KINDS)
MOST_ALIKE = 13
_VALUES, _WEIGHTS, _SORTED, _SIZES = range(4)
_DATE, _NTH, _NTH_LAST = range(3)
_SLACK = 0.02  # The relative variance of a large effect from year to year.
_USUAL_DAYS = 100
_FROM_THE_END = 4  # The last days of a month are counted back from its end.


@part
def month_start(month: int) -> int:
    """The first day of a month, both counted from January 1970."""
    year, since_march = divmod(month + 1970 * 12 - 2, 12)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * since_march + 2) // 5 - 719_468


@part
def month_of(day: int) -> int:
    month = day * DAY_S * 12 // YEAR_S
    return month + (month_start(month + 1) <= day) - (month_start(month) > day)


@part
def _add(work: Floats, found: int, residual: int, day: int, like: int, tuned: Any) -> int:
    """A quiet weekday and a busy one are not moved alike, so each is judged by its own kind."""
    if residual == NO_RESIDUAL or found == MOST_ALIKE:
        return found
    apart = (work[_SIZES, weekday_of(day)] - work[_SIZES, weekday_of(like)]) / tuned.weekday_width
    work[_VALUES, found], work[_WEIGHTS, found] = residual * RESIDUAL_UNIT, 1 / (1 + apart**4)
    return found + 1


@part
def _recall(row: Row, work: Floats, found: int, day: int, like: int, tuned: Any) -> int:
    if not 0 <= row.state.last_day - like < len(row.residuals):
        return found
    return _add(work, found, row.residuals[like % len(row.residuals)], day, like, tuned)


@part
def _agreement(work: Floats, found: int, less: float, noise: float) -> tuple[float, float, float]:
    """The like days' robust mean less `less`, the variance of that mean, and their weight."""
    if found == 0:
        return 0.0, 1e30, 0.0
    heavy, heaviest = 0, 0.0
    for i in range(found):
        heaviest = max(heaviest, work[_WEIGHTS, i])
    for i in range(found):
        if 2 * work[_WEIGHTS, i] >= heaviest:
            work[_SORTED, heavy] = work[_VALUES, i]
            heavy += 1
    centre = median(work[_SORTED], heavy)
    reach = 2 * math.sqrt(noise) + abs(centre - less) / 2
    mean = square = weight = 0.0
    for i in range(found):
        apart = clip(work[_VALUES, i] - centre, -reach, reach)
        mean += work[_WEIGHTS, i] * apart
        square += work[_WEIGHTS, i] * apart * apart
        weight += work[_WEIGHTS, i]
    mean /= weight
    scatter = (square - weight * mean * mean + 2 * noise) / (weight + 1)
    return centre + mean - less, scatter / weight, weight


@inline
def _shrunk(mean: float, variance: float, weight: float, once: float) -> float:
    """Breiman's (1995) garrote. `once` is the share of one sighting that is believed."""
    noisy = variance / (mean * mean + 1e-300)
    return mean * max(1 - noisy - (1 - once) / (weight**3 + 1e-300), 0.0)


@part
def weigh_weekdays(row: Row, work: Floats) -> None:
    for weekday in range(7):
        total = 1e-300
        for cell in row.week[weekday % len(row.week)]:
            total += cell.rate
        work[_SIZES, weekday] = math.log(total)


@part
def ordinary(row: Row, day: int, noise: float, tuned: Any, work: Floats) -> float:
    """The log effect on a day that is no holiday. Leaves that of each kind in the cache."""
    effects, month = row.state.cache.effects, month_of(day)
    date, to_end = day - month_start(month), month_start(month + 1) - day
    found, latest = 0, day - 14 * max((day - row.state.last_day + 13) // 14, 1)
    for back in range(MOST_ALIKE):
        found = _recall(row, work, found, day, latest - 14 * back, tuned)
    same = _agreement(work, found, 0.0, noise)
    found = 0
    for back in range(MOST_ALIKE):
        found = _recall(row, work, found, day, latest + 7 - 14 * back, tuned)
    other = _agreement(work, found, 0.0, noise)
    # What the two weeks have in common is the week's to learn.
    apart = (same[0] - other[0]) / 2, (same[1] + other[1]) / 4, min(same[2], other[2])
    effects[FORTNIGHT] = _shrunk(*apart, 0.0)
    found = 0
    for earlier in range(month - 1, month - 2 * MOST_ALIKE, -1):
        late = to_end <= _FROM_THE_END
        like = month_start(earlier + 1) - to_end if late else month_start(earlier) + date
        found = _recall(row, work, found, day, like, tuned)
    effects[MONTH] = _shrunk(*_agreement(work, found, 0.0, noise), 0.0)
    effects[YEAR] = _by_year(row, day, month, effects[MONTH], noise, tuned, work)
    total = 0.0
    for kind in range(KINDS):
        total += effects[kind] * _trust(row.state, kind, tuned)
    return total


@inline
def _trust(state: Any, kind: int, tuned: Any) -> float:
    sums = state.calendar_trust[kind]
    return clip((sums[0] + tuned.calendar_trust / 2) / (sums[1] + tuned.calendar_trust), 0.0, 1.0)


@part
def _by_year(
    row: Row, day: int, month: int, monthly: float, noise: float, tuned: Any, work: Floats
) -> float:
    """By the date, or by a rule such as "fourth Thursday", as far as each agrees with itself."""
    date, to_end = day - month_start(month), month_start(month + 1) - 1 - day
    effect = weights = 0.0
    for rule in (_DATE, _NTH, _NTH_LAST):
        found = 0
        for earlier in range(month - 12, month - 12 * (len(row.residuals) // 366 + 2), -12):
            first = month_start(earlier) + date // 7 * 7
            if rule == _NTH_LAST:
                first = month_start(earlier + 1) - 7 - to_end // 7 * 7
            like = month_start(earlier) + date if rule == _DATE else first + (day - first) % 7
            found = _recall(row, work, found, day, like, tuned)
        if found:
            less = monthly if rule == _DATE else 0.0
            mean, variance, weight = _agreement(work, found, less, noise)
            scatter = 2 * noise
            for i in range(found):
                scatter += work[_WEIGHTS, i] * (work[_VALUES, i] - less - mean) ** 2
            precision = ((weight + 1) * (noise + _SLACK * mean * mean) / scatter) ** 2 * weight
            effect += precision * _shrunk(mean, variance, weight, 0.5)
            weights += precision
    return effect / weights if weights else 0.0


@part
def holiday(
    row: Row, day: int, key: int, noise: float, tuned: Any, work: Floats
) -> tuple[float, float, bool]:
    """A holiday's log effect, the variance of that, and whether it has been seen before.

    One that has not is taken to be like the other holidays, or like the other days around them.
    """
    for exact in (True, False):
        found = 0
        for past in row.holidays:
            same = past.key == key if exact else past.key * key > 0
            if exact and key == UNNAMED_HOLIDAY:  # With no name, it goes by the time of year.
                same &= ((day - past.day + 6) * DAY_S) % YEAR_S <= 12 * DAY_S
            if same:
                found = _add(work, found, past.residual, day, past.day, tuned)
        if found:
            mean, variance, weight = _agreement(work, found, 0.0, noise)
            effect = mean * mean * mean / (mean * mean + variance)
            if exact:
                return (
                    effect,
                    min(variance + mean * mean / (16 * weight), tuned.first_holiday),
                    True,
                )
            return effect, tuned.first_holiday * (key > 0), key < 0
    return 0.0, tuned.first_holiday * (key > 0), key < 0


@part
def learn(row: Row, residual: float, noise: float, tuned: Any) -> None:
    """Keep the open day's residual. The cache holds what was forecast for it."""
    state, ring = row.state, row.residuals
    # Measured from the days before it, or every kind would learn an error in the level.
    reach = tuned.day_wild * math.sqrt(noise)
    lately = state.usual_residual
    state.usual_residual += clip(residual - lately, -reach, reach) / _USUAL_DAYS
    coded = round(clip((residual - lately) / RESIDUAL_UNIT, -32767.0, 32767.0))
    if state.holiday:
        for i in range(len(row.holidays) - 1, 0, -1):
            row.holidays[i] = row.holidays[i - 1]
        newest = row.holidays[0]
        newest.day, newest.key, newest.residual = state.day, state.holiday, coded
    elif len(ring):
        ring[state.day % len(ring)] = coded
        for kind in range(KINDS):
            effect, sums = state.cache.effects[kind], state.calendar_trust[kind]
            own = residual - lately - state.cache.calendar + effect * _trust(state, kind, tuned)
            reach = abs(effect) + tuned.day_wild * math.sqrt(noise)
            sums[0] += effect * clip(own, -reach, reach) / noise - sums[0] / 1000
            sums[1] += effect * effect / noise - sums[1] / 1000
