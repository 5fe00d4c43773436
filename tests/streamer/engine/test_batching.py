"""Records follow from the order of the events, however they are batched and whenever it stops."""

import random
from collections import Counter
from operator import attrgetter

import pytest

from countcast.streamer.engine.forecasts import forecaster
from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig

NAMES = "abcd"
MINUTES = 60
LONG_AFTER_S = T0 + 86_400.0
SETTINGS = [
    {},
    {"stream": {"idle_watermark": False}},
    {"stream": {"lateness": 30}},
    {"stream": {"max_lateness": 100}, "rules": [{"match": "a", "kind": "totals"}]},
    {"rules": [{"match": "a", "lateness": 100}, {"match": "b", "interval": "2m"}]},
    {"maintenance": ["00:30-00:35"]},
]


def sender(draw, name):
    """History, then counts with silences, bursts, stragglers and a clock that jumps."""
    usual, silent = draw.choice([2, 20, 20, 500]), draw.choice([0, 0.05, 0.2])
    first, step_s = draw.choice([0, 0, 20]), draw.choice([60, 60, 23])
    for minute in range(-30 if draw.random() < 0.5 else first, first):
        sent_s = T0 + 60.0 * first - 1
        yield Event(name, T0 + 60.0 * minute, float(usual), history=True, sent_s=sent_s)
    clock_s = quiet_until_s = 0
    for now_s in range(T0 + 60 * first + draw.choice([0, 7]), T0 + 60 * MINUTES, step_s):
        if draw.random() < 0.03:
            clock_s = draw.choice([0, 0, 0, -30, -90, 40])
        if draw.random() < silent:
            quiet_until_s = now_s + draw.choice([1, 1, 200])
        count = usual * step_s / 60 * draw.uniform(0.8, 1.2) * draw.choice([1] * 60 + [30])
        if now_s >= quiet_until_s:
            yield Event(name, float(now_s + clock_s), float(round(count)), sent_s=now_s)
        if draw.random() < 0.04:
            late_s, count = draw.choice([25, 95, 300, 500]), draw.choice([1, 1, usual])
            yield Event(name, float(now_s - late_s), float(count), sent_s=now_s)


def in_pieces(draw, rig, events):
    """Batches of any size, with restarts between them and part-way through their closes."""
    refusals, start = [], 0
    while batch := events[start : start + draw.choice([1, 3, 10, 30, 100, 1000])]:
        start += len(batch)
        refusals += [each.reason for each in rig.engine.ingest(batch, LONG_AFTER_S)]
        while rig.engine.busy:
            rig.advance(draw.choice([3, 250]))
            if rig.engine.can_checkpoint and draw.random() < 0.1:
                rig.commit()
                rig.restart()
        rig.commit()
    return refusals


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_any_batches_and_restarts_give_the_records_of_one_event_at_a_time(settings):
    seen = Counter()
    for seed in range(12):
        draw = random.Random(seed)
        events = [event for name in NAMES for event in sender(draw, name)]
        events.sort(key=attrgetter("sent_s"))
        single = Rig(**settings)
        refusals = [reason for event in events for reason in single.feed([event], LONG_AFTER_S)]
        for _ in range(3):
            rig = Rig(**settings)
            assert in_pieces(draw, rig, events) == refusals, seed
            assert rig.records() == single.records(), seed
        seen.update(refusals, alerts=len(single.alerts))
    assert min(seen["late"], seen["alerts"]) > 10


def test_a_stray_just_before_a_short_bucket_counts_alike_in_any_batch():
    usual = [Event("a", T0 + 60.0 * minute + 1, 1000.0) for minute in range(-60, 1)]
    short, stray = Event("a", T0 + 65.0, 100.0), Event("a", T0 + 41.0)
    later = [Event("a", T0 + at_s, 1000.0) for at_s in (121.0, 131.0, 181.0, 191.0)]
    events = [*usual, short, stray, Event("b", T0 + 71.0), *later]
    single, whole = Rig(), Rig()
    for event in events:
        single.feed([event])
    whole.feed(events)
    assert single.by_minute()[1] == 100
    assert whole.records() == single.records()


def test_many_series_that_end_a_day_on_two_cores_give_the_records_of_one(monkeypatch):
    draw, halved, learn = random.Random(0), [], forecaster.learn
    monkeypatch.setattr(
        forecaster, "learn", lambda closes, cores: halved.append(cores) or learn(closes, cores)
    )
    few, many = Rig(kind="totals", interval="1h"), Rig(kind="totals", interval="1h")
    for hour in range(24 * 10):
        rates = [400 if hour == 24 * 9 - 1 and n % 9 == 0 else 40 for n in range(100)]
        events = [
            Event(f"s{n}", T0 + 3600.0 * hour, float(rate + draw.randrange(9)))
            for n, rate in enumerate(rates)
        ]
        few.feed(events[:50])
        few.feed(events[50:])
        many.feed(events)
    assert halved.count(2) == 10
    assert many.records() == few.records()
    assert many.alerts
