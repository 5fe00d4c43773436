import dataclasses
import pickle

import numpy as np
import pytest

from countcast.models import Forecaster
from countcast.models.online import refit as refits
from countcast.models.online.filters import Dynamics
from countcast.models.online.refit import is_due, refit
from tests.support import series


@pytest.fixture(scope="module")
def job():
    rng = np.random.default_rng(2)
    counts = series.draw(rng, 100 * np.exp(series.ar1(rng, 700, 0.8, 0.05)), size=30)
    bank, row = series.started(counts, seasonal=False)
    wrong = Dynamics(0.2, 0.99, 1e-4, 0.999, 1e-6)
    return dataclasses.replace(bank.refit_job(row), dynamics=wrong, pace=1.0)


def test_a_refit_replaces_wrong_values_with_those_of_the_simulation(job):
    result = refit(job)
    assert result.outcome == "adopted"
    assert result.summary["alpha"] == pytest.approx(0.8, abs=0.12)
    assert result.summary["W"] == pytest.approx(0.05, rel=0.5)


def test_a_refit_goes_only_part_of_the_way_to_its_result(job):
    half = refit(dataclasses.replace(job, pace=0.5)).fit.logs()
    np.testing.assert_allclose(half, (job.dynamics.logs() + refit(job).fit.logs()) / 2)


def test_a_job_gives_the_same_result_after_a_trip_to_another_process(job):
    assert pickle.loads(pickle.dumps(refit(pickle.loads(pickle.dumps(job))))) == refit(job)


def test_a_refit_that_predicts_no_better_is_not_adopted(job):
    result = refit(dataclasses.replace(job, dynamics=refit(job).fit))
    assert (result.outcome, result.fit) == ("no_better", None)


def test_a_refit_whose_chains_disagree_is_not_adopted(job, monkeypatch):
    monkeypatch.setattr(refits, "MAX_R_HAT", 0.9)
    result = refit(job)
    assert (result.outcome, result.fit) == ("not_converged", None)


@pytest.mark.parametrize("counts", [[], [5] * 10, [0] * 300 + [1]])
def test_a_short_or_empty_history_is_too_little_data(counts):
    bank, row = series.started(counts)
    assert refit(bank.refit_job(row)).outcome == "too_little_data"


def test_adopting_a_refit_sets_the_dynamics_but_not_the_published_forecast(job):
    bank, row = series.started()
    published = series.feed(bank, row, [100] * 200).next_mean[-1]
    before, result = bank.describe(row)["hyperparameters"], refit(job)
    bank.recalibrate(row, result)
    after = bank.describe(row)["hyperparameters"]
    assert after["W"] == pytest.approx(result.summary["W"])
    assert after["size"] == pytest.approx(result.summary["size"])
    assert after["slow_W"] == result.fit.slow_W != before["slow_W"]
    assert series.feed(bank, row, [100], start=200).mean[0] == published


def test_a_forecaster_refits_as_the_daemon_does():
    counts, model = series.changing(1)[:2400], Forecaster("1m", start="2026-01-05", seed=1)
    assert model.refit() == "too_little_data"
    bank, row = series.started(counts)
    model.update(counts)
    result = refit(bank.refit_job(row))
    bank.recalibrate(row, result)
    assert model.refit() == result.outcome == "adopted"
    ahead = bank.forecast(row, series.buckets([2400, 2405]))
    assert model.forecast(6).size[5] == ahead.size[1]


def test_refits_improve_the_score_of_young_series_whose_departures_linger():
    rngs = map(np.random.default_rng, range(12))
    counts = [series.draw(rng, 1000 * np.exp(series.ar1(rng, 600, 0.98, 0.02))) for rng in rngs]
    assert np.mean([series.gain_of_refits(each) for each in counts]) > 0


def test_a_refit_does_not_learn_a_burst_as_normal():
    counts = np.array([20] * 490 + [200] * 12 + [20] * 100 + [200], float)
    mean, size = series.replay_with_refits(counts)[:2]
    assert series.loss(200, mean[-1], size[-1]) > 40


def test_refits_come_often_at_first_and_then_at_a_steady_pace():
    due = [0]
    for seen in range(2100):
        due += [seen] * is_due(seen, due[-1])
    assert due[1:] == [32, 64, 128, 256, 512, 1024, 1536, 2048]
