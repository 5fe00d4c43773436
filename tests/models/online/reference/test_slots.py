"""Within a day: its shape, the detail, jobs and covariates."""

from types import SimpleNamespace

import numpy as np

from countcast.models.online.hyperparameters import TUNED
from tests.models.online.reference.steps import CODE, agree, agree_on, holds
from tests.support.reference import (
    bucket,
    covariates,
    detail,
    jobs,
    mixture,
    record,
    shapes,
    sizes,
    visits,
    week,
)
from tests.support.reference.laws import root_score


def shaped(s):
    return s.expected.scored and len(s.row.week)


def ends_day(s):
    return s.ends_day and shaped(s)


def ends_mature_day(s):
    """The days of a young series are measured again, once the week has been worked out."""
    return ends_day(s) and s.new.state.days > TUNED["young_days"][0]


def whole_day(s, t):
    """The slots of the day that this bucket ends, and its measure."""
    row, parts = s.row, bucket.parts(s.row, s.layout, s.request.local_s, t)
    own = np.arange(len(row.slots)) == parts.slot
    counts = row.slots.count + own * s.request.count
    weights = row.slots.weight + own * s.expected.inputs * parts.slope * parts.detail
    rates = counts / np.where(weights > 0, weights, np.nan)
    peaks, cap = record.peaks_and_cap(row.state.peaks, row.state.cap, rates, t)
    rates, event = np.minimum(rates, cap), 1 / weights[weights > 0].mean()
    kind = visits.kind_of(row.state.plan.day, s.request.holiday)
    size, slots = visits.measure(row, kind, rates, event, row.state.plan.size, t)
    found = {"counts": counts, "weights": weights, "rates": rates, "event": event, "peaks": peaks}
    noise = s.new.state.shape_spread.dispersion
    found["scores"] = root_score(rates, size * row.week.share[kind], event, noise)
    return SimpleNamespace(**found, kind=kind, size=size, worth=slots / event)


@holds(ends_mature_day, "slot_outlier", "outlier", "event_pace", "lasting_days")
def test_a_days_size_is_measured_without_its_odd_slots(s, t):
    day = whole_day(s, t)
    agree_on(s.new.recent[0], {"size": day.size, "worth": day.worth}, rtol=CODE)
    agree(s.new.rates[day.kind, 0], day.rates, CODE)
    worth = t.event_pace * day.worth + (1 - t.event_pace) / s.row.state.event
    agree_on(s.new.state, {"event": 1 / worth, "peaks": day.peaks})
    agree(s.new.slots.run, visits.runs(s.row.slots.run, day.scores, t))


def forgets(s):
    return ends_mature_day(s) and (abs(s.row.slots.run) >= TUNED["lasting_days"][0] - 1).any()


@holds(forgets, "lasting_days")
def test_a_slot_that_stays_an_outlier_forgets_its_older_visits(s, t):
    day, since = whole_day(s, t), s.new.recent.day[int(t.lasting_days) - 1]
    others = np.arange(len(s.row.week)) != day.kind
    for slot in np.flatnonzero(abs(s.row.slots.run) >= t.lasting_days - 1):
        rates = s.row.rates[..., slot]
        if s.new.slots.run[slot] == 0 and abs(day.scores[slot]) > t.outlier:
            rates = visits.forgotten(s.row, slot, day.rates[slot] / day.size, since)
        agree(s.new.rates[others, :, slot], rates[others], CODE)


@holds(lambda s: ends_day(s) and not ends_mature_day(s), "slot_outlier")
def test_a_young_series_measures_its_earlier_days_again(s, t):
    for kind, age in np.argwhere(s.row.visited.size > 0):
        visit, days = s.row.visited[kind, age], record.recent(s.new)
        size, slots = visits.measure(
            s.new, kind, s.row.rates[kind, age], visit.event, visit.size, t
        )
        agree_on(
            days[days.day == visit.day], {"size": size, "worth": slots / visit.event}, rtol=CODE
        )


@holds(lambda s: ends_day(s) and s.request.holiday > 0, "event_pace")
def test_the_size_of_holidays_is_a_running_geometric_mean(s, t):
    state, plan = s.row.state, s.row.state.plan
    latest = whole_day(s, t).size * plan.calendar * plan.weekday / plan.size
    pace = 1 if np.isnan(s.row.visited.size[visits.HOLIDAY, 0]) else t.event_pace
    agree(s.new.state.holiday_size, latest**pace * state.holiday_size ** (1 - pace))


