import numpy as np
import pytest

from tests.support import series
from tests.support.series import DAY_S, HOUR_S, MONDAY_S, WEEK_S


def regret(counts, rate, step, last):
    """Nats a bucket lost beside knowing the Poisson rate, over the last buckets."""
    ours = series.loss(counts, step.mean, step.size)
    return np.mean((ours - series.loss(counts, rate, 1e7))[-last:])


def weekly_rate(weeks, weekend):
    hour, day = np.arange(weeks * 168) % 24, np.arange(weeks * 168) // 24 % 7
    peaks = np.exp(-((hour - 8) ** 2) / 4) + np.exp(-((hour - 17) ** 2) / 4)
    return np.where(np.isin(day, weekend), 15 + 20 * np.sin(np.pi * hour / 24), 20 + 100 * peaks)


def test_a_weekend_on_friday_and_saturday_is_learned_as_well_as_saturday_and_sunday():
    found = []
    for weekend in ([4, 5], [5, 6]):
        rate = weekly_rate(16, weekend)
        counts = series.draw(np.random.default_rng(1), rate)
        found.append(regret(counts, rate, series.replay(counts, HOUR_S), last=4 * 168))
    assert max(found) < 0.15
    assert found[0] == pytest.approx(found[1], abs=0.04)


def test_the_learned_season_has_the_true_shape():
    rate = weekly_rate(12, [5, 6])
    bank, row = series.started(series.draw(np.random.default_rng(2), rate), HOUR_S)
    factor = bank.season(row, MONDAY_S + HOUR_S * np.arange(168))
    assert np.corrcoef(factor, rate[:168])[0, 1] > 0.98


