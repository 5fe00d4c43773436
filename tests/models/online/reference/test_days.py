"""The size of a day: the record, the levels and seasons, their mixture, and the calendar."""

import numpy as np

from tests.models.online.reference.steps import CODE, agree, agree_on, holds
from tests.support.reference import (
    calendar,
    dates,
    levels,
    mixture,
    outliers,
    record,
    sizes,
    weekdays,
    years,
)


def ends_day(s):
    return s.ends_day


def is_day(s):
    """The bucket is a whole day, and not the first."""
    return s.ends_day and s.expected.scored and len(s.row.slots) == 1


def planned(s):
    return s.expected.scored and (s.ends_day or not s.request.observed)


@holds(is_day, "most_of_peaks")
def test_the_cap_follows_the_third_highest_rate(s, t):
    state, count = s.row.state, np.array([s.request.count])
    peaks, cap = record.peaks_and_cap(state.peaks, state.cap, count, t)
    agree_on(s.new.state, {"peaks": peaks, "cap": cap})
    agree(record.sizes(s.new, s.new.state.last_day), min(s.request.count, cap), CODE)


@holds(lambda s: s.ends_day and not s.expected.scored, "first_noise", "calming", "rougher_slots")
def test_the_first_day_sets_the_spreads_from_its_counts(s, t):
    first, slots = s.new.recent[0], max(np.sum(s.new.slots.seen), 1)
    day, slot = mixture.first_dispersion(first.size * first.worth / np.array([1, slots]), t)
    agree(s.new.bands.day.dispersion, day, 0.02)  # The day has since been measured again.
    agree(s.new.bands.slot.dispersion, day + t.rougher_slots * slot * (slots > 1), 0.02)


@holds(ends_day, "neighbours", "outlier")
def test_a_usual_size_is_a_robust_mean_of_its_neighbours(s, t):
    step = 7 if s.layout.weekly else 1
    days = s.new.state.last_day - step * np.arange(int(t.neighbours) + 1)
    days = days[np.isin(days, record.held(s.new))]
    agree(record.usuals(s.new, days), [record.usual(s.new, day, step, t) for day in days], CODE)


@holds(ends_day, "lasting_days", "lasting_buckets", "day_outlier", "holiday_say")
def test_a_days_weight_falls_with_its_outlier_score(s, t):
    days, young = record.recent(s.new), s.new.state.days <= t.young_days
    reach = int(t.lasting_days if s.layout.period_s == 86_400 else t.lasting_buckets)
    backs = np.arange(len(days) if young else reach + 1)
    agree(days.local[backs], [outliers.local(s.new, back, reach) for back in backs], CODE)
    depth = len(days) if young else int(t.neighbours) * (7 if s.layout.weekly else 1) + 1
    agree(days.nearest[:depth], outliers.nearest(s.new)[:depth], CODE)
    agree_on(days, {"say": outliers.says(s.new, t), "weight": outliers.weights(s.new, t)})


@holds(lambda s: s.ends_day and s.layout.weekly, "weeks", "recent_weeks", "weekdays_apart")
def test_the_weekdays_are_pooled_ratios_to_the_weeks_around_them(s, t):
    state, week = s.new.state, s.row.state.weekdays[1]
    came, expected, visits = weekdays.sums(s.new, week, t)
    agree(state.visits, visits)
    seen, prior = visits > 0.5, t.least_weekday
    agree(state.weekdays, [weekdays.pooled(came[m], expected[m], seen, prior, t) for m in (0, 1)])
    if s.row.state.days >= len(s.row.recent):
        came, expected, _ = weekdays.sums(s.new, week, t, since=len(s.row.recent) - 1)
        agree_on(state.leaving_weeks, {"size": came, "level": expected})
        agree(state.settled_weeks.size, s.row.state.leaving_weeks.size)


@holds(planned, "year_memory", "smooth_worth", "smooth_reach", "year_noise", "lone_peak")
def test_the_seasons_are_the_weekdays_and_the_shrunk_years(s, t):
    plan = s.row.state.plan
    week = s.row.state.weekdays[:, dates.weekday(plan.day)] if s.layout.weekly else [np.nan] * 2
    seasons = np.r_[1, week, years.seasons(s.row, s.layout, plan.day, t)]
    agree(np.where(plan.seasons < 0, np.nan, plan.seasons), seasons)


