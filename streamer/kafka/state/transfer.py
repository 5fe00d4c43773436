"""Exporting the state topic to a file, and laying a file out over the state topic."""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from aiokafka import TopicPartition

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.clients import DEADLINE_S, admin_client, patiently
from countcast.streamer.kafka.client.connection import DENIED, TRANSIENT, denied, explain, reach
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import EARLIEST, Offsets, end_offsets, reading
from countcast.streamer.kafka.client.topics import Catalogue
from countcast.streamer.kafka.client.writer import writing
from countcast.streamer.kafka.layout import Layout, partitions_wanted, prepare, routing
from countcast.streamer.kafka.routing.envelope import Bundle, Envelope, unseal
from countcast.streamer.kafka.routing.keys import partition_of
from countcast.streamer.kafka.routing.lanes import Cursor
from countcast.streamer.kafka.routing.router import ROUTER, router_name
from countcast.streamer.kafka.state.stored import (
    DRIVER,
    POSITION,
    ROUTER_POSITION,
    DamagedPosition,
    decode_position,
    encode_position,
    read_state,
)
from countcast.streamer.settings.kafka import KafkaSettings
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.portable import export_state, import_state

Records = list[tuple[str, bytes]]

_IMPORT_S = 900
"""The longest transaction that a broker allows by default."""


@dataclass
class _Existing:
    """What the state topic holds before an import."""

    keys: list[set[str]] = field(default_factory=list)
    offsets: Offsets = field(default_factory=dict)
    cursors: dict[int, list[Cursor]] = field(default_factory=dict)
    routed: bool = False


def export_topic(path: Path, settings: Settings) -> int:
    """Workers may be running. Each partition is taken as of one of its commits."""
    kafka = settings.kafka
    with _explained(kafka):
        count = asyncio.run(_count_partitions(kafka, kafka.topics.state))
        if not count:
            raise UserError(f"topic {kafka.topics.state} does not exist; check kafka.topics.state")
        partitions = (asyncio.run(read_state(kafka, number)).items() for number in range(count))
        return export_state(path, partitions, settings)


def import_topic(path: Path, settings: Settings, replace: bool) -> list[Records]:
    """All of it is written or none. Reading goes on from where the replaced state had got to."""
    kafka = settings.kafka
    with _explained(kafka):
        events = asyncio.run(_count_partitions(kafka, kafka.topics.events)) or kafka.partitions
        kafka = routing(kafka, bool(settings.views), events)
        existing = asyncio.run(_survey(kafka, replace))
        count = partitions_wanted(kafka, events, len(existing.keys))
        partitioner = "murmur2" if kafka.repartition else kafka.partitioner
        shares = import_state(
            path, settings, count, lambda name: partition_of(name, count, partitioner)
        )
        asyncio.run(_rewrite(kafka, existing, shares))
    return shares


@contextlib.contextmanager
def _explained(kafka: KafkaSettings) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except DENIED as error:
        raise denied(error) from None
    except TRANSIENT as error:
        raise UserError(f"Kafka at {kafka.bootstrap}: {explain(error)}; try again") from None


async def _count_partitions(kafka: KafkaSettings, topic: str) -> int:
    await reach(kafka)
    async with admin_client(kafka) as admin:
        return await Catalogue(admin, kafka).partitions(topic)


async def _topic_ids(kafka: KafkaSettings) -> dict[str, str]:
    async with admin_client(kafka) as admin:
        catalogue, events = Catalogue(admin, kafka), kafka.topics.events
        return await catalogue.ids([events] if await catalogue.partitions(events) else [])


async def _survey(kafka: KafkaSettings, replace: bool) -> _Existing:
    existing, topic = _Existing(), kafka.topics.state
    if not (count := await _count_partitions(kafka, topic)):
        return existing
    await _refuse_live_workers(kafka)
    ids = await _topic_ids(kafka)
    routers = map(router_name, range(await _count_partitions(kafka, kafka.topics.events)))
    for name in (ROUTER, *routers, *range(count)):
        async with writing(kafka, name):
            pass  # A worker that was only frozen can now commit nothing.
    for number in range(count):
        records = await read_state(kafka, number)
        if records and not replace:
            raise UserError(f"topic {topic} already holds state; add --replace to overwrite it")
        existing.keys.append(set(records))
        # In this order, a router's own position comes after the one that it started from.
        for key in sorted(key for key in records if key.startswith(DRIVER)):
            # Replacing damaged state is one of the uses of an import.
            with contextlib.suppress(DamagedPosition):
                position = decode_position(records[key], topic, key).given(ids)
                existing.offsets |= position.offsets
                existing.cursors.setdefault(number, []).extend(position.cursors)
                existing.routed |= position.repartitioned
    if existing.routed:
        await _refuse_unread_routing(kafka, existing)
    return existing


