"""The reader, the writer and the state topic, against the real broker and aiokafka's traps."""

import asyncio
import os
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from countcast.streamer.common.errors import StateError, UserError
from countcast.streamer.kafka.client import reader as reader_module
from countcast.streamer.kafka.client import writer as writer_module
from countcast.streamer.kafka.client.reader import EARLIEST, reading
from countcast.streamer.kafka.client.writer import writing
from countcast.streamer.kafka.layout import prepare
from countcast.streamer.kafka.state.stored import decode_position, read_state, resume_from
from tests.support.daemon import until
from tests.support.kafka import Site
from tests.support.kafka_broker import own_broker

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, bootstrap=own_broker().bootstrap)


@pytest.fixture
def kafka(site):
    return site.kafka


async def put(writer, kafka, key, value):
    await writer.send(kafka.topics.state, [(0, key, value)])


async def test_a_new_owner_fences_the_old_whose_open_transaction_is_never_seen(kafka):
    await prepare(kafka)
    async with writing(kafka, 0) as old:
        await put(old, kafka, b"a", b"committed")
        await old.commit({})
        for _ in range(3):  # More than a batch, so that some of it reaches the broker.
            await put(old, kafka, b"a", bytes(400_000))
        async with writing(kafka, 0) as new:
            assert await read_state(kafka, 0) == {"a": b"committed"}
            with pytest.raises(KafkaError):
                await old.commit({TopicPartition(kafka.topics.events, 0): 7})
            await put(new, kafka, b"b", b"new")
            await new.commit({})
    assert await read_state(kafka, 0) == {"a": b"committed", "b": b"new"}
    events = TopicPartition(kafka.topics.events, 0)
    assert await resume_from(kafka, {}, [events]) == {events: EARLIEST}


async def test_nothing_commits_when_one_send_has_failed(kafka):
    await prepare(kafka)
    async with writing(kafka, 0) as writer:
        await put(writer, kafka, b"a", b"small")
        await writer.send(kafka.topics.forecasts, [(0, b"a", os.urandom(2 << 20))])
        with pytest.raises(UserError, match=f"{kafka.topics.forecasts} .* max.message.bytes"):
            await writer.commit({})
    assert await read_state(kafka, 0) == {}


async def test_a_stuck_output_holds_the_sender_back_and_then_times_out(kafka, monkeypatch):
    await prepare(kafka)
    broker, taken, tasks = own_broker().process, 0, asyncio.all_tasks()

    def endless():
        nonlocal taken
        while True:
            taken += 100_000
            yield 0, b"a", bytes(100_000)

    try:
        async with writing(kafka, 0) as writer:
            await put(writer, kafka, b"a", b"first")
            await writer.commit({})
            monkeypatch.setattr(writer_module, "DEADLINE_S", 0.5)
            monkeypatch.setattr(writer_module, "_ABORT_S", 0.1)
            broker.send_signal(signal.SIGSTOP)
            with pytest.raises(TimeoutError):
                await writer.send(kafka.topics.state, endless())
    finally:
        broker.send_signal(signal.SIGCONT)
    assert taken < 4 << 20
    await asyncio.sleep(0.1)
    assert asyncio.all_tasks() == tasks


async def test_a_consumer_that_stalls_is_replaced_and_misses_nothing(site, kafka, monkeypatch):
    await prepare(kafka)
    monkeypatch.setattr(reader_module, "_STALL_S", 0.5)
    events, values = TopicPartition(kafka.topics.events, 0), []
    async with reading(kafka, {events: EARLIEST}) as reader, asyncio.timeout(60):
        for value in (b"before", b"after"):
            await asyncio.to_thread(site.send, [value])
            while value not in values:
                values += [record.value for record in (await reader.poll(0.05)).get(events, ())]
            reader._consumer.pause(events)  # To its caller, just what a silent stall looks like.
    assert values == [b"before", b"after"]


def test_compaction_bounds_what_a_restore_reads(site, kafka):
    quick = {"cleanup.policy": "compact", "segment.ms": "50", "min.cleanable.dirty.ratio": "0.01"}
    site.create("state", 1, quick)

    async def overwrite(times):
        async with writing(kafka, 0) as writer:
            for n in range(times):
                await put(writer, kafka, b"kept", b"%d" % n)
                await put(writer, kafka, b"gone", b"x" if n < times - 1 else None)
                await writer.commit({})

    asyncio.run(overwrite(30))
    until(lambda: asyncio.run(overwrite(1)) or len(site.read("state")) < 20)
    asyncio.run(overwrite(3))
    assert asyncio.run(read_state(kafka, 0)) == {"kept": b"2"}


def test_a_state_topic_that_retention_would_empty_is_refused(site, kafka):
    site.create("state", 1, {"cleanup.policy": "compact,delete"})
    with pytest.raises(UserError, match=r"set its cleanup\.policy to compact"):
        asyncio.run(prepare(kafka))


async def test_a_topic_that_cannot_be_created_names_the_cause(kafka):
    with pytest.raises(UserError, match=r"cannot be created: .*replication factor"):
        await prepare(kafka.model_copy(update={"replication": 3}))


async def test_with_no_stored_position_reading_starts_at_the_groups_offset(kafka):
    await prepare(kafka)
    events = TopicPartition(kafka.topics.events, 0)
    async with writing(kafka, 0) as writer:
        await writer.commit({events: 41})
    async with writing(kafka, 0):
        assert await resume_from(kafka, {}, [events]) == {events: 41}
        assert await resume_from(kafka, {events: 5}, [events]) == {events: 5}


@pytest.mark.parametrize(
    ("record", "cause"), [(b"\x81\xa7version\x03", "newer countcast"), (b"\xc1", "damaged")]
)
def test_a_position_that_cannot_be_read_is_an_error(record, cause):
    with pytest.raises(StateError, match=cause):
        decode_position(record, "state")
