"""Two questions about offsets whose errors aiokafka's own calls lose."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from aiokafka import TopicPartition, errors

from countcast.streamer.kafka.client.clients import admin_client, patiently
from countcast.streamer.kafka.client.internals import (
    Describe,
    ask,
    end_request,
    group_offsets_request,
)
from countcast.streamer.kafka.client.metadata import description
from countcast.streamer.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_OFFSET_NOT_AVAILABLE = 78


async def group_offsets(
    kafka: KafkaSettings, partitions: Iterable[TopicPartition]
) -> dict[TopicPartition, int]:
    """Of those partitions for which the group has one."""
    numbers = defaultdict(list)
    for topic, number in partitions:
        numbers[topic].append(number)
    request = group_offsets_request(kafka.group, numbers)

    async def fetch() -> dict[TopicPartition, int]:
        response = await ask(admin, request, await admin.find_coordinator(kafka.group))
        # A coordinator that is still loading, or has moved, says so here and lists no partition.
        _check(response.error_code, kafka.group)
        found = {}
        for topic, answers in response.topics:
            for number, offset, _, code in answers:
                _check(code, topic)
                if offset >= 0:
                    found[TopicPartition(topic, number)] = offset
        return found

    async with admin_client(kafka) as admin:
        return await patiently(fetch)


async def acknowledged_end(kafka: KafkaSettings, partition: TopicPartition) -> int:
    """An offset past every write that was ever acknowledged.

    The high watermark in a fetch's answer is no such thing: a new leader starts from an old one.
    Only ListOffsets waits until the leader has caught up with its own log (KIP-207).
    """
    topic, number = partition
    request = end_request(partition)
    told = False

    async def fetch() -> int:
        nonlocal told
        leader = description(await ask(admin, Describe(topic))).leaders.get(number, -1)
        code = errors.LeaderNotAvailableError.errno
        if leader >= 0:
            answer = await _list_offset(admin, request, leader)
            if not (code := answer["error_code"]):
                return int(answer["offset"])
        if code not in (_OFFSET_NOT_AVAILABLE, errors.LeaderNotAvailableError.errno):
            raise errors.for_code(code)(topic)
        if not told:
            told = True
            log.warning(
                "Waiting to read topic %s, partition %d: too few of its replicas are in sync to "
                "tell where it ends. Start the brokers that are down",
                *partition,
            )
        raise errors.LeaderNotAvailableError(topic)

    async with admin_client(kafka) as admin:
        return await patiently(fetch)


async def _list_offset(admin: Any, request: Any, leader: int) -> Any:
    return (await ask(admin, request, leader)).to_object()["topics"][0]["partitions"][0]


def _check(code: int, what: str) -> None:
    if code:
        raise errors.for_code(code)(what)
