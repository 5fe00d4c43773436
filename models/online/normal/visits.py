"""The record of slots: the last few visits of each kind of day, and the size that each implies."""

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import mixture, record
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import HOLIDAY, Recent, Row
from countcast.models.online.normal.record import ABSENT
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score, say
from countcast.models.online.numerics.small import total
from countcast.models.parts import inline, part

_ROUNDS = 3


@inline
def kind_of(day: int, holiday: int) -> int:
    return HOLIDAY if holiday > 0 else weekday_of(day)


@part
def find(row: Row, day: int) -> tuple[int, int]:
    """A day's kind, and its place among the visits of that kind or else -1."""
    kind = kind_of(day, record.holiday_of(row, day))
    for age in range(row.visited.shape[1] * (len(row.visited) > 0)):
        if row.visited[kind, age].day == day and row.visited[kind, age].size != NOTHING:
            return kind, age
    return kind, -1


@part
def measure(
    row: Row, kind: int, rates: Floats, event: float, size: float, tuned: Tuned, work: Floats
) -> tuple[float, float]:
    """A day's size, starting from a guess, and the share of it that was observed.

    Slots that are absent or outliers count as what the rest of the day implies for them.
    """
    noise, shaped = row.bands[0].slot.dispersion, len(row.week) > 0
    event = mixture.grain(event, noise, size)
    for _ in range(_ROUNDS):
        came = expected = 1e-300
        for at in range(len(row.slots)):
            if rates[at] >= 0:
                share = decode(row.week[kind, at].share) if shaped else 1.0
                weight = 1 / (
                    1 + (root_score(rates[at], size * share, event, noise) / tuned.outlier) ** 2
                )
                came, expected = came + weight * rates[at], expected + weight * share
        size = came / expected
    found, observed, whole = 0, 0.0, 0.0
    for at in range(len(row.slots)):
        share = decode(row.week[kind, at].share) if shaped else 1.0
        work[found] = size * share
        if rates[at] >= 0:
            judged = row.week[kind, at].visits if shaped else row.state.days
            weight = say(root_score(rates[at], size * share, event, noise), tuned.slot_outlier)
            work[found] += (weight if judged else 1.0) * (rates[at] - size * share)
        if rates[at] >= 0 or row.slots[at].seen:
            found, observed, whole = found + 1, observed + share * (rates[at] >= 0), whole + share
    return total(work[:found]) / found, observed / whole * found


@part
def add(row: Row, kind: int, day: int, rates: Floats, event: float, size: float) -> None:
    visited = row.visited[kind]
    for age in range(len(visited) - 1, 0, -1):
        visited[age] = visited[age - 1]
        for at in range(len(row.slots)):
            row.rates[kind, age, at] = row.rates[kind, age - 1, at]
    visited[0].day, visited[0].size, visited[0].event = day, encode(size), encode(event)
    for at in range(len(row.slots)):
        row.rates[kind, 0, at] = encode(rates[at]) if rates[at] >= 0 else NOTHING


@part
def measure_again(row: Row, entry: Recent, tuned: Tuned, work: Floats) -> None:
    """With the shape as it is now known, and without any slots that have been taken out."""
    kind, age = find(row, entry.day)
    if age < 0:
        return
    visit, rates, observed = row.visited[kind, age], work[0], False
    for at in range(len(row.slots)):
        code = row.rates[kind, age, at]
        rates[at], observed = (
            ABSENT if code == NOTHING else decode(code),
            observed or code != NOTHING,
        )
    event = decode(visit.event)
    if observed:
        size, slots = measure(row, kind, rates, event, decode(visit.size), tuned, work[1])
        entry.worth = encode(slots / event)
    visit.size = encode(size) if observed else NOTHING
    record.set_size(row, entry, visit.size)


@part
def follow_changes(
    row: Row, kind: int, rates: Floats, event: float, size: float, tuned: Tuned
) -> bool:
    """A time of day that is an outlier day after day has changed, so its older visits go."""
    changed = False
    for at in range(len(row.slots)):
        slot, usual = row.slots[at], size * decode(row.week[kind, at].share)
        if rates[at] >= 0:
            score = root_score(rates[at], usual, event, row.state.shape_spread.dispersion)
            side = (score > tuned.outlier) - (score < -tuned.outlier)
            slot.run = slot.run + side if slot.run * side > 0 else side
            if abs(slot.run) >= tuned.lasting_days:
                _forget(row, at, rates[at] / size, tuned)
                slot.run, changed = 0, True
    return changed


@part
def _forget(row: Row, at: int, share: float, tuned: Tuned) -> None:
    """A kind of day that this would leave with no visit takes today's, or it would be closed."""
    since = row.recent[int(tuned.lasting_days) - 1].day
    for kind in range(len(row.visited)):
        for age in range(row.visited.shape[1]):
            visit = row.visited[kind, age]
            if visit.day < since and row.rates[kind, age, at] != NOTHING:
                row.rates[kind, age, at] = NOTHING if age else encode(share * decode(visit.size))
