import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from countcast.models.sampling.departures import sample_departures
from countcast.models.sampling.posterior import effective_size
from tests.support import series


@pytest.mark.parametrize(
    ("counts", "variance"),
    [([5, 4, 4, 1, 1], 0.1), ([36, 30, 28, 12, 13], 0.1), ([0, 0, 0, 9, 0], 3)],
    ids=["small", "larger", "far from normal"],
)
def test_the_posterior_agrees_with_importance_sampling_from_the_prior(counts, variance):
    rng, index = np.random.default_rng(0), np.array([0, 1, 2, 5, 6])
    counts, mean = np.array(counts, float), 0.7 * np.mean(counts)
    centre = np.log([0.05, variance, 2, 0.05, 20])
    logs = centre[:, None] + rng.standard_normal((5, 1_500_000))
    dispersion, *parts = np.exp(logs)
    white = np.log1p(dispersion)
    states = [rng.normal(0, parts[k] ** 0.5) for k in (0, 2)]
    log_weight = np.zeros(logs.shape[1])
    for count, gap in zip(counts, np.diff(index, prepend=0), strict=True):
        for state, variance, life in zip(states, parts[::2], parts[1::2], strict=True):
            kept = np.exp(-gap / life)
            state[:] = rng.normal(kept * state, (variance * (1 - kept**2)) ** 0.5)
        signal = sum(states) + rng.normal(0, white**0.5) - (white + parts[0] + parts[2]) / 2
        log_weight += count * signal - mean * np.exp(signal)
    weight = special.softmax(log_weight)

    offset = np.full(5, np.log(mean))
    draws = sample_departures(counts, index, offset, centre, 1.0, seed=1, draws=6000)
    error = np.sqrt(weight @ weight + 1 / np.array([effective_size(each) for each in draws]))
    assert (np.abs(draws.mean(axis=(1, 2)) - logs @ weight) < 4 * error).all()
    assert error.max() < 0.05


@pytest.mark.parametrize("mean", [10, 20_000])
def test_a_long_series_gives_back_the_values_that_made_it(mean):
    rng, truth = np.random.default_rng(1), np.log([0.03, 0.1, 4])
    alpha = np.exp(-1 / 4)
    rate = mean * np.exp(series.ar1(rng, 3000, alpha, 0.1 * (1 - alpha**2)) - 0.05)
    counts, centre = series.draw(rng, rate, size=1 / 0.03), np.log([0.1, 0.03, 2, 1e-3, 100])
    draws = sample_departures(
        counts, np.arange(3000), np.full(3000, np.log(mean)), centre, 1, seed=1, warmup=200
    )
    scores = (draws.mean(axis=(1, 2))[:3] - truth) / draws.std(axis=(1, 2))[:3]
    assert stats.norm.sf(np.abs(scores)).min() > 1e-3
    assert draws.std(axis=(1, 2))[:3].max() < 0.5


@pytest.mark.parametrize("mean", [0.1, 2, 20_000])
def test_a_refits_draws_are_worth_a_hundred_independent_ones(mean):
    rng = np.random.default_rng(2)
    counts = series.draw(rng, mean * np.exp(series.ar1(rng, 1000, 0.9, 0.05)), size=50)
    centre, offset = np.log([0.03, 0.2, 6, 0.01, 500]), np.full(1000, np.log(counts.mean()))
    draws = sample_departures(counts, np.arange(1000), offset, centre, 0.25, seed=1)
    assert min(map(effective_size, draws)) >= 100


def sampled(counts, seed=0):
    counts, centre = np.array(counts, float), np.log([0.05, 0.1, 2, 0.05, 20])
    offset = np.full(len(counts), np.log(np.median(counts) + 0.1))
    return sample_departures(counts, np.arange(len(counts)), offset, centre, 0.5, seed=seed)


@pytest.mark.parametrize(
    "counts",
    [[0] * 200, [0] * 50 + [3], [5] * 50 + [10**9] + [5] * 50, [10**12] * 50, [7]],
    ids=["zeros", "sparse", "outlier", "huge", "single"],
)
def test_hard_counts_give_finite_draws_that_move(counts):
    for draws in sampled(counts):
        assert np.isfinite(draws).all()
        assert len(np.unique(draws)) > draws.size / 4


def test_the_seed_alone_decides_the_draws():
    first, again, other = (sampled([3, 5, 2, 8, 6], seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_refit_worker_need_not_import_the_offline_models():
    code = "import sys, countcast.models.sampling.departures; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"countcast.models.offline", "scipy.stats", "scipy.optimize"} & set(loaded)
