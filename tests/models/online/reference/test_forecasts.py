"""From normal to a forecast: the filters, the ensemble and totals."""

import numpy as np
import pytest

from countcast.models.online import totals
from countcast.models.online.stages import Stages
from tests.models.online.reference.steps import SERIES, agree, agree_on, holds, part_of
from tests.support.reference import calibration, ensemble, gamma, laplace, moments, shifts
from tests.support.reference.totals import total
from tests.support.reference.view import View


def under_way(s):
    return not s.expected.first


def learns(s):
    return s.request.observed and not s.expected.first


@holds(under_way, "shift_reach")
def test_the_laplace_filter_carries_its_belief_over_the_gap(s, t):
    agree_on(s.guide, laplace.guide(s.before.laplace.state, s.expected, t))
    agree(s.voter["laplace"], laplace.forecast(s.guide))


@holds(learns, "winsor", "leeway", "suspect", "roughness_memory")
def test_an_outlier_is_winsorised(s, t):
    before, after = s.before.laplace.state.shift, s.after.laplace.state.shift
    found = shifts.winsorised(before.roughness, s.request.count, *s.voter["laplace"], t)
    agree((s.guide.winsorised, after.roughness), found)


@holds(lambda s: learns(s) and not s.expected.relearned, "run_memory", "handover", "shift_error")
def test_a_count_updates_the_laplace_filter_or_else_shifts_it(s, t):
    before, after, count = s.before.laplace.state, s.after.laplace.state, s.request.count
    made = s.voter["laplace"]
    size, run, restart = shifts.inspected(before.shift, count, s.expected.normal, *made, t)
    agree((after.shift.run, s.guide.restart), (run, restart))
    prior = laplace.passed(before, s.expected.gap)
    if restart:
        mean, covariance = laplace.restarted(count, before.dispersion, before.W, size, t)
    else:
        mean, covariance = laplace.observed(*prior, s.guide.winsorised, made[0], s.guide.noise)
    usual = np.sqrt(s.guide.slow_variance)
    size, mean = shifts.settled(size, mean, s.expected, after.alpha, usual, t)
    # The kernel's search for the mode stops at a step of 0.02, and keeps the curvature before it.
    agree((after.shift.size, after.slow, after.fast), (size, *mean), rtol=0.01, atol=2e-3)
    agree(laplace.belief(after)[1], covariance, atol=0.025 * abs(covariance).max())


@holds(lambda s: learns(s) and not s.guide.restart, "moment_memory", "moment_step", "first_fast")
def test_the_dynamics_follow_the_wavelet_variances(s, t):
    before, after = s.before.laplace.state, s.after.laplace.state
    days, scales = s.layout.interval_s / 86_400, after.moments.scales
    unseen = s.expected.scored and s.expected.doubt >= t.most_doubt
    span = before.last_index, s.request.index, t.unseen_block / days if unseen else np.inf
    found = moments.compared(before.moments.scales, *span, t)
    agree((scales.weight, scales.variance), found, rtol=1e-3, atol=1e-6)
    logs = before.moments.estimate
    if after.seen % min(after.seen // t.refine_every + 1, t.refine_every) == 0:
        logs, fitted = moments.refined(logs, moments.prior(after.usual_count, days, t), scales, t)
        agree(scales.fitted, fitted)
    agree(after.moments.estimate, logs, atol=1e-6)
    dynamics = after.dispersion, after.alpha, after.W, after.slow_alpha, after.slow_W
    agree(dynamics, moments.dynamics(logs))


@holds(under_way, "relaxation", "discount_prior", "vote_memory")
def test_the_gamma_filter_mixes_its_discounts(s, t):
    agree(s.voter["gamma"], gamma.forecast(s.before.gamma.state, s.guide, t))
    if s.request.observed:
        agree_on(s.after.gamma.state, gamma.updated(s.before.gamma.state, s.guide, t), atol=1e-4)


@holds(learns, "vote_memory", "temper", "most_evidence")
def test_the_votes_follow_the_filters_log_scores(s, t):
    said = s.guide.winsorised, s.voters.mean, s.voters.dispersion
    found = ensemble.voted(s.before.ensemble.votes, *said, t.vote_memory, t.temper, t)
    agree_on(s.after.ensemble.votes, found, atol=1e-4)


@holds(lambda s: learns(s) and s.layout.interval_s >= 86_400, "hedge_memory", "hedge_temper")
def test_the_hedge_follows_the_log_scores_of_the_filters_and_of_normal(s, t):
    state = s.before.ensemble
    said = s.request.count, *ensemble.rivals(state, s.expected, s.guide, s.voters, t)
    found = ensemble.voted(state.hedges, *said, t.hedge_memory, t.hedge_temper, t)
    agree_on(s.after.ensemble.hedges, found, atol=1e-4)


@holds(learns, "centre_sd", "width_sd", "least_share", "shock_memory", "away_chance")
def test_the_calibration_learns_from_its_own_errors(s, t):
    before, after = s.before.ensemble.calibration, s.after.ensemble.calibration
    told, pooled = (before, s.expected, s.guide), ensemble.pooled(s.before.ensemble, s.voters, t)
    agree_on(after, calibration.remembered(*told, s.request.count, *pooled, t), atol=1e-6)
    steps, information = 0, before.information
    if s.expected.gap == 1 and s.expected.known:
        steps, information = calibration.learned(*told, s.request.count, *pooled, t)
    agree(after.slope - before.slope, steps, rtol=1e-2, atol=1e-4)
    agree(after.information, information)


@holds(lambda s: s.expected.gap == 1, "sparse_buckets", "first_narrowing", "most_over_shown")
def test_the_next_bucket_is_the_calibrated_pool(s, t):
    agree(s.made, ensemble.forecast(s.before.ensemble, s.expected, s.guide, s.voters, t))


@holds(lambda s: s.expected.gap > 1, "departure_days", "handover_days", "far_departure")
def test_later_buckets_are_handed_over_to_normal(s, t):
    agree(s.made, ensemble.forecast(s.before.ensemble, s.expected, s.guide, s.voters, t))


@pytest.mark.parametrize("name", ["daily", "hourly", "fine"])
def test_a_total_has_the_covariances_of_its_buckets(name):
    spec, buckets, counts, _ = SERIES[name]()
    stages, starts = Stages(spec), np.array([0, 1, 8, 60])
    state, ahead = stages.new_row(0), 700 + np.r_[0:30, 35:200]
    list(stages.run_row(state, 0, part_of(buckets, slice(700)), counts[:700]))
    ((_, batch, made),) = stages.run_row(state, 0, part_of(buckets, ahead), np.nan * ahead)
    found = np.empty((2, len(starts)))
    totals.add_up(*batch, made, starts, *found)
    for ours, part in zip(found.T, np.split(np.arange(len(ahead)), starts[1:]), strict=True):
        told = (View(each[part]) for each in (batch.expected, batch.guides, made))
        agree(ours, total(ahead[part], *told))
