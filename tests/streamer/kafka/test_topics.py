"""Topics that are made again, cut short, compacted or hard to create, on a real broker."""

import asyncio
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.admin import CreateAclsRequest
from aiokafka.protocol.commit import OffsetFetchRequest

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka import layout
from countcast.streamer.kafka.client import identity, offsets
from countcast.streamer.kafka.client.clients import admin_client, running
from countcast.streamer.kafka.client.identity import TopicRemade
from countcast.streamer.kafka.client.internals import ask
from countcast.streamer.kafka.client.reader import EARLIEST, REMADE, reading
from countcast.streamer.kafka.client.topics import Catalogue
from countcast.streamer.kafka.client.writer import writing
from countcast.streamer.kafka.input.feed import report_loss
from countcast.streamer.kafka.layout import Layout, prepare
from countcast.streamer.kafka.state.stored import (
    encode_position,
    own_position,
    read_state,
    resume_from,
)
from countcast.streamer.settings.kafka import KafkaSettings
from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event
from tests.support.kafka_broker import PASSWORD, USER, own_broker

pytestmark = pytest.mark.xdist_group("kafka")
# Codes of Kafka's protocol.
TOPIC, PREFIXED, ALLOW = 2, 4, 3
READ, WRITE, CREATE = 3, 4, 5


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, {"stream.lateness": 0}, bootstrap=own_broker().bootstrap)


@pytest.fixture
def kafka(site):
    return site.kafka


def minutes(first, last):
    return [event("a", START_S + 60 * n, 1 + n % 5) for n in range(first, last)]


def remake(site):
    """A worker's consumers can have the broker create it first."""
    site.admin(lambda admin: admin.delete_topics([site.topic("events")]))
    site.admin(lambda admin: Catalogue(admin, site.kafka).ensure(site.topic("events"), 1))


@pytest.mark.parametrize("routed", [False, True])
def test_an_events_topic_that_is_made_again_is_read_from_its_start(site, routed):
    site.settings["kafka.repartition"] = routed
    site.create("events", 1)
    site.send(minutes(0, 10))
    with site.worker() as worker:
        site.counts(9)
        assert worker.stop() == 0
        remake(site)
        site.send(minutes(15, 40))
        worker.start()
        site.counts(34)
        remake(site)  # And now under a worker that runs.
        site.send(minutes(40, 80))
        wanted = [(START_S + 60 * n, 1 + n % 5) for n in [*range(10), *range(15, 79)]]
        assert site.counts(74) == {"a": wanted}
        assert worker.log.count(f"Topic {site.topic('events')} was deleted and made again") == 2
        assert "Traceback" not in worker.log


@pytest.mark.parametrize(("polling", "refill"), [(True, 9), (False, 9), (False, 1)])
async def test_a_reader_never_goes_on_in_a_new_topic_from_the_old_ones_offset(
    site, kafka, monkeypatch, polling, refill
):
    monkeypatch.setattr(identity, "_PAUSE_S", math.inf if polling else 0.01)
    events_id = (await prepare(kafka)).events_id
    await asyncio.to_thread(site.send, [b"old"] * 3)
    events = TopicPartition(kafka.topics.events, 0)

    def refill_anew():
        remake(site)
        site.send([b"new"] * refill)

    async def find_nothing():
        while True:
            assert await source.poll(0.05) == {}
            assert not source.lost

    async with reading(kafka, {events: 0}, events_id) as source, asyncio.timeout(60):
        while source.offsets[events] < 3:
            await source.poll(0.05)
        if polling:
            await asyncio.sleep(0.05)  # A fetch is now waiting at the broker.
            refilled = asyncio.create_task(asyncio.to_thread(refill_anew))
        else:
            refilled = asyncio.sleep(0)
            with ThreadPoolExecutor(1) as thread:  # It holds the loop, as a freeze would.
                thread.submit(refill_anew).result()
        with pytest.raises(TopicRemade):
            await find_nothing()
        await refilled


def test_a_position_is_void_only_for_a_topic_whose_id_is_known_to_have_changed():
    kafka = KafkaSettings(repartition=True)
    events, routed = kafka.topics.events, TopicPartition(kafka.topics.repartition, 0)

    def resumed(before, now, partitions=2):
        old = Layout(kafka, 1, {events: 2}, 0, before)
        record = encode_position(old, {routed: 7}, [(0, 7, 0), (1, 8, 0)])
        position = own_position(record, Layout(kafka, 1, {events: partitions}, 0, now))
        return position.offsets[routed], len(position.cursors)

    one, two = {routed.topic: "1"}, {routed.topic: "2"}
    assert resumed(one, one) == resumed({}, one) == resumed(one, {}) == (7, 2)
    assert resumed({events: "1"}, {events: "2"}) == (7, 2)
    assert resumed(one, two) == (REMADE, 0)
    with pytest.raises(UserError, match=r"made again with 1 partitions.*until it has 2"):
        resumed({events: "1"}, {events: "2"}, partitions=1)


async def test_from_past_the_end_reading_goes_on_at_the_end(site, kafka, caplog):
    await prepare(kafka)
    await asyncio.to_thread(site.send, [b"old"] * 3)
    events = TopicPartition(kafka.topics.events, 0)
    async with reading(kafka, {events: 50}) as source, asyncio.timeout(60):
        while not report_loss(source, events):
            assert await source.poll(0.05) == {}
        await asyncio.to_thread(site.send, [b"new"])
        while not (fetched := await source.poll(0.05)):
            pass
    assert [each.value for each in fetched[events]] == [b"new"]
    assert f"offset 50 of topic {events.topic}, partition 0, is past its end" in caplog.text


