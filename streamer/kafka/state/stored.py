"""The state topic: each engine's records, and beside them the position in its input."""

import asyncio
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence

import msgspec
from aiokafka import TopicPartition

from countcast.streamer.common.errors import StateError, UserError
from countcast.streamer.kafka.client.clients import DEADLINE_S
from countcast.streamer.kafka.client.offsets import acknowledged_end, group_offsets
from countcast.streamer.kafka.client.reader import EARLIEST, REMADE, Offsets, reading
from countcast.streamer.kafka.layout import MOVE_STATE, Layout, partitions_changed, remade_smaller
from countcast.streamer.kafka.routing.lanes import Cursor
from countcast.streamer.settings.kafka import KafkaSettings

DRIVER = "driver/"
POSITION = f"{DRIVER}position"
ROUTER_POSITION = f"{DRIVER}router"
"""Where routers with no position of their own start. Each keeps its own under this and `/N`."""
PARALLEL = 2
"""The version of a position that a release with a single router must not go on from."""
_CHECKSUM_BYTES = 4
_PAUSE_EVERY = 20  # Often, so that the next fetch is under way meanwhile.


class DamagedPosition(StateError):
    """A position that cannot be read, as distinct from one that is too new."""


class _Versioned(msgspec.Struct):
    version: int


class Position(_Versioned):
    """The group's own offsets are only a copy, since Kafka forgets them after a week's rest."""

    group: str
    events: str
    partitions: int
    repartitioned: bool
    read_to: list[tuple[str, int, int]]
    cursors: list[Cursor] = []
    topic_ids: dict[str, str] = {}
    checksum: bytes = b""
    """Of its key and all the bytes before these, so it stays last. Formats 1 and 2 have none."""

    @property
    def offsets(self) -> Offsets:
        return {TopicPartition(topic, number): offset for topic, number, offset in self.read_to}

    def remade(self, ids: Mapping[str, str]) -> set[str]:
        """The topics that had another id when it was stored."""
        return {topic for topic, old in self.topic_ids.items() if ids.get(topic, old) != old}

    def given(self, ids: Mapping[str, str]) -> "Position":
        """Without what it says of topics that have been made again."""
        remade = self.remade(ids)
        read_to = [(topic, n, REMADE if topic in remade else at) for topic, n, at in self.read_to]
        cursors = [] if any(topic in remade for topic, _, _ in read_to) else self.cursors
        return msgspec.structs.replace(self, read_to=read_to, cursors=cursors)


def encode_position(
    layout: Layout,
    offsets: Offsets,
    cursors: Sequence[Cursor] = (),
    version: int = 1,
    key: str = POSITION,
) -> bytes:
    kafka = layout.kafka
    read_to = [(each.topic, each.partition, offset) for each, offset in offsets.items()]
    shape = (kafka.group, kafka.topics.events, layout.partitions, kafka.repartition)
    version = PARALLEL if cursors else version
    blank = bytes(_CHECKSUM_BYTES)
    position = Position(version, *shape, read_to, list(cursors), dict(layout.ids), blank)
    record = msgspec.msgpack.encode(position)
    return record.removesuffix(blank) + _checksum(key, record)


def _checksum(key: str, record: bytes) -> bytes:
    covered = record[:-_CHECKSUM_BYTES]
    return zlib.crc32(covered, zlib.crc32(key.encode())).to_bytes(_CHECKSUM_BYTES)


def decode_position(record: bytes, topic: str, key: str = POSITION) -> Position:
    try:
        if msgspec.msgpack.decode(record, type=_Versioned).version > PARALLEL:
            raise StateError(f"topic {topic} was written by a newer countcast; upgrade this one")
        position = msgspec.msgpack.decode(record, type=Position)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise _damaged(topic, key, "it cannot be read") from None
    if position.checksum and position.checksum != _checksum(key, record):
        raise _damaged(topic, key, "its checksum is wrong")
    return position


def check_positions(records: Mapping[str, bytes], topic: str) -> None:
    """All in a partition, since one whose key has changed would be taken for one never stored."""
    for key in records:
        if key.startswith(DRIVER):
            decode_position(records[key], topic, key)
    if "meta" in records and POSITION not in records:
        raise _damaged(topic, POSITION, "it is missing")


def _damaged(topic: str, key: str, why: str) -> DamagedPosition:
    return DamagedPosition(
        f"topic {topic} holds a damaged position at {key!r}: {why}. Nothing was changed. "
        f"To rebuild it, {MOVE_STATE}"
    )


def own_position(record: bytes | None, layout: Layout, key: str = POSITION) -> Position | None:
    """The stored position, provided that it was kept for this group and this layout."""
    if record is None:
        return None
    kafka, topics = layout.kafka, layout.kafka.topics
    position = decode_position(record, topics.state, key)
    if (position.group, position.events) != (kafka.group, topics.events):
        raise UserError(
            f"topic {topics.state} holds the state of group {position.group!r}, reading "
            f"{position.events}. Set kafka.topics.state to a topic of this group's own or, to "
            f"take that state over, {MOVE_STATE}"
        )
    if position.repartitioned != kafka.repartition:
        raise UserError(
            "kafka.repartition has changed, or views on several partitions have turned it on or "
            f"off, which moves series; {MOVE_STATE}"
        )
    if position.partitions != layout.partitions:
        raise partitions_changed(layout.input, position.partitions, layout.partitions)
    routers, events = len(position.cursors), layout.counts[topics.events]
    if topics.events in position.remade(layout.ids) and events < routers:
        raise remade_smaller(topics.events, routers, events)
    return position.given(layout.ids)


async def resume_from(
    kafka: KafkaSettings, known: Offsets, partitions: Iterable[TopicPartition]
) -> Offsets:
    """The stored offsets; failing those the group's, which an operator can preset."""
    starts = {each: known.get(each, EARLIEST) for each in partitions}
    if unknown := [each for each in starts if each not in known]:
        starts |= await group_offsets(kafka, unknown)
    return starts


async def read_state(
    kafka: KafkaSettings, number: int, wanted: Callable[[str], bool] = bool
) -> dict[str, bytes]:
    """The latest value of each live key."""
    records: dict[str, bytes] = {}

    def take(key: str, value: bytes | None) -> None:
        if value is None:
            records.pop(key, None)
        elif wanted(key):
            records[key] = value

    await scan_state(kafka, number, take)
    return records


async def scan_state(
    kafka: KafkaSettings, number: int, take: Callable[[str, bytes | None], None]
) -> None:
    """Each record in turn, up to a moment when no transaction was open. None deletes a key."""
    partition = TopicPartition(kafka.topics.state, number)
    loop = asyncio.get_running_loop()
    end = await acknowledged_end(kafka, partition)
    # A crashed writer's transaction can stay open for DEADLINE_S.
    async with reading(kafka, {partition: EARLIEST}) as reader, asyncio.timeout(None) as deadline:
        reached = None
        while reader.offsets[partition] < end or reader.lag(partition) != 0:
            if reached != (reached := reader.offsets[partition]):
                deadline.reschedule(loop.time() + 2 * DEADLINE_S)
            for count, record in enumerate((await reader.poll(0.02)).get(partition, ()), 1):
                take((record.key or b"").decode(errors="replace"), record.value)
                if count % _PAUSE_EVERY == 0:
                    await asyncio.sleep(0)
