"""A Kafka message with only the fields that we use, and a consumer that makes them cheaply."""

from collections.abc import Sequence
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import FetchResult


class Message(msgspec.Struct, array_like=True, gc=False):
    """A router passes it on, so that a later rejection still has its bytes and origin."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()


def yield_messages(consumer: Any) -> None:
    """Have a started consumer, and no other, give Messages in place of ConsumerRecords.

    Building those is half the cost of `getmany`, and aiokafka has no public way to skip it.
    Checksums, aborted transactions and positions are still its own work.
    """
    consumer._fetcher._records = _Fetches()


class _Fetches(dict[TopicPartition, Any]):
    def __setitem__(self, partition: TopicPartition, fetch: Any) -> None:
        if isinstance(fetch, FetchResult):
            fetch._partition_records._consumer_record = _message
        super().__setitem__(partition, fetch)


def _message(source: TopicPartition, record: Any) -> Message:
    return Message(
        source.partition, record.offset, record.timestamp, record.key, record.value, record.headers
    )
