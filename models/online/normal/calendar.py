"""What the calendar says of a day: how earlier days like it stood to their usual sizes.

Days are alike by their place in the fortnight, the month, the quarter or the year, or by their
distance from a holiday. Each kind of likeness is weighted by the evidence that its days share an
effect, and by what it has gained on later days. One odd day is no evidence. A holiday follows its
own earlier years, and as far as those are wanting, the other holidays.
"""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import dates, mixture, record
from countcast.models.online.normal.dates import RULES, weekday_of
from countcast.models.online.normal.layout import LIKENESSES, NO_DAY, Layout, Row, State
from countcast.models.online.normal.levels import LONG_RUN
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median
from countcast.models.online.spec import UNNAMED_HOLIDAY
from countcast.models.parts import inline, part

_FORTNIGHT, _NEAR_HOLIDAY = len(RULES), len(RULES) + 1
_EFFECTS, _NOISES, _WEIGHTS, _SORTED = range(4)  # Rows of the working space, for like days.
_NO_CLAIM = -100.0


@part
def _residual(row: Row, day: int) -> tuple[float, float]:
    """The log of a day's size over its usual one, and the variance of that."""
    usual, noise = record.usual_of(row, day), row.bands[0].day.dispersion
    # With this added, the log turns linear among small or lumpy counts, and has no bias there.
    # A few weeks of a lumpy series may be empty by chance, so it never falls with `usual` alone.
    lump = noise * max(usual, min(noise, 1.0) * row.bands[0].fit.levels[LONG_RUN])
    offset = row.state.event / 2 + lump
    effect = simd.log((record.size_of(row, day) + offset) / (usual + offset))
    return effect, noise + row.state.event / (usual + offset)


@part
def _add(row: Row, day: int, like: int, brief: bool, found: int, tuned: Tuned, work: Floats) -> int:
    """A quiet weekday and a busy one are not moved alike, so each is judged by its own kind."""
    if not record.holds(row, like):
        return found
    state, (effect, noise) = row.state, _residual(row, like)
    if brief and effect * effect > noise:
        # What it shares with the weeks beside it is a change of level, and not its own.
        shared = effect
        for beside in (like - 7, like + 7):
            if record.holds(row, beside):
                shared = clip(_residual(row, beside)[0], min(shared, 0.0), max(shared, 0.0))
        effect -= shared * (shared * shared > tuned.sharp * noise)
    work[_EFFECTS, found], work[_NOISES, found] = effect, tuned.calendar_noise * noise
    ours, theirs = state.weekdays[0, weekday_of(day)], state.weekdays[0, weekday_of(like)]
    apart = 2 * (ours - theirs) / (ours + theirs) / tuned.weekday_width
    work[_WEIGHTS, found] = 1 / (1 + apart**4)
    return found + 1


@part
def _agreement(found: int, tuned: Tuned, work: Floats) -> tuple[float, float, float, float]:
    """The like days' robust mean, its variance from noise, their scatter, and their weight."""
    effects, noises, weights = work[_EFFECTS], work[_NOISES], work[_WEIGHTS]
    heavy, heaviest = 0, 0.0
    for i in range(found):
        heaviest = max(heaviest, weights[i])
    for i in range(found):
        work[_SORTED, heavy] = effects[i]
        heavy += 2 * weights[i] >= heaviest
    centre = median(work[_SORTED], heavy)
    mean = square = precision = weight = 0.0
    for i in range(found):
        noise = noises[i] + tuned.effect_slack * centre * centre
        reach = tuned.like_day_reach * math.sqrt(noise)
        mean += weights[i] / noise * clip(effects[i] - centre, -reach, reach)
        square += weights[i] * (effects[i] - centre) ** 2
        precision, weight = precision + weights[i] / noise, weight + weights[i]
    return centre + mean / precision, 1 / precision, square / weight, weight


