import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countcast.models.online.bank import Bank
from countcast.models.online.spec import Spec
from countcast.models.online.storage import table
from tests.support import series
from tests.support.series import DAY_S, HOUR_S


def daily(length, seed=0):
    rng = np.random.default_rng(seed)
    wave = 0.6 * np.sin(np.arange(length) * 2 * np.pi / 24)
    return series.draw(rng, 60 * np.exp(wave + series.ar1(rng, length, 0.9, 0.005)))


counts_of_any_size = st.one_of(st.integers(0, 30), st.integers(0, 10**12))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(counts_of_any_size, min_size=1, max_size=80),
    counts_of_any_size,
    st.sampled_from([1, 60, HOUR_S, DAY_S, 2_629_746]),
    st.data(),
)
def test_changing_a_count_changes_no_forecast_up_to_its_own(counts, other, interval_s, data):
    at = data.draw(st.integers(0, len(counts) - 1))
    before = series.replay(counts, interval_s)
    after = series.replay([*counts[:at], other, *counts[at + 1 :]], interval_s)
    for name in ("mean", "size"):
        assert getattr(before, name)[: at + 1].tobytes() == getattr(after, name)[: at + 1].tobytes()
    for name in ("normal", "least", "most", "spread"):
        np.testing.assert_array_equal(
            before.readings[name][: at + 1], after.readings[name][: at + 1]
        )
    assert all(np.isfinite(column).all() for column in after[:-1])


def test_forecasts_do_not_depend_on_neighbours_batches_or_restarts():
    counts, alone = daily(1500), series.replay(daily(1500), HOUR_S)
    bank = Bank(Spec(HOUR_S))
    rows, means = np.array([bank.add(seed) for seed in (7, 1, 8)]), []
    for t, count in enumerate(counts):
        closed, following = (series.buckets([t + k] * 3, HOUR_S) for k in (0, 1))
        means.append(bank.step(rows, closed, np.array([t, count, 0.0]), following).mean[1])
        if t % 400 == 0:
            dumped = bank.dump(rows[1])
            bank.remove(rows[1])
            bank.add(99)
            rows[1], _ = bank.load(dumped)
    np.testing.assert_array_equal(means, alone.mean)


def test_a_bucket_is_scored_against_the_forecast_that_was_published():
    step = series.replay(daily(300), HOUR_S)
    np.testing.assert_array_equal(step.mean[1:], step.next_mean[:-1])
    np.testing.assert_array_equal(step.size[1:], step.next_size[:-1])


def test_reading_changes_nothing_and_a_prediction_starts_at_the_published_forecast():
    bank, row = series.started(interval_s=HOUR_S)
    step, before = series.feed(bank, row, daily(300)), bank.dump(row)
    predicted = bank.forecast(row, series.buckets(300 + np.arange(2000), HOUR_S))
    bank.season(row, np.arange(9)), bank.history(row), bank.refit_job(row)
    json.dumps(bank.describe(row), allow_nan=False)
    assert bank.dump(row) == before
    assert (predicted.mean[0], predicted.size[0]) == (step.next_mean[-1], step.next_size[-1])


@pytest.mark.parametrize("horizon", [3, 24, 168])
def test_intervals_ahead_widen_and_keep_their_coverage(horizon):
    counts, (bank, row) = daily(6000, seed=1), series.started(interval_s=HOUR_S)
    found, done = [], 0
    for origin in range(1000, 5800, 11):
        series.feed(bank, row, counts[done:origin], start=done)
        done = origin
        predicted = bank.forecast(row, series.buckets([origin, origin + horizon - 1], HOUR_S))
        found.append(
            (counts[origin + horizon - 1], predicted.mean[1], predicted.size[1], predicted.size[0])
        )
    count, mean, size, first_size = np.array(found).T
    assert np.median(size) < 0.9 * np.median(first_size)
    assert 0.85 < series.coverage(count, mean, size) < 0.95


def test_a_gap_of_any_length_is_one_step():
    bank, row = series.started([20] * 100, interval_s=1)
    step = series.feed(bank, row, [20, 20], start=10**9)
    assert step.size[0] < 2
    assert step.next_mean[-1] == pytest.approx(20, rel=0.3)
    assert bank.history(row).index[-3:].tolist() == [99, 10**9, 10**9 + 1]


def test_a_million_buckets_leave_the_state_the_same_size_and_the_forecast_sound():
    counts, (bank, row) = daily(1_000_000), series.started(interval_s=HOUR_S)
    row_bytes, step = bank.row_bytes, series.feed(bank, row, counts)
    assert np.isfinite(step.mean).all()
    losses = series.loss(counts, step.mean, step.size)
    assert losses[-50_000:].mean() < losses[10_000:60_000].mean() + 0.02
    assert bank.load(bank.dump(row))[1] == []
    assert bank.row_bytes == row_bytes


@pytest.mark.parametrize("covariates", [0, 8])
@pytest.mark.parametrize("interval_s", [1, 60, 120, 300, HOUR_S, DAY_S])
def test_a_row_takes_at_most_27_kib_at_a_minute_and_30_at_any_interval(interval_s, covariates):
    kib = Bank(Spec(interval_s, covariates=covariates)).row_bytes / 1024
    assert kib <= (27 if interval_s <= 60 else 30)


