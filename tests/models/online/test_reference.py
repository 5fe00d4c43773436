import numpy as np
import pytest
from numpy.testing import assert_allclose

from countcast.models.jit import kernel
from countcast.models.online.cue import PREDICTIVE
from countcast.models.online.ensemble import blank, weights
from countcast.models.online.filters import Dynamics
from countcast.models.online.filters.gamma import DISCOUNTS, Gamma
from countcast.models.online.filters.laplace import Laplace
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.normal.week import week_of
from countcast.models.online.numerics.coding import decode_all
from countcast.models.online.spec import YEAR_S, Spec
from tests.support import model_reference as reference
from tests.support import series
from tests.support.series import DAY_S, HOUR_S, MONDAY_S, WEEK_S

every_volume = pytest.mark.parametrize("volume", [3, 80, 20_000])


def wavy(volume, length=400):
    rng, normals = np.random.default_rng(0), volume * (1.5 + np.sin(np.arange(length) / 8.3))
    return series.draw(rng, normals * np.exp(series.ar1(rng, length, 0.7, 0.01)), 50), normals


def as_rows(forecasts):
    return np.array(forecasts.tolist())


@every_volume
def test_the_level_and_the_year_agree_with_the_reference(volume):
    index = np.arange(200)
    rate = volume * np.exp(0.1 * np.sin(index / 8.3) + index / 1000)
    counts = series.draw(np.random.default_rng(0), rate, 100)
    ours = series.replay(counts, WEEK_S).readings["normal"][1:]
    assert_allclose(ours, list(reference.level_and_year(counts, index * WEEK_S / YEAR_S)), 2e-3)


@every_volume
def test_the_week_agrees_with_the_reference(volume):
    hour = np.arange(10 * 168)
    rate = volume * (1.5 - np.cos(hour * np.pi / 12)) * np.where(hour % 168 < 120, 1, 0.6)
    rate[hour % 168 == 75] *= 5
    bank, row = series.started(series.draw(np.random.default_rng(0), rate, 100), HOUR_S)
    kept = {name: array[row] for name, array in bank._state["normal"].items()}
    event, slot_noise, day_noise = kept["state"][["event", "slot_noise", "day_noise"]].item()
    own, visits = decode_all(kept["week"]["own"]), decode_all(kept["week"]["visits"])

    latest = week_of(MONDAY_S // DAY_S) + 9
    sundays = decode_all(kept["visits"][(latest - np.arange(10)) % len(kept["visits"]), 6])
    assert_allclose(
        (own[6], visits[6]), reference.own_means(sundays, event, slot_noise + day_noise), 1e-3
    )
    pooled = reference.pooled_weekdays(own, visits, event, slot_noise, day_noise)
    assert_allclose(kept["week"]["rate"], reference.smoothed(*pooled), 1e-5)


@every_volume
def test_the_laplace_filter_agrees_with_the_reference(volume):
    (counts, normals), laplace = wavy(volume), Laplace(Spec(60), TUNED, adaptive=False)
    arrays = laplace.blank()
    laplace.recalibrate(arrays, 0, Dynamics(0.02, 0.7, 0.01, 0.99, 2e-4))
    laplace.forget(arrays, 0)
    ours = series.run_filter(laplace, arrays, series.cues(counts, 0, 1, np.log(normals))[1:])
    theirs = reference.laplace_filter(counts, normals, np.r_[0.7, 0.99], np.r_[0.01, 2e-4], 0.02)
    assert_allclose(as_rows(ours), list(theirs), 2e-3)


@every_volume
def test_the_gamma_filter_agrees_with_the_reference(volume):
    (counts, normals), gamma = wavy(volume), Gamma(Spec(60), TUNED)
    cues = series.cues(counts, 0, 0.1, np.log(normals), noise=0.02, spread=0.05)
    ours = series.run_filter(gamma, gamma.blank(), cues)[1:]
    theirs = reference.gamma_filter(counts, normals, DISCOUNTS, 0.1, 0.05, 0.02)
    assert_allclose(as_rows(ours), list(theirs), 1e-3)


@kernel
def _pooled(votes, forecasts, counts, constants):
    found = np.empty((len(counts), 2))
    for i in range(len(counts)):
        found[i, 0], found[i, 1] = weights.pool(votes, forecasts, i)
        weights.vote(votes, forecasts, i, counts[i], constants[0])
    return found


@every_volume
def test_the_ensemble_agrees_with_the_reference(volume):
    (counts, normals), forecasts = wavy(volume), np.empty((3, 400), PREDICTIVE)
    forecasts["mean"] = np.outer([0.9, 1, 1.2], normals)
    forecasts["dispersion"] = [[0.05], [0.01], [0.1]]
    theirs = reference.ensemble(counts, forecasts["mean"].T, forecasts["dispersion"].T)
    assert_allclose(_pooled(blank(3)["votes"][0], forecasts, counts, TUNED), list(theirs), 1e-3)
