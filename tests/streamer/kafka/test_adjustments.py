"""Adjustments across workers, on a real broker."""

import pytest

from countcast.streamer.kafka.routing.keys import partition_of
from tests.support.controls import CALM, totals
from tests.support.daemon import until
from tests.support.engine import T0
from tests.support.kafka import Site

pytestmark = pytest.mark.xdist_group("kafka")

N = len(CALM)


def mailing(match, minute):
    start_s = T0 + 60 * minute
    return {"match": match, "start": start_s, "end": start_s + 480, "name": "mailing"}


def test_a_series_learns_an_event_from_another_workers_and_keeps_it_through_a_kill(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 6}, 2)
    old, new = {partition_of(f"shop{n}", 2): f"shop{n}" for n in range(20)}.values()
    tripled = [3 * count for count in CALM[:8]]

    def send(name, counts, first=0):
        site.send([totals(name, counts, first)], key=lambda _: name.encode())

    def factor(worker):
        (*_, row) = worker.get(f"/v1/series/{new}/forecast?horizon=3")["forecasts"]
        return row["mean"] / row["baseline"]

    with site.worker(wait=False) as one, site.worker(wait=False) as two:
        for worker in (one, two):
            worker.wait_ready()
        send(old, CALM)
        send(new, CALM)
        until(lambda: [each.metric("countcast_series") for each in (one, two)] == [1, 1])
        site.values("forecasts", 2 * N)
        for body in (mailing(old, N), mailing("*", N + 10), mailing("*", N + 10)):
            one.tell("POST", "/v1/adjustments", body)
        send(old, tripled + CALM[:2], N)
        send(new, CALM[:10], N)
        site.values("forecasts", 2 * N + 20)
        until(lambda: 2.7 < factor(one) < 3.3)
        send(new, tripled[:2], N + 10)
        site.values("forecasts", 2 * N + 22)
        fixed = factor(two)
        two.kill()
        until(lambda: one.metric("countcast_series") == 2)
        one.wait_ready()
        assert factor(one) == fixed
        send(new, [*tripled[2:4], 200, 200], N + 12)
        (alert, *_) = site.values("alerts", 1)
    assert (alert["series"], alert["direction"], alert["count"]) == (new, "down", 200)
