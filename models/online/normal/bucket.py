"""The normal of one bucket, and what its count adds to the open day."""

import math
from typing import NamedTuple

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Expected, Request
from countcast.models.online.normal import day, detail, jobs, loans, record, regression, shapes
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.day import Scratch
from countcast.models.online.normal.layout import Layout, Row, State
from countcast.models.online.numerics.coding import NOTHING, decode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import DAY_S
from countcast.models.parts import inline, part

LEAST_NORMAL = 1e-4  # The filters need room below it.


class Factors(NamedTuple):
    """What a forecast leaves for the learning of its count."""

    inputs: float  # Of the exposure and the covariates,
    sloped: float  # with the slope across the slot,
    detailed: float  # and with the detail too.
    jobless: float  # Normal without any job,
    own: float  # and the share of the count that is not that of a job off the day's clock.


@inline
def day_of(layout: Layout, index: int, local_s: int) -> int:
    return local_s // DAY_S if layout.period_s == DAY_S else index


@inline
def _time_s(layout: Layout, local_s: int) -> int:
    return local_s % DAY_S if layout.interval_s < DAY_S else 0


@part
def forecast(
    row: Row,
    layout: Layout,
    request: Request,
    covariates: Floats,
    tuned: Tuned,
    work: Floats,
    out: Expected,
) -> Factors:
    state, plan = row.state, row.state.plan
    out.first, out.known, out.closed, out.bursty = state.seen == 0, True, False, False
    out.gap = 1.0 if out.first else max(float(request.index - state.last_index), 1.0)
    out.lead = out.gap * layout.interval_s / layout.period_s
    out.slot_buckets = layout.slot_s / layout.interval_s
    out.doubt, out.height, out.unrest, out.scored = 0.0, 0.0, 0.0, state.days > 0
    out.calendar = 1.0
    inputs = request.exposure / state.unit if state.seen or state.days else 1.0
    if len(covariates):
        effect, out.doubt = regression.forecast(row.regression[0], covariates, tuned, work[0])
        inputs *= math.exp(clip(effect, -30.0, 30.0))
        out.known = out.doubt < tuned.first_holiday
    out.inputs = inputs = clip(inputs, 1e-14, 1e14)
    today, time_s = day_of(layout, request.index, request.local_s), _time_s(layout, request.local_s)
    if state.days == 0:  # The level is the mean of a few counts, and the day's shape is unknown.
        out.normal = out.low = out.high = clip(state.opening * inputs, LEAST_NORMAL, 1e13)
        out.spread = min(tuned.first_day_drift * out.lead, 1.0)
        plan.size, plan.doubt = state.opening, tuned.unseen / (state.seen + 1)
        out.doubt += plan.doubt
        if row.pool.members and state.seen:
            plan.known, state.loan.filled = True, state.loan.filled and plan.day == today
            plan.day, plan.holiday = today, request.holiday
            loans.lend(row, layout, time_s, tuned, work, out)
        return Factors(inputs, inputs, inputs, out.normal, 1.0)
    current = plan.filled and plan.day == today and plan.holiday == request.holiday
    if not (current and state.plan.prior == state.kin.prior * (row.pool.members > 0)):
        day.plan(row, layout, today, request.holiday, tuned, work)
    out.doubt, out.known, out.closed = out.doubt + plan.doubt, out.known and plan.known, plan.closed
    out.spread, out.height, out.calendar = plan.spread, math.log(plan.weekday), plan.calendar
    out.normal = out.low = out.high = plan.size * inputs
    sloped = detailed = inputs
    if len(row.week):
        sloped, detailed = _shape(row, layout, time_s, inputs, tuned, out)
    if row.pool.members:
        loans.lend(row, layout, time_s, tuned, work, out)
    out.closed = out.closed and not (state.awake and today == record.today(state))
    jobless = out.normal = clip(out.normal, LEAST_NORMAL, 1e13)
    place = jobs.running(row, layout, request.index, request.local_s, tuned)
    if place >= 0:
        jobless = _run_job(row, layout, request, place, inputs, tuned, out)
    apart = place >= 0 and row.jobs[place].clock == jobs.PERIODIC and row.jobs[place].period % DAY_S
    out.low, out.high = min(out.low, out.normal), max(out.high, out.normal)
    return Factors(inputs, sloped, detailed, jobless, jobless / out.normal if apart else 1.0)


