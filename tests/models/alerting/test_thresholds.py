import numpy as np
import pytest
from scipy import stats

from benchmarks.alerts import TRAFFIC, false_alerts, healthy, in_a_pool
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.gauges import deviance
from countcast.models.alerting.incidents import FIRED
from countcast.models.alerting.policy import Policy
from countcast.models.online.storage.history import READING
from tests.support.alerts import incidents, noisy
from tests.support.series import DAY_S, WEEK_S, draw


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize(
    ("policy", "series"),
    [(Policy(3600), 2), (Policy(300, 7 * DAY_S), 1), (Policy(60, DAY_S), 1)],
    ids=["1h", "5m", "1m"],
)
def test_healthy_series_stay_within_twice_the_budget_from_a_cold_start(traffic, policy, series):
    assert false_alerts(traffic, policy, budgets=12, series=series).mean() <= 2


def test_a_larger_budget_is_spent_on_more_alerts():
    counts = healthy("Pareto bursts", 288 * 60, 300, seed=0)
    rare, often = (len(incidents(counts, budget_s=days * DAY_S)) for days in (30, 1))
    assert 2 * rare < often <= 2 * 60


def test_a_burst_that_alerts_on_a_calm_series_does_not_on_a_bursty_one():
    def fires(traffic):
        counts = healthy(traffic, 288 * 30 + 20, 300, seed=0)
        counts[-20:-17] = 80
        return any(incident.fired >= len(counts) - 20 for incident in incidents(counts))

    assert fires("Poisson")
    assert not fires("Pareto bursts")


def test_a_series_that_has_spent_its_budget_on_spikes_still_reports_an_outage():
    counts = healthy("Pareto bursts", 288 * 30, 300, seed=0)
    counts[-5:] = 0
    *earlier, last = incidents(counts)
    assert len(earlier) > 3
    assert (last.direction, last.fired >= len(counts) - 5) == ("down", True)


def test_a_threshold_comes_back_down_after_a_rough_spell():
    rough = healthy("Pareto bursts", 3000, 60, seed=0).tolist()
    calm = noisy([30] * 20_000 + [90] * 4).tolist()
    assert incidents(rough + calm, 60, budget_s=6 * 3600)[-1].fired >= 23_000


@pytest.mark.parametrize(("mean", "size"), [(40, 1e9), (5000, 1e9), (200, 20), (1e6, 200)])
@pytest.mark.parametrize("score", [-5, -3, 3, 6])
def test_a_score_is_about_the_normal_quantile_of_its_counts_tail(mean, size, score):
    law = stats.nbinom(size, size / (size + mean))
    count = law.ppf(stats.norm.cdf(score))
    exact = stats.norm.ppf(law.cdf(count) - law.pmf(count) / 2)
    assert deviance(count, mean, 1 / size) == pytest.approx(exact, abs=0.1)


def known_normal(rng, mean, size, interval_s, length, wave):
    """Readings beside their true mean, which cost far less than a model's."""
    readings, index = np.zeros(length, READING), np.arange(length)
    readings["height"] = wave * np.cos(2 * np.pi * index * interval_s / DAY_S)
    for name in ("mean", "normal", "low", "high"):
        readings[name] = mean * np.exp(readings["height"])
    readings["index"], readings["count"] = index, draw(rng, readings["normal"], size)
    readings["spread"], readings["known"] = 1 / (size or 1e4), True
    return readings


@pytest.mark.parametrize(
    ("mean", "size", "wave"), [(2, None, 0.5), (500, None, 0), (50, 5, 0), (200, 200, 0.5)]
)
@pytest.mark.parametrize(("interval_s", "days"), [(3600, 30), (3600, 700), (300, 60), (60, 7)])
def test_textbook_series_use_from_a_quarter_of_their_budget_to_twice_it(
    mean, size, wave, interval_s, days
):
    rng, each = np.random.default_rng(0), days * DAY_S // interval_s
    readings = known_normal(rng, mean, size, interval_s, 30 * each, wave)
    changes = Detector(Policy(interval_s, DAY_S)).step(readings, budget_s=days * DAY_S)
    assert 0.25 <= np.count_nonzero(changes["kind"] == FIRED) / 30 <= 2
    assert not changes["plain"].any()


@pytest.mark.parametrize("traffic", ["Poisson", "negative binomial"])
def test_a_quiet_month_of_300_series_is_within_the_pools_budget_and_has_no_plain_alert(traffic):
    used, plain = in_a_pool(traffic, 3600, series=300, weeks=5)
    assert (used <= 2, plain) == (True, 0)


def test_log_normal_series_keep_to_a_pools_budget():
    assert in_a_pool("log-normal", 3600, series=100, weeks=20)[0] <= 2


def test_a_flood_pages_on_the_roughest_of_series():
    counts = draw(np.random.default_rng(0), np.full(288 * 20, 0.6), 0.3)
    counts[-1] = 500
    flood = incidents(counts, pool_s=300 * WEEK_S)[-1]
    assert (flood.fired, flood.plain) == (len(counts) - 1, True)


def test_a_rise_that_builds_up_is_not_learned_as_noise_meanwhile():
    means = np.r_[np.full(24 * 12, 5.0), 5 * np.geomspace(1.5, 8, 16)]
    found = [incidents(draw(np.random.default_rng(seed), means, 8), 3600) for seed in range(60)]
    assert sum(any(incident.fired >= 24 * 12 for incident in each) for each in found) >= 57


def test_a_budget_differs_by_reading_and_changes_without_a_restart():
    readings = known_normal(np.random.default_rng(0), 500, None, 300, 20_000, 0)
    both = np.concatenate([readings, readings])
    both["row"][20_000:], budgets_s = 1, np.zeros(40_000)
    budgets_s[30_000:] = 100_000 * WEEK_S
    detector = Detector(Policy(300, DAY_S))
    changes = detector.step(both, budget_s=budgets_s)
    fired = changes["position"][changes["kind"] == FIRED]
    first, second, same, none = (fired[fired // 10_000 == i] % 10_000 for i in range(4))
    assert (same.tolist(), none.tolist()) == (first.tolist(), [])
    assert min(len(first), len(second)) > 8
    assert detector.describe(1)["threshold"] > detector.describe(0)["threshold"] + 5


def test_a_nightly_job_keeps_to_its_budget_though_it_has_few_buckets_to_learn_from():
    means = 500.0 * np.isin(np.arange(96 * 42) % 96, (8, 9))
    runs = (draw(np.random.default_rng(seed), means, 50) for seed in range(24))
    fired = [each.fired for counts in runs for each in incidents(counts, 900, pool_s=24 * WEEK_S)]
    assert np.count_nonzero(np.array(fired) >= 96 * 14) <= 2 * 4


def test_small_counts_at_the_foot_of_a_wide_range_are_no_drop():
    readings = known_normal(np.random.default_rng(0), 2, None, 60, 12_000, 0)
    readings["normal"][10_000:], readings["high"][10_000:] = 3, 50
    changes = Detector(Policy(60)).step(readings)
    assert np.count_nonzero(changes["side"] < 0) == 0
