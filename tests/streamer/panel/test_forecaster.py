import datetime as dt
import doctest
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from countcast.models import Forecaster, forecast
from countcast.streamer.panel import forecaster
from tests.support import series

COUNTS = series.draw(np.random.default_rng(1), 40 + 30 * np.sin(np.arange(500) * np.pi / 12))


def test_an_array_is_forecast_with_its_season_and_exact_quantiles():
    ahead = forecast(COUNTS, 24, interval="1h")
    truth = 40 + 30 * np.sin(np.arange(500, 524) * np.pi / 12)
    np.testing.assert_allclose(ahead.mean, truth, rtol=0.25)
    law = stats.nbinom(ahead.size, ahead.size / (ahead.size + ahead.mean))
    expected = law.ppf([[0.05], [0.5], [0.95]])
    np.testing.assert_array_equal([ahead.lower, ahead.median, ahead.upper], expected)


def test_a_count_at_a_time_equals_an_array_and_the_bank():
    counts = np.where(np.arange(200) % 17 == 5, np.nan, COUNTS[:200])
    whole, single = (Forecaster("1h", start="2026-01-05", seed=1) for _ in range(2))
    means = whole.update(counts).mean
    assert [single.update(None if np.isnan(c) else c).mean for c in counts] == means.tolist()
    np.testing.assert_array_equal(means[~np.isnan(counts)], series.replay(counts, 3600).mean)


def test_the_forecast_of_the_next_bucket_is_the_one_that_its_update_returns():
    model = Forecaster(dt.timedelta(hours=1), start=dt.datetime(2026, 1, 5, tzinfo=dt.UTC))
    model.update(COUNTS)
    assert pickle.loads(pickle.dumps(model)).forecast() == model.forecast() == model.update(7)


def test_covariates_and_exposure_carry_forward_until_they_are_given():
    promo = np.arange(400) % 10 == 9
    model = Forecaster(covariates=1)
    model.update(np.where(promo, 200, 100), covariates=promo, exposure=2)
    assert model.forecast().mean == pytest.approx(200, rel=0.1)
    assert model.forecast(covariates=0, exposure=1).mean == pytest.approx(50, rel=0.1)