@part
def _shape(
    row: Row, layout: Layout, time_s: int, inputs: float, tuned: Tuned, out: Expected
) -> tuple[float, float]:
    """Spread the day's size over its slots and minutes. Returns two of the `Factors`."""
    state, plan = row.state, row.state.plan
    at, within_s = divmod(time_s, layout.slot_s)
    slot, cell, share = (
        row.slots[at],
        row.week[weekday_of(plan.day), at],
        shapes.share(row, at, tuned),
    )
    sloped, unseen = inputs, not slot.heard
    if layout.slot_s > layout.interval_s:
        across = (within_s + layout.interval_s / 2) / layout.slot_s - 0.5
        before = shapes.share(row, (at - 1) % len(row.slots), tuned)
        after = shapes.share(row, (at + 1) % len(row.slots), tuned)
        sloped *= 1 + across * shapes.ramp(before, share, after, tuned)
    else:
        shapes.turns(row, at, tuned, out.turns)
    detailed = sloped
    if len(row.detail):
        detailed *= detail.factor(row, time_s // layout.cell_s, tuned)
        unseen |= row.detail[time_s // layout.cell_s].ratio == NOTHING
    least = most = share
    if decode(cell.visits) < tuned.few_visits and slot.seen and plan.as_holiday < 0.5:
        # So few visits cannot tell an odd one from the rule, so it may be like the other days.
        own = decode(cell.own) if cell.visits else share
        least, most = (
            min(share, own, decode(slot.least) / plan.weekday),
            max(share, decode(slot.most) / plan.weekday),
        )
        if (share - least) ** 2 * plan.size < 2 * share * state.event * len(row.slots):
            least = share  # No lower than by chance.
    out.known = out.known and not (unseen and state.days > 1)  # The first day may have begun late.
    earlier = row.visited[weekday_of(plan.day), int(tuned.closed_after) - 1]
    shut = cell.visits == NOTHING and earlier.size > 1 and earlier.day > state.first_day
    out.closed |= shut or (unseen and state.days > tuned.closed_after)
    out.normal, out.unrest = plan.size * share * detailed, slot.unrest
    out.low, out.high = plan.size * least * detailed, plan.size * most * detailed
    out.spread *= shapes.roughness(share * plan.weekday, slot.unrest, tuned)
    out.height += math.log(share * detailed / inputs)
    return sloped, detailed


@part
def _run_job(
    row: Row,
    layout: Layout,
    request: Request,
    place: int,
    inputs: float,
    tuned: Tuned,
    out: Expected,
) -> float:
    """Returns what the bucket would have without the job."""
    job, jobless = row.jobs[place], out.normal
    if job.exact:
        likely, other = jobs.heights(job, jobless, inputs)
        out.normal, out.low, out.high = min(likely, 1e13), min(likely, other), max(likely, other)
        return jobless
    if len(row.week):  # The week has learned some of it, so look to either side of that.
        at, before, after = request.local_s % DAY_S // layout.slot_s, math.inf, math.inf
        for step in range(2 * int(tuned.job_slack) // layout.slot_s + 1):
            before = min(before, shapes.share(row, (at - step) % len(row.slots), tuned))
            after = min(after, shapes.share(row, (at + step) % len(row.slots), tuned))
        jobless = clip(row.state.plan.size * inputs * max(before, after), LEAST_NORMAL, jobless)
    out.low, out.bursty = min(out.low, jobless), True
    out.high = max(out.high, *jobs.heights(job, jobless, inputs))
    return jobless


@part
def learn(
    row: Row,
    layout: Layout,
    request: Request,
    factors: Factors,
    covariates: Floats,
    tuned: Tuned,
    scratch: Scratch,
    out: Expected,
) -> None:
    """Sets the two fields of `out` that follow the count."""
    state, today = row.state, day_of(layout, request.index, request.local_s)
    time_s, young, count = _time_s(layout, request.local_s), state.days == 0, request.count
    at, revision, work = time_s // layout.slot_s, 0.0, scratch.work
    state.awake = out.closed or (state.awake and today == record.today(state))
    if len(row.jobs) and state.days and out.known:
        jobs.observe(row, layout, request, factors.jobless, factors.inputs, tuned, work)
    if record.today(state) != today or state.slot != at:
        _finish_slot(row, tuned)
    wait_s = request.wait_s * (not young)  # A first day is worth too much to be kept waiting.
    while state.last_day < state.day < today:
        if today == state.day + 1 and time_s < wait_s:
            state.waiting = True
            break
        revision += day.finish(row, layout, tuned, scratch)
    if len(covariates):
        noise = row.bands[0].slot.dispersion if state.days else tuned.first_noise
        fit = row.regression[0]
        revision += regression.learn(fit, covariates, count, out.normal, noise, tuned, work[0])
    if state.days == 0:
        revision += _follow_first_day(state, request, factors.inputs, tuned)
    if today > state.last_day:  # A change of the clocks can bring back the end of a finished day.
        _count(row, today, at, request.holiday, count * factors.own, factors.detailed)
        if len(row.tallies):
            tally = row.tallies[time_s % layout.slot_s // layout.cell_s]
            tally.count += count * (factors.jobless / out.normal if not out.bursty else 1.0)
            tally.weight += factors.sloped
        if time_s + layout.interval_s >= layout.period_s:
            _finish_slot(row, tuned)
            state.waiting, state.awake = True, False
            revision += 0.0 if wait_s else day.finish(row, layout, tuned, scratch)
    out.revision, out.relearned = revision, young and state.days > 0 and layout.weekly
    state.seen, state.last_index, state.last_s = state.seen + 1, request.index, request.local_s


@inline
def _count(row: Row, today: int, at: int, holiday: int, count: float, weight: float) -> None:
    state = row.state
    state.slot = at
    if state.waiting and today > state.day:
        state.next_holiday = holiday
        row.early[at].count += count
        row.early[at].weight += weight
    else:
        state.day, state.holiday = today, holiday
        row.slots[at].count += count
        row.slots[at].weight += weight


@part
def _finish_slot(row: Row, tuned: Tuned) -> None:
    state = row.state
    if state.slot >= 0 and len(row.tallies):
        slot = row.slots[state.slot]
        level = state.plan.size / state.plan.weekday / state.plan.calendar if state.days else 0.0
        detail.learn(row, state.slot, level * decode(slot.least) * slot.weight, tuned)
    state.slot = -1


@part
def _follow_first_day(state: State, request: Request, inputs: float, tuned: Tuned) -> float:
    """Until a day is over, the level is the mean so far, with outliers drawn in."""
    normal = clip(state.opening * inputs, LEAST_NORMAL, 1e13)
    if state.seen == 0:
        state.unit, state.opening = request.exposure, (request.count + 0.5) / inputs
        return math.log((request.count + 0.5) / normal)
    score = root_score(request.count, normal, 1.0, tuned.first_noise / (state.seen + 1))
    influence = min(tuned.first_day_reach / (abs(score) + 1e-300), 1.0)
    change = math.log1p((request.count / normal - 1) * influence**2 / (state.seen + 1.5))
    state.opening *= math.exp(change)
    return change
