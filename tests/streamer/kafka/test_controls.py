"""An operator's commands through any worker, on a real broker."""

import json

import pytest

from countcast.streamer.events.decoder import encode_event
from countcast.streamer.events.event import forgetting
from countcast.streamer.kafka.routing.keys import partition_of
from tests.support.controls import CALM, SPIKE, span, totals
from tests.support.daemon import until
from tests.support.kafka import Site

pytestmark = pytest.mark.xdist_group("kafka")

N = len(CALM)
GOOD = span("*", 0, 1)


def one_in_each(prefix):
    """Names for partitions 0 and 1."""
    names = {partition_of(f"{prefix}{number}", 2): f"{prefix}{number}" for number in range(20)}
    return [names[0], names[1]]


def test_commands_reach_every_partition_through_one_worker_and_outlast_them_both(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 6, "token": "sesame"}, 2)
    judged, deleted, covered, later = map(one_in_each, ["judged", "deleted", "shop/a", "shop/b"])
    site.send([totals(name, CALM + SPIKE) for name in judged + deleted + covered], key=_first_name)
    with site.worker(wait=False) as one, site.worker(wait=False) as two:
        for worker in (one, two):
            worker.headers = {"Authorization": "Bearer sesame"}
            worker.wait_ready()
        until(lambda: [each.metric("countcast_series_firing") for each in (one, two)] == [3, 3])
        until(lambda: one.get("/v1/series")["firing"] == two.get("/v1/series")["firing"] == 6)
        ids = {alert["series"]: alert["id"] for alert in site.values("alerts", 6)}
        for name in judged:
            path = f"/v1/series/{name}/verdict"
            one.tell("POST", path, {"id": "0" * 16, "real": False}, 404)
            one.tell("POST", path, {"id": ids[name], "real": False})
        for name in deleted:
            one.tell("DELETE", f"/v1/series/{name}")
            one.tell("DELETE", f"/v1/series/{name}", status=404)
        mistake = one.tell("POST", "/v1/exclusions", span("*", N + 100, N + 200))
        added = one.tell("POST", "/v1/exclusions", span("shop/*", N, N + 4))
        two.tell("DELETE", f"/v1/exclusions/{mistake['id']}")
        assert two.get("/v1/exclusions") == {"exclusions": [added], "warnings": []}

        two.kill()
        assert "nothing was changed" in one.tell("POST", "/v1/exclusions", GOOD, 503)["error"]
        one.kill()
        one.start()
        until(lambda: one.metric("countcast_series") == 4)
        one.wait_ready()
        assert one.get("/v1/exclusions") == {"exclusions": [added], "warnings": []}
        for name in judged:
            assert one.get(f"/v1/series/{name}")["incident"]["verdict"] == {"real": False}

        one.reload(site.config + "staffing.handling_time = 180")
        until(lambda: all(one.get(f"/v1/series/{name}")["staffing"] for name in judged))
        site.send([totals(name, CALM + SPIKE) for name in later], key=_first_name)
        assert "agents" in site.values("forecasts", 8 * (N + 4))[-1]
    alerts = site.values("alerts")
    assert len(alerts) == 10
    assert {alert["id"]: alert["summary"] for alert in alerts if alert["state"] == "resolved"} == {
        **{ids[name]: "Closed: the series was deleted." for name in deleted},
        **{ids[name]: "Closed: an exclusion covers it." for name in covered},
    }


def test_a_producer_replaces_a_series_in_order_even_across_repartitioning(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "kafka.repartition": True}, 2)
    site.send(totals("a", [9], 1000), partition=lambda _: 1)
    replacing = [json.loads(encode_event(forgetting("a"))), *totals("a", [1, 2, 3], history=True)]
    site.send(replacing, partition=lambda _: 0)
    with site.worker() as worker:
        site.read("forecasts", lambda records: any(b'"count":3,' in r.value for r in records))
        assert worker.get("/v1/series/a/history")["count"] == [1, 2, 3]
    assert site.read("rejected") == []


def _first_name(events):
    return events[0]["series"].encode()
