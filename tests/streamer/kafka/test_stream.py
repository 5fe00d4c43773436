"""Events in and records out, through a real broker."""

import asyncio
import csv
import json
import time

import msgpack
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from tests.support.daemon import countcast, until
from tests.support.kafka import START_S, Site, event, headers
from tests.support.needs import shared_data

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """One worker, on topics that it made itself, for tests that keep to series of their own."""
    site = Site(tmp_path_factory.mktemp("stream"), {"kind": "totals", "kafka.compression": "zstd"})
    with site.worker() as worker:
        yield site, worker


def rejections(site, sent):
    """The rejected records that these sent messages gave, once a later message has been counted."""
    [last] = site.send([event(f"marker-{sent[0].offset}", START_S)])
    until(lambda: site.committed().get(0, 0) > last.offset)
    origins = {f"{each.topic}:{each.partition}:{each.offset}" for each in sent}
    return [record for record in site.read("rejected") if headers(record)["origin"] in origins]


def test_the_bank_calls_through_kafka_equal_their_replay(tmp_path):
    data, out = shared_data("bank_calls"), tmp_path / "replay.csv"
    site = Site(tmp_path)
    with site.worker("--kind", "totals", "--interval", "5m") as worker:
        sent = site.command("send", data)
        assert sent.returncode == 0, sent.stderr
        replayed = countcast(
            "replay", data, "--out", out, env={"COUNTCAST_REFIT__ENABLED": "false"}
        )
        assert replayed.returncode == 0, replayed.stderr
        forecasts = site.values("forecasts", 27_716)
        latest = worker.metric('countcast_forecast_mean{series="bank"}')
    with out.open() as file:
        rows = list(csv.DictReader(file))
    assert len(forecasts) == len(rows) == 27_716
    for forecast, row in zip(forecasts, rows, strict=True):
        previous = forecast["previous"]
        assert previous["timestamp"] == row["timestamp"]
        assert all(previous[name] == float(row[name]) for name in ("count", "mean", "size"))
    assert latest == forecasts[-1]["mean"]


def test_absent_topics_are_created_and_the_state_topic_is_compacted(running):
    site, _ = running
    made = {name for name in site.admin(lambda admin: admin.list_topics()) if site.name in name}
    assert made == set(map(site.topic, ["events", "forecasts", "alerts", "rejected", "state"]))
    resource = ConfigResource(ConfigResourceType.TOPIC, site.topic("state"))
    [response] = site.admin(lambda admin: admin.describe_configs([resource]))
    assert ("cleanup.policy", "compact") in [entry[:2] for entry in response.resources[0][-1]]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_json_and_msgpack_are_read_under_every_codec(running, codec):
    site, _ = running
    name = codec * 40
    packed = msgpack.packb([event(name, START_S + 60, 8), event(name, START_S + 120, 9)])
    site.send([event(name, START_S, 7), packed], compression_type=codec)
    records = site.read("forecasts", lambda got: sum(r.key == name.encode() for r in got) == 3)
    ours = [record for record in records if record.key == name.encode()]
    assert [json.loads(record.value)["previous"]["count"] for record in ours] == [7, 8, 9]
    # Stamped with the time of their events, they would be deleted by retention at once.
    assert all(abs(record.timestamp / 1000 - time.time()) < 3600 for record in ours)


def test_a_bad_message_is_rejected_with_its_bytes_key_reason_and_origin(running):
    site, worker = running
    bad = {
        "malformed": b'{"series": ',
        "bad_utf8": b'{"series": "\xff", "count": 1}',
        "negative_count": json.dumps(event("a", START_S, -3)).encode(),
        "missing_count": b'{"series": "a"}',
    }
    sent = site.send(bad.values(), key=lambda _: b"\x00\xfe")
    rejected = rejections(site, sent)
    assert {headers(record)["reason"]: record.value for record in rejected} == bad
    assert {record.key for record in rejected} == {b"\x00\xfe"}
    assert all(headers(record)["detail"] for record in rejected)
    assert until(lambda: worker.metric('countcast_rejected_total{reason="bad_utf8"}')) == 1


