"""Views' series in the engine: shares, caps, and changes of the settings."""

import json

import numpy as np
import pytest

from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.event import Event, Reason
from countcast.streamer.web import documents
from tests.support.engine import T0, Rig
from tests.support.kafka_views import THREE, calls

ERRORS = [{"name": "errors", "where": {"failed": True}, "share": True}]
LEARNED = 600


def send(rig, messages):
    decoder = Decoder(rig.settings.mapping, rig.settings.views)
    values = [json.dumps(each).encode() for each in messages]
    return rig.feed(decoder.decode(values, [T0 + 1e6] * len(values)).events)


def requests(minutes, start=0):
    """From each minute's (failures, requests)."""
    return [
        {"timestamp": T0 + 60 * minute, "failed": failed, "count": int(count)}
        for minute, (failures, total) in enumerate(minutes, start)
        for failed, count in ((True, failures), (False, total - failures))
    ]


def traffic(rng, minutes, rate, share):
    totals = rng.poisson(rate, minutes)
    return list(zip(rng.binomial(totals, share), totals, strict=True))


def incidents(seed, after):
    """The minutes, from the end of ten usual hours, in which incidents fire."""
    rng, rig = np.random.default_rng(seed), Rig(views=ERRORS)
    minutes = traffic(rng, LEARNED, 1000, 0.02) + after(rng) + traffic(rng, 2, 1000, 0.02)
    assert send(rig, requests(minutes)) == []
    stamps = [forecast.previous.timestamp for forecast in rig.of("errors")]
    firing = [alert for alert in rig.alerts if alert.state == "firing"]
    return [(stamps.index(alert.timestamp) - LEARNED, alert.direction) for alert in firing]


@pytest.mark.parametrize("seed", range(5))
def test_twice_the_traffic_with_the_same_share_is_no_incident(seed):
    assert incidents(seed, lambda rng: traffic(rng, 60, 2000, 0.02)) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_share_that_triples_is_an_incident_within_two_buckets(seed):
    assert incidents(seed, lambda rng: traffic(rng, 10, 1000, 0.06)) in ([(0, "up")], [(1, "up")])


@pytest.mark.parametrize("seed", range(5))
def test_one_failure_in_three_requests_is_no_incident(seed):
    assert incidents(seed, lambda rng: [(1, 3), *traffic(rng, 10, 1000, 0.02)]) == []


def test_a_share_of_nothing_is_missing_and_a_share_of_none_is_zero():
    rig = Rig(views=ERRORS)
    send(rig, requests([(1, 4), (0, 0), (0, 5)]) + requests([(2, 6), (0, 0), (0, 0)], 9))
    assert rig.by_minute("errors") == {0: 1, 2: 0, 9: 2}


def test_a_share_is_the_same_whenever_the_engine_restarts():
    messages = requests(traffic(np.random.default_rng(1), 150, 50, 0.2))
    unbroken, broken = Rig(views=ERRORS), Rig(views=ERRORS)
    send(unbroken, messages)
    for start in range(0, len(messages), 13):
        send(broken, messages[start : start + 13])
        broken.restart()
    assert broken.forecasts == unbroken.forecasts
    series = broken.engine.series["errors"]
    totals = [a["count"] + b["count"] for a, b in zip(messages[::2], messages[1::2], strict=True)]
    kept = documents.exposures(series, T0 + 60 * np.arange(148))["exposure"]
    assert kept.tolist() == totals[:148]
    summary = documents.summary(series, stale=False, excluded=False)
    assert (summary["share"], summary["exposure"]) == (True, totals[147])


def test_a_source_makes_a_share_of_totals_through_its_events():
    rig = Rig(kind="totals")
    given = [(3.0, 100.0), (0.0, 0.0), (5.0, 200.0)]
    rig.feed([Event("a", T0 + 60 * n, c, exposure=e, share=True) for n, (c, e) in enumerate(given)])
    rig.restart()
    assert rig.engine.series["a"].share
    assert rig.by_minute() == {0: 3, 2: 5}
    assert rig.feed([Event("a", T0 + 180, 4.0)]) == [Reason.BAD_EXPOSURE]


def test_a_view_adds_up_even_where_other_series_are_totals():
    rig = Rig(kind="totals", views=THREE[:1])
    send(rig, [{"series": s, "timestamp": T0 + 60 * n, "count": 5} for n in range(3) for s in "ab"])
    assert (rig.counts("a"), rig.counts("calls")) == ([5, 5, 5], [10])


def test_a_runaway_view_hits_its_own_cap_and_pushes_out_nothing(caplog):
    views = [{"name": "ids", "by": "id", "max_series": 10}, *THREE]
    rig = Rig(views=views, stream={"max_series": 1})
    assert send(rig, calls(T0, 1)) == [Reason.VIEW_IS_FULL] * 20
    assert caplog.text.count("The view 'ids' has reached its cap of 10") == 1
    rig.restart()
    late_comer = {"series": "own", "id": "new", "queue": "new", "timestamp": T0 + 60}
    assert send(rig, [late_comer]) == [Reason.VIEW_IS_FULL]
    assert {"own", "queue:new"} < rig.engine.series.keys()


@pytest.mark.parametrize(
    "third", [[], [THREE[2] | {"share": False}], [THREE[2] | {"by": ["outcome"]}]]
)
def test_changing_one_view_forgets_its_series_and_keeps_the_others(third, caplog):
    unchanged, changed = Rig(views=THREE), Rig(views=THREE)
    for rig in (unchanged, changed):
        send(rig, calls(T0, 30))
    changed.restart(views=[{"name": "added"}, *THREE[:2], *third])
    assert "The view 'abandoned' was changed or removed: 3 series forgotten" in caplog.text
    assert not any(name.startswith("abandoned") for name in changed.engine.series)
    for rig in (unchanged, changed):
        assert send(rig, calls(T0 + 1800, 5)) == []
    assert changed.counts("added") == changed.counts("calls")[-4:]
    for name in ("calls", "queue:sales"):
        assert changed.of(name) == unchanged.of(name)


def test_a_view_takes_over_the_history_sent_under_its_name_but_a_share_takes_no_count():
    rig = Rig(views=THREE[:1] + ERRORS)
    rig.feed(
        [Event(n, T0 + 60 * m, 7.0, history=True) for m in (0, 1) for n in ("calls", "errors")]
    )
    assert send(rig, requests([(1, 1)] * 3, start=2)) == [Reason.BAD_SERIES] * 6
    assert rig.counts("calls") == [7, 7, 1]
