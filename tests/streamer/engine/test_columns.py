"""A table taken as columns, beside the same rows taken as events."""

import math
from collections import Counter

import numpy as np
import pytest

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.limits import MAX_COUNT
from countcast.streamer.engine.intake import totals
from countcast.streamer.files.table import Table
from countcast.streamer.settings.series import SeriesSettings
from tests.support.engine import T0, Rig

NAMES = list("abcde")
SETTINGS = [
    {},
    {"timezone": "Europe/Paris", "opening_hours": ["00:00-03:00", "03:02-24:00"]},
    {"rules": [{"match": "b", "interval": "2m"}, {"match": "c", "covariates": ["x"]}]},
    {"rules": [{"match": "d", "kind": "arrivals"}, {"match": "e", "kind": "counter"}]},
    {"stream": {"max_series": 4}},
]


def table(rng, first_minute, untidy):
    """Some series begin late, and some rows are absent, repeated, empty or unfit."""
    minute, series = np.divmod(np.arange(60 * len(NAMES)), len(NAMES))
    times = rng.choice([1, 0, 2], len(minute), p=[0.9 - untidy, 0.1, untidy])
    rows = np.repeat(np.arange(len(minute)), times * (minute >= 9 * (series - 1)))
    count = rng.poisson(0.7, len(rows)).astype(float)
    odd = rng.random(len(rows)) < 3 * untidy
    count[odd] = rng.choice([np.nan, np.nan, 0.5, 2 * MAX_COUNT], odd.sum())
    time_s = T0 + 60.0 * (first_minute + minute[rows])
    labels = {"a": {"v": str(rng.integers(2))}}
    naive = np.zeros(len(rows), bool)
    return Table(NAMES, series[rows], time_s, naive, count, False, None, {}, rows, "", [], labels)


def everything(rig):
    kept = {key: value for key, value in rig.stored.items() if key.startswith(("series", "plan"))}
    return kept, *rig.records(), vars(rig.engine.watermark)


@pytest.mark.parametrize("settings", SETTINGS)
def test_columns_give_the_refusals_records_and_state_of_events(monkeypatch, settings):
    closed, close = Counter(), totals.Totals.close

    def counted(*given):
        closed["as columns"] += len((closes := close(*given)) or ())
        return closes

    monkeypatch.setattr(totals.Totals, "close", counted)
    monkeypatch.setattr(totals, "_SHORTEST_RUN", 2)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        columns, events = (Rig(kind="totals", **settings) for _ in range(2))
        for first_minute in (0, 58, 120):
            rows = table(rng, first_minute, untidy=seed / 100)
            refusals = events.engine.ingest(rows.events(0, len(rows)), math.inf)
            assert columns.engine.ingest_table(rows) == refusals
            columns.drain()
            events.drain()
            assert everything(columns) == everything(events)
    assert closed["as columns"] > 500


@pytest.mark.parametrize("zone", ["UTC", "America/St_Johns", "Australia/Lord_Howe"])
@pytest.mark.parametrize("interval", ["15m", "1h", "6h", "1d", "1w", "1mo"])
def test_a_calendar_gives_a_column_what_it_gives_each_bucket(zone, interval):
    hours = {"opening_hours": ["mon-fri 09:00-17:00"], "holidays": ["US"]}
    calendar = Calendar(SeriesSettings(interval=interval, timezone=zone, **hours))
    time_s = 1_772_000_000 + 977.5 * np.arange(4000)  # Over both zones' changes of the clocks.
    indices = calendar.each_index(time_s)
    assert indices.tolist() == list(map(calendar.index, time_s.tolist()))
    buckets, local_s = list(map(calendar.bucket, indices.tolist())), calendar.each_local_s(indices)
    assert calendar.each_start_s(indices).tolist() == [each.start_s for each in buckets]
    assert local_s.tolist() == [each.local_s for each in buckets]
    assert calendar.each_holiday(local_s).tolist() == [each.holiday for each in buckets]
    assert calendar.each_open_from(indices).tolist() == [
        calendar.open_from(each.index) for each in buckets
    ]
