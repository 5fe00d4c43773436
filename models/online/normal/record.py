"""The record of days: what came on each, beside what was usual around it.

A day or a slot is either absent or has a rate, and zero is a rate like any other. A time is closed
if it keeps coming round absent. It is out of order if `outliers` finds its zero rare.
"""

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import Layout, Recent, Row, State
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.small import median
from countcast.models.parts import inline, part

ABSENT = -1.0


@inline
def holds(row: Row, day: int) -> bool:
    within = 0 <= row.state.last_day - day < len(row.years)
    return within and row.years[day % len(row.years)].size != NOTHING


@inline
def size_of(row: Row, day: int) -> float:
    size = min(decode(row.years[day % len(row.years)].size), row.state.cap)
    return size if holds(row, day) else ABSENT


@inline
def usual_of(row: Row, day: int) -> float:
    return decode(row.years[day % len(row.years)].usual) if holds(row, day) else ABSENT


@inline
def holiday_of(row: Row, day: int) -> int:
    return row.years[day % len(row.years)].holiday if holds(row, day) else 0


@inline
def today(state: State) -> int:
    """The day whose counts are coming in."""
    return state.day + state.waiting


@inline
def recent_days(row: Row) -> int:
    return min(row.state.days, len(row.recent))


@part
def add(row: Row, layout: Layout, day: int, holiday: int) -> None:
    """Make room for a day after the last."""
    state, ring = row.state, row.years
    if state.days == 0:
        state.first_day, state.last_day = day, day - 1
    for passed in range(max(state.last_day + 1, day - len(ring) + 1), day + 1):
        ring[passed % len(ring)].size = NOTHING
    # An absence of a week or more says nothing of which weekdays are open.
    if layout.weekly and day - state.last_day <= 7:
        for passed in range(state.last_day + 1, day):
            state.missed[weekday_of(passed)] += state.missed[weekday_of(passed)] < 255
    state.missed[weekday_of(day)] = 0
    ring[day % len(ring)].holiday = holiday
    state.last_day, state.days = day, state.days + 1
    for back in range(recent_days(row) - 1, 0, -1):
        row.recent[back] = row.recent[back - 1]
    row.recent[0].day = day


@part
def note_peak(state: State, rate: float, tuned: Tuned) -> None:
    """Set the cap from what has been seen several times. No rate enters above it."""
    rate = min(rate, state.cap)
    for place in range(len(state.peaks)):
        state.peaks[place], rate = max(state.peaks[place], rate), min(state.peaks[place], rate)
    if state.peaks[-1]:
        state.cap = tuned.most_of_peaks * state.peaks[-1]


@part
def set_size(row: Row, entry: Recent, code: int) -> None:
    entry.size = code
    if row.state.last_day - entry.day < len(row.years):
        row.years[entry.day % len(row.years)].size = code


@inline
def is_closed(row: Row, day: int, tuned: Tuned) -> bool:
    """The more often a weekday has been seen, the longer it must be absent."""
    weekday = weekday_of(day)
    needed = tuned.closed_after + min(row.state.visits[weekday], tuned.closed_patience)
    return bool(row.state.missed[weekday] >= needed)


@part
def revise_usual(row: Row, layout: Layout, day: int, tuned: Tuned, work: Floats) -> None:
    """Of a day, and of those whose neighbour it is."""
    step = 7 if layout.weekly else 1
    for near in range(-int(tuned.neighbours), int(tuned.neighbours) + 1):
        set_usual(row, layout, day + near * step, tuned, work)


@part
def set_usual(row: Row, layout: Layout, day: int, tuned: Tuned, work: Floats) -> None:
    """A robust mean of the same weekday in the weeks either side, or else of the next buckets."""
    if not holds(row, day):
        return
    step, reach = 7 if layout.weekly else 1, int(tuned.neighbours)
    found = _gather(row, day, step, reach, work, 0)
    if found < 3:  # Too few to outvote an odd one, so the day and those beside it have a vote.
        beside = _gather(row, day, 1, reach, work, found + 1)
        work[found] = size = size_of(row, day)
        if beside:
            middle = median(work[found + 1 :], beside)
            highest = work[found + beside] + row.state.event
            work[found + 1] = middle if found else min(size, tuned.first_visit * highest)
            work[found] = size if found else work[found + 1]
        found += 1 + (beside > 0 and found < 2)
    usual = robust_mean(work, found, row.state.event, row.bands[0].day.dispersion, tuned)
    row.years[day % len(row.years)].usual = encode(usual)


@part
def _gather(row: Row, day: int, step: int, reach: int, work: Floats, start: int) -> int:
    found = 0
    for other in range(day - reach * step, day + reach * step + 1, step):
        if other != day and holds(row, other) and holiday_of(row, other) <= 0:
            work[start + found] = size_of(row, other)
            found += 1
    return found


@part
def robust_mean(values: Floats, count: int, event: float, dispersion: float, tuned: Tuned) -> float:
    """Those far from the median have little say. In a lumpy series, none is far."""
    centre, total, weights = median(values, count), 0.0, 0.0
    for i in range(count):
        middle = (values[i] + centre + event) / 2
        square = (values[i] - centre) ** 2 / (middle * (event + dispersion * middle))
        weight = 1 / (1 + (square / tuned.outlier**2) ** 2)
        total, weights = total + weight * values[i], weights + weight
    return total / weights
