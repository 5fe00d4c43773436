import numpy as np
import pytest

from countcast.models.online import filters
from countcast.models.online.filters import moments
from countcast.models.online.filters.laplace import Laplace
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.spec import Spec
from tests.support import series


@pytest.mark.parametrize("size", [5, 1e6])
@pytest.mark.parametrize("mean", [0.5, 5, 500])
def test_forecasts_agree_with_a_grid_filter(mean, size):
    rng = np.random.default_rng(4)
    counts = series.draw(rng, mean * np.exp(series.ar1(rng, 150, 0.8, 0.05)), size)
    chosen = Laplace(Spec(60), TUNED, adaptive=False)
    arrays = chosen.blank()
    chosen.recalibrate(arrays, 0, filters.Dynamics(1 / size, 0.8, 0.05, 1.0, 0.0))
    laws = series.run_filter(chosen, arrays, series.under_way(counts, mean))[20:]
    exact_mean, exact = series.grid_filter(counts, 0.01, 0.8, 0.05, np.log(mean), size)[:, 20:]
    np.testing.assert_allclose(laws["mean"], exact_mean, rtol=0.03)
    np.testing.assert_allclose(laws["dispersion"], exact, rtol=0.1)


@pytest.mark.parametrize("mean", [5, 200, 20_000])
def test_the_default_estimator_finds_alpha_and_w_at_any_scale(mean):
    rng = np.random.default_rng(5)
    counts = series.draw(rng, mean * np.exp(series.ar1(rng, 8000, 0.85, 0.04)))
    bank, row = series.started(counts, seasonal=False)
    found = bank.describe(row)["hyperparameters"]
    assert found["alpha"] == pytest.approx(0.85, abs=0.06)
    assert found["W"] == pytest.approx(0.04, rel=0.3)


def learned_size(seed):
    rng = np.random.default_rng(seed)
    counts = series.draw(rng, 100 * np.exp(series.ar1(rng, 6000, 0.95, 0.02)), size=8)
    (bank, row), sizes = series.started(seasonal=False), []
    for start in range(0, len(counts), 200):  # The estimate forgets, so it wanders.
        series.feed(bank, row, counts[start : start + 200], start=start)
        sizes.append(bank.describe(row)["hyperparameters"]["size"])
    return np.median(sizes[5:])


def test_overdispersion_is_told_apart_from_a_moving_level():
    sizes = [learned_size(seed) for seed in range(9)]
    assert [sizes[6], np.median(sizes)] == pytest.approx([8, 8], rel=0.2)
    assert sizes == pytest.approx([8] * 9, rel=0.3)


@pytest.mark.parametrize(("alpha", "block"), [(0.5, 1), (0.9, 4), (0.99, 32)])
def test_the_variance_between_blocks_is_that_of_the_covariance_matrix(alpha, block):
    lags = np.abs(np.subtract.outer(*2 * [np.arange(2 * block)]))
    contrast = np.repeat([1, -1], block) / block
    exact = contrast @ alpha**lags @ contrast
    assert moments.haar_variance(alpha, alpha**block, block) == pytest.approx(exact)


@pytest.mark.parametrize("estimator", ["naive", "logarithmic", "freeman-tukey"])
def test_the_papers_estimators_agree_with_the_offline_filter(estimator):
    from countcast.models.offline.gaver import estimators
    from countcast.models.offline.gaver.filter import run

    rng = np.random.default_rng(7)
    counts = series.draw(rng, 20 * np.exp(series.ar1(rng, 600, 0.6, 0.3)))
    chosen = filters.make("laplace", Spec(60, estimator=estimator), TUNED)
    arrays = chosen.blank()
    series.run_filter(chosen, arrays, series.under_way(counts, 20))
    ours = chosen.hyperparameters(arrays, np.array([0]))
    inputs = np.arange(600), np.full(600, 20.0), np.zeros((600, 0))
    *_, last = run(counts, *inputs, estimators.ESTIMATORS[estimator]())
    tolerance = 0.101 if estimator == "freeman-tukey" else 0.02  # Its grid has steps of 0.1.
    assert (ours["alpha"][0], ours["W"][0]) == pytest.approx(last.dynamics, abs=tolerance)
