"""Three nodes with replication 3. `make faults` gives the long form, FAULT_SEED another order."""

import contextlib
import os
import random

import pytest

from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event
from tests.support.kafka_cluster import shared_cluster
from tests.support.kafka_cluster_faults import (
    OWN_SERIES,
    Calls,
    ClusterFaults,
    draw_pairs,
    exclude,
)
from tests.support.kafka_faults import SESSION_S, await_the_end, by_key, rejections
from tests.support.kafka_views import VIEWS

LONG = int(os.environ.get("FAULTS", 0))
SEED = int(os.environ.get("FAULT_SEED", 1))
CALL_VIEWS = VIEWS.replace('name = "calls"', 'name = "calls"\nwhere = { outcome = "*" }')
"""They leave the late events out: how a view's rejected sums are grouped depends on the batches."""
pytestmark = [pytest.mark.xdist_group("kafka"), pytest.mark.timeout(900 + 60 * LONG)]


@pytest.fixture
def cluster():
    shared_cluster().start()
    return shared_cluster()


def no_key(_):
    return None


def await_all_closed(site, events, last_s):
    await_the_end(site, events)
    until(lambda: [each[-1][0] for each in site.counts().values()] == [last_s] * 27, 300)


def test_after_faults_of_brokers_and_workers_the_output_equals_an_unbroken_runs(cluster, tmp_path):
    settings = {"kafka.session_timeout": SESSION_S, "stream.lateness": 10}
    broken, unbroken = (Site(tmp_path, settings, 3, cluster.bootstrap) for _ in "12")
    broken.rules = unbroken.rules = CALL_VIEWS
    rng = random.Random(SEED)
    pairs = draw_pairs(rng, LONG) if LONG else [("kill", "rebalance"), ("freeze", "kill")]
    traffic = Calls(broken, 3, rng)
    with contextlib.ExitStack() as stack:
        faults = ClusterFaults(broken, cluster, SEED, stack, traffic)
        traffic.start()
        try:
            faults.inflict_pairs(pairs)
        finally:
            traffic.finish()
        last_s = START_S + 60 * traffic.minutes
        for number in range(3):
            closers = [event(name, last_s + 120) for name in OWN_SERIES]
            broken.send(closers, partition=lambda _, number=number: number)
        events = broken.read("events")
        await_all_closed(broken, events, last_s)
        assert [worker.stop() for worker in faults.workers] == [0] * len(faults.workers)
    for worker in faults.everyone:
        assert "Traceback" not in worker.log
    with unbroken.worker() as worker:
        for body in faults.exclusions:
            exclude(worker, body)
        assert worker.stop() == 0
        homes = iter([record.partition for record in events])
        unbroken.send([each.value for each in events], "events", no_key, lambda _: next(homes))
        worker.start()
        await_all_closed(unbroken, events, last_s)
        assert worker.stop() == 0
    forecasts, alerts = by_key(unbroken.read("forecasts")), by_key(unbroken.read("alerts"))
    assert by_key(broken.read("forecasts")) == forecasts
    assert by_key(broken.read("alerts")) == alerts
    assert rejections(broken) == rejections(unbroken) != []
    assert any(b"a load test" in alert for alert in alerts[b"own-1"])
    print(
        f"{faults.count} faults, {len(faults.exclusions)} exclusions, {len(events)} events, "
        f"{sum(map(len, forecasts.values()))} forecasts, {sum(map(len, alerts.values()))} alerts"
    )