@holds(ends_mature_day, "shape_weeks", "deciding_visits", "outlier")
def test_a_slots_own_mean_is_a_robust_one_of_its_visits(s, t):
    kind = visits.kind_of(s.new.state.last_day, s.request.holiday)
    cells = s.new.week[kind]
    agree((cells.own, cells.visits), week.own_means(s.new, kind, s.row.slots.typical, t), CODE)


@holds(ends_mature_day, "unlike", "most_unlike", "sharp", "least_rate")
def test_the_week_borrows_from_like_days_and_is_then_smoothed(s, t):
    shares, seen = week.shares(s.new, t), s.new.slots.seen
    agree(s.new.week.share[: len(shares)], shares, CODE)
    agree(s.new.slots.typical[seen], np.nanmedian(s.new.week.own[:, seen], axis=0), CODE)


@holds(ends_day, "echo_days", "fast_echo", "slow_echo", "plain_echo", "echo_reach", "echo_prior")
def test_the_echoes_are_discounted_means_of_the_last_days(s, t):
    agree(s.new.slots.echoes.T, shapes.echoes(s.new, 0, t), CODE)


@holds(shaped, "shape_handicap", "far_shape_days")
def test_the_shapes_are_weighted_by_their_regrets_at_the_lead(s, t):
    plan = s.row.state.plan
    agree(plan.shape_weights, shapes.weights(s.row, plan.day - s.row.state.last_day, t))
    agree(plan.as_holiday, shapes.as_holiday(s.row))


