"""Publishes events to the events topic, one to a message, keyed by series."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from aiokafka import AIOKafkaProducer

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.clients import DEADLINE_S, running
from countcast.streamer.kafka.client.connection import (
    DENIED,
    TRANSIENT,
    denied,
    explain,
    producer_arguments,
)
from countcast.streamer.kafka.client.topics import ensure_events_topic
from countcast.streamer.kafka.routing.keys import partition_of
from countcast.streamer.sending.batches import Batch
from countcast.streamer.settings.kafka import KafkaSettings

_BATCH_BYTES = 512 << 10


async def publish(batches: Iterable[Batch], kafka: KafkaSettings) -> None:
    partitions, sent = await ensure_events_topic(kafka), 0
    producer = AIOKafkaProducer(**producer_arguments(kafka), max_batch_size=_BATCH_BYTES)
    try:
        async with running(producer):
            for batch in batches:
                async with asyncio.timeout(DEADLINE_S):
                    await _publish_batch(producer, batch, kafka, partitions)
                sent += len(batch.events)
    except DENIED as error:
        raise denied(error) from None
    except TRANSIENT as error:
        raise UserError(
            f"Kafka at {kafka.bootstrap}: {explain(error)}; the oldest {sent:,} events were "
            "published, and some of the next batch may have been"
        ) from None


async def _publish_batch(
    producer: Any, batch: Batch, kafka: KafkaSettings, partitions: int
) -> None:
    """Waiting for each batch keeps the partitions abreast, and memory flat."""
    builders: dict[int, list[Any]] = defaultdict(lambda: [producer.create_batch()])
    for series, value in zip(batch.series, batch.events, strict=True):
        queue = builders[partition_of(series, partitions, kafka.partitioner)]
        # The record's own timestamp is now: retention would delete one that was years old.
        while queue[-1].append(timestamp=None, key=series.encode(), value=value) is None:
            queue.append(producer.create_batch())
    deliveries = [
        await producer.send_batch(builder, kafka.topics.events, partition=partition)
        for partition, queue in builders.items()
        for builder in queue
    ]
    for outcome in await asyncio.gather(*deliveries, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