@pytest.mark.parametrize("interval_s", [DAY_S, WEEK_S, 2_629_746])
def test_a_yearly_season_is_learned_at_long_intervals(interval_s):
    years = np.arange(8 * 31_556_952 // interval_s) * interval_s / 31_556_952
    rate = 200 * np.exp(0.5 * np.sin(2 * np.pi * years))
    bank, row = series.started(series.draw(np.random.default_rng(3), rate), interval_s)
    ahead = np.arange(len(rate), len(rate) + 183 * DAY_S // interval_s)
    truth = 200 * np.exp(0.5 * np.sin(2 * np.pi * ahead * interval_s / 31_556_952))
    predicted = bank.forecast(row, series.buckets(ahead, interval_s))
    np.testing.assert_allclose(predicted.mean, truth, rtol=0.15)


@pytest.mark.parametrize(
    ("interval_s", "length", "most"),
    # A day's shape is believed from the second day on, when its noise costs the most.
    [(60, 4000, 0.03), (60, 40_000, 0.005), (HOUR_S, 4000, 0.005), (DAY_S, 4000, 0.005)],
)
def test_looking_for_a_season_costs_little_where_there_is_none(interval_s, length, most):
    rng = np.random.default_rng(4)
    counts = series.draw(rng, 20 * np.exp(series.ar1(rng, length, 0.9, 0.01)))
    looking, blind = (series.replay(counts, interval_s, seasonal=s) for s in (True, False))
    cost = series.loss(counts, *looking[:2]) - series.loss(counts, *blind[:2])
    assert cost[length // 4 :].mean() < most


@pytest.mark.parametrize(("interval_s", "width"), [(60, 1), (60, 60), (300, 3), (HOUR_S, 1)])
def test_a_tenfold_spike_at_two_every_night_is_learned_within_two_weeks(interval_s, width):
    day = DAY_S // interval_s
    since_two = (np.arange(14 * day) - 2 * HOUR_S // interval_s) % day
    rate = np.where(since_two < width, 200.0, 20.0)
    step = series.replay(series.draw(np.random.default_rng(5), rate), interval_s)
    np.testing.assert_allclose(step.mean[-day:], rate[-day:], rtol=0.3)


def test_a_weekend_that_starts_with_a_step_is_learned_on_large_counts():
    t = np.arange(5 * 2016)
    rate = 1e5 * np.exp(0.5 * np.sin(t * 2 * np.pi / 288)) * np.where(t // 288 % 7 > 4, 0.7, 1)
    step = series.replay(series.draw(np.random.default_rng(6), rate), 300)
    np.testing.assert_allclose(step.mean[-2016:], rate[-2016:], rtol=0.03)


def test_one_outlier_leaves_no_mark_on_the_level_or_the_season():
    rate = weekly_rate(8, [5, 6])
    counts = series.draw(np.random.default_rng(7), rate)
    marked, missing = (
        series.replay(np.where(np.arange(len(counts)) == 1000, count, counts), HOUR_S)
        for count in (1e6, np.nan)
    )
    np.testing.assert_allclose(marked.mean[1005:], missing.mean[1004:], rtol=0.15)


@pytest.mark.parametrize("after", [0, 5, 60, 20_000])
def test_a_lasting_shift_is_followed_within_a_few_buckets(after):
    step = series.replay([20] * 500 + [after] * 50)
    np.testing.assert_allclose(step.mean[505:], after, rtol=0.2, atol=1)


def test_a_burst_is_not_learned_as_normal():
    step = series.replay([20] * 500 + [200] * 12 + [20] * 100 + [200])
    np.testing.assert_allclose(step.mean[514:], 20, rtol=0.15)
    assert step.upper[-1] < 1e-20


@pytest.mark.parametrize(("unit", "zero"), [(1, 0), (1e-6, 0), (1e4, 1e7)])
def test_a_covariates_effect_is_learned_in_any_unit(unit, zero):
    rng = np.random.default_rng(8)
    x = np.column_stack([rng.normal(size=1500), rng.random(1500) < 0.1])
    counts = series.draw(rng, 40 * np.exp(x @ [0.3, -0.8]))
    bank = series.Bank(series.Spec(HOUR_S, covariates=2))
    series.feed(bank, row := bank.add(1), counts, covariates=zero + unit * x)
    np.testing.assert_allclose(
        np.array(bank.describe(row)["effects"]) * unit, [0.3, -0.8], atol=0.06
    )


def test_a_holidays_effect_is_learned():
    rng = np.random.default_rng(9)
    holiday = np.arange(700) % 45 == 44
    bank, row = series.started(interval_s=DAY_S)
    series.feed(bank, row, series.draw(rng, np.where(holiday, 60, 300)), holiday=holiday)
    assert bank.describe(row)["holiday_effect"] == pytest.approx(np.log(0.2), abs=0.15)


def test_exposure_scales_the_forecast():
    rng = np.random.default_rng(10)
    exposure = 1e6 * np.exp(rng.normal(size=600))
    counts = series.draw(rng, 3e-5 * exposure)
    step = series.replay(counts, inputs={"exposure": exposure})
    assert regret(counts, 3e-5 * exposure, step, last=500) < 0.03


@pytest.mark.parametrize("mean", [0.05, 2, 50, 5000])
def test_the_first_buckets_of_a_new_series_are_not_overconfident(mean):
    counts = series.draw(np.random.default_rng(11), np.full((60, 8), mean), size=10)
    steps = [series.replay(each) for each in counts]
    forecasts = (np.array([step[field] for step in steps]) for field in (0, 1))
    assert series.coverage(counts, *forecasts) > 0.8


def test_the_range_of_normal_allows_for_a_weekday_that_has_not_been_seen():
    counts = series.draw(np.random.default_rng(13), np.full(2 * WEEK_S // 60, 5000))
    readings = series.replay(counts).readings
    least, most = (readings[edge].reshape(14, -1) / 5000 for edge in ("least", "most"))
    assert 0.3 < least[1:7].min() <= least[1:7].max() < 0.5
    assert 1.7 < most[1:7].min() <= most[1:7].max() < 2.1
    assert 0.85 < least[7:].min() <= most[7:].max() < 1.15


@pytest.mark.parametrize("mean", [26, 5000])
@pytest.mark.parametrize("factor", [0, 0.03, 10])
def test_the_range_of_normal_stays_as_it_was_through_an_incident(mean, factor):
    rate = np.full(15 * 1440 + 660, float(mean))
    rate[-60:-30] *= factor
    readings = series.replay(series.draw(np.random.default_rng(14), rate)).readings
    for edge in ("least", "most"):
        np.testing.assert_allclose(readings[edge][-60:], readings[edge][-61], rtol=0.15)


@pytest.mark.parametrize("left", [0.02, 0.3])
def test_an_hour_that_turns_quiet_for_good_is_learned_and_not_taken_as_closed(left):
    hour = np.arange(7 * 168)
    rate = np.where((hour % 24 == 11) & (hour > 4 * 168), left, 1) * 2000
    step = series.replay(series.draw(np.random.default_rng(12), rate), HOUR_S)
    np.testing.assert_allclose(step.mean[5 * 168 + 24 :], rate[5 * 168 + 24 :], rtol=0.5)