@part
def _claim(found: int, tuned: Tuned, work: Floats) -> tuple[float, float]:
    """The like days' shrunk effect, and the log odds that they share it."""
    if found == 0:
        return 0.0, _NO_CLAIM
    mean, variance, _, _ = _agreement(found, tuned, work)
    if mean * mean < variance:
        return 0.0, _NO_CLAIM
    total = most = 0.0
    for i in range(found):
        effect, noise = work[_EFFECTS, i], work[_NOISES, i]
        wider = noise + tuned.effect_slack * mean * mean
        gain = mixture.loss(effect**2 / noise, tuned) - mixture.loss(
            (effect - mean) ** 2 / wider, tuned
        )
        gain -= simd.log(wider / noise) / 2
        # A day with the effect bears it out on any weekday. One that lacks it counts for more.
        weight = work[_WEIGHTS, i]
        gain *= max(weight, tuned.unlike_day) if gain > 0 else weight * tuned.counterexample
        total, most = total + gain, max(most, gain)
    # The day that gains most is taken to have been spent on choosing the effect.
    return mean**3 / (mean * mean + variance), min(total - most, tuned.most_calendar_evidence)


@inline
def _to_blend(effect: float) -> float:
    """Rises are blended as logs and falls as shares, so a doubtful one moves the blend little."""
    return effect if effect > 0 else math.expm1(effect)


@inline
def _to_factor(blended: float) -> float:
    return math.exp(blended) if blended > 0 else 1 + blended


@part
def _first_working_day(state: State, tuned: Tuned) -> int:
    """Monday, unless another two days than Saturday and Sunday are plainly the quietest."""
    week, monday = state.weekdays[0], 0
    least = (week[5] + week[6]) * tuned.other_weekend
    for weekday in range(1, 7):
        if week[weekday - 1] + week[(weekday - 2) % 7] < least:
            monday, least = weekday, week[weekday - 1] + week[(weekday - 2) % 7]
    return monday


@part
def _mark(rule: int, day: int, monday: int) -> int:
    """The bit for a day's place by a monthly or quarterly rule, or zero if it has none."""
    (months, way, furthest), month = RULES[rule], dates.month_of(day)
    place = dates.place_of(day, month, way, monday)
    return 1 << place + (furthest + 1) * (month % months) if 0 <= place <= furthest else 0


@part
def _explained(state: State, day: int, like: int, rule: int, monday: int) -> bool:
    """Whether a rule with more credit makes the like day special, and not this one."""
    for other in range(len(state.special)):
        if state.special[other] and state.credit[other] > max(state.credit[rule], 0.0):
            mark = _mark(other, like, monday)
            if state.special[other] & mark and mark != _mark(other, day, monday):
                return True
    return False


