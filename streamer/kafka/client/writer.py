"""Writing in transactions, under an id that fences whoever held it before."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any

from aiokafka import AIOKafkaProducer, errors

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.clients import DEADLINE_S, running
from countcast.streamer.kafka.client.connection import TRANSIENT, producer_arguments
from countcast.streamer.kafka.client.internals import compress_quickly
from countcast.streamer.kafka.client.reader import Offsets
from countcast.streamer.settings.kafka import KafkaSettings

Headers = Sequence[tuple[str, bytes]]
Outgoing = tuple[int, bytes | None, bytes | None]
"""A partition, a key and a value."""

_BATCH_BYTES = 512 << 10
_ABORT_S = 2
_TURN_S = 0.015


@contextlib.asynccontextmanager
async def writing(
    kafka: KafkaSettings, name: int | str, timeout_s: int = DEADLINE_S
) -> AsyncIterator["Writer"]:
    """Once this is entered, the id's last transaction has ended and its last holder is fenced."""
    compress_quickly()
    producer = AIOKafkaProducer(
        **producer_arguments(kafka),
        transactional_id=f"{kafka.topics.state}.{name}",
        transaction_timeout_ms=1000 * timeout_s,
        max_batch_size=_BATCH_BYTES,
        retry_backoff_ms=25,
    )
    async with running(producer):
        writer = Writer(producer, kafka.group)
        try:
            yield writer
        finally:
            await writer.abort()


class Writer:
    """A transaction opens at the first send. After any error the writer is of no more use."""

    def __init__(self, producer: Any, group: str) -> None:
        self._producer = producer
        self._group = group
        self._open = False
        self._filling: dict[tuple[str, int], Any] = {}
        self._deliveries: list[tuple[str, asyncio.Future[object]]] = []

    @property
    def holds_records(self) -> bool:
        return self._open or bool(self._filling)

    async def send(self, topic: str, records: Iterable[Outgoing], headers: Headers = ()) -> None:
        """It waits while the broker is behind, and lets the loop turn every few milliseconds."""
        # Retention goes by this timestamp, so it is never an event's time.
        now_ms = int(1000 * time.time())
        headers = list(headers)
        turn_ends = time.monotonic() + _TURN_S
        for partition, key, value in records:
            # A batch of small state records takes far longer than a turn to make.
            if time.monotonic() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + _TURN_S
            batch = self._filling.get((topic, partition))
            if batch and batch.append(timestamp=now_ms, key=key, value=value, headers=headers):
                continue
            if batch:
                await self._ship(topic, partition)
            batch = self._filling[topic, partition] = self._producer.create_batch()
            batch.append(timestamp=now_ms, key=key, value=value, headers=headers)

    async def commit(self, offsets: Offsets) -> None:
        for topic, partition in list(self._filling):
            await self._ship(topic, partition)
        async with self._deadline():
            if offsets:
                await self._producer.send_offsets_to_transaction(offsets, self._group)
            # aiokafka would commit a transaction one of whose sends had failed.
            for topic, delivery in self._deliveries:
                await _delivered(topic, delivery)
            self._deliveries.clear()
            self._open = False
            await self._producer.commit_transaction()

    async def abort(self) -> None:
        """A courtesy: an open transaction holds up readers until it is fenced or times out."""
        if self._open:
            with contextlib.suppress(*TRANSIENT, AssertionError):
                await asyncio.wait_for(self._producer.abort_transaction(), _ABORT_S)

    async def _ship(self, topic: str, partition: int) -> None:
        batch = self._filling.pop((topic, partition))
        async with self._deadline():
            delivery = await self._producer.send_batch(batch, topic, partition=partition)
        self._deliveries.append((topic, delivery))
        await asyncio.sleep(0)

    @contextlib.asynccontextmanager
    async def _deadline(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(DEADLINE_S):
                if not self._open:
                    await self._producer.begin_transaction()
                    self._open = True
                yield
        except (AssertionError, errors.IllegalOperation) as error:
            # These are how aiokafka reports any use of a producer that has already failed.
            raise errors.KafkaError("the transaction was fenced or has failed") from error


async def _delivered(topic: str, delivery: asyncio.Future[object]) -> None:
    try:
        await delivery
    except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
        raise UserError(
            f"topic {topic} refused a batch as too large; raise its max.message.bytes to what "
            "docs/kafka.md gives"
        ) from None
