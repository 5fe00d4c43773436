"""What every filter in the registry must do."""

import msgpack
import numpy as np
import pytest

from countcast.models.online import filters
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.spec import ESTIMATORS, KNOWN_FILTERS, Spec
from countcast.models.online.storage import table
from tests.support import series

VARIANTS = [
    *({"filters": (name,)} for name in KNOWN_FILTERS),
    *({"filters": ("laplace",), "estimator": name} for name in ESTIMATORS[1:]),
    {"filters": ("particle",), "trend_order": 2, "cycles": (12.0, 7.5)},
]
each_filter = pytest.mark.parametrize("name", KNOWN_FILTERS)
each_variant = pytest.mark.parametrize("settings", VARIANTS, ids=lambda s: str(list(s.values())))


def fresh(name):
    chosen = filters.make(name, Spec(60), TUNED)
    return chosen, chosen.blank()


def wandering(length=300, mean=30):
    rng = np.random.default_rng(3)
    return series.draw(rng, mean * np.exp(series.ar1(rng, length, 0.95, 0.02)))


@each_filter
def test_a_forecast_is_made_without_its_own_count(name):
    counts = wandering()
    changed = np.where(np.arange(len(counts)) == 100, 3 * counts, counts)
    before, after = (
        series.run_filter(*fresh(name), series.batch(each, 3.4, 0.1)) for each in (counts, changed)
    )
    assert before[:102].tobytes() == after[:102].tobytes()
    assert after["mean"][102] > before["mean"][102]


@each_filter
def test_a_request_with_no_count_leaves_the_state_alone(name):
    chosen, arrays = fresh(name)
    made = series.batch(wandering(), 3.4, 0.1)
    series.run_filter(chosen, arrays, made)
    before = table.pack(arrays, 0)
    made.requests["observed"] = made.guides["restart"] = False
    series.run_filter(chosen, arrays, made)
    assert table.pack(arrays, 0) == before


@each_filter
def test_the_forecast_is_in_proportion_to_the_exposure(name):
    made = series.batch([*wandering(), 0, 0], 0.0, 0.1, np.log(30))
    made.requests["observed"][-2:] = False
    made.guides["offset"][-1], made.expected["normal"][-1] = np.log(90), 90
    laws = series.run_filter(*fresh(name), made)
    assert laws["mean"][-1] == pytest.approx(3 * laws["mean"][-2])


@each_variant
def test_the_state_survives_msgpack_to_the_bit(settings):
    counts = wandering()
    bank, row = series.started(counts[:150], **settings)
    copy, restarted = bank.load(msgpack.unpackb(msgpack.packb(bank.dump(row))))
    assert restarted == []
    ours, theirs = (series.feed(bank, r, counts[150:], start=150)[:-1] for r in (row, copy))
    np.testing.assert_equal(ours, theirs)


@each_variant
@pytest.mark.parametrize(
    "counts",
    [[0] * 50 + [3], [1e12] * 50, [0, 1e12] * 50, [1e12] + [0] * 200, [1] + [np.nan] * 9999 + [1]],
    ids=["zeros", "huge", "alternating", "collapse", "gap"],
)
def test_forecasts_are_finite_from_the_first_bucket(settings, counts):
    step = series.replay(counts, **settings)
    assert all(np.isfinite(column).all() for column in (*step[:-1], step.next_quantiles))
    assert min(step.mean.min(), step.size.min()) > 0


@each_variant
def test_a_count_of_a_billion_is_forgotten_within_ten_buckets(settings):
    step = series.replay([5] * 50 + [10**9] + [5] * 50, **settings)
    assert np.isfinite(step.size).all()
    assert step.next_mean[60:].max() < 10


@each_variant
def test_a_series_comes_back_from_ten_thousand_zeros(settings):
    assert series.replay([20] * 100 + [0] * 10_000 + [20] * 20, **settings).next_mean[-1] > 10


@each_variant
def test_a_missing_bucket_is_not_a_zero(settings):
    missing, zero = (series.replay([5, x, 5], **settings).next_mean[-1] for x in (np.nan, 0))
    assert missing > zero > 0


@each_filter
@pytest.mark.parametrize("mean", [0.3, 30, 30_000])
def test_the_90_percent_interval_covers_about_90_percent(name, mean):
    counts = wandering(3000, mean)
    step = series.replay(counts, filters=(name,), seasonal=False)
    assert 0.87 < series.coverage(counts[300:], step.mean[300:], step.size[300:]) < 0.93
