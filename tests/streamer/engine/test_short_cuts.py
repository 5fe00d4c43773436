"""Intake's short cuts beside its long way, on streams that try each of their conditions."""

import math
import random
from collections import Counter

import pytest
from msgspec.structs import replace

from countcast.streamer.common.limits import MAX_COUNT
from countcast.streamer.engine.intake.intake import Intake
from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig

SETTINGS = [
    {"stream": stream, "rules": [{"match": "c", "interval": "5m", **rule}], "timezone": zone}
    for stream, rule, zone in [
        ({}, {}, "UTC"),
        ({}, {"lateness": 200}, "UTC"),
        ({"lateness": 0}, {}, "UTC"),
        ({"lateness": 90}, {}, "UTC"),
        ({"max_lateness": 40, "max_future": 3}, {"kind": "totals"}, "UTC"),
        ({}, {}, "Europe/Paris"),
    ]
]
TOTALS = [
    {"kind": "totals", "interval": "1s", **more}
    for more in [
        {},
        {"stream": {"max_future": 3}, "timezone": "Europe/Paris"},
        {"opening_hours": ["00:00-00:03", "00:05-24:00"]},
        {"rules": [{"match": "c", "kind": "arrivals"}, {"match": "b", "kind": "counter"}]},
    ]
]
CLOCKS = [[0], [0, -5], [0, -14], [0, -30], [0, -20, -70], [0, -30, -400], [0, 4], [0, 12, 90]]
CLOCKS += [[0, -25, -25, -25], [0, -45, -45, -45]]
"""How far ahead each sender's clock is."""
ODDITIES = [
    *({"count": count} for count in (None, 0.0, 0.5, 7.0, 0.6 * MAX_COUNT, 2 * MAX_COUNT)),
    *({"labels": labels} for labels in ({}, {"v": "1"}, {"v": "2"})),
    *({"view": view} for view in ("", "gone")),
    *({flag: True} for flag in ("implied", "naive", "history", "counter")),
    {"exposure": 2.0},
    {"covariates": {"x": 1.0}},
    {"handling_s": 30.0},
]
RARITIES = [{"share": True, "exposure": 3.0}, {"share": True}, {"forget": True, "count": None}]


def batch(draw, now_s, offsets_s, untidy):
    events, names = [], draw.sample("aabc", draw.randint(1, 4))
    for _ in range(draw.randrange(30)):
        time_s = now_s + draw.choice(offsets_s) - draw.random()
        time_s -= time_s % 10 if draw.random() < 0.15 else 0
        sent_s = now_s - 15 if draw.random() < untidy / 4 else draw.choice([math.inf, now_s])
        odd = draw.choice(ODDITIES) if draw.random() < untidy else {}
        rare = draw.choice(RARITIES) if draw.random() < untidy / 100 else {}
        events.append(Event(draw.choice(names), time_s, sent_s=sent_s, **odd | rare))
    return events


def everything(rig):
    """Not the stored models, which are written in no fixed order. The forecasts speak for them."""
    kept = {key: value for key, value in rig.stored.items() if key.startswith(("series", "plan"))}
    return kept, *rig.records(), vars(rig.engine.watermark)


@pytest.fixture
def ways(monkeypatch):
    """How often each intake took the long way, followed a trail, and took a total."""
    taken, take_one = Counter(), Intake._take_one

    def long_way(intake, *arguments):
        taken[intake, "long"] += 1
        return take_one(intake, *arguments)

    def counted(way, short_cut):
        def tried(intake, *arguments):
            taken[intake, way] += (followed := short_cut(intake, *arguments))
            return followed

        return tried

    monkeypatch.setattr(Intake, "_take_one", long_way)
    monkeypatch.setattr(Intake, "_follows_trail", counted("trail", Intake._follows_trail))
    monkeypatch.setattr(Intake, "_takes_total", counted("total", Intake._takes_total))
    return taken


@pytest.mark.parametrize(
    ("choices", "tried"), [(SETTINGS, ("inline", "trail", "long")), (TOTALS, ("total", "long"))]
)
def test_the_short_cuts_give_the_refusals_records_and_state_of_the_long_way(ways, choices, tried):
    totals = Counter()
    for seed in range(24):
        draw, now_s, sent = random.Random(seed), float(T0), 0
        quick, slow = (Rig(**choices[seed % len(choices)]) for _ in range(2))
        for step in range(100):
            if step % 25 == 0:
                offsets_s, untidy = draw.choice(CLOCKS), draw.choice([0, 0.02, 0.3])
            now_s += (elapsed_s := draw.choice([0.5, 2, 2, 6, 6, 25]))
            events = batch(draw, now_s, offsets_s, untidy)
            # Covariates, though there are none in them, send an event the long way.
            plain = [replace(event, covariates=event.covariates or {}) for event in events]
            assert quick.feed(events, now_s) == slow.feed(plain, now_s), (seed, step)
            sent += sum(not event.forget for event in events)
            chance, settings = draw.random(), draw.choice(choices)
            for rig in (quick, slow):
                if chance < 0.08:
                    rig.reload(**settings)
                elif chance < 0.1:
                    rig.engine.lose_input()
                elif chance < 0.4:
                    rig.engine.tick(elapsed_s, now_s)
                rig.drain()
            assert everything(quick) == everything(slow), (seed, step)
        assert ways[slow.engine._intake, "long"] == sent
        taken = {way: ways[quick.engine._intake, way] for way in ("long", "trail", "total")}
        totals.update(taken, inline=sent - sum(taken.values()))
    assert min(totals[way] for way in tried) > 1000


def test_a_bucket_that_has_closed_stays_closed_when_a_reload_lengthens_the_wait():
    rig = Rig(stream={"lateness": 10})
    rig.feed([Event("a", T0 + 5.0), Event("b", T0 + 75.0)])
    rig.reload(stream={"lateness": 90})
    assert rig.feed([Event("a", T0 + 6.0)]) == ["late"]
    assert rig.counts() == [1]