async def _refuse_live_workers(kafka: KafkaSettings) -> None:
    async with admin_client(kafka) as admin:
        [response] = await patiently(lambda: admin.describe_consumer_groups([kafka.group]))
    if response.to_object()["groups"][0]["members"]:
        raise UserError(
            f"group {kafka.group!r} has workers running; stop them all first "
            "(one that was killed counts until kafka.session_timeout has passed)"
        )


async def _refuse_unread_routing(kafka: KafkaSettings, existing: _Existing) -> None:
    """Events that were routed but not yet counted would be passed over."""
    topic = kafka.topics.repartition
    partitions = [TopicPartition(topic, n) for n in range(await _count_partitions(kafka, topic))]
    starts = {each: existing.offsets.get(each, EARLIEST) for each in partitions}
    async with reading(kafka, starts) as reader, asyncio.timeout(DEADLINE_S):
        while any(reader.lag(each) != 0 for each in partitions):
            for each, records in (await reader.poll(0.05)).items():
                cursors = existing.cursors.get(each.partition, [])
                if any(_is_uncounted(record, topic, cursors) for record in records):
                    raise UserError(
                        f"topic {topic} has events that are not yet counted. Stop the producers, "
                        "run a worker with the old settings until its lag is zero, and export again"
                    )


def _is_uncounted(record: Message, topic: str, cursors: list[Cursor]) -> bool:
    if record.key is None:
        return bool(unseal(record, topic, Bundle).messages)
    offset, counted = next((each[1:] for each in cursors if b"%d" % each[0] == record.key), (0, 0))
    parts = unseal(record, topic, Envelope).parts[counted if record.offset == offset else 0 :]
    return record.offset >= offset and any(part.events for part in parts)


async def _rewrite(kafka: KafkaSettings, existing: _Existing, shares: list[Records]) -> None:
    layout = await prepare(kafka, regrow=True)
    positions = await _positions(layout, existing.offsets)
    async with writing(kafka, "import", _IMPORT_S) as writer:
        for number in range(max(len(shares), len(existing.keys))):
            old = existing.keys[number] if number < len(existing.keys) else ()
            records: dict[str, bytes | None] = dict.fromkeys(old)
            if number < len(shares):
                records.update(shares[number])
                records.update(positions[number])
            keyed = ((number, key.encode(), value) for key, value in records.items())
            await writer.send(kafka.topics.state, keyed)
        await writer.commit({})


async def _positions(layout: Layout, before: Offsets) -> list[dict[str, bytes]]:
    """The events topic resumes where it was, and the internal topics at their ends."""
    kafka, topics = layout.kafka, layout.kafka.topics
    events = {each: offset for each, offset in before.items() if each.topic == topics.events}
    inputs = [TopicPartition(layout.input, number) for number in range(layout.partitions)]
    starts = await end_offsets(kafka, inputs) if kafka.repartition else dict(events)
    claimed = [TopicPartition(topics.claims, 0)]
    claims = await end_offsets(kafka, claimed) if layout.can_split else {}
    boxes = [
        TopicPartition(topics.groups, n)
        for n in range(await _count_partitions(kafka, topics.groups))
    ]
    starts |= await end_offsets(kafka, boxes) if boxes else {}
    own = [
        {tp: at for tp, at in starts.items() if tp.partition == n} for n in range(layout.partitions)
    ]
    positions = [{POSITION: encode_position(layout, claims | offsets)} for offsets in own]
    if kafka.repartition:
        positions[0][ROUTER_POSITION] = encode_position(layout, events, key=ROUTER_POSITION)
    return positions