def test_the_history_holds_the_latest_buckets_oldest_first():
    counts, (bank, row) = daily(2000), series.started()
    step, past = series.feed(bank, row, counts, start=-1900), bank.history(row)
    kept = len(past.index)
    assert kept > 150
    np.testing.assert_array_equal(past.index, np.arange(100 - kept, 100))
    np.testing.assert_array_equal(past.count, counts[-kept:])
    np.testing.assert_allclose(past.mean, step.mean[-kept:], rtol=1e-6)


def test_running_calibration_tells_a_well_forecast_series_from_an_underdispersed_one():
    bank, good = series.started(daily(2000), HOUR_S)
    series.feed(bank, bad := bank.add(2), [50] * 2000)
    assert bank.describe(good)["calibration"]["coverage"] == pytest.approx(0.9, abs=0.03)
    low, high = bank.miscalibration(np.array([good, bad]))
    assert low < 0.1 < 0.5 < high


def test_the_ensemble_favours_the_filter_that_fits_the_series():
    rng = np.random.default_rng(3)
    bank, row = series.started(series.draw(rng, 300 * np.exp(series.ar1(rng, 3000, 0.5, 0.1))))
    weights = bank.describe(row)["weights"]
    assert sum(weights.values()) == pytest.approx(1)
    assert weights["laplace"] > weights["particle"]


@pytest.mark.parametrize(
    ("before", "after", "restarted"),
    [
        ({}, {"particles": 32}, ["particle"]),
        ({}, {"estimator": "naive"}, ["laplace"]),
        ({}, {"filters": ("gamma",)}, ["weights"]),
        ({"filters": ("gamma",)}, {"filters": ("particle",)}, ["weights", "particle"]),
        ({}, {"covariates": 1}, ["covariate 1"]),
    ],
)
def test_a_change_of_settings_keeps_the_season_and_names_what_restarts(before, after, restarted):
    old, row = series.started(daily(1000), HOUR_S, **before)
    new = Bank(Spec(HOUR_S, **after))
    moved, found = new.load(old.dump(row))
    assert (found, new.seen(moved)) == (restarted, 1000)
    ahead = series.buckets(1000 + np.arange(24), HOUR_S)
    padded = ahead._replace(covariates=np.zeros((24, new.spec.covariates)))
    expected = old.forecast(row, ahead).mean
    np.testing.assert_allclose(new.forecast(moved, padded).mean, expected, rtol=0.2)


def test_a_change_of_interval_keeps_the_daily_shape():
    old, row = series.started(daily(1000), HOUR_S)
    new = Bank(Spec(1800))
    moved, restarted = new.load(old.dump(row))
    assert {"calendar", "history"} <= set(restarted)
    series.feed(new, moved, [30], start=48 * 50)
    times = series.buckets(np.arange(24), HOUR_S).local_s
    assert np.corrcoef(new.season(moved, times), old.season(row, times))[0, 1] > 0.95


def test_effects_follow_their_covariates_to_new_positions():
    rng, bank = np.random.default_rng(4), Bank(Spec(60, covariates=2))
    x = rng.normal(size=(300, 2))
    series.feed(bank, row := bank.add(1), series.draw(rng, 50 * np.exp(x[:, 0] / 2)), covariates=x)
    moved, restarted = bank.load(bank.dump(row), columns=[None, 0])
    assert restarted == ["covariate 1"]
    assert bank.describe(moved)["effects"] == pytest.approx([0, 0.5], abs=0.02)


def paths(tree):
    for key, value in tree.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *rest) for rest in paths(value))


@pytest.mark.parametrize("junk", [None, b"\x01", float("nan")])
def test_damage_to_any_stored_field_is_refused(junk):
    bank, row = series.started(daily(50))
    good = bank.dump(row)
    for *parents, key in paths(good):
        inner = damaged = copy.deepcopy(good)
        for parent in parents:
            inner = inner[parent]
        inner[key] = junk
        with pytest.raises(ValueError, match="stored model"):
            bank.load(damaged)


def test_a_stored_row_opens_when_fields_and_arrays_have_come_and_gone():
    was = {
        "state": np.array([(7, 2.5, [1, 2])], [("gone", "i8"), ("kept", "f4"), ("pair", "i2", 2)])
    }
    was["dropped"] = np.ones((1, 3))
    now = {"state": np.array([(9, [0, 0], 0)], [("new", "i8"), ("pair", "i8", 2), ("kept", "f8")])}
    now["added"] = np.full((1, 2), 4.0)
    opened = table.unpack(table.pack(was, 0), now)
    (state,) = opened["state"]
    assert (state["new"], state["pair"].tolist(), state["kept"]) == (9, [1, 2], 2.5)
    assert (opened.keys(), opened["added"].tolist()) == (now.keys(), [[4, 4]])


def test_rows_that_cannot_grow_in_place_are_kept_and_seldom_copied():
    arrays, copies = {"a": np.arange(6.0).reshape(3, 2).copy()}, 0
    for rows in range(4, 1000):
        watched = arrays["a"]
        table.resize(arrays, rows)
        copies += arrays["a"] is not watched
    assert arrays["a"][:3].ravel().tolist() == list(range(6))
    assert len(arrays["a"]) >= 999
    assert copies < 10
