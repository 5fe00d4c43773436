"""The week: a rate for each slot of each weekday, worked out afresh from the stored visits.

Each slot has a robust mean of its own. It borrows from the other weekdays as far as they are
alike, and from its neighbours as far as the day is smooth. Whatever stands far out of the noise is
left as it is, so office hours and a weekly job stay sharp.
"""

import math
from typing import Any

from countcast.models.arrays import Floats
from countcast.models.online.normal.layout import Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median, total
from countcast.models.parts import inline, part

WORK_ROWS = 8
_SHAPE, _NOISE, _RATE, _VARIANCE, _SMOOTH, _KEPT, _SPARE, _SIZES = range(WORK_ROWS)
_DECIDING_VISITS = 6  # Even, so that something on alternate weeks does not flip the median.


@inline
def weekday_of(day: int) -> int:
    return (day + 3) % 7


@inline
def week_of(day: int) -> int:
    return (day + 3) // 7


@inline
def say(score: float, wild: float) -> float:
    """The weight of an observation: near 1 within `wild`, and near 0 beyond it."""
    square = (score / wild) ** 2
    return 1 / (1 + square * square)


@part
def summarise(row: Row, day: int, tuned: Any, work: Floats) -> None:
    """Set the own mean of each slot of a weekday, whose latest visit was on `day`.

    The median of the last few visits says which others still count. So an odd day is left out,
    and a change that keeps coming back leaves out the weeks before it.
    """
    state, weekday, weeks = row.state, weekday_of(day), len(row.visits)
    values, ages, latest = work[_SHAPE], work[_NOISE], work[_SPARE]
    for slot in range(len(row.slots)):
        found = 0
        for age in range(weeks):
            code = row.visits[(week_of(day) - age) % weeks, weekday, slot]
            if code != NOTHING:
                values[found] = latest[found] = decode(code)
                ages[found] = age
                found += 1
        cell = row.week[weekday, slot]
        cell.own = cell.visits = NOTHING
        if found:
            deciding = min(found, _DECIDING_VISITS)
            if found == 2:  # The other weekdays break the tie.
                latest[2], deciding = row.slots[slot].typical, 3
            centre = median(latest, deciding)
            weighted = weights = squares = 0.0
            for i in range(found):
                score = root_score(
                    values[i], centre, state.event, state.slot_noise + state.day_noise
                )
                weight = say(score, tuned.wild) / (1 + (ages[i] / tuned.week_memory) ** 2)
                weighted += weight * values[i]
                weights += weight
                squares += weight * weight
            cell.own, cell.visits = encode(weighted / weights), encode(weights * weights / squares)


@part
def blend(row: Row, tuned: Any, work: Floats) -> None:
    """Set the rate of every slot of the week from the own means."""
    slots = len(row.slots)
    _split_sizes(row, tuned, work)
    for weekday in range(7):
        _borrow(row, weekday, tuned, work)
    step, noise = 1, 0.375  # The share of white noise that the first pass takes for detail.
    for i in range(7 * slots):
        work[_KEPT, i] = 0.0
    while 2 * step < slots:
        _peel(step, noise, 7 * slots, tuned.sharp, work)
        step, noise = 2 * step, noise / 2
    least = tuned.least_rate * row.state.event / min(row.state.days + 1, 7 * len(row.visits))
    for weekday in range(7):
        rates, kept = work[_RATE, weekday * slots :], work[_KEPT, weekday * slots :]
        for slot in range(slots):
            row.week[weekday, slot].rate = max(rates[slot] + kept[slot], least)


@part
def _split_sizes(row: Row, tuned: Any, work: Floats) -> None:
    """Write each weekday as a size times a shape, and find the typical rate of each slot."""
    state, slots, shapes, sizes = row.state, len(row.slots), work[_SHAPE], work[_SIZES]
    for i in range(28):
        sizes[i] = 0.0  # For each weekday: its total, that of the mean day, its visits, its slots.
    for slot in range(slots):
        found, mean = 0, 0.0
        for weekday in range(7):
            cell = row.week[weekday, slot]
            shapes[weekday * slots + slot] = own = decode(cell.own)
            work[_NOISE, weekday * slots + slot] = decode(cell.visits)
            if cell.own != NOTHING:
                work[_SPARE, found] = own
                found, mean = found + 1, mean + own
        row.slots[slot].seen = found > 0
        if found:
            row.slots[slot].typical = median(work[_SPARE], found)
            row.slots[slot].busiest = work[_SPARE, found - 1]
            work[_SMOOTH, slot] = mean = mean / found
        for weekday in range(7):
            visits = work[_NOISE, weekday * slots + slot]
            if visits:
                sizes[weekday] += shapes[weekday * slots + slot]
                sizes[7 + weekday] += mean
                sizes[14 + weekday] += visits
                sizes[21 + weekday] += 1
    for slot in range(2 * slots):  # A time that was never seen carries on from the one before.
        if not row.slots[slot % slots].seen:
            row.slots[slot % slots].typical = row.slots[(slot - 1) % slots].typical
    for weekday in range(7):
        reference = sizes[7 + weekday] + state.event
        size = (sizes[weekday] + state.event) / reference
        visits = sizes[14 + weekday] / max(sizes[21 + weekday], 1.0)
        sizes[weekday] = size
        sizes[7 + weekday] = size * (state.day_noise * size + state.event / reference) / visits
        shape, noises = shapes[weekday * slots :], work[_NOISE, weekday * slots :]
        least, event, noise = tuned.least_rate * state.event, state.event / size, state.slot_noise
        for slot in range(slots):
            shape[slot] /= size
            usual, visits = (shape[slot] + work[_SMOOTH, slot]) / 2 + least, noises[slot]
            noises[slot] = usual * (event + noise * usual) / visits if visits else 0.0


