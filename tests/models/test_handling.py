import numpy as np
import pytest

from countcast.models.handling import handling_by_weekday

WEEKDAY = np.arange(42) % 7


def estimate(true_s, calls=1000, seed=0):
    work_s = np.random.default_rng(seed).gamma(calls, true_s)
    return handling_by_weekday(WEEKDAY, np.full(42, float(calls)), work_s)


def test_a_weekday_with_longer_calls_has_its_own_mean():
    assert estimate(np.where(WEEKDAY, 200, 360)) == pytest.approx([360] + [200] * 6, rel=0.04)


@pytest.mark.parametrize("days", [4, 14, 30])
@pytest.mark.parametrize("factor", [1.8, 0.6])
def test_a_change_is_followed_on_every_weekday(days, factor):
    usual = np.where(WEEKDAY, 200, 260)
    true_s = usual * np.where(np.arange(42) < 42 - days, 1, factor)
    assert estimate(true_s) == pytest.approx(factor * usual[:7], rel=0.06)


@pytest.mark.parametrize("day", [20, 41])
def test_one_bad_day_is_no_change(day):
    assert estimate(np.where(np.arange(42) == day, 600, 200)) == pytest.approx([200] * 7, rel=0.1)


def test_a_quiet_queue_is_steady_and_unbiased():
    found = np.array([estimate(np.full(42, 200), calls=5, seed=seed) for seed in range(40)])
    assert found.mean() == pytest.approx(200, rel=0.04)
    assert found.std() < 200 / np.sqrt(5 * 6) * 0.75  # Each weekday's own mean has all that noise.
