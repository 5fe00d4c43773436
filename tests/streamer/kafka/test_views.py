"""Views on the real broker, and the hand-over from the single router of the first release."""

import json
from collections import Counter

import msgspec
import pytest

from countcast.streamer.kafka.routing.keys import partition_of
from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event, headers
from tests.support.kafka_views import QUEUES, VIEWS, calls, tally

pytestmark = pytest.mark.xdist_group("kafka")


def by_id(call):
    return call["id"].encode()


def no_key(_):
    return None


def closed(site):
    buckets = [((s, start), n) for s, each in site.counts().items() for start, n in each]
    assert len(dict(buckets)) == len(buckets), "a bucket was published twice"
    return {key: count for key, count in buckets if count}


def assert_closes(site, wanted):
    until(lambda: closed(site).keys() >= wanted.keys())
    assert closed(site) == wanted


def test_views_are_counted_once_by_two_workers_through_a_kill_whatever_the_key(tmp_path):
    site = Site(tmp_path, {"kafka.session_timeout": 3}, partitions=3)
    site.rules = VIEWS + '[[views]]\nname = "ids"\nby = "serial"\nmax_series = 1\n'
    backlog, later = calls(START_S, 60, each_minute=300), calls(START_S + 3600, 10)
    site.send([call | {"handling_seconds": 200} for call in backlog], key=by_id)
    with site.worker(wait=False) as one, site.worker(wait=False) as two:
        site.counts(1)
        site.send(later[:150], key=by_id)
        one.kill()
        site.send(later[150:], key=by_id)
        end = [{"timestamp": START_S + 4300, "queue": queue, "id": queue} for queue in QUEUES]
        site.send(end, key=by_id)
        assert_closes(site, tally(backlog + later))
        assert site.read("rejected") == []

        runaway = [end[0] | {"serial": n} for n in range(20)]
        [late, _] = site.send([{"timestamp": START_S}, runaway], partition=lambda _: 2, key=no_key)
        full = 'countcast_rejected_total{reason="view_is_full"}'
        until(lambda: two.metric(full) == 20 - 3)
        rejected = site.read("rejected", lambda records: len(records) == 4)
        assert two.get("/v1/series/abandoned:sales")["share"]
        assert two.get("/v1/series/calls")["staffing"]["handling_time"] == 200
    [record] = [each for each in rejected if headers(each)["reason"] == "late"]
    assert headers(record)["origin"] == f"{site.topic('events')}:2:{late.offset}"
    assert [each["series"] for each in json.loads(record.value)] == ["calls"]


def test_one_partition_needs_no_router_and_reads_keys_and_headers(tmp_path):
    settings = {"mapping.series": "@key", 'mapping.where."@headers.type"': "call"}
    site = Site(tmp_path, settings, partitions=1)
    site.rules = '[[views]]\nname = "in"\nby = "@headers.region"\n'
    for kind, time_s in (("call", START_S), ("ping", START_S), ("call", START_S + 90)):
        sent = [("type", kind.encode()), ("region", b"eu")]
        site.send([{"timestamp": time_s}] * 2, key=lambda _: b"shop", headers=sent)
    with site.worker() as worker:
        assert_closes(site, {("shop", START_S): 2, ("in:eu", START_S): 2})
        until(lambda: worker.metric("countcast_skipped_total") == 2)
        assert "router" not in worker.text("/metrics")


def test_a_run_that_the_single_router_began_carries_on(tmp_path):
    """Its records are written here as that release wrote them: routed, but not yet counted."""
    site = Site(tmp_path, {"kafka.repartition": True}, partitions=2)
    site.create("state", 2, {"cleanup.policy": "compact"})
    site.create("state.repartition", 2)
    events = [event(call["queue"], call["timestamp"], id=call["id"]) for call in calls(START_S, 4)]
    places = site.send(events, key=by_id)
    for each, at in zip(events[:50], places, strict=False):
        bundle = {
            "messages": [[at.partition, at.offset, at.timestamp, None, msgspec.json.encode(each)]]
        }
        each["bundle"] = msgspec.msgpack.encode(bundle)
    homes = {each["bundle"]: partition_of(each["series"], 2) for each in events[:50]}
    site.send(homes, "state.repartition", key=no_key, partition=homes.get)
    read_to = Counter(at.partition for at in places[:50])
    position = {"version": 1, "group": site.name, "events": site.topic("events"), "partitions": 2}
    position |= {
        "repartitioned": True,
        "read_to": [(site.topic("events"), *n) for n in read_to.items()],
    }
    site.send([msgspec.msgpack.encode(position)], "state", lambda _: b"driver/router", lambda _: 0)
    site.send([event(queue, START_S + 300) for queue in QUEUES])
    wanted = Counter((each["series"], each["timestamp"] // 60 * 60) for each in events)
    with site.worker() as worker:
        assert_closes(site, dict(wanted))
        assert worker.stop() == 0
        stored = {record.key: record.value for record in site.read("state")}
        for key in (b"driver/router", b"driver/position"):  # That release reads only version 1.
            assert msgspec.msgpack.decode(stored[key])["version"] == 2
        # An export and import must find each router's own position, and not the inherited one.
        for command in (["export", tmp_path / "f"], ["import", tmp_path / "f", "--replace"]):
            done = site.command("state", *command)
            assert done.returncode == 0, done.stderr
        site.send([event(queue, START_S + 400) for queue in QUEUES])
        worker.start()
        assert_closes(site, dict(wanted) | {(queue, START_S + 300): 1 for queue in QUEUES})
    assert site.read("rejected") == []
