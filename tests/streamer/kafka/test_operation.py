"""Outages, limits and mistakes in the set-up, on a real broker."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event, headers, refusal
from tests.support.kafka_broker import own_broker

pytestmark = pytest.mark.xdist_group("kafka")


def totals(series, first, last):
    return [event(series, START_S + 60 * n, 20 + n * n % 7) for n in range(first, last)]


def test_a_broker_that_goes_away_or_is_down_at_the_start_is_waited_for(tmp_path):
    broker = own_broker()
    early, late, brief = (Site(tmp_path, {"kind": "totals"}, None, broker.bootstrap) for _ in "123")

    def waits(worker):
        until(lambda: "Waiting for a broker" in worker.log, 200)
        status, body = worker.request("/readyz")
        assert (status, worker.request("/healthz")[0]) == (503, 200)
        assert broker.bootstrap in body.decode()

    with early.worker(wait=False) as survivor, brief.worker() as quitter:
        survivor.wait_ready()
        early.send(totals("a", 0, 3))
        early.counts(3)
        broker.stop()
        with late.worker(wait=False) as latecomer:
            try:
                for worker in (survivor, quitter, latecomer):
                    waits(worker)
                assert survivor.get("/v1/series/a")["buckets_seen"] == 3
                assert quitter.stop() == 0
            finally:
                broker.start()
            for site, worker in ((early, survivor), (late, latecomer)):
                worker.wait_ready()
                site.send(totals("a", 3, 6))
            assert len(early.counts(6)["a"]) == 6
            assert len(late.counts(3)["a"]) == 3
    for worker in (survivor, quitter, latecomer):
        assert worker.log.count("Waiting for a broker") == 1
        assert "Traceback" not in worker.log


def test_a_million_names_seen_once_meet_the_cap_and_spare_an_established_series(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "stream.max_series": 100}, partitions=1)
    names = ([event(f"id-{n}-{m}", START_S) for m in range(10_000)] for n in range(100))
    site.send([totals("old", 0, 50), *names, totals("old", 50, 51)], compression_type="lz4")
    with site.worker() as worker:
        until(lambda: site.committed() == {0: 102}, 300)
        sample = 'countcast_rejected_total{reason="too_many_series"}'
        until(lambda: worker.metric(sample) == 1_000_000 - 99)
        assert worker.get("/v1/series/old")["buckets_seen"] == 51
        assert "The cap of 100 series is reached" in worker.log
    assert [headers(each)["items"] for each in site.read("rejected")] == [
        "99-9999",
        *["0-9999"] * 99,
    ]


def test_a_refit_that_outlasts_the_groups_timeout_stops_no_heartbeat_or_scrape(tmp_path):
    settings = {"kind": "totals", "refit.enabled": True, "kafka.session_timeout": 2}
    site = Site(tmp_path, settings, 1, own_broker().bootstrap)
    noisy = np.random.default_rng(0).poisson(20, 1000).tolist()  # Or no refit would be worth it.
    site.send([[event("a", START_S + 60 * minute, count) for minute, count in enumerate(noisy)]])
    with site.worker() as worker:
        lists = Path(f"/proc/{worker.process.pid}/task")
        if not lists.exists():
            pytest.skip("finding the refit process needs /proc")
        children = until(
            lambda: [int(pid) for f in lists.glob("*/children") for pid in f.read_text().split()]
        )
        try:
            for child in children:
                os.kill(child, signal.SIGSTOP)
            time.sleep(3)
            site.send(totals("a", 1000, 1001))
            site.counts(1001)
            assert worker.metric('countcast_forecast_mean{series="a"}') > 0
            assert worker.get("/v1/series/a")["refit"] is None
            assert worker.log.count("Joined group") == 1
        finally:
            for child in children:
                os.kill(child, signal.SIGKILL)


def test_changed_settings_keep_what_they_can_and_another_group_is_refused_the_state(tmp_path):
    site = Site(tmp_path, {"kind": "totals"}, partitions=1)
    site.send(totals("kept", 0, 20) + totals("changed", 0, 20))
    with site.worker() as worker:
        site.counts(40)
        worker.stop()
    site.rules = '[[rules]]\nmatch = "changed"\ninterval = "5m"\n'
    with site.worker() as worker:
        assert worker.get("/v1/series/kept")["buckets_seen"] == 20
        assert worker.get("/v1/series/changed")["buckets_seen"] == 0
        assert "'changed', changed in: interval" in worker.log
        site.settings["kafka.group"] = f"{site.name}-other"
        with site.worker(wait=False) as intruder:
            assert f"holds the state of group {site.name!r}" in refusal(intruder)
        # The other group's attempt fenced this worker, which must notice and restore.
        site.send(totals("kept", 20, 22))
        assert len(site.counts(42)["kept"]) == 22
        assert "Partition 0 failed, and starts again" in worker.log