def test_an_empty_control_batch_is_passed_over_in_events_and_in_state(site, kafka):
    quick = {"segment.ms": "50", "delete.retention.ms": "50", "min.cleanable.dirty.ratio": "0.001"}
    site.create("state", 1, {"cleanup.policy": "compact", **quick})
    state = kafka.topics.state
    partition = TopicPartition(state, 0)

    async def fence_an_open_transaction():
        """Compaction keeps the batch of a producer's last marker if that epoch wrote nothing."""
        old = AIOKafkaProducer(bootstrap_servers=site.bootstrap, transactional_id=f"{state}.0")
        async with running(old):
            await old.begin_transaction()
            await old.send_and_wait(state, b"aborted", b"aborted")
            async with writing(kafka, 0):
                pass

    async def stops_aiokafka():
        plain = AIOKafkaConsumer(bootstrap_servers=site.bootstrap, isolation_level="read_committed")
        async with running(plain):
            plain.assign([partition])
            plain.seek(partition, (await plain.beginning_offsets([partition]))[partition])
            try:
                while not await plain.getmany(timeout_ms=50):
                    pass
            except errors.KafkaError as error:
                return "Control batch did not contain any records" in str(error)

    async def values():
        found = set()
        async with reading(kafka, {partition: EARLIEST}) as source, asyncio.timeout(20):
            while source.lag(partition) != 0:
                found |= {each.value for each in (await source.poll(0.05)).get(partition, ())}
        return found

    asyncio.run(fence_an_open_transaction())
    until(lambda: site.send([b"kept"], "state") and asyncio.run(stops_aiokafka()))
    assert asyncio.run(values()) == {b"kept"}
    assert asyncio.run(read_state(kafka, 0)) == {"key": b"kept"}


async def settings_of(kafka, topic):
    async with admin_client(kafka) as admin:
        return await Catalogue(admin, kafka).configuration(topic)


async def test_a_topic_is_created_without_the_setting_that_kafka_refuses(
    kafka, monkeypatch, caplog
):
    monkeypatch.setitem(layout._COMPACTED, "segment.bytes", 1)
    await prepare(kafka)
    found = await settings_of(kafka, kafka.topics.state)
    assert (found["cleanup.policy"], found["segment.ms"]) == ("compact", "600000")
    assert f"Creating topic {kafka.topics.state} without segment.bytes:" in caplog.text


def refuse(monkeypatch, setting):
    """As a managed service does whose policy's message names no setting."""
    create = AIOKafkaAdminClient.create_topics

    async def under_policy(admin, topics):
        if setting not in topics[0].topic_configs:
            return await create(admin, topics)
        return SimpleNamespace(topic_errors=[("", errors.PolicyViolationError.errno, "No.")])

    monkeypatch.setattr(AIOKafkaAdminClient, "create_topics", under_policy)


async def test_a_refusal_that_names_no_setting_leaves_only_compaction(kafka, monkeypatch):
    refuse(monkeypatch, "min.cleanable.dirty.ratio")
    await prepare(kafka)
    found = await settings_of(kafka, kafka.topics.state)
    assert (found["cleanup.policy"], found["min.cleanable.dirty.ratio"]) == ("compact", "0.5")


async def test_a_state_topic_is_never_created_without_compaction(kafka, monkeypatch):
    refuse(monkeypatch, "cleanup.policy")
    with pytest.raises(UserError, match=f"{kafka.topics.state} is absent, and cannot be created"):
        await prepare(kafka)


async def test_a_state_topic_whose_settings_are_hidden_is_not_taken_for_compacted(site):
    await asyncio.to_thread(site.create, "state", 1, {"cleanup.policy": "delete"})
    broker = own_broker()
    async with admin_client(site.kafka) as admin:
        for operation in (READ, WRITE, CREATE):
            rule = (TOPIC, site.name, PREFIXED, f"User:{USER}", "*", operation, ALLOW)
            await ask(admin, CreateAclsRequest(*rule))
    site.settings |= {
        "kafka.bootstrap": broker.secure,
        "kafka.tls.ca_file": str(broker.certificate),
        "kafka.sasl.username": USER,
        "kafka.sasl.password": PASSWORD,
    }
    with pytest.raises(UserError, match="grant DescribeConfigs"):
        await prepare(site.kafka)


async def test_a_coordinator_that_is_still_loading_does_not_hide_a_preset_offset(
    kafka, monkeypatch
):
    await prepare(kafka)
    events = TopicPartition(kafka.topics.events, 0)
    async with writing(kafka, 0) as writer:
        await writer.commit({events: 41})
    loading = [SimpleNamespace(error_code=errors.CoordinatorLoadInProgressError.errno, topics=[])]

    async def ask_while_loading(admin, request, node):
        assert isinstance(request, OffsetFetchRequest)
        return loading.pop() if loading else await ask(admin, request, node)

    monkeypatch.setattr(offsets, "ask", ask_while_loading)
    async with writing(kafka, 0):
        assert await resume_from(kafka, {}, [events]) == {events: 41}
    assert not loading
