"""Sharp years, the days of the month, and holidays, on series whose true rate is known."""

from datetime import date

import numpy as np
import pytest

from countcast.models.online.bank import Bank
from countcast.models.online.spec import Spec
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.settings.series import SeriesSettings
from tests.support import series
from tests.support.series import DAY_S, HOUR_S, WEEK_S

WEEK = np.array([1.2, 1.1, 1.0, 1.0, 0.9, 0.6, 0.5])


def days(first, end):
    return np.arange(np.datetime64(first), np.datetime64(end))


def weekday(t):
    return (t.astype("M8[D]").astype(int) + 3) % 7


def forecast(t, rate, cut, interval_s=DAY_S, holidays=None, counts=None):
    """The means from `cut` on, beside the true rates there."""
    local_s = t.astype("M8[s]").astype(np.int64)
    every = series.buckets(np.arange(len(t)))._replace(local_s=local_s)
    if holidays:
        calendar = Calendar(SeriesSettings(interval=f"{interval_s}s", holidays=holidays))
        keys = [calendar.bucket(calendar.index(start_s)).holiday for start_s in local_s.tolist()]
        every = every._replace(holiday=np.array(keys))
    counts = series.draw(np.random.default_rng(1), rate, 300) if counts is None else counts
    later, bank = t >= np.datetime64(cut), Bank(Spec(interval_s))
    return bank.rehearse(bank.add(1), every, np.where(later, np.nan, counts))[0][later], rate[later]


def working_day(t, number, months=1):
    """From the start of each month or quarter, or from its end if the number is negative."""
    start = t.astype("M8[M]") - t.astype("M8[M]").astype(int) % months
    edge = (start + months * (number < 0)).astype("M8[D]")
    return t == np.busday_offset(edge, number, "forward")


@pytest.mark.parametrize(
    "special",
    [
        lambda t: working_day(t, -1),
        lambda t: working_day(t, 2),
        lambda t: working_day(t, -1, months=3),
        lambda t: (t + 1).astype("M8[M]") > t.astype("M8[M]"),
        lambda t: (t - t.astype("M8[M]")).astype(int) == 14,
    ],
    ids=["last working day", "third working day", "quarter's end", "last day", "the 15th"],
)
def test_a_day_of_the_month_is_forecast_and_no_other(special):
    t = days("2021-01-04", "2024-08-01")
    rate = 800 * WEEK[weekday(t)] * np.where(special(t), 2.5, 1)
    np.testing.assert_allclose(*forecast(t, rate, "2024-03-04"), rtol=0.25)


def test_the_days_after_a_moving_holiday_move_with_it():
    t = days("2020-01-01", "2024-05-01")
    rate = 800 * WEEK[weekday(t)]
    for easter in ("2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31"):
        rate[np.isin(t, np.datetime64(easter) + np.array([-3, 2, 3]))] *= 2.5
    np.testing.assert_allclose(*forecast(t, rate, "2024-03-10", holidays="DE"), rtol=0.25)


def test_each_day_of_a_long_holiday_has_its_own_key():
    calendar = Calendar(SeriesSettings(interval="1d", holidays="CN"))
    keys = [
        [calendar.bucket((first - date(1970, 1, 1)).days + k).holiday for k in range(3)]
        for first in (date(2023, 1, 22), date(2024, 2, 10))
    ]
    assert keys[0] == keys[1]
    assert len(set(keys[0])) == 3


def test_a_holiday_has_the_shape_of_the_holidays_and_not_of_its_weekday():
    t = np.datetime64("2023-01-02T00") + np.arange(24 * 521)
    calendar = Calendar(SeriesSettings(interval="1d", holidays="US"))
    off = np.array(
        [calendar.bucket(day).holiday > 0 for day in t.astype("M8[D]").astype(int).tolist()]
    )
    busy = ~off & (weekday(t) < 5) & (t.astype(int) % 24 >= 8) & (t.astype(int) % 24 < 18)
    rate = np.where(busy, 900.0, 100)
    np.testing.assert_allclose(*forecast(t, rate, "2024-05-25", HOUR_S, "US"), rtol=0.3)


def test_a_date_that_is_always_shut_is_forecast_shut_and_one_outage_is_not():
    t = days("2020-06-01", "2024-01-20")
    rate = 800 * WEEK[weekday(t)] * (t != t.astype("M8[Y]"))
    counts = series.draw(np.random.default_rng(2), rate * (t != np.datetime64("2023-01-11")), 300)
    mean, rate = forecast(t, rate, "2023-12-20", counts=counts)
    np.testing.assert_allclose(mean, rate, rtol=0.2, atol=60)


@pytest.mark.parametrize(("step", "interval_s"), [(1, DAY_S), (7, WEEK_S)])
def test_a_business_that_opens_each_summer_is_forecast_to_open_and_to_close(step, interval_s):
    t = days("2019-01-07", "2024-01-01")[::step]
    month = t.astype("M8[M]").astype(int) % 12 + 1
    rate = 300.0 * ((month >= 5) & (month <= 9))
    mean, _ = forecast(t, rate, "2023-03-01", interval_s)
    month = month[-len(mean) :]
    np.testing.assert_allclose(mean[(month >= 6) & (month <= 8)], 300, rtol=0.25)
    assert mean[month >= 11].max() < 15


def test_six_like_years_of_months_give_a_seventh():
    t = np.arange(np.datetime64("2017-01"), np.datetime64("2024-01"))
    rate = np.tile(np.geomspace(200, 20_000, 12), 7)
    np.testing.assert_allclose(*forecast(t, rate, "2023-01", 2_629_746), rtol=0.15)


def test_a_step_in_the_level_is_no_effect_of_the_calendar():
    t = days("2024-01-01", "2024-03-11")
    rate = np.where(t < np.datetime64("2024-01-19"), 2000.0, 20_000)
    np.testing.assert_allclose(*forecast(t, rate, "2024-02-11"), rtol=0.15)
