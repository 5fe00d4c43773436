"""The structured shape: a share for each slot of each kind of day, from the stored visits.

Each slot has a robust mean of its own. It borrows from the other kinds of day as far as they are
alike, and from its neighbours as far as the day is smooth. Whatever stands far out of the noise is
left as it is, so office hours and a weekly job stay sharp.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import mixture
from countcast.models.online.normal.layout import KINDS_OF_DAY, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score, say
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median, total
from countcast.models.parts import inline, part

_SHAPE, _NOISE, _SHARE, _VARIANCE, _SMOOTH, _KEPT, _SPARE, _EVENTS, _VISITS = range(9)


@part
def summarise(row: Row, kind: int, tuned: Tuned, work: Floats) -> None:
    """Set the own mean of each slot of a kind of day.

    The median of the last few visits says which others still count. So an odd day is left out,
    and a change that keeps coming back leaves out the weeks before it.
    """
    noise, visited = row.state.shape_spread.dispersion, row.visited[kind]
    values, latest, ages = work[_SHAPE], work[_SPARE], work[_NOISE]
    scales, events, priors = work[_SMOOTH], work[_EVENTS], work[_KEPT]
    for age in range(len(visited)):
        scales[age] = 1 / (decode(visited[age].size) + 1e-300)
        events[age] = decode(visited[age].event) * scales[age]
        priors[age] = 1 / (events[age] + noise) / (1 + (age / tuned.shape_weeks) ** 2)
    for slot in range(len(row.slots)):
        found = 0
        for age in range(len(visited)):
            code = row.rates[kind, age, slot]
            if code != NOTHING and visited[age].size > 1:
                values[found] = latest[found] = decode(code) * scales[age]
                ages[found] = age
                found += 1
        cell = row.week[kind, slot]
        cell.own = cell.visits = NOTHING
        if found:
            deciding = min(found, int(tuned.deciding_visits))
            if found == 2:  # The other kinds of day break the tie.
                latest[2], deciding = decode(row.slots[slot].typical), 3
            centre = median(latest, deciding)
            weighted = weights = squares = 0.0
            for i in range(found):
                age = int(ages[i])
                score = root_score(values[i], centre, mixture.grain(events[age], noise, 1.0), noise)
                weight = say(score, tuned.outlier) * priors[age]
                weighted += weight * values[i]
                weights += weight
                squares += weight * weight
            cell.own, cell.visits = encode(weighted / weights), encode(weights * weights / squares)


@part
def blend(row: Row, tuned: Tuned, work: Floats) -> None:
    """Set the share of every slot from the own means."""
    slots = len(row.slots)
    kinds = KINDS_OF_DAY - (row.visited[KINDS_OF_DAY - 1, 0].size == NOTHING)
    _unpack(row, kinds, tuned, work)
    for kind in range(kinds):
        _borrow(row, kind, kinds, tuned, work)
    step, noise = 1, 0.375  # The share of white noise that the first pass takes for detail.
    for i in range(kinds * slots):
        work[_KEPT, i] = 0.0
    while 2 * step < slots:
        _peel(step, noise, kinds, slots, tuned.sharp, work)
        step, noise = 2 * step, noise / 2
    days = min(row.state.days + 1, 7 * row.visited.shape[1])
    for kind in range(kinds):
        shares, kept, seen = work[_SHARE, kind * slots :], work[_KEPT, kind * slots :], 0
        for slot in range(slots):
            least = tuned.least_rate * min(work[_EVENTS, kind], days) / days
            work[_SPARE, seen] = shares[slot] = max(shares[slot] + kept[slot], least)
            seen += row.slots[slot].seen
        mean = total(work[_SPARE, :seen]) / seen if seen else 0.0
        for slot in range(slots):
            row.week[kind, slot].share = encode(shares[slot] / mean if mean else 1.0)


@part
def _unpack(row: Row, kinds: int, tuned: Tuned, work: Floats) -> None:
    """Decode each cell's mean and variance, and find what is typical of each slot."""
    state, slots, shapes, noises = row.state, len(row.slots), work[_SHAPE], work[_NOISE]
    for slot in range(slots):
        found, mean, own = 0, 0.0, row.slots[slot]
        for kind in range(kinds):
            cell = row.week[kind, slot]
            shapes[kind * slots + slot] = share = decode(cell.own)
            noises[kind * slots + slot] = decode(cell.visits)
            if cell.own != NOTHING:
                work[_SPARE, found] = share
                work[_KEPT, found] = share * (
                    state.weekdays[0, kind] if kind < 7 else state.holiday_size
                )
                found, mean = found + 1, mean + share
        own.seen, work[_SMOOTH, slot] = found > 0, mean / max(found, 1)
        if found:
            own.typical = encode(median(work[_SPARE], found))
            own.least, own.most = encode(median(work[_KEPT], found)), encode(work[_KEPT, found - 1])
    for slot in range(2 * slots):  # A time that was never seen carries on from the one before.
        if not row.slots[slot % slots].seen:
            row.slots[slot % slots].typical = row.slots[(slot - 1) % slots].typical
    fallback = 0.0
    for kind in range(kinds):
        sizes = events = 0.0
        for visit in row.visited[kind]:
            sizes, events = (
                sizes + decode(visit.size),
                events + decode(visit.event) * (visit.size > 1),
            )
        work[_EVENTS, kind] = event = events / sizes if sizes else 0.0
        fallback, visits, seen = max(fallback, event), 0.0, 0
        for slot in range(kind * slots, (kind + 1) * slots):
            usual = (
                shapes[slot] + work[_SMOOTH, slot - kind * slots]
            ) / 2 + tuned.least_rate * event
            visits, seen = visits + noises[slot], seen + (noises[slot] > 0)
            if noises[slot]:
                noises[slot] = (
                    usual * (event + state.shape_spread.dispersion * usual) / noises[slot]
                )
        work[_VISITS, kind] = visits / max(seen, 1)
    for kind in range(kinds):
        work[_EVENTS, kind] = work[_EVENTS, kind] or fallback or 1.0


