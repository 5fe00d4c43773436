"""The shape of a day: candidates for each slot's share, mixed by their losses at that lead."""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import mixture, record, visits
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import ECHOES, HOLIDAY, SHAPE_BANDS, SHAPES, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part

NAMES = ("week", "flatter week", "week as of yesterday", "week as of late", "last days")
Shares = tuple[float, float, float, float, float]
_ECHOES, _SUMS, _WEIGHTS, _LOSSES = 0, ECHOES, 2 * ECHOES, 2 * ECHOES + 1  # Working rows.


@inline
def _candidates(
    week: float, yesterday: float, lately: float, last_days: float, tuned: Tuned
) -> Shares:
    """In the order of `NAMES`, from the week's share and the slot's echoes."""
    flatter = clip(1.0, week / tuned.flatter, week * tuned.flatter)
    return week, flatter, week * yesterday, week * lately, last_days


@inline
def week_share(row: Row, at: int) -> float:
    """For the day of the plan."""
    plan = row.state.plan
    share: float = decode(row.week[weekday_of(plan.day), at].share)
    return share + plan.as_holiday * (decode(row.week[HOLIDAY, at].share) - share)


@inline
def share(row: Row, at: int, tuned: Tuned) -> float:
    echoes, total = row.slots[at].echoes, 0.0
    said = _candidates(
        week_share(row, at), decode(echoes[0]), decode(echoes[1]), decode(echoes[2]), tuned
    )
    for k in range(SHAPES):
        total += row.state.plan.shape_weights[k] * said[k]
    return total


@part
def turns(row: Row, at: int, tuned: Tuned, out: Floats) -> None:
    """How much more than the mixture some shapes rise into a slot, as logs.

    The filters take out an error that lasts, so the best shape for the next bucket is another one.
    """
    for k in range(len(out)):
        out[k] = 0.0
    for slot, sign in ((at, 1.0), ((at - 1) % len(row.slots), -1.0)):
        week, mixed, echoes = week_share(row, slot), share(row, slot, tuned), row.slots[slot].echoes
        said = week, week * decode(echoes[0]), week * decode(echoes[1])
        for k in range(len(out)):
            out[k] += sign * 2 * (said[k] - mixed) / (said[k] + mixed)


@part
def ramp(before: float, middle: float, after: float, tuned: Tuned) -> float:
    """How much the rate grows across a slot, as a share of it.

    The limiter of van Albada, van Leer and Roberts (1982) takes no slope from a step or a peak.
    """
    rise, later = middle - before, after - middle
    if rise * later <= 0:
        return 0.0
    slope = rise * later * (rise + later) / (rise * rise + later * later)
    return clip(slope / middle, -tuned.steepest, tuned.steepest)


@part
def plan(row: Row, tuned: Tuned) -> None:
    """Set the weights for the plan's day, whose size is known."""
    state, plan = row.state, row.state.plan
    far = min(math.log(max(plan.day - state.last_day, 1)) / math.log(tuned.far_shape_days), 1.0)
    for k in range(SHAPES):
        near = state.shape_regrets[0, k]
        plan.shape_weights[k] = (
            near + far * (state.shape_regrets[1, k] - near) + _handicap(k, tuned)
        )
    mixture.weigh(plan.shape_weights, SHAPES)
    plan.as_holiday = 0.0
    if plan.holiday > 0 and row.visited[HOLIDAY, 0].size != NOTHING:
        # It has the holidays' shape as far as its size is nearer to theirs than to its weekday's.
        ordinary = math.log(plan.calendar) ** 2 + row.bands[0].day.dispersion
        unlike = math.log(plan.calendar * plan.weekday / state.holiday_size) ** 2
        plan.as_holiday = ordinary**2 / (ordinary**2 + (unlike + row.bands[0].day.dispersion) ** 2)


@inline
def _handicap(k: int, tuned: Tuned) -> float:
    return tuned.shape_handicap * (k > 0)


