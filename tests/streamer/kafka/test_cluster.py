"""Three nodes with replication 3. `make faults` gives the long form, FAULT_SEED another order."""

import asyncio
import contextlib
import itertools
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from countcast.streamer.kafka.client.reader import reading
from countcast.streamer.kafka.layout import prepare
from countcast.streamer.kafka.state.stored import read_state
from tests.support.daemon import until
from tests.support.kafka import START_S, TOPICS, Site, event
from tests.support.kafka_cluster import (
    await_absent,
    await_in_sync,
    frozen,
    partitions,
    three_nodes,
)
from tests.support.kafka_cluster_faults import (
    OWN_SERIES,
    Calls,
    ClusterFaults,
    Days,
    draw_pairs,
    exclude,
)
from tests.support.kafka_faults import SESSION_S, await_the_end, by_key, differences, rejections
from tests.support.kafka_views import VIEWS

LONG = int(os.environ.get("FAULTS", 0))
SEED = int(os.environ.get("FAULT_SEED", 1))
CALL_VIEWS = VIEWS.replace('name = "calls"', 'name = "calls"\nwhere = { outcome = "*" }')
"""They leave the late events out: how a view's rejected sums are grouped depends on the batches."""
GROUPS = '\n[[groups]]\nname = "own"\nmatch = "own-*"\nby = [["team"], []]\n'
pytestmark = [pytest.mark.xdist_group("cluster"), pytest.mark.timeout(900 + 60 * LONG)]


@pytest.fixture(scope="module")
def unstarted():
    with three_nodes() as nodes:
        yield nodes


@pytest.fixture
def cluster(unstarted):
    unstarted.start()
    return unstarted


def totals(first, last):
    return [event(f"s{m}", START_S + 60 * n, 20) for n in range(first, last) for m in range(9)]


def assert_totals_follow(site, first, last, seconds=120):
    site.send(totals(first, last))
    site.read("forecasts", lambda records: len(records) >= 9 * last, seconds)
    assert site.counts() == {
        f"s{m}": [(START_S + 60 * n, 20) for n in range(last)] for m in range(9)
    }


def replicas(node, site):
    found = partitions(node, [site.topic(kind) for kind in TOPICS])
    return {len(each["replicas"]) for each in found}


def test_a_first_start_waits_for_a_broker_that_has_never_run(unstarted, tmp_path):
    cluster = unstarted
    if cluster.nodes[3].log.exists():
        pytest.skip("it needs to be the first test to use the cluster")
    cluster.start([1, 2])
    site = Site(tmp_path, {"kind": "totals"}, None, cluster.bootstrap)
    with site.worker(wait=False) as worker:
        until(lambda: "Waiting for brokers" in worker.log, 200)
        status, body = worker.request("/readyz")
        assert status == 503
        assert "needs 3 brokers" in body.decode()
        cluster.start()
        worker.wait_ready()
    assert replicas(cluster.nodes[1], site) == {3}


def test_output_goes_on_while_any_one_broker_is_frozen(cluster, tmp_path):
    site = Site(tmp_path, {"kind": "totals"}, 3, cluster.bootstrap)
    with site.worker() as worker:
        assert_totals_follow(site, 0, 1)
        # Each node leads a partition of every topic. In the long form, each is frozen in turn.
        for number in (1, 2, 3) if LONG else (1,):
            others = [node for each, node in cluster.nodes.items() if each != number]
            site.bootstrap = others[0].bootstrap
            with frozen(cluster.nodes[number].process):
                started = time.monotonic()
                until(lambda number=number: f"Broker {number} has left" in worker.log)
                await_absent(others, number)
                # aiokafka alone would give up on it only after 40 s.
                assert_totals_follow(site, number, number + 1, 30)
                print(f"Node {number} frozen: output after {time.monotonic() - started:.1f} s")
                assert worker.request("/readyz")[0] == 200
            await_in_sync(others[0])


def test_a_worker_waits_for_an_events_topic_that_is_deleted(cluster, tmp_path):
    """These brokers, unlike the single one, do not make it again when a consumer asks for it."""
    site = Site(tmp_path, {"kind": "totals"}, 1, cluster.bootstrap)
    with site.worker() as worker:
        assert_totals_follow(site, 0, 2)
        site.admin(lambda admin: admin.delete_topics([site.topic("events")]))
        gone = f"topic {site.topic('events')} is gone"
        until(lambda: gone in worker.request("/readyz")[1].decode())
        assert gone in worker.log
        site.create("events", 1)
        assert_totals_follow(site, 2, 5)
        worker.wait_ready()
        assert "Traceback" not in worker.log