@holds(ends_day, "temper_shapes", "shape_stacking", "flatter", "noise_memory", "slot_spread_memory")
def test_a_day_charges_the_shapes_and_widens_the_spreads_of_slots(s, t):
    row, state, day = s.row, s.row.state, whole_day(s, t)
    near, far = (shapes.scored(row, far, day.counts, day.size * day.weights, t) for far in (0, 1))
    agree(s.new.state.shape_regrets, (near[1], far[1]), atol=1e-5)
    unrest = shapes.unrest(row, day.counts, day.size * day.weights * near[0], t)
    agree(s.new.slots.unrest, unrest, atol=1e-6)

    def check(before, after, size, shares, doubt, step):
        at = np.arange(state.days % step, len(shares), step)
        at = at[(day.weights[at] > 0) & row.slots.seen[at]]
        slots = day.counts[at], (size * shares * day.weights)[at]
        rough = shapes.roughness(shares * state.plan.weekday, unrest, t)[at]
        rest = doubt, sizes.importance(row, size, t), state.days, t.slot_spread_memory, t
        agree((after.dispersion, after.information), mixture.widened(before, *slots, rough, *rest))

    doubt = state.plan.doubt
    check(state.shape_spread, s.new.state.shape_spread, day.size, near[0], t.shape_doubt * doubt, 1)
    for number in range(len(row.bands)):
        band, after = row.bands[number], s.new.bands[number]
        dispersion = (s.new if number else row).bands[0].day.dispersion
        said = sizes.mix(row, True, band.fit, band.regrets, dispersion, t)
        found = sizes.scored(row, True, band, *said, day.size, day.worth, t)
        agree(after.regrets, found["regrets"], atol=1e-4)
        shares, step = (far[0], max(len(row.slots) // 12, 1)) if number else (near[0], 1)
        check(band.slot, after.slot, said[0], shares, doubt, step)


@holds(lambda s: s.expected.scored, "flatter", "detail_prior", "quiet_hours", "unrest_widening")
def test_normal_is_the_product_of_its_parts(s, t):
    row, plan, parts = s.row, s.row.state.plan, bucket.parts(s.row, s.layout, s.request.local_s, t)
    share = plan.weekday * parts.shares[parts.slot]
    normal, _ = bucket.normals(row, s.layout, s.request, s.expected.inputs, t)
    agree_on(s.expected, {"normal": normal, "height": np.log(share * parts.slope * parts.detail)})
    rough = shapes.roughness(share, row.slots.unrest[parts.slot], t) if len(row.week) else 1
    agree(s.expected.spread, plan.spread * rough)
    if len(row.week) and s.layout.slot_s == s.layout.interval_s:
        said = shapes.candidates(row, row.slots.echoes.T, t)
        agree(s.expected.turns, shapes.turns(said, parts.shares)[parts.slot])


@holds(lambda s: s.expected.scored, "few_visits", "job_slack")
def test_normal_has_a_range_where_visits_are_few_or_a_job_runs(s, t):
    found = bucket.bounds(s.row, s.layout, s.request, s.expected.inputs, t)
    agree((s.expected.low, s.expected.high), found)


@holds(lambda s: s.expected.scored and s.layout.weekly, "closed_after")
def test_a_time_that_keeps_being_absent_is_closed(s, t):
    agree(s.expected.closed, bucket.closed(s.row, s.layout, s.request.local_s, t))


@holds(lambda s: s.request.observed and not s.expected.scored, "first_day_reach", "first_noise")
def test_the_first_days_level_is_a_running_mean(s, t):
    state, normal = s.row.state, s.expected.normal
    agree(normal, max(state.opening * s.expected.inputs, bucket.LEAST_NORMAL))
    agree(s.expected.spread, min(t.first_day_drift * s.expected.lead, 1))
    agree(
        s.new.state.opening, bucket.opening(state.opening, state.seen, s.request.count, normal, t)
    )


def starts_slot(s):
    tallied = len(s.row.tallies) and s.row.state.slot >= 0 and s.row.tallies.weight.all()
    return tallied and s.request.observed and s.new.state.slot not in (-1, s.row.state.slot)


@holds(starts_slot, "detail_memory", "sharp")
def test_a_finished_slot_teaches_the_detail(s, t):
    state, tallies, slot = s.row.state, s.row.tallies, s.row.slots[s.row.state.slot]
    cells = slice(state.slot * len(tallies), (state.slot + 1) * len(tallies))
    level = state.plan.size / state.plan.weekday / state.plan.calendar if state.days else 0
    counts, usual = (tallies.count, tallies.weight), level * np.nan_to_num(slot.least) * slot.weight
    ratio, scatter, trust = detail.learned(s.row.detail[cells], *counts, usual, slot, t)
    agree_on(s.new.detail[cells], {"ratio": ratio, "scatter": scatter}, rtol=CODE)
    agree(s.new.state.detail_trust, state.detail_trust + trust)


def watches_bursts(s):
    return s.request.observed and s.expected.scored and s.expected.known and len(s.row.jobs)


def ends_burst(s):
    return watches_bursts(s) and s.row.state.burst.length and not s.new.state.burst.length


@holds(watches_bursts, "burst")
def test_a_burst_is_a_run_of_counts_far_above_normal(s, t):
    count, before, after = s.request.count, s.row.state.burst, s.new.state.burst
    _, normal = bucket.normals(s.row, s.layout, s.request, s.expected.inputs, t)
    if not jobs.is_burst(count, normal, s.row.bands[0].slot.dispersion, t):
        agree(after.length, 0)
        return
    earlier = before.length * (s.request.index == before.index + before.length)
    now = np.array([count / normal, (count - normal) / s.expected.inputs])
    means = (earlier * np.array([before.ratio, before.excess]) + now) / (earlier + 1)
    agree((after.length, after.ratio, after.excess), (earlier + 1, *means))


@holds(ends_burst, "job_slack", "job_sightings", "job_runs")
def test_a_job_is_the_clock_with_the_best_odds(s, t):
    job = jobs.search(s.new.bursts, s.row.state.burst, s.layout.interval_s, t)
    before, after = (
        np.array([getattr(r.jobs, k) for k in jobs.Job._fields]) for r in (s.row, s.new)
    )
    changed = after.T[(before != after).any(axis=0)]
    agree(len(changed), job is not None)
    for each in changed:
        agree(each[:4], job[:4], rtol=0)
        agree(each[4:], job[4:])


@holds(lambda s: len(s.covariates) and not s.expected.first, "covariate_pace", "covariate_memory")
def test_the_covariates_effects_are_a_ridge_regression(s, t):
    state, fit = s.row.state, s.row.regression[0]
    effect, doubt = covariates.forecast(fit, s.covariates, t)
    agree(s.expected.inputs, s.request.exposure / state.unit * np.exp(effect))
    own = state.plan.doubt if state.days else t.unseen / (state.seen + 1)
    agree(s.expected.doubt, doubt + own)
    if s.request.observed and not s.ends_day:
        noise = s.row.bands[0].slot.dispersion if state.days else t.first_noise
        found = covariates.learned(fit, s.covariates, s.request.count, s.expected.normal, noise, t)
        for name, value in found.items():
            kept = np.ravel(getattr(s.new.regression[0], name))
            agree(kept[: np.size(value)], value, atol=1e-6)