@part
def _echoes(row: Row, first: int, tuned: Tuned, work: Floats) -> None:
    """How the days before the `first` latest stood to the week, and their own mean."""
    slots, noise = len(row.slots), row.state.shape_spread.dispersion
    for echo in range(2 * ECHOES):
        for at in range(slots):
            work[echo, at] = 0.0
    fast = slow = plain = 1.0
    for back in range(first, min(first + int(tuned.echo_days), record.recent_days(row))):
        kind, age = visits.find(row, row.recent[back].day)
        if age < 0 or row.visited[kind, age].size <= 1:
            continue
        size, say = decode(row.visited[kind, age].size), row.recent[back].say
        event = decode(row.visited[kind, age].event) / size
        for at in range(slots):
            usual, code = decode(row.week[kind, at].share), row.rates[kind, age, at]
            weight = say * (code != NOTHING) / (event + noise)
            reach = tuned.echo_reach * math.sqrt((usual + event) * (event + noise * usual))
            came = weight * clip(decode(code) / size, usual - reach, usual + reach)
            work[_ECHOES, at] += fast * came
            work[_SUMS, at] += fast * weight * usual
            work[_ECHOES + 1, at] += slow * came
            work[_SUMS + 1, at] += slow * weight * usual
            work[_ECHOES + 2, at] += plain * came
            work[_SUMS + 2, at] += plain * weight
        fast, slow = fast * tuned.fast_echo, slow * tuned.slow_echo
        plain *= tuned.plain_echo
    for echo in range(ECHOES):
        for at in range(slots):
            prior = tuned.echo_prior if echo < 2 else 1e-9
            usual = 1.0 if echo < 2 else decode(row.slots[at].typical)
            work[echo, at] = (work[echo, at] + prior * usual) / (work[_SUMS + echo, at] + prior)


@part
def learn_echoes(row: Row, tuned: Tuned, work: Floats) -> None:
    _echoes(row, 0, tuned, work)
    for at in range(len(row.slots)):
        for echo in range(ECHOES):
            row.slots[at].echoes[echo] = encode(work[echo, at])


@part
def score(row: Row, size: float, mixed: Floats, tuned: Tuned, work: Floats) -> None:
    """Charge the candidates for the open day, and leave each band's shares in `mixed`."""
    state, weights, losses = row.state, work[_WEIGHTS], work[_LOSSES]
    noise = state.shape_spread.dispersion + state.plan.doubt * tuned.shape_doubt
    for band in range(SHAPE_BANDS):
        if band:
            _echoes(row, min(int(tuned.far_shape_days), (state.days + 1) // 2) - 1, tuned, work)
        for k in range(SHAPES):
            weights[k], losses[k] = state.shape_regrets[band, k] + _handicap(k, tuned), 0.0
        mixture.weigh(weights, SHAPES)
        for at in range(len(row.slots)):
            slot, total = row.slots[at], 0.0
            for echo in range(ECHOES * (band == 0)):
                work[echo, at] = decode(slot.echoes[echo])
            said = _candidates(week_share(row, at), work[0, at], work[1, at], work[2, at], tuned)
            for k in range(SHAPES):
                total += weights[k] * said[k]
            mixed[band, at], scale = total, size * slot.weight
            precision = slot.seen / mixture.variance(scale * total, noise, scale)
            for k in range(SHAPES):
                miss = slot.count - scale * (total + tuned.shape_stacking * (said[k] - total))
                losses[k] += mixture.loss(miss * miss * precision, tuned)
        for k in range(SHAPES):
            losses[k] *= tuned.temper_shapes / tuned.shape_stacking / math.sqrt(len(row.slots))
        mixture.charge(state.shape_regrets[band], losses, tuned.shape_regret_days, tuned)


@inline
def roughness(share: float, unrest: float, tuned: Tuned) -> float:
    """A slot's dispersion over the day's. Quiet hours are rougher, relative to their size."""
    height = clip(math.log(share + 1e-300), -tuned.lowest_height, tuned.highest_height)
    return math.exp(tuned.unrest_widening * unrest - tuned.quiet_hours * height)


@part
def learn_unrest(row: Row, size: float, shares: Floats, tuned: Tuned) -> None:
    noise = row.state.shape_spread.dispersion
    for at in range(len(row.slots)):
        slot = row.slots[at]
        if slot.weight and slot.seen:
            mean = size * slot.weight * shares[at]
            score = min(abs(root_score(slot.count, mean, 1.0, noise)), tuned.most_unrest)
            unrest = noise * mean / (1 + noise * mean) * (score / math.sqrt(2 / math.pi) - 1)
            slot.unrest += (unrest - slot.unrest) / tuned.noise_memory