def test_a_worker_outlasts_its_only_bootstrap_broker_and_never_restores_old_state(
    cluster, tmp_path, caplog
):
    """One test, since both need a broker to be killed and started again."""
    one, two, three = cluster.nodes.values()
    settings = {"kind": "totals", "kafka.bootstrap": two.bootstrap}
    site = Site(tmp_path, settings, 1, cluster.bootstrap)
    site.bootstrap = three.bootstrap
    stale, fresh = (Site(tmp_path, None, None, three.bootstrap) for _ in "12")
    state = NewTopic(stale.topic("state"), -1, -1, {0: [1, 2]}, {"cleanup.policy": "compact"})
    stale.admin(lambda admin: admin.create_topics([state]))
    stale.send([b"newest"], "state")
    with site.worker() as worker:
        assert_totals_follow(site, 0, 1)
        two.kill()
        await_absent([one, three], 2)
        assert_totals_follow(site, 1, 2)
        worker.wait_ready()
        assert "Waiting for a broker" not in worker.log
    asyncio.run(prepare(fresh.kafka))
    assert replicas(three, fresh) == {3}

    one.kill()
    one.start()  # It leads again, alone, with the high watermark that it last wrote down.
    until(lambda: partitions(three, [state.name])[0]["leader"] == 1)
    until(lambda: asyncio.run(fetched_end(stale)) == 0)
    with ThreadPoolExecutor(1) as thread:
        restored = thread.submit(asyncio.run, read_state(stale.kafka, 0))
        until(lambda: "too few of its replicas are in sync" in caplog.text or restored.done())
        assert not restored.done()
        two.start()
        assert restored.result() == {"key": b"newest"}
    await_in_sync(three)


async def fetched_end(site):
    partition = TopicPartition(site.topic("state"), 0)
    async with reading(site.kafka, {partition: 0}) as reader, asyncio.timeout(60):
        while reader.lag(partition) is None:
            await reader.poll(0.05)
        return reader.offsets[partition] + reader.lag(partition)


def no_key(_):
    return None


def await_all_closed(site, events, last_s):
    await_the_end(site, events)
    until(lambda: [each[-1][0] for each in site.counts().values()] == [last_s] * 30, 300)


def test_after_faults_of_brokers_and_workers_the_output_equals_an_unbroken_runs(cluster, tmp_path):
    settings = {"kafka.session_timeout": SESSION_S, "stream.lateness": 10}
    broken, unbroken = (Site(tmp_path, settings, 3, cluster.bootstrap) for _ in "12")
    broken.rules = unbroken.rules = CALL_VIEWS + GROUPS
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
    assert differences(by_key(broken.read("forecasts")), forecasts) == {}
    assert differences(by_key(broken.read("alerts")), alerts) == {}
    assert rejections(broken) == rejections(unbroken) != []
    assert any(b"a load test" in alert for alert in alerts[b"own-1"])
    assert min(json.loads(each)["mean"] for each in forecasts[b"own-2"]) < 0.01  # It was closed.
    assert any(
        json.loads(alert)["parent"] for name in OWN_SERIES for alert in alerts[name.encode()]
    )
    print(
        f"{faults.count} faults, {len(faults.exclusions)} corrections, {len(events)} events, "
        f"{sum(map(len, forecasts.values()))} forecasts, {sum(map(len, alerts.values()))} alerts"
    )


def test_through_faults_a_pool_is_refitted_and_no_restore_changes_a_forecast(cluster, tmp_path):
    """When a refit ends is up to the machine, so no other run can equal this one.

    But each record repeats the forecast that its bucket had, as the model then holds it. A restore
    that took a prior at another bucket than the first run did would hold another.
    """
    settings = {"kafka.session_timeout": SESSION_S, "kafka.repartition": True}
    settings |= {"interval": "1d", "kind": "totals", "refit.enabled": True, "refit.cpu_share": 1}
    site, rng = Site(tmp_path, settings, 3, cluster.bootstrap), random.Random(SEED)
    traffic = Days(site, 3, rng)

    def versions():
        answers = [faults.workers[0].request(f"/v1/series/{name}") for name in OWN_SERIES]
        return {
            json.loads(body)["pool"]["version"] if status == 200 else 0 for status, body in answers
        }

    with contextlib.ExitStack() as stack:
        faults = ClusterFaults(site, cluster, SEED, stack, traffic)
        traffic.start()
        try:
            faults.await_progress()
            before = until(lambda: min(versions()), 400)
            if LONG:
                faults.inflict_pairs(draw_pairs(rng, LONG))
            else:
                faults.inflict(["kill"])
            until(lambda: min(versions()) > before, 180)
        finally:
            traffic.finish()
        sent = by_key_and_time(site.values("events"))
        until(lambda: site.counts() == sent, 300)
        until(lambda: len(versions()) == 1)
    for worker in faults.everyone:
        assert "Traceback" not in worker.log
    for records in by_key(site.read("forecasts")).values():
        pairs = itertools.pairwise(map(json.loads, records))
        changed = [
            one
            for one, following in pairs
            if following["previous"]["timestamp"] == one["timestamp"]
            and following["previous"]["mean"] != one["mean"]
        ]
        assert len(changed) <= 1  # A series' first prior replaces the forecast that it had out.


def by_key_and_time(events):
    return {
        name: sorted(
            (each["timestamp"], each["count"]) for each in events if each["series"] == name
        )
        for name in OWN_SERIES
    }