@holds(ends_day, "level_memory", "longest_gap", "year_prior", "trend_memory", "slope_evidence")
def test_each_lead_has_the_levels_and_the_trend_of_its_origin(s, t):
    state, days, weekly = s.new.state, record.recent(s.new), s.layout.weekly
    for number, fit in enumerate(s.new.bands.fit[k] for k in range(len(s.new.bands))):
        back = min(sizes.BAND_RATIO**number, (state.days + 1) // 2, len(days)) - 1
        sums = levels.extended(levels.stored(state.settled), days[back:], state, weekly, t)
        found, slope = levels.fit(sums, state.days - back, state.event, weekly, t)
        agree_on(fit, {"day": sums.day, "levels": found, "slope": slope}, atol=1e-7)


@holds(lambda s: s.ends_day and s.row.state.days >= len(s.row.recent), "memory_ratio")
def test_the_oldest_recent_day_settles_into_the_sums(s, t):
    before = levels.stored(s.row.state.settled)
    after = levels.extended(before, s.row.recent[-1:], s.new.state, s.layout.weekly, t)
    agree_on(levels.stored(s.new.state.settled), after._asdict(), atol=1e-6)


@holds(planned, "memory_favour", "favour_fall", "year_handicap", "trend_life", "wandering")
def test_a_days_size_and_spreads_are_those_of_its_lead(s, t):
    plan = s.row.state.plan
    agree(plan.size, sizes.forecast(s.row, s.layout.weekly, t))
    agree(plan.spread, sizes.spreads(s.row, max(plan.day - s.row.state.last_day, 1), t)[1])


@holds(is_day, "tails", "stacking", "overlap", "regret_days", "most_spread", "spread_memory")
def test_a_day_charges_the_candidates_and_widens_the_spread_at_each_lead(s, t):
    for number in range(len(s.row.bands)):
        band, after, weekly = s.row.bands[number], s.new.bands[number], s.layout.weekly
        # The first band is scored first, and its new dispersion sets the others' handicaps.
        dispersion = (s.new if number else s.row).bands[0].day.dispersion
        said = sizes.mix(s.row, weekly, band.fit, band.regrets, dispersion, t)
        found = sizes.scored(s.row, weekly, band, *said, s.request.count, 1.0, t)
        agree((after.day.dispersion, after.day.information), found.pop("day"))
        agree_on(after, found, atol=2e-6)


@holds(lambda s: s.ends_day and s.expected.scored and not len(s.covariates), "memory_favour")
def test_the_revision_is_how_far_a_day_moved_its_own_forecast(s, t):
    half = s.new.state.event / 2
    ratio = (sizes.forecast(s.new, s.layout.weekly, t) + half) / (s.row.state.plan.size + half)
    agree(s.expected.revision, np.log(ratio), atol=1e-6)


def ordinary(s):
    return planned(s) and s.layout.weekly and s.request.holiday <= 0


def unseen(s, t):
    return t.unseen * (s.row.state.visits[dates.weekday(s.row.state.plan.day)] <= 0.5)


@holds(ordinary, "like_days", "weekday_width", "effect_slack", "lone_day", "calendar_doubt")
def test_each_kind_of_likeness_claims_what_its_days_share(s, t):
    (claims, evidence), (factor, doubt) = calendar.claims(s.row, t), calendar.ordinary(s.row, t)
    agree_on(s.row.state.plan, {"claims": claims, "evidence": evidence}, atol=1e-6)
    agree_on(s.row.state.plan, {"calendar": factor, "doubt": doubt + unseen(s, t)}, atol=1e-5)


@holds(lambda s: ordinary(s) and is_day(s), "calendar_pace")
def test_a_kind_of_likeness_is_credited_with_what_it_gained(s, t):
    credit = calendar.credited(s.row, s.request.count, s.row.state.plan.size, t)
    agree(s.new.state.credit, credit, atol=1e-6)


@holds(lambda s: s.request.holiday > 0, "first_holiday", "calendar_noise")
def test_a_holiday_follows_its_own_years_and_then_the_others(s, t):
    factor, doubt = calendar.holiday(s.row, s.layout.year, t)
    agree_on(s.row.state.plan, {"calendar": factor, "doubt": doubt + unseen(s, t)})
