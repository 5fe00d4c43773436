import numpy as np
import pytest

from countcast.models.online import filters
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.spec import Spec
from tests.support import series


def forecasts(counts, mean, size, particles):
    steady = TUNED.copy()
    steady["volatility_sd"] = 0
    chosen = filters.make("particle", Spec(60, particles=particles), steady)
    arrays = chosen.blank()
    made = series.batch(counts, np.log(mean), 0.09, noise=1 / size)
    return series.run_filter(chosen, arrays, made)[1:]


@pytest.mark.parametrize("size", [5, 1e6])
@pytest.mark.parametrize("mean", [1, 10, 1000])
def test_forecasts_agree_with_a_grid_filter(mean, size):
    rng = np.random.default_rng(4)
    counts = series.draw(rng, mean * np.exp(series.ar1(rng, 80, 0.97, 0.02)), size)
    laws = forecasts(counts, mean, size, particles=20_000)
    exact_mean, exact = series.grid_filter(counts, 0.3, 1, 0.02, np.log(mean), size)
    np.testing.assert_allclose(laws["mean"], exact_mean, rtol=0.02)
    np.testing.assert_allclose(laws["dispersion"], exact, rtol=0.15)


def test_a_few_particles_follow_a_jump_in_large_counts():
    laws = forecasts([10_000] * 20 + [25_000] * 2, 10_000, 1e6, particles=16)
    assert laws["mean"][-1] == pytest.approx(25_000, rel=0.03)


def gain(counts, **settings):
    plain, shaped = (
        series.replay(counts, filters=("particle",), seasonal=False, particles=2000, **each)
        for each in ({}, settings)
    )
    return np.mean((series.loss(counts, *plain[:2]) - series.loss(counts, *shaped[:2]))[200:])


def test_a_cycle_improves_forecasts_of_a_quasi_periodic_series():
    rng = np.random.default_rng(1)
    phase = np.cumsum(rng.normal(2 * np.pi / 9, 0.05, 800))
    assert gain(series.draw(rng, 50 * np.exp(0.6 * np.sin(phase))), cycles=(9.0,)) > 0.1


def test_a_second_order_trend_carries_growth_forward():
    counts = np.round(100 * np.exp(0.03 * np.arange(120)))
    chosen = filters.make("particle", Spec(60, trend_order=2, particles=2000), TUNED)
    made = series.batch([*counts, 0, 0], np.log(100), 0.01)
    made.requests["observed"][-2:], made.expected["gap"][-1] = False, 5
    near, far = series.run_filter(chosen, chosen.blank(), made)["mean"][-2:]
    assert far / near == pytest.approx(np.exp(4 * 0.03), rel=0.05)
