"""The agreements that docs/fit.md reports."""

import numpy as np
import pytest

from reproduce import gaver, higuchi, higuchi_counts, soyer
from reproduce.data import read_series
from tests.support.needs import shared_data
from tests.support.qpo_reference import importance_sample, signal_root


@pytest.fixture
def shared():
    return shared_data("bank_calls").parents[1]


def test_soyers_weekdays_come_in_his_order(shared):
    ours = [soyer.posterior(soyer.day_by_day, days)[0] for days in soyer.weekdays(shared)]
    theirs = [mean for mean, _ in soyer.PUBLISHED.values()]
    assert list(np.argsort(ours)) == list(np.argsort(theirs))


def test_gavers_table_2_is_met_within_its_error():
    experiment = gaver.EXPERIMENTS[0]
    ours = gaver.replicate(experiment, 20, 100, np.random.default_rng(0))
    known, _, moment = experiment.published[20]
    for method, theirs, field in (
        ("DD", known, "mse"),
        ("DD", known, "beta"),
        ("M/LN", moment, "W"),
    ):
        sample = getattr(gaver.Scores(*ours[method].T), field)
        assert abs(sample.mean() - getattr(theirs, field)) < 3 * gaver.standard_error(sample)


def test_higuchis_tables_are_read_in_time_order(shared):
    text = higuchi_counts.paper_text(shared)
    assert np.flatnonzero(higuchi_counts.spotless_days(text))[0] == 8  # September 1993.
    intense, cyclones = higuchi_counts.hurricanes(text)
    assert 1944 + cyclones.argmax() == 1995
    assert np.all(intense <= cyclones)


def test_a_text_without_the_table_is_refused():
    with pytest.raises(ValueError, match="Table 2 gave 0 counts"):
        higuchi_counts.spotless_days("Another paper")


def test_higuchis_best_models_are_ours(shared):
    text = higuchi_counts.paper_text(shared)
    spotless = higuchi.Study(higuchi_counts.spotless_days(text), trend_order=2)
    assert min(higuchi.SPOTLESS, key=spotless.aic).name == "T+Y"
    intense, cyclones = higuchi_counts.hurricanes(text)
    trend, solar = map(higuchi.Study(intense, trials=cyclones).aic, higuchi.HURRICANES)
    assert trend == pytest.approx(higuchi.HURRICANES[0].aic, abs=1)
    assert trend < solar


def test_importance_sampling_confirms_that_polio_has_a_higher_peak_than_higuchis(shared):
    counts, outlier = read_series(shared, "polio").counts, 1.0 * (np.arange(168) == 34)
    study, cycles = higuchi.Study(counts, event=outlier), higuchi.POLIO.cycles
    heights = []
    for variances in (higuchi.POLIO.variances, (0.051, 0, 0)):
        effect = 3 * (outlier - outlier.mean())[:, None]
        root = np.hstack([signal_root(168, 1, cycles, variances), effect])
        heights.append(importance_sample(counts, root, np.random.default_rng(0), 5000)[0])
        assert study.log_likelihood(cycles, variances) == pytest.approx(heights[-1], abs=0.15)
    assert heights[1] > heights[0] + 6