@part
def _by_rule(row: Row, day: int, rule: int, monday: int, tuned: Tuned, work: Floats) -> int:
    state, (months, way, furthest), month = row.state, RULES[rule], dates.month_of(day)
    place, found = dates.place_of(day, month, way, monday), 0
    if not 0 <= place <= furthest:
        return 0
    earliest = dates.month_of(max(state.first_day, state.last_day - len(row.years)))
    latest = month - months * max(-((dates.month_of(state.last_day) - month) // months), 1)
    for earlier in range(latest, earliest - 1, -months):
        like = dates.day_at(place, earlier, way, weekday_of(day), monday)
        holiday = record.holiday_of(row, like)
        # What a moving holiday did to a date does not come back on that date.
        usable = (
            like != NO_DAY and holiday <= 0 and (months < 12 or holiday in (0, state.plan.holiday))
        )
        if usable and not _explained(state, day, like, rule, monday):
            found = _add(row, day, like, months < 12, found, tuned, work)
        if found >= tuned.like_days:
            break
    return found


@part
def _by_fortnight(row: Row, day: int, tuned: Tuned, work: Floats) -> int:
    found, latest = 0, day - 14 * max((day - row.state.last_day + 13) // 14, 1)
    for back in range(int(tuned.like_days)):
        if record.holiday_of(row, latest - 14 * back) <= 0:
            found = _add(row, day, latest - 14 * back, True, found, tuned, work)
    return found


@part
def _by_holiday(row: Row, layout: Layout, day: int, key: int, tuned: Tuned, work: Floats) -> int:
    """The latest days with this key, or with a key of 0, the latest holidays."""
    state, found, at = row.state, 0, row.state.last_day % len(row.years)
    for like in range(
        state.last_day, max(state.last_day - len(row.years), state.first_day - 1), -1
    ):
        its, at = row.years[at].holiday, at - 1 if at else len(row.years) - 1
        if its == key if key else its > 0:
            apart = abs(((day - like) / max(layout.year, 1.0) + 0.5) % 1 - 0.5)
            if (
                key != UNNAMED_HOLIDAY or apart < tuned.same_holiday
            ):  # With no name, it goes by the date.
                found = _add(row, day, like, False, found, tuned, work)
            if found >= tuned.like_days:
                break
    return found


@part
def ordinary(row: Row, layout: Layout, day: int, tuned: Tuned, work: Floats) -> tuple[float, float]:
    """An ordinary day's factor and the variance of its log. Leaves the claims in the plan."""
    state, plan, monday = row.state, row.state.plan, _first_working_day(row.state, tuned)
    for kind in range(LIKENESSES):
        prior = tuned.calendar_prior
        if kind == _NEAR_HOLIDAY:
            found = _by_holiday(row, layout, day, plan.holiday, tuned, work) if plan.holiday else 0
            prior = tuned.near_holiday_prior
        elif kind == _FORTNIGHT:
            found = _by_fortnight(row, day, tuned, work)
        else:
            found = _by_rule(row, day, kind, monday, tuned, work)
        effect, evidence = _claim(found, tuned, work)
        prior += tuned.lone_day * (found == 1 and kind != _NEAR_HOLIDAY)
        plan.claims[kind], plan.evidence[kind] = _to_blend(effect), evidence - prior
    factor, variance = _blend(state, 0, state.credit[0])
    return max(factor, 1e-6), min(
        tuned.calendar_doubt * variance
        + tuned.effect_doubt * min(math.log(factor + 1e-6) ** 2, 1.0),
        tuned.first_holiday,
    )


@part
def _blend(state: State, one: int, its_credit: float) -> tuple[float, float]:
    """Of the kinds' claims and no effect at all, were one kind to have this credit."""
    total, squares, weights = 0.0, 0.0, 1.0
    for kind in range(LIKENESSES):
        if state.plan.claims[kind]:
            credit = its_credit if kind == one else state.credit[kind]
            weight = math.exp(state.plan.evidence[kind] + credit)
            total, weights = total + weight * state.plan.claims[kind], weights + weight
            squares += weight * state.plan.claims[kind] ** 2
    return _to_factor(total / weights), max(squares / weights - (total / weights) ** 2, 0.0)


@part
def learn(row: Row, count: float, mean: float, tuned: Tuned) -> None:
    """Credit each kind with what the open day's forecast gains by heeding it."""
    state, plan = row.state, row.state.plan
    noise, monday = row.bands[0].day.dispersion, _first_working_day(state, tuned)
    for rule in range(len(state.special) * (plan.holiday <= 0)):
        mark = _mark(rule, plan.day, monday)
        plain = plan.claims[rule] != 0 and plan.evidence[rule] > tuned.plain_effect
        state.special[rule] = state.special[rule] & ~mark | mark * plain
    for kind in range(LIKENESSES):
        if plan.claims[kind]:
            heeded = mean / plan.calendar * _blend(state, kind, max(state.credit[kind], 0.0))[0]
            unheeded = mean / plan.calendar * _blend(state, kind, _NO_CLAIM)[0]
            precision = 1 / mixture.variance(max(heeded, unheeded), noise)
            gain = mixture.loss((count - unheeded) ** 2 * precision, tuned)
            gain -= mixture.loss((count - heeded) ** 2 * precision, tuned)
            credit = state.credit[kind] + tuned.calendar_pace * gain
            state.credit[kind] = clip(credit, -tuned.least_credit, tuned.most_credit)


@part
def holiday(
    row: Row, layout: Layout, day: int, tuned: Tuned, work: Floats
) -> tuple[float, float, bool]:
    """A holiday's factor, the variance of its log, and whether it has been seen before."""
    found = _by_holiday(row, layout, day, 0, tuned, work)
    if found == 0:
        return 1.0, tuned.first_holiday, False
    mean, variance, scatter, weight = _agreement(found, tuned, work)
    effect = mean**3 / (mean * mean + variance)
    doubt = variance + scatter + tuned.first_holiday / (1 + weight) ** 2
    found = _by_holiday(row, layout, day, row.state.plan.holiday, tuned, work)
    if found:
        mean, variance, scatter, weight = _agreement(found, tuned, work)
        doubt += min(weight, 1.0) * (mean - effect) ** 2
        share = doubt / (doubt + variance)
        effect, doubt = effect + share * (mean - effect), share * (variance + scatter)
    return math.exp(effect), min(doubt, tuned.first_holiday), found > 0
