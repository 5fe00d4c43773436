import re
import zlib

import msgpack
import numpy as np
import pytest

from countcast.streamer.common.errors import StateError
from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.checkpoint import snapshot_of
from countcast.streamer.state.durable import DurableEngine
from countcast.streamer.state.format import FORMAT, record
from countcast.streamer.state.portable import export_state, import_state
from tests.support.engine import T0, Rig, minutes

RULES = [
    {"match": "total*", "kind": "totals"},
    {"match": "counter*", "kind": "counter"},
    {"match": "slow*", "interval": "5m"},
]
NAMES = ["calls", "rare", "slow", "total", "total-promo", "counter", "promo", "late-starter"]


def untidy_stream(seed, buckets=150):
    """Every kind of series, with disorder, gaps, inputs, history and an incident."""
    random, events, reading = np.random.default_rng(seed), [], 0.0
    for minute in range(buckets):
        start, surge = T0 + 60.0 * minute, 20 if minute in (120, 121) else 1
        batch = [Event("calls", start + s, float(surge)) for s in random.uniform(0, 60, 9).tolist()]
        batch += [Event("slow", start + 7), Event("total", start, float(random.poisson(9 * surge)))]
        reading = 0.0 if random.random() < 0.03 else reading + random.uniform(0, 30)
        inputs = {name: float(random.integers(2)) for name in "xyz"[: 1 + minute // 40]}
        optional = [
            Event("rare", start + 50),
            Event("counter", start + random.uniform(0, 20), reading),
            Event("promo", start + 30, 3.0, covariates=inputs),
            Event("promo", start + 150, None, exposure=random.uniform(1, 2)),
            Event("total-promo", start, 12.0, covariates=inputs),
            Event("total-promo", start + 120, None, covariates={"x": 2.0}),
            Event("late-starter", start - 9000 * (minute < 70), 4.0, history=minute < 70),
        ]
        batch += [event for event in optional if random.random() < 0.6]
        events += sorted(batch, key=lambda event: event.time_s + random.uniform(0, 25))
    return events


def by_series(rig):
    return {name: (rig.of(name), [a for a in rig.alerts if a.series == name]) for name in NAMES}


@pytest.mark.parametrize("seed", range(4))
def test_batch_sizes_and_restarts_change_nothing(seed):
    events, random = untidy_stream(seed), np.random.default_rng(seed)
    unbroken, broken = Rig(rules=RULES), Rig(rules=RULES)
    refused = unbroken.feed(events)
    reasons = []
    for batch in np.array_split(np.arange(len(events)), np.sort(random.integers(0, 2500, 120))):
        reasons += broken.feed([events[position] for position in batch])
        if random.random() < 0.3:
            broken.restart()
    assert reasons == refused
    assert by_series(broken) == by_series(unbroken)
    assert unbroken.alerts
    assert all(unbroken.of(name) for name in NAMES)


@pytest.mark.parametrize("batch", [1, 7, 2000])
def test_a_restore_gives_each_series_the_forecast_that_it_last_published(monkeypatch, batch):
    monkeypatch.setattr("countcast.streamer.state.journal.BATCH", batch)
    events, rig = untidy_stream(0), Rig(rules=RULES, staffing={"handling_time": 180})
    for start in range(0, len(events), 40):
        rig.feed(events[start : start + 40])
        rig.restart()
        restored = {name: each.latest for name, each in rig.engine.series.items() if each.latest}
        assert restored == {forecast.series: forecast for forecast in rig.forecasts}
    assert sorted(restored) == sorted(NAMES)


@pytest.mark.parametrize("models_last", [False, True])
def test_many_series_are_restored_to_the_bit_in_any_order_of_records(models_last):
    def snapshots(engine):
        return {name: record(name, snapshot_of(each, 0)) for name, each in engine.series.items()}

    rig, random = Rig(kind="totals"), np.random.default_rng(0)
    for minute in range(90):
        counts = enumerate(random.poisson(30, 20 + 2 * minute).tolist())
        rig.feed([Event(f"s{n}", T0 + 60.0 * minute, float(count)) for n, count in counts])
    keys = random.permutation(list(rig.stored)).tolist()
    keys.sort(key=lambda key: models_last and key.startswith("model/"))
    restored = DurableEngine(rig.settings)
    list(restored.restore((key, rig.stored[key]) for key in keys))
    assert snapshots(restored) == snapshots(rig.engine)


def test_a_commit_inside_a_long_run_of_closes_is_resumed():
    events = [Event("a", T0), Event("a", T0 + 60.0 * 5000)]
    unbroken, broken = Rig(), Rig()
    unbroken.feed(events)
    broken.engine.ingest(events, float("inf"))
    broken.advance()
    assert broken.engine.busy
    broken.commit()
    broken.restart()
    assert broken.forecasts == unbroken.forecasts


@pytest.mark.parametrize("series", [1, 30])
def test_traffic_is_under_a_kilobyte_a_bucket_and_the_state_stops_growing(series):
    rig, sizes = Rig(kind="totals"), []
    for minute in range(1200):
        rig.feed([Event(f"s{n}", T0 + 60.0 * minute, float(minute % 9)) for n in range(series)])
        sizes.append(sum(map(len, rig.stored.values())))
    assert rig.written_bytes / len(rig.forecasts) < 1000
    assert max(sizes[900:]) <= 1.05 * max(sizes[600:900])


def test_snapshots_follow_a_close_in_small_commits_and_a_restart_among_them_loses_nothing():
    def snapshots(rig):
        return sum(key.startswith("model/") for key in rig.stored)

    rig, counts = Rig(kind="totals"), [0]
    rig.feed([Event(f"s{n}", T0, 5.0) for n in range(8000)])
    assert (len(rig.forecasts), snapshots(rig)) == (8000, 0)
    while rig.engine.dirty:
        rig.commit()
        counts.append(snapshots(rig))
        restored = Rig(rig.stored, kind="totals").engine.series
        assert [restored[each.series].latest for each in rig.forecasts] == rig.forecasts
    assert 0 == counts[0] < counts[1] < counts[2] == counts[-1]


def test_undelivered_alerts_survive_a_restart_and_delivered_ones_do_not():
    rig = Rig(kind="totals", notify={"webhook": "http://127.0.0.1:9/unused"})
    rig.engine.ingest(minutes([20] * 500 + [200] * 12 + [20] * 100), float("inf"))
    rig.advance()
    assert rig.engine.outbox.ready() == []
    rig.commit()
    (first, _), (_, resolved) = rig.engine.outbox.ready()
    rig.engine.outbox.delivered([first])
    rig.commit()
    rig.restart()
    assert [alert for _, alert in rig.engine.outbox.ready()] == [resolved]


def test_a_change_of_filters_keeps_the_series_and_is_logged(caplog):
    rig = Rig(kind="totals", filters=["gamma"])
    rig.feed(minutes([40] * 100))
    rig.restart(kind="totals", filters=["gamma", "laplace"])
    assert re.search(r"changed in: filters. Restarted: weights", caplog.text)
    caplog.clear()
    rig.restart()
    assert caplog.text == ""
    assert rig.feed(minutes([40, 40], start=99)) == ["late"]
    assert rig.of()[-1].previous.mean == pytest.approx(40, rel=0.1)


def test_a_change_of_interval_keeps_the_arrivals_of_open_buckets(caplog):
    rig = Rig()
    rig.feed(minutes([7] * 12))
    rig.restart(interval="5m")
    assert "changed in: interval. Restarted: " in caplog.text
    rig.feed(minutes([7] * 10, start=12))
    assert rig.counts() == [7] * 10 + [35, 35]


def test_covariates_that_stay_listed_keep_their_effects():
    random, rig = np.random.default_rng(0), Rig(kind="totals")
    for minute, on in enumerate(random.integers(0, 2, 200).tolist()):
        inputs = {"noise": random.normal(), "promo": float(on)}
        rig.feed(minutes([random.poisson(30 + 60 * on)], start=minute, covariates=inputs))
    rig.restart(kind="totals", covariates=["promo"])
    for minute, on in ((200, 0.0), (201, 1.0)):
        rig.feed(minutes([30 + 60 * on], start=minute, covariates={"promo": on}))
    assert [f.previous.mean for f in rig.of()[-2:]] == pytest.approx([30, 90], rel=0.2)


@pytest.fixture
def stored():
    rig = Rig(kind="totals")
    for minute in range(0, 110, 10):
        rig.feed(minutes([5] * 10, start=minute))
    rig.feed(minutes([5], start=110))
    return rig.stored


@pytest.mark.parametrize("kind", ["meta", "setup", "series", "model", "journal"])
def test_a_flipped_bit_or_a_lost_record_is_found(stored, kind):
    key = next(key for key in stored if key.startswith(kind))
    flipped = bytearray(stored[key])
    flipped[-3] ^= 1
    with pytest.raises(StateError, match=f"damaged at '{key}'"):
        Rig(stored | {key: bytes(flipped)}, kind="totals")
    with pytest.raises(StateError, match="damaged"):
        Rig({other: value for other, value in stored.items() if other != key}, kind="totals")


@pytest.mark.parametrize("rest", [[zlib.crc32(b"\xc0"), None], ["another shape"]])
def test_state_from_a_newer_version_says_so(stored, rest):
    with pytest.raises(StateError, match=f"format {FORMAT + 1}, from a newer countcast"):
        Rig(stored | {"meta": msgpack.packb([FORMAT + 1, *rest])}, kind="totals")


def test_an_export_goes_on_where_it_left_off_in_any_number_of_partitions(tmp_path):
    events, path, settings = untidy_stream(7), tmp_path / "state", Settings(rules=RULES)
    cut = next(at for at, event in enumerate(events) if event.time_s == T0 + 60.0 * 100)
    first = Rig(rules=RULES)
    first.feed(events[:cut])
    assert export_state(path, [first.stored.items()], settings) == len(NAMES)
    first.forecasts.clear()
    first.feed(events[cut:])

    shares = import_state(path, settings, 2, lambda name: int(name == "total"))
    rest, total = (Rig(dict(share), rules=RULES) for share in shares)
    rest.feed([event for event in events[cut:] if event.series != "total"])
    total.feed([event for event in events[cut:] if event.series == "total"])
    assert total.forecasts == first.of("total")
    assert all(rest.of(name) == first.of(name) for name in ("counter", "total-promo"))
    # The bucket of arrivals that the export cut in two may be short, so it is not learned from.
    assert rest.by_minute("calls") == first.by_minute("calls")
    assert rest.of("calls")[15].mean == pytest.approx(first.of("calls")[15].mean, rel=0.02)


@pytest.mark.parametrize(("keep", "message"), [(0, "not made by"), (-40, "cut short")])
def test_a_spoiled_export_is_refused(tmp_path, stored, keep, message):
    path = tmp_path / "state"
    export_state(path, [stored.items()], Settings())
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(StateError, match=message):
        import_state(path, Settings(), 1, lambda _: 0)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize("hours", [1, 2])
def test_a_change_of_time_zone_loses_no_arrivals_and_invents_no_zeros(zone, hours):
    events = minutes([1] * 1500)
    rig = Rig(interval=f"{hours}h")
    rig.feed(events[:700])
    rig.restart(interval=f"{hours}h", timezone=zone)
    assert rig.feed(events[700:]) == []
    assert min(rig.counts()) >= 60
    assert sum(rig.counts()) + sum(rig.engine.series["a"].arrivals.open.values()) == 1500


def test_the_longest_names_and_labels_fit_in_a_kafka_record():
    rig, long = Rig(kind="totals"), "\N{TELEPHONE RECEIVER}" * 511
    labels = {long + letter: long for letter in "abcdefghijklmnop"}
    rig.feed(minutes(([20] * 290 + [400] * 3) * 12, long, labels=labels))
    assert len(rig.alerts) >= 16
    assert max(len(key.encode()) + len(value) for key, value in rig.stored.items()) < 1_000_000


def each_ten_seconds(first_minute, end_minute):
    return [Event("a", T0 + 10.0 * tick + 1) for tick in range(6 * first_minute, 6 * end_minute)]


@pytest.mark.parametrize("how", [Rig.restart, Rig.reload])
@pytest.mark.parametrize(
    ("before", "after", "minute", "first_whole"),
    [("1h", 5, 160, 160), ("1h", 5, 162, 165), ("1h", 5, 123, 120), ("5m", 60, 160, 180)],
)
def test_a_bucket_that_a_change_of_interval_splits_is_missing(
    how, before, after, minute, first_whole
):
    rig = Rig(interval=before)
    rig.feed(each_ten_seconds(0, minute))
    rig.forecasts.clear()
    how(rig, interval=f"{after}m")
    rig.restart()
    assert rig.feed(each_ten_seconds(minute, 301)) == []
    assert rig.by_minute() == dict.fromkeys(range(first_whole, 300, after), 6 * after)


def test_a_counters_rise_that_a_change_of_interval_splits_is_missing():
    rig, readings = Rig(kind="counter", interval="1h"), minutes(range(0, 1800, 10))
    rig.feed(readings[:161])
    rig.forecasts.clear()
    rig.restart(kind="counter", interval="5m")
    rig.feed(readings[161:])
    assert rig.by_minute() == {160: 50, 165: 50, 170: 50}
