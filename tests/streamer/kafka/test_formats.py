"""Framed messages and long lists through a worker, with the real broker and a real registry."""

import json
from uuid import UUID

import pytest

from countcast.streamer.kafka.input.off_loop import LONG
from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event, headers
from tests.support.schemas import Front, avro, head, json_schema, record

pytestmark = pytest.mark.xdist_group("kafka")
MICROSECONDS = {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
ENVELOPE = record("Envelope", op="string", after=["null", record("Value", at=MICROSECONDS)])


def change(minute, op="c"):
    """As Debezium reports a row."""
    return {"op": op, "after": None if op == "d" else {"at": (START_S + 60 * minute + 1) * 10**6}}


@pytest.mark.parametrize("repartition", [False, True])
def test_debezium_rows_are_counted_and_wait_while_the_registry_is_down(tmp_path, repartition):
    as_avro, as_json = avro(ENVELOPE), json_schema()
    key = avro(record("Key", shop="string"))({"shop": "eu"})
    with Front() as front:
        settings = {
            "kafka.schema_registry.url": front.url,
            "kafka.repartition": repartition,
            "stream.lateness": 0,
            "mapping.series": "@key.shop",
            "mapping.timestamp": "after.at",
            "mapping.where.op": "c",
        }
        site = Site(tmp_path, settings, partitions=1)
        with site.worker() as worker:
            bad = {"unknown_schema": head(999_999), "corrupt_body": as_avro(change(0))[:-1]}
            rows = [change(0), change(0), change(0, "d"), change(1)]
            site.send([None, *bad.values(), *map(as_avro, rows)], key=lambda _: key)
            assert site.counts(1) == {"eu": [(START_S, 2)]}

            front.stop()
            unframed = json.dumps(change(2)).encode()
            site.send([as_json(change(1)), unframed, as_avro(change(3))], key=lambda _: key)
            until(lambda: b"waiting for the schema registry" in worker.request("/readyz")[1])
            assert f"schema registry at {front.url}: nothing listens there" in worker.log
            assert site.counts() == {"eu": [(START_S, 2)]}
            # Only a partition with no lag can be taken for silent.
            name = "router-0" if repartition else "0"
            lag = f'countcast_consumer_lag_messages{{partition="{name}"}}'
            until(lambda: worker.metric(lag) == 3)

            front.start()
            assert site.counts(3) == {"eu": [(START_S, 2), (START_S + 60, 2), (START_S + 120, 1)]}
            worker.wait_ready()
            rejected = site.read("rejected")
            assert [(headers(each)["reason"], each.value) for each in rejected] == [*bad.items()]
            assert worker.metric("countcast_skipped_total") == 2
            assert worker.log.count("Waiting for the schema registry") == 1


@pytest.mark.parametrize("repartition", [False, True])
def test_a_list_that_is_taken_in_slices_keeps_its_counts_and_places(tmp_path, repartition):
    site = Site(tmp_path, {"kafka.repartition": repartition, "stream.lateness": 0}, partitions=1)
    good, half = {"series": "a", "timestamp": START_S}, event("a", START_S, 0.5)
    site.send([[7, *[good, half] * LONG, event("a", START_S + 60)]])
    with site.worker():
        assert site.counts(1) == {"a": [(START_S, LONG)]}
        places = {"not_an_event": [], "fractional_count": []}
        for each in map(headers, site.read("rejected")):
            places[each["reason"]] += map(int, each["items"].split(","))
    assert places == {"not_an_event": [0], "fractional_count": [*range(2, 2 * LONG + 1, 2)]}


def test_a_schema_id_in_a_header_is_read_and_a_rejected_body_keeps_its_own_bytes(tmp_path):
    whole = avro(record(series="string", timestamp="long", count="int"))(event("a", START_S, 3))
    with Front() as front:
        front.instead[f"/schemas/guids/{UUID(int=7)}"] = front.entry(whole)
        site = Site(tmp_path, {"kafka.schema_registry.url": front.url, "kind": "totals"}, 1)
        with site.worker():
            header = [("__value_schema_id", b"\1" + UUID(int=7).bytes)]
            site.send([whole[5:-1], whole[5:]], key=lambda _: b"a", headers=header)
            assert site.counts(1) == {"a": [(START_S, 3)]}
            [rejected] = site.read("rejected")
    assert (headers(rejected)["reason"], rejected.value) == ("corrupt_body", whole[5:-1])
