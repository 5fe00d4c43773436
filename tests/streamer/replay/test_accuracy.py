"""The accuracy targets, on real series. Refits are off, since they take most of a replay's time."""

import numpy as np
import pytest

from benchmarks import ahead, fleets, sets
from benchmarks.accuracy import NO_REFITS, best_peers, mean_score, replayed
from benchmarks.incidents import f1, inject, labelled_set, tally
from countcast.streamer.clock.interval import WEEK_S
from countcast.streamer.replay.horizon import at_horizon
from countcast.streamer.replay.scores import score
from tests.support.needs import shared_data


def test_default_forecasts_beat_peers_tuned_in_hindsight():
    gains = []
    for name, peer in best_peers(shared_data("peers")).items():
        ours = mean_score(replayed(shared_data(name), **NO_REFITS))
        gains.append(peer - ours.log)
        assert gains[-1] >= -0.03, name
        assert 0.87 <= ours.coverage <= 0.93, name
    assert np.mean(gains) >= 0.05
    assert np.mean(np.array(gains) > 0) >= 0.7


@pytest.mark.parametrize("horizon", [12, 288])
def test_an_hour_and_a_day_ahead_beat_the_week_before(horizon):
    bank = replayed(shared_data("bank_calls"), **NO_REFITS)
    ((name, observed),) = bank.observed().items()
    made = at_horizon(bank, name, observed, horizon)
    before = np.searchsorted(made.start_s, made.start_s - WEEK_S)
    kept = made.start_s[before] == made.start_s - WEEK_S
    kept[: len(kept) // 4] = False
    error, naive_error = (
        np.abs(made.count - m)[kept].mean() for m in (made.mean, made.count[before])
    )
    assert error <= 0.85 * naive_error
    assert 0.85 <= score(made, bank.engine.series[name].calendar, horizon)[0].coverage <= 0.95


def test_forecasts_further_ahead_match_chronos_and_hold_beside_the_weekly_median():
    ratios = []
    for name, task in ahead.tasks(shared_data("ahead").parent).items():
        loss, coverage = ahead.score(task, refits=False)
        ratios.append(loss / task.chronos)
        assert loss <= 1.05 * task.weekly_median, name
        assert coverage >= 0.85, name
    assert np.log(ratios).mean() <= 0


def test_no_fleet_of_series_is_forecast_much_worse_than_by_chronos():
    tasks = fleets.tasks(shared_data("fleet").parent)
    ratios = {name: fleets.score(task)[0] / task.chronos for name, task in tasks.items()}
    assert len(ratios) >= 11
    assert np.exp(np.log(list(ratios.values())).mean()) <= 0.9, ratios
    assert max(ratios.values()) <= 1.15, ratios


def test_each_federal_holiday_is_forecast_a_week_ahead_within_a_tenth():
    (births,) = sets.read_set(shared_data("us_births")).values()
    errors = ahead.holiday_errors(births, "US")
    named = [error for name, error in errors.items() if "observed" not in name]
    assert len(named) >= 8
    assert max(named) < 0.1


def test_labelled_incidents_are_found_at_least_as_well_as_by_the_peers():
    path, scores = shared_data("incidents"), []
    for row in sets.read_rows(path):
        members = sets.read_set(shared_data(row.pop("set")))
        scores.append(f1(tally(labelled_set(path.parent, members))))
        assert scores[-1] >= max(map(float, row.values())) - 0.05
    assert np.mean(scores) >= 0.7


@pytest.mark.parametrize("name", ["bank_calls", "technion_calls"])
def test_an_hour_of_nothing_at_a_call_centre_pages_within_half_an_hour(name):
    (calls,) = sets.read_set(shared_data(name)).values()
    delays, _ = inject(calls, 0.0)
    assert len(delays) > 10
    assert max(delays) <= 30
