"""Zeros, typos, absences and exclusions: what the record makes of each."""

import numpy as np
import pytest

from countcast.models import Forecaster
from tests.support import series
from tests.support.alerts import incidents
from tests.support.series import DAY_S, HOUR_S, buckets, draw, feed, started


def ahead(counts, horizon, interval="1d"):
    model = Forecaster(interval)
    model.update(counts)
    return model.forecast(horizon)


def steady(length, mean=200, seed=0):
    return series.draw(np.random.default_rng(seed), np.full(length, mean), 200)


@pytest.mark.parametrize("lump", [10, 2000])
@pytest.mark.parametrize("share", [0.15, 0.5])
def test_zeros_that_are_common_are_data(share, lump):
    rngs = map(np.random.default_rng, range(6))
    pasts = [rng.poisson(lump, 500) * (rng.random(500) < share) for rng in rngs]
    means = np.array([ahead(past, 28).mean.mean() for past in pasts]) / (share * lump)
    assert means.mean() == pytest.approx(1, abs=0.15)
    assert 0.6 < means.min() <= means.max() < 1.5


def test_zeros_that_are_rare_are_an_outage_until_they_last():
    assert ahead([*steady(100), 0, 0, 0, *steady(2)], 14).mean[7:] == pytest.approx(200, rel=0.1)
    assert ahead([*steady(100), *[0] * 60], 14).mean.max() < 5


@pytest.mark.parametrize(("interval", "length"), [("1h", 24 * 21), ("1d", 40), ("1mo", 30)])
@pytest.mark.parametrize("place", [0, 1, 9])
def test_an_early_typo_does_no_lasting_harm(interval, length, place):
    counts = steady(length)
    counts[place] = 1e8
    found = ahead(counts, 168 if interval == "1h" else 14, interval)
    assert found.mean.mean() == pytest.approx(200, rel=0.15)
    assert found.mean.max() < 2 * 200
    assert np.median(found.upper) < 2 * 200


def test_a_long_absence_forgets_neither_the_week_nor_the_day():
    hour = np.arange(40 * 168)
    rate = 100 * (1.5 + np.sin(hour * np.pi / 12)) * np.where(hour % 168 < 120, 1, 0.4)
    counts = series.draw(np.random.default_rng(1), rate, 200)
    counts[6 * 168 : 38 * 168] = np.nan
    found = ahead(counts[: 38 * 168 + 24], 144, "1h")
    np.testing.assert_allclose(found.mean, rate[38 * 168 + 24 : 39 * 168], rtol=0.25)


def test_a_weekday_that_keeps_coming_round_absent_is_closed():
    counts = np.where(np.arange(70) % 7 < 5, steady(70), np.nan)
    np.testing.assert_allclose(ahead(counts, 7).mean, [200] * 5 + [0] * 2, rtol=0.1, atol=0.01)


@pytest.mark.parametrize("growth", [-0.02, 0.02])
def test_a_trend_that_has_proved_itself_is_carried_on(growth):
    rate = 5000 * np.exp(growth * np.arange(160))
    counts = series.draw(np.random.default_rng(2), rate, 200)
    assert ahead(counts[:140], 20).mean[-1] == pytest.approx(rate[-1], rel=0.15)


def test_a_step_is_not_carried_on_as_a_trend():
    assert ahead([*steady(100), *steady(30, 2000)], 365).mean.max() < 3000


@pytest.mark.parametrize("days", [10, 16])
def test_a_young_series_has_an_honest_range_a_week_ahead(days):
    hour, found = np.arange(24 * (days + 7)), []
    rate = 2000 * (1.5 + np.sin(hour * np.pi / 12)) * np.where(hour % 168 < 120, 1, 0.6)
    for seed in range(8):
        counts = series.draw(np.random.default_rng(seed), rate, 100)
        week = ahead(counts[:-168], 168, "1h")
        found.append(series.coverage(counts[-168:], week.mean, week.size))
    assert 0.85 < np.mean(found) < 0.96


@pytest.mark.parametrize("interval_s", [HOUR_S, DAY_S])
def test_unlearning_gives_the_normal_of_a_series_that_missed_those_days_and_is_idempotent(
    interval_s,
):
    day, counts = DAY_S // interval_s, steady(60 * DAY_S // interval_s)
    span = np.array([45 * day, 57 * day - 1])
    counts[span[0] : span[1] + 1] *= 3
    bank, row = series.started(counts, interval_s)
    coming = series.buckets(len(counts) + np.arange(day, 8 * day), interval_s)
    assert bank.forecast(row, coming).mean.mean() > 240
    bank.unlearn(row, span, series.buckets(span, interval_s).local_s)
    np.testing.assert_allclose(bank.forecast(row, coming).mean, 200, rtol=0.12)
    series.feed(bank, row, [230], start=len(counts))
    once = bank.dump(row)
    bank.unlearn(row, span, series.buckets(span, interval_s).local_s)
    assert bank.dump(row) == once


@pytest.mark.parametrize("period", [11 * 4, 50 * 4])
def test_a_job_on_a_clock_of_its_own_goes_quiet_and_hides_nothing(period):
    place = np.arange(35 * 96)
    rate = 200 * (1.5 + np.sin(place * np.pi / 48)) * np.where(place % period == 5, 6, 1)
    rate[-110:-106] *= 3
    # With the usual budget, noise may rightly raise a warning in these weeks.
    found = incidents(draw(np.random.default_rng(3), rate, 200), 900, budget_s=3650 * DAY_S)
    assert [0 <= each.fired - place[-110] < 4 for each in found if each.fired > 18 * 96] == [True]


def test_a_weekday_that_is_excluded_week_after_week_is_not_taken_for_closed():
    bank, row = started([100.0] * 7, DAY_S)
    days = np.arange(7, 42)
    closed, following = buckets(days, DAY_S), buckets(days + 1, DAY_S)
    bank.step(np.full(35, row), closed, np.full(35, 100.0), following, excluded=days % 7 == 0)
    assert bank.forecast(row, buckets(range(42, 56), DAY_S)).mean == pytest.approx(100, rel=0.1)


def test_after_a_calm_series_falls_each_range_still_holds_its_mean():
    counts = draw(np.random.default_rng(0), np.r_[np.full(3000, 700), np.full(30, 70)])
    step = feed(*started(), counts)
    assert (step.next_quantiles[3000:, -1] > step.next_mean[3000:]).all()
