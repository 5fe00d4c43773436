"""Pools in a replay and in `forecast`."""

import logging
from datetime import UTC, datetime

import numpy as np
import pytest

from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets, read_aloud
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from countcast.streamer.replay import pools
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.run import replayed
from countcast.streamer.settings.schema import Settings
from tests.support.counts import written
from tests.support.engine import T0
from tests.support.pools import siblings

EVENTS = siblings("abc", 0, 90) + siblings(["a", "b", "c", "new"], 90, 130)


def as_file(folder, events):
    rows = [
        (e.series, datetime.fromtimestamp(e.time_s, UTC).isoformat(), int(e.count)) for e in events
    ]
    return written(folder / "counts.csv", "series,timestamp,count", rows)


def reading(folder, events, **settings):
    chosen = Settings(interval="1h", **settings)
    return in_buckets(read_aloud(as_file(folder, events), FileOptions(), chosen), chosen)


def forecasts(folder, events=EVENTS, glob=None, **settings):
    chosen, file = Settings(interval="1h", **settings), as_file(folder, events)
    return {o.name: o for o in forecast_file(file, FileOptions(), chosen, Question("24"), glob)}


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "totals"},
        {"kind": "arrivals"},
        {
            "kind": "totals",
            "rules": [{"match": "b", "kind": "arrivals", "lateness": "9h", "pool": "default"}],
        },
        {"kind": "totals", "rules": [{"match": "new", "like": "a"}]},
    ],
    ids=["totals", "arrivals", "one lags", "like"],
)
def test_no_series_leans_on_a_bucket_that_it_has_yet_to_reach(tmp_path, monkeypatch, settings):
    learned_to, refit = {}, pools._refit

    def noting(key, everyone, today):
        if prior := refit(key, everyone, today):
            pasts = [each.model_group.bank.history(each.row).index for each in everyone]
            learned_to[prior] = max(past[-1] for past in pasts if len(past))
        return prior

    monkeypatch.setattr(pools, "_refit", noting)
    replay = replayed(reading(tmp_path, EVENTS, **settings), "")
    assert set(replay.leans) == {"a", "b", "c", "new"}
    for name, priors in replay.leans.items():
        for position, prior in priors.items():
            assert replay.closes[name][position].index > learned_to[prior]


def test_a_siblings_later_counts_change_no_earlier_forecast(tmp_path):
    def new(events):
        observed = replayed(reading(tmp_path, events, kind="totals"), "").observed()["new"]
        return np.array([observed.mean, observed.size])[:, : 100 - 90 + 1]

    later = [e for e in EVENTS if e.time_s >= T0 + 100 * 3600 and e.series != "new"]
    changed = [type(e)(e.series, e.time_s, 9 * e.count) if e in later else e for e in EVENTS]
    assert np.array_equal(new(EVENTS), new(changed))


def test_tables_in_turn_give_what_one_does_whatever_is_forecast_in_between(tmp_path):
    whole = reading(tmp_path, EVENTS, kind="totals")

    def models(cuts):
        replay = Replay(whole.settings, keeps=False)
        for rows in np.split(np.arange(len(whole.table)), cuts):
            replay.run(whole.table.take(rows), pytest.fail, lambda share: None)
            with replay.pooled():
                pass
        return [each.model_group.bank.dump(each.row) for each in replay.engine.series.values()]

    assert models([]) == models([60, 150, 290])


def test_forecast_says_which_series_are_young_and_what_they_lean_on(tmp_path):
    events = siblings("ab", -300, 130) + siblings(["new", "newer", "alone"], 34, 130)
    rules = [{"match": "newer", "like": "a"}, {"match": "alone", "pool": False}]
    assert {
        name: each.notes for name, each in forecasts(tmp_path, events, rules=rules).items()
    } == {
        "a": [],
        "b": [],
        "new": ["it is young, so this forecast leans on the 3 series of pool 'default'"],
        "newer": ["it is young, so this forecast leans on 'a'"],
        "alone": ["it is young and has no other series to lean on, so this forecast is rough"],
    }


def test_without_refits_nothing_is_pooled(tmp_path):
    (note,) = forecasts(tmp_path, refit={"enabled": False})["new"].notes
    assert "no other series to lean on" in note


@pytest.mark.parametrize("rules", [[], [{"match": "new", "like": "a"}]])
def test_a_series_chosen_alone_still_leans_on_the_others(tmp_path, rules):
    (alone,) = forecasts(tmp_path, glob="new", rules=rules).values()
    among = forecasts(tmp_path, rules=rules)["new"]
    assert (alone.rows, alone.notes) == (among.rows, among.notes)


def test_a_like_that_names_no_series_is_warned_of(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        forecasts(tmp_path, rules=[{"match": "new", "like": "z"}])
    assert "like = 'z' names no series with an interval of 1h, so 'new' borrows" in caplog.text
