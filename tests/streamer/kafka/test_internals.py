"""What internals.py assumes of aiokafka, so that an upgrade fails here."""

import asyncio
import base64
import contextlib
import os
import re
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, codec, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient
from aiokafka.cluster import ClusterMetadata
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.protocol.metadata import MetadataRequest, MetadataResponse_v1
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from countcast.streamer.kafka.client import internals
from countcast.streamer.kafka.client.brokers import Brokers
from countcast.streamer.kafka.client.clients import running
from countcast.streamer.kafka.client.internals import (
    Connections,
    Describe,
    ask,
    network_of,
    tasks_of,
)
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.metadata import description
from tests.support.in_process import eventually
from tests.support.kafka import Site
from tests.support.kafka_broker import own_broker
from tests.support.needs import ROOT, free_port

pytestmark = pytest.mark.xdist_group("kafka")
CLIENTS = [AIOKafkaConsumer, AIOKafkaProducer, AIOKafkaAdminClient]
BROKER, SILENT = 1, 9


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, partitions=1, bootstrap=own_broker().bootstrap)


@pytest.fixture
def silent_port():
    """Like a frozen broker's, it takes connections and answers nothing."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


@contextlib.asynccontextmanager
async def in_hand(site):
    admin = AIOKafkaAdminClient(bootstrap_servers=site.bootstrap)
    connections = Connections(admin)
    await admin.start()
    try:
        yield admin, connections
    finally:
        await admin.close()


def tell_of_silent_broker(client, port):
    brokers = [(BROKER, "127.0.0.1", own_broker().port, None), (SILENT, "127.0.0.1", port, None)]
    network_of(client).cluster.update_metadata(MetadataResponse_v1(brokers, BROKER, []))


def test_no_other_module_reaches_into_private_parts():
    public = r"( import|\.(abc|admin|errors)\b)"
    module = re.compile(rf"^\s*(from|import) aiokafka(?!{public})|\bnetwork_of\b", re.MULTILINE)
    name = re.compile(r"(?<!\bself)(?<!\bcls)\._(?!_)[a-z]|\"_[a-z]+\"")
    sources = {path: path.read_text() for path in Path(ROOT, "streamer").rglob("*.py")}
    users = {
        path: text for path, text in sources.items() if "kafka" in path.parts or "aiokafka" in text
    }
    for private in (module, name):
        assert [path.name for path in users if private.search(users[path])] == ["internals.py"]


@pytest.mark.parametrize("kind", CLIENTS)
async def test_every_client_has_a_network_that_it_starts_through_bootstrap(kind, site):
    dead = f"127.0.0.1:{free_port()}"
    client = kind(bootstrap_servers=dead)
    assert isinstance(network_of(client), AIOKafkaClient)
    connections = Connections(client)
    assert connections.bootstrap == dead
    connections.start_from([dead, site.bootstrap])
    await client.start()
    try:
        assert description(await ask(client, Describe(site.topic("events")))).leaders == {0: BROKER}
    finally:
        await (client.close() if kind is AIOKafkaAdminClient else client.stop())


async def test_a_start_gives_up_on_a_silent_address_and_tries_the_next(
    site, silent_port, monkeypatch
):
    monkeypatch.setattr(internals, "_BOOTSTRAP_S", 1)
    admin = AIOKafkaAdminClient(bootstrap_servers=site.bootstrap, request_timeout_ms=3_600_000)
    Connections(admin).start_from([f"127.0.0.1:{silent_port}", *[site.bootstrap] * 30])
    await admin.start()
    assert site.topic("events") in await admin.list_topics()
    await admin.close()


async def test_a_cut_ends_a_connection_being_opened_which_holds_up_all_others(site, silent_port):
    async with in_hand(site) as (admin, connections):
        tell_of_silent_broker(admin, silent_port)
        stuck = asyncio.create_task(ask(admin, MetadataRequest([]), SILENT))
        behind = asyncio.create_task(ask(admin, MetadataRequest([]), BROKER))
        assert not (await asyncio.wait([stuck, behind], timeout=0.3))[0]
        connections.cut({SILENT})
        with pytest.raises(errors.NodeNotReadyError):
            await asyncio.wait_for(stuck, 20)
        assert (await behind).brokers


async def test_a_cut_makes_an_idle_client_forget_a_broker_that_it_never_used(site, silent_port):
    async with in_hand(site) as (admin, connections):
        tell_of_silent_broker(admin, silent_port)
        connections.cut({SILENT})
        await eventually(lambda: network_of(admin).cluster.broker_metadata(SILENT) is None)


async def test_a_cut_fails_a_request_in_flight_and_keeps_away_for_a_while(site, monkeypatch):
    monkeypatch.setattr(internals, "_SHUN_S", 0.3)
    async with in_hand(site) as (admin, connections):
        await ask(admin, MetadataRequest([]), BROKER)
        waiting = asyncio.create_task(ask(admin, MetadataRequest([]), BROKER))
        await asyncio.sleep(0)
        connections.cut({BROKER})
        with pytest.raises(errors.NodeNotReadyError):
            await ask(admin, MetadataRequest([]), BROKER)
        with pytest.raises(errors.KafkaConnectionError) as raised:
            await waiting
        assert raised.value.retriable
        await asyncio.sleep(0.3)
        assert (await ask(admin, MetadataRequest([]), BROKER)).brokers


def test_only_a_broker_that_has_just_left_is_cut_and_the_last_to_answer_is_tried_first():
    brokers, cuts = Brokers("given:1"), []
    brokers.clients = [SimpleNamespace(cut=cuts.append)]
    for live in ({1: "a:1", 2: "b:1", 3: "c:1"}, {2: "b:1", 3: "c:1"}, {2: "b:1", 3: "c:1"}):
        brokers.heard("c:1", live)
    assert cuts == [{1}]
    assert brokers.addresses == ["c:1", "b:1", "given:1"]


async def test_the_background_tasks_of_a_client_are_found(site):
    consumer = AIOKafkaConsumer(
        site.topic("events"), bootstrap_servers=site.bootstrap, group_id="g"
    )
    producer = AIOKafkaProducer(bootstrap_servers=site.bootstrap)
    before = asyncio.all_tasks()
    async with running(consumer), running(producer):
        names = {
            task.get_coro().__name__ for each in (consumer, producer) for task in tasks_of(each)
        }
        assert names >= {"_fetch_requests_routine", "_coordination_routine", "_sender_routine"}
        assert isinstance(producer._message_accumulator, MessageAccumulator)
    await asyncio.sleep(0.1)
    assert asyncio.all_tasks() == before


async def test_a_batch_failed_while_it_awaits_a_retry_is_not_logged_but_other_errors_are(
    site, caplog
):
    async with running(AIOKafkaAdminClient(bootstrap_servers=site.bootstrap)):
        loop = asyncio.get_running_loop()
        handler, seen = loop.get_exception_handler(), []
        loop.set_exception_handler(lambda *call: (seen.append(call[1]), handler(*call)))
        accumulator, partition = MessageAccumulator(ClusterMetadata(), 1000, 0, 30), ("t", 0)
        delivery = await accumulator.add_message(TopicPartition(*partition), None, b"x", 1)
        accumulator.reenqueue(accumulator._pop_batch(partition))
        accumulator.fail_all(errors.ProducerFenced())
        with pytest.raises(errors.ProducerFenced):
            await delivery
        await asyncio.sleep(0)
        assert [type(each["exception"]) for each in seen] == [KeyError]
        assert "KeyError" not in caplog.text
        loop.call_soon({}.pop, "ours")
        await asyncio.sleep(0)
        assert "KeyError: 'ours'" in caplog.text


async def test_a_consumer_gives_our_messages_and_leaves_other_consumers_alone(site):
    sent = {"key": lambda _: b"k", "headers": [("h", b"1")]}
    [at] = await asyncio.to_thread(site.send, [b"v"], **sent)
    partition, found = TopicPartition(site.topic("events"), 0), []
    for ours in (True, False):
        async with running(AIOKafkaConsumer(bootstrap_servers=site.bootstrap)) as consumer:
            if ours:
                internals.yield_messages(consumer)
            consumer.assign([partition])
            consumer.seek(partition, 0)
            found.append(await consumer.getone())
    assert found[0] == Message(0, 0, at.timestamp, b"k", b"v", [("h", b"1")])
    assert found[1].topic == partition.topic


@pytest.mark.parametrize("most", [None, 1, 2, 5, 6])
async def test_our_polls_give_the_records_and_positions_that_aiokafka_would(site, most):
    await asyncio.to_thread(site.send, [b"%d" % n for n in range(6)])
    partition, ours, theirs = TopicPartition(site.topic("events"), 0), [], []
    for polls in (ours, theirs):
        async with running(AIOKafkaConsumer(bootstrap_servers=site.bootstrap)) as consumer:
            if polls is ours:
                internals.yield_messages(consumer)
            consumer.assign([partition])
            consumer.seek(partition, 1)
            while await consumer.position(partition) < 6:
                fetched = await consumer.getmany(timeout_ms=20_000, max_records=most)
                values = [each.value for each in fetched[partition]]
                polls.append((values, await consumer.position(partition)))
    assert ours == theirs
    assert [value for values, _ in ours for value in values] == [b"1", b"2", b"3", b"4", b"5"]


async def test_describing_a_topic_gives_its_id_where_the_broker_can_and_never_creates_it(site):
    class Old(Describe):
        def prepare(self, versions):
            return super().prepare({self.API_KEY: (0, 9)})

    Old._CLASSES = Describe._CLASSES
    async with in_hand(site) as (admin, _):
        new, old = [description(await ask(admin, k(site.topic("events")))) for k in (Describe, Old)]
        for kind in (Describe, Old):
            assert description(await ask(admin, kind(site.topic("absent")))).leaders == {}
        assert site.topic("absent") not in await admin.list_topics()
    assert new.brokers == old.brokers == {BROKER: site.bootstrap}
    assert old.topic_id is None
    stored = own_broker().folder / "data" / f"{site.topic('events')}-0" / "partition.metadata"
    await asyncio.to_thread(site.send, [b"so that the broker writes that file"])
    assert base64.urlsafe_b64decode(stored.read_text().split()[-1] + "==").hex() == new.topic_id


@pytest.mark.parametrize("size", [100, 200_000, 3_000_000])
def test_an_lz4_batch_of_any_size_is_read_whole_by_our_decoder(size, monkeypatch):
    value, batch = os.urandom(size), DefaultRecordBatchBuilder(2, 3, 0, -1, -1, -1, 1 << 23)
    batch.append(0, 0, b"key", value * 2, [])
    calls, decode = [], internals._lz4_decode
    monkeypatch.setattr(internals, "_lz4_decode", lambda data: calls.append(1) or decode(data))
    monkeypatch.setattr(f"{internals.DefaultRecordBatch.__module__}.lz4_decode", None)
    internals.decompress_quickly()
    [record] = MemoryRecords(bytes(batch.build())).next_batch()
    assert (record.value, calls) == (value * 2, [1])


def test_the_level_of_lz4_is_its_only_default():
    text = Path(__file__).read_bytes()
    internals.compress_quickly()
    assert codec.lz4_encode(text) == codec.lz4_encode(text, level=1) != codec.lz4_encode(text, 9)