def test_a_list_is_copied_once_for_each_reason_and_its_good_events_count(running):
    site, _ = running
    items = [*[7] * 5000, event("listed", START_S, 4), event("listed", START_S, 5), 7]
    rejected = [headers(record) for record in rejections(site, site.send([items]))]
    assert {each["reason"]: each["items"] for each in rejected} == {
        "not_an_event": "0-4999,5002",
        "late": "5001",
    }
    assert site.counts()["listed"] == [(START_S, 4)]


def test_a_message_too_large_for_the_rejected_topic_is_cut_and_does_not_stop_the_stream(running):
    site, _ = running
    whole, cut = b" " * (2 << 20), b" " * (9 << 20)
    sent = site.send([whole, cut], compression_type="gzip", max_request_size=16 << 20)
    first, second = rejections(site, sent)
    assert (first.value, headers(first)["reason"]) == (whole, "too_large")
    assert "truncated" not in headers(first)
    assert headers(second)["truncated"] == str(len(cut))
    assert cut.startswith(second.value)


def test_an_event_with_no_timestamp_takes_that_of_its_message(running):
    site, _ = running
    [sent] = site.send([{"series": "untimed", "count": 2}])
    counts = until(lambda: site.counts().get("untimed"))
    assert counts == [(sent.timestamp // 60_000 * 60, 2)]


@pytest.mark.parametrize("name", ['a"b\n<script>', "=1+1", "東京"])
def test_an_odd_name_is_the_key_and_the_text_of_its_forecast(running, name):
    site, _ = running
    site.send([event(name, START_S)])
    records = site.read("forecasts", lambda got: any(r.key == name.encode() for r in got))
    assert name in [json.loads(record.value)["series"] for record in records]


def test_an_incident_goes_to_the_alerts_topic_keyed_by_series(running):
    site, _ = running
    counts = [20] * 500 + [200] * 12 + [20] * 100
    site.send([[event("spiky", START_S + 60 * n, count) for n, count in enumerate(counts)]])
    records = site.read("alerts", lambda got: len(got) >= 2)
    firing, resolved = (json.loads(record.value) for record in records)
    assert {record.key for record in records} == {b"spiky"}
    assert (firing["state"], resolved["state"]) == ("firing", "resolved")
    assert firing["id"] == resolved["id"]


def test_lag_is_what_an_open_transaction_holds_back_and_an_aborted_one_is_not_counted(running):
    site, worker = running

    def lag():
        return worker.metric('countcast_consumer_lag_messages{partition="0"}')

    async def abandon_three_events():
        producer = AIOKafkaProducer(bootstrap_servers=site.bootstrap, transactional_id=site.name)
        async with producer:
            await producer.begin_transaction()
            for n in range(3):
                message = json.dumps(event("aborted", START_S + 60 * n)).encode()
                await producer.send_and_wait(site.topic("events"), message)
            await asyncio.to_thread(until, lambda: lag() == 3)
            await producer.abort_transaction()

    asyncio.run(abandon_three_events())
    site.send([event("aborted", START_S + 600, 9)])
    assert until(lambda: site.counts().get("aborted")) == [(START_S + 600, 9)]
    until(lambda: lag() == 0)


def test_state_traffic_is_under_a_kilobyte_for_each_closed_bucket(tmp_path):
    site, series, buckets = Site(tmp_path, {"kind": "totals"}), 50, 240
    with site.worker():
        # Many commits, as a live stream has, and not one for the whole backlog.
        for n in range(0, buckets, 12):
            rounds = range(n, n + 12)
            site.send(
                [
                    [event(f"s{s}", START_S + 60 * r, s + r % 7) for s in range(series)]
                    for r in rounds
                ]
            )
            until(lambda sent=n + 12: sum(site.committed().values()) == sent)
        site.read("forecasts", lambda records: len(records) == series * buckets)
    state = site.read("state")
    written = sum(len(record.key) + len(record.value or b"") for record in state)
    assert sum(record.key.startswith(b"model/") for record in state) > series
    assert written / (series * buckets) < 1000
