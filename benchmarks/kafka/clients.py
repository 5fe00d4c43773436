"""The producer and the consumer that stand outside the workers."""

import contextlib
from collections.abc import AsyncIterator, Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from countcast.streamer.kafka.routing.keys import partition_of
from tests.support.kafka import Site

Deploy = Callable[[dict[str, Any], int], Site]
"""From settings and a number of partitions."""
Message = tuple[str, int, bytes]
"""A series, a time in milliseconds, and the event."""


def message(series: str, time_ms: int, count: int = 1) -> Message:
    stamp = datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(timespec="milliseconds")
    text = f'{{"series":"{series}","timestamp":"{stamp}","count":{count}}}'
    return series, time_ms, text.encode()


def producer(site: Site, **options: Any) -> Any:
    return AIOKafkaProducer(bootstrap_servers=site.bootstrap, max_batch_size=1 << 18, **options)


async def publish(client: Any, site: Site, messages: Iterable[Message]) -> None:
    topic = site.topic("events")
    batches = [client.create_batch() for _ in await client.partitions_for(topic)]
    for series, time_ms, value in messages:
        number, key = partition_of(series, len(batches)), series.encode()
        while not batches[number].append(key=key, value=value, timestamp=time_ms):
            await (await client.send_batch(batches[number], topic, partition=number))
            batches[number] = client.create_batch()
    for number, batch in enumerate(batches):
        await (await client.send_batch(batch, topic, partition=number))


@contextlib.asynccontextmanager
async def consumer(site: Site, kind: str, **options: Any) -> AsyncIterator[Any]:
    """Reads what is committed to a topic of one partition, from its start."""
    async with AIOKafkaConsumer(
        bootstrap_servers=site.bootstrap,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        **options,
    ) as client:
        client.assign([TopicPartition(site.topic(kind), 0)])
        yield client


async def receive(client: Any, count: int, max_records: int | None = None) -> None:
    while count > 0:
        fetched = await client.getmany(timeout_ms=120_000, max_records=max_records)
        if not fetched:
            raise TimeoutError(f"{count} records never came")
        count -= sum(map(len, fetched.values()))