def test_no_counts_give_a_very_wide_forecast():
    ahead = forecast([])
    assert (ahead.lower[0], ahead.upper[0] > 1000) == (0, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forecast([1, -3]), r"counts\[1\] is -3; counts must be whole"),
        (lambda: forecast([1.5]), r"counts\[0\] is 1.5"),
        (lambda: forecast([np.inf]), r"counts\[0\] is inf"),
        (lambda: forecast([10**400]), "cannot be read as numbers"),
        (lambda: forecast(["a"]), "cannot be read as numbers"),
        (lambda: forecast([1, [2, 3]]), "cannot be read as numbers"),
        (lambda: forecast([True]), "True or False"),
        (lambda: forecast([[1, 2], [3, 4]]), "give one series"),
        (lambda: forecast([1], 0), "horizon is 0"),
        (lambda: forecast([1], 10**9), "horizon is 1000000000"),
        (lambda: forecast([1], interval="1M"), "interval is '1M'"),
        (lambda: forecast([1], start="soon"), "start is 'soon'"),
        (lambda: Forecaster(filters=["kalman"]), "gamma, laplace, particle"),
        (lambda: Forecaster().update([1, 2], exposure=[1, 0]), r"exposure\[1\] is 0"),
        (lambda: Forecaster().update([1, 2], exposure=[1, 1, 1]), "each of the 2 buckets"),
        (lambda: Forecaster().update(1, covariates=[1]), "say how many"),
        (lambda: Forecaster(covariates=2).update(1, covariates=[1]), "give 2 for each bucket"),
        (lambda: Forecaster(covariates=1).update(1, covariates=np.nan), "must be finite"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_refused_update_changes_nothing():
    model = Forecaster()
    model.update([5, 6])
    before = model.forecast()
    with pytest.raises(ValueError, match="counts"):
        model.update([7, -1])
    assert model.forecast() == before


def by_weekday(index):
    return pd.Series(np.where(index.day_of_week == 6, 100, 400), index)


@pytest.mark.parametrize("shape", [lambda s: s, lambda s: s.to_period()])
def test_an_index_gives_the_interval_and_the_start(shape):
    counts = by_weekday(pd.date_range("2026-01-01", "2026-04-09"))
    ahead = forecast(shape(counts), 7)
    told = forecast(counts.to_numpy(), 7, interval="1d", start="2026-01-01")
    np.testing.assert_array_equal(ahead.mean, told.mean)
    np.testing.assert_allclose(ahead.mean, [400, 400, 100, 400, 400, 400, 400], rtol=0.05)


def test_absent_rows_are_missing_and_business_days_are_followed_by_business_days():
    counts = by_weekday(pd.date_range("2026-01-01", "2026-04-09"))
    holed = counts.drop(counts.index[[30, 31, 70]])
    assert forecast(holed, 7).mean.tolist() == forecast(holed.asfreq("D"), 7).mean.tolist()
    index = pd.bdate_range("2026-01-01", "2026-04-09")
    ahead = forecast(pd.Series(np.where(index.day_of_week == 0, 100, 400), index), 5)
    np.testing.assert_allclose(ahead.mean, [400, 100, 400, 400, 400], rtol=0.05)


@pytest.mark.parametrize("zone", ["America/New_York", "dateutil/America/New_York"])
@pytest.mark.parametrize("end", ["2026-03-07 23:00", "2026-03-08 23:00", "2026-11-01 23:00"])
def test_the_day_keeps_its_local_shape_across_a_change_of_clocks(zone, end):
    index = pd.date_range(end=end, periods=24 * 35, freq="h", tz=zone)
    model = Forecaster()
    model.update(pd.Series(np.where(index.hour == 9, 300, 20), index))
    ahead = pickle.loads(pickle.dumps(model)).forecast(24)
    assert (index[-1] + pd.Timedelta(hours=1 + ahead.mean.argmax())).hour == 9


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        *{"D": "1d", "h": "1h", "W": "1w", "MS": "1mo", "15min": "15m", "QS-JAN": "3mo"}.items(),
        (pd.offsets.MonthEnd(), "1mo"),
        (pd.Timedelta(hours=2), "2h"),
    ],
)
def test_the_frequencies_of_pandas_are_intervals(theirs, ours):
    index = pd.date_range("2020-01-01", periods=60, freq=theirs)
    meant = forecast(COUNTS[:60], 5, interval=ours, start=index[0]).mean.tolist()
    assert forecast(COUNTS[:60], 5, interval=theirs, start=index[0]).mean.tolist() == meant
    assert forecast(pd.Series(COUNTS[:60], index), 5).mean.tolist() == meant


def test_rows_that_overlap_those_already_learned_are_refused():
    counts, model = by_weekday(pd.date_range("2026-01-01", periods=60)), Forecaster()
    model.update(counts[:40])
    with pytest.raises(ValueError, match=r"counts\[0\] is of 2026-01-31.*learned twice"):
        model.update(counts[30:])
    model.update(counts[40:])
    assert model.forecast(7).mean.tolist() == forecast(counts, 7).mean.tolist()


@pytest.mark.parametrize("days", [[3, 2, 1, 0], [0, 1, 1, 2], [0, 1, None, 3], [0, 0.3, 2.9, 11.1]])
def test_an_index_that_gives_no_clock_is_passed_over_with_a_warning(days):
    index = pd.Timestamp("2026-01-01 00:00:01") + pd.to_timedelta(days, "D")
    with pytest.warns(UserWarning, match="evenly spaced"):
        ahead = forecast(pd.Series([5, 6, 7, 8], index), interval="1d")
    assert ahead == forecast([5, 6, 7, 8], interval="1d")


def test_the_examples_in_the_docstrings_run():
    results = doctest.testmod(forecaster)
    assert (results.failed, results.attempted > 0) == (0, True)


def test_importing_the_package_does_not_load_numba():
    code = "import sys, countcast.models.online.spec; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