@part
def _borrow(row: Row, kind: int, kinds: int, tuned: Tuned, work: Floats) -> None:
    """Average the kinds by inverse variance, counting as noise how each differs from this."""
    slots, start = len(row.slots), kind * len(row.slots)
    shares, precisions = work[_SHARE, start:], work[_VARIANCE, start:]
    ours = work[_SHAPE, start:], work[_NOISE, start:]
    # One visit that stands out may as well be an incident as the rule.
    repeated = work[_VISITS, kind] > tuned.repeated_visits
    for slot in range(slots):
        shares[slot] = precisions[slot] = 0.0
    for other in range(kinds):
        if work[_VISITS, other] and work[_VISITS, kind]:
            theirs = work[_SHAPE, other * slots :], work[_NOISE, other * slots :]
            lent = work[_SPARE, :slots]
            _weigh(*ours, *theirs, repeated, tuned, lent)
            for slot in range(slots):
                shares[slot] += lent[slot] * theirs[0][slot]
                precisions[slot] += lent[slot]
    event, noise = work[_EVENTS, kind], row.state.shape_spread.dispersion
    for slot in range(slots):
        if precisions[slot]:
            shares[slot], precisions[slot] = shares[slot] / precisions[slot], 1 / precisions[slot]
        else:
            shares[slot] = typical = decode(row.slots[slot].typical)
            precisions[slot] = (typical + event) * (event + noise * typical)


@inline
def _weigh(
    shape: Floats,
    noise: Floats,
    other: Floats,
    other_noise: Floats,
    repeated: bool,
    tuned: Tuned,
    weights: Floats,
) -> None:
    """The weight of each slot of another kind of day. A slot with no noise has had no visit."""
    shared, sharp, most = 0, tuned.sharp, tuned.most_unlike
    for slot in range(len(weights)):
        seen = (noise[slot] > 0) & (other_noise[slot] > 0)
        square = (shape[slot] - other[slot]) ** 2 / (noise[slot] + other_noise[slot])
        weights[slot], shared = clip(square, 0.0, most) * seen, shared + seen
    unlike = tuned.unlike * max(total(weights) / max(shared, 1) - 1, 0.0)
    for slot in range(len(weights)):
        seen, both = (noise[slot] > 0) & (other_noise[slot] > 0), noise[slot] + other_noise[slot]
        excess = clip((shape[slot] - other[slot]) ** 2 - sharp * both, 0.0, math.inf)
        excess *= sharp * (repeated | (shape[slot] == 0))
        weight = 1 / (other_noise[slot] + unlike * both + excess)
        weights[slot] = weight if seen else 0.0


@part
def _peel(step: int, noise: float, kinds: int, slots: int, sharp: float, work: Floats) -> None:
    """One pass of an undecimated wavelet transform. Its detail is kept as far as it is signal."""
    cells = kinds * slots
    shares, variances, kept = work[_SHARE, :cells], work[_VARIANCE], work[_KEPT]
    details, squares, capped = work[_SMOOTH, :cells], work[_SPARE], work[_SHAPE, :cells]
    for i in range(cells):
        details[i] = shares[i] / 2
    for start in range(0, cells, slots):
        own, day = details[start : start + slots], shares[start : start + slots]
        for turn in (step, slots - step):  # Each day is a ring.
            _take_quarter(own[turn:], day)
            _take_quarter(own[:turn], day[slots - turn :])
    for i in range(cells):
        squares[i] = details[i] ** 2 / (noise * variances[i])
        capped[i] = clip(squares[i], 0.0, sharp)
    signal = max(total(capped) / cells - 1, 0.0)
    for i in range(cells):
        ratio = signal + clip(squares[i] - sharp, 0.0, math.inf)
        kept[i] += details[i] * ratio / (ratio + 1)
        shares[i] -= details[i]


@inline
def _take_quarter(values: Floats, others: Floats) -> None:
    for i in range(len(values)):
        values[i] -= others[i] / 4