@part
def _borrow(row: Row, weekday: int, tuned: Any, work: Floats) -> None:
    """Average the weekdays by inverse variance, counting as noise how each differs from this."""
    slots, sizes, state = len(row.slots), work[_SIZES], row.state
    start = weekday * slots
    rates, precisions = work[_RATE, start:], work[_VARIANCE, start:]
    ours = work[_SHAPE, start:], work[_NOISE, start:]
    # One visit that stands out may as well be an incident as the rule.
    repeated = sizes[14 + weekday] > 1.5 * sizes[21 + weekday]
    size = weights = 0.0
    for slot in range(slots):
        rates[slot] = precisions[slot] = 0.0
    for other in range(7):
        if sizes[21 + other] == 0 or sizes[21 + weekday] == 0:
            continue
        apart = (sizes[other] - sizes[weekday]) ** 2
        weight = 1 / (sizes[7 + other] + apart)
        size, weights = size + weight * sizes[other], weights + weight
        theirs = work[_SHAPE, other * slots :], work[_NOISE, other * slots :]
        lent = work[_SPARE, :slots]
        _weigh(*ours, *theirs, repeated, tuned.sharp, lent)
        for slot in range(slots):
            rates[slot] += lent[slot] * theirs[0][slot]
            precisions[slot] += lent[slot]
    size = size / weights if weights else 1.0
    for slot in range(slots):
        if precisions[slot]:
            variance = 1 / precisions[slot]
            rates[slot], precisions[slot] = size * rates[slot] * variance, size**2 * variance
        else:
            rates[slot] = typical = size * row.slots[slot].typical
            precisions[slot] = (typical + state.event) * (state.event + state.slot_noise * typical)


@inline
def _weigh(
    shape: Floats,
    noise: Floats,
    other: Floats,
    other_noise: Floats,
    repeated: bool,
    sharp: float,
    weights: Floats,
) -> None:
    """The weight of each slot of another weekday. A slot with no noise has had no visit."""
    shared = 0
    for slot in range(len(weights)):
        seen = (noise[slot] > 0) & (other_noise[slot] > 0)
        square = (shape[slot] - other[slot]) ** 2 / (noise[slot] + other_noise[slot])
        weights[slot], shared = clip(square, 0.0, 3 * sharp) * seen, shared + seen
    unlike = max(total(weights) / max(shared, 1) - 1, 0.0)
    for slot in range(len(weights)):
        seen, both = (noise[slot] > 0) & (other_noise[slot] > 0), noise[slot] + other_noise[slot]
        excess = clip((shape[slot] - other[slot]) ** 2 - sharp * both, 0.0, math.inf)
        excess *= sharp * (repeated | (shape[slot] == 0))
        weight = 1 / (other_noise[slot] + unlike * both + excess)
        weights[slot] = weight if seen else 0.0


@part
def _peel(step: int, noise: float, cells: int, sharp: float, work: Floats) -> None:
    """One pass of an undecimated wavelet transform. Its detail is kept as far as it is signal."""
    rates, variances, kept = work[_RATE, :cells], work[_VARIANCE], work[_KEPT]
    details, squares, capped = work[_SMOOTH, :cells], work[_SPARE], work[_SHAPE, :cells]
    for i in range(cells):
        details[i] = rates[i] / 2
    for turn in (step, cells - step):  # The week is a ring.
        _take_quarter(details[turn:], rates)
        _take_quarter(details[:turn], rates[cells - turn :])
    for i in range(cells):
        squares[i] = details[i] ** 2 / (noise * variances[i])
        capped[i] = clip(squares[i], 0.0, sharp)
    signal = max(total(capped) / cells - 1, 0.0)
    for i in range(cells):
        ratio = signal + clip(squares[i] - sharp, 0.0, math.inf)
        kept[i] += details[i] * ratio / (ratio + 1)
        rates[i] -= details[i]


@inline
def _take_quarter(values: Floats, others: Floats) -> None:
    for i in range(len(values)):
        values[i] -= others[i] / 4


@part
def ramp(week: Any, weekday: int, slot: int) -> float:
    """How much the rate grows across a slot, as a share of it.

    The limiter of van Albada, van Leer and Roberts (1982) takes no slope from a step or a peak.
    """
    slots, rate = week.shape[1], week[weekday, slot].rate
    rise = rate - week[(weekday - (slot == 0)) % len(week), slot - 1].rate
    later = week[(weekday + (slot == slots - 1)) % len(week), (slot + 1) % slots].rate - rate
    if rise * later <= 0:
        return 0.0
    slope = rise * later * (rise + later) / (rise * rise + later * later)
    return float(min(max(slope / rate, -1.5), 1.5))
