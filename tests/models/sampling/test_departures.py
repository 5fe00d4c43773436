import numpy as np
import pytest
from scipy import special, stats

from countcast.models.sampling.departures import sample_departures
from countcast.models.sampling.posterior import effective_size
from tests.support import series


@pytest.mark.parametrize("mean", [2, 40])
def test_the_posterior_agrees_with_importance_sampling_from_the_prior(mean):
    rng, index = np.random.default_rng(0), np.array([0, 1, 2, 5, 6])
    counts, centre = (
        np.round(mean * np.array([2.5, 2, 2, 0.5, 0.5])),
        np.log([0.05, 0.1, 2, 0.05, 20]),
    )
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
        counts, np.arange(3000), np.full(3000, np.log(mean)), centre, 1, seed=1
    )
    scores = (draws.mean(axis=(1, 2))[:3] - truth) / draws.std(axis=(1, 2))[:3]
    assert stats.norm.sf(np.abs(scores)).min() > 1e-3
    assert draws.std(axis=(1, 2))[:3].max() < 0.5
