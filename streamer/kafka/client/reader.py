"""Reading committed messages from chosen partitions, at offsets that the caller keeps."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncIterator, Collection, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition, errors

from countcast.streamer.kafka.client.clients import running
from countcast.streamer.kafka.client.connection import DENIED, TRANSIENT, client_arguments, explain
from countcast.streamer.kafka.client.identity import Identity, TopicRemade
from countcast.streamer.kafka.client.internals import decompress_quickly, yield_messages
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

Offsets = dict[TopicPartition, int]
EARLIEST = -1
REMADE = -2
"""In place of an offset in a topic that has since been deleted and made again."""

_FETCH_WAIT_MS = 200
_FETCH_BYTES = 2 << 20
_MOST_RECORDS = 5000
_STALL_S = 30.0
_RETRY_S = 1.0


async def end_offsets(kafka: KafkaSettings, partitions: list[TopicPartition]) -> Offsets:
    async with running(_consumer(kafka)) as consumer:
        return dict(await consumer.end_offsets(partitions))


@contextlib.asynccontextmanager
async def reading(
    kafka: KafkaSettings, starts: Mapping[TopicPartition, int], events_id: str | None = None
) -> AsyncIterator["Reader"]:
    """Given the events topic's id, a poll raises TopicRemade sooner than read another's records."""
    reader = Reader(kafka, starts, events_id)
    try:
        yield reader
    finally:
        await reader.close()


class Reader:
    """It fetches only when polled, so a slow caller holds at most one fetch in memory.

    It outlasts a broker that is away, and replaces a consumer that has stalled.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        starts: Mapping[TopicPartition, int],
        events_id: str | None = None,
    ) -> None:
        self.offsets: Offsets = dict(starts)
        """The next offset of each partition, past any transaction markers."""
        self.lost: dict[TopicPartition, int] = {}
        """Offsets that no longer existed, so that reading went on from the nearest that did."""
        self._kafka = kafka
        self._ids = {kafka.topics.events: events_id} if events_id else {}
        self._consumer: Any = None
        self._stack = contextlib.AsyncExitStack()
        self._signs_of_life: dict[TopicPartition, tuple[object, float]] = {}

    async def poll(
        self, wait_s: float, only: Collection[TopicPartition] = ()
    ) -> dict[TopicPartition, list[Message]]:
        try:
            if self._consumer is None:
                await self._open()
                if REMADE in self.lost.values():
                    return {}  # As for any loss, the caller hears of it before what follows.
            return await self._poll(wait_s, only or self.offsets.keys())
        except (*DENIED, TopicRemade):
            raise
        except TRANSIENT as error:
            # While the broker is away the worker says so, once for all its readers.
            level = logging.WARNING if self._consumer else logging.DEBUG
            topic = next(iter(self.offsets)).topic
            log.log(level, "Reconnecting to topic %s: %s", topic, explain(error))
            await self.close()
            await asyncio.sleep(_RETRY_S)
            return {}

    def seek(self, partition: TopicPartition, offset: int) -> None:
        if offset >= 0 and offset != self.offsets[partition]:
            self.offsets[partition] = offset
            if self._consumer is not None:
                self._consumer.seek(partition, offset)

    def lag(self, partition: TopicPartition) -> int | None:
        """Unread offsets, open transactions included, as of `heard_s`."""
        end = self._consumer and self._consumer.highwater(partition)
        # A new leader can give an old end for a while, which says nothing of what is unread.
        return (
            None if end is None or end < self.offsets[partition] else end - self.offsets[partition]
        )

    def heard_s(self, partition: TopicPartition) -> float:
        """The wall time of the broker's last answer to a fetch."""
        heard_ms = self._consumer and self._consumer.last_poll_timestamp(partition)
        return heard_ms / 1000 if heard_ms else -math.inf

    async def close(self) -> None:
        self._consumer = None
        self._signs_of_life.clear()
        await self._stack.aclose()

    async def _open(self) -> None:
        consumer = await self._stack.enter_async_context(running(_consumer(self._kafka)))
        yield_messages(consumer)
        decompress_quickly()
        self._identity = Identity(consumer, self._ids)
        if fresh := [each for each, offset in self.offsets.items() if offset < 0]:
            starts = await consumer.beginning_offsets(fresh)
            self.lost |= {each: REMADE for each in fresh if self.offsets[each] == REMADE}
            self.offsets |= starts
        consumer.assign(list(self.offsets))
        for partition, offset in self.offsets.items():
            consumer.seek(partition, offset)
        self._consumer = consumer

    async def _poll(
        self, wait_s: float, partitions: Collection[TopicPartition]
    ) -> dict[TopicPartition, list[Message]]:
        consumer = self._consumer
        self._check_progress(partitions)
        # getmany does not yield while it has records in hand.
        await asyncio.sleep(0)
        try:
            fetched = await consumer.getmany(
                *partitions, timeout_ms=1000 * wait_s, max_records=_MOST_RECORDS
            )
        except errors.OffsetOutOfRangeError as error:
            await self._identity.check(error.args[0])
            await self._skip_to_nearest(error.args[0])
            return {}
        await self._identity.check(fetched)
        for partition in partitions:
            self.offsets[partition] = await consumer.position(partition)
        return dict(fetched)

    async def _skip_to_nearest(self, missing: Offsets) -> None:
        """From past the end, going back to the start would count everything again."""
        starts = await self._consumer.beginning_offsets(list(missing))
        ends = await self._consumer.end_offsets(list(missing))
        for partition, offset in missing.items():
            nearest = min(max(offset, starts[partition]), ends[partition])
            self._consumer.seek(partition, nearest)
            self.offsets[partition] = nearest
            if nearest != offset:
                self.lost.setdefault(partition, offset)

    def _check_progress(self, polled: Collection[TopicPartition]) -> None:
        now = time.monotonic()
        for partition, offset in self.offsets.items():
            sign = (offset, self.heard_s(partition))
            last, since = self._signs_of_life.get(partition, (None, now))
            if sign != last or partition not in polled:
                self._signs_of_life[partition] = (sign, now)
            elif now - since > _STALL_S:
                raise TimeoutError


def _consumer(kafka: KafkaSettings) -> Any:
    return AIOKafkaConsumer(
        **client_arguments(kafka),
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        fetch_max_wait_ms=_FETCH_WAIT_MS,
        max_partition_fetch_bytes=_FETCH_BYTES,
    )
