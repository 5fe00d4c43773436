"""Making sure that what a consumer fetched comes from the topic that its offsets belong to."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import TopicPartition, errors

from countcast.streamer.kafka.client.internals import Describe, ask, leader_of, on_metadata
from countcast.streamer.kafka.client.metadata import description

_PAUSE_S = 1.0


class TopicRemade(errors.KafkaError):  # type: ignore[misc]
    """The job must start again, and will find its offsets void."""

    def __str__(self) -> str:
        return f"topic {self.args[0]} has a new id"


class Identity:
    """aiokafka fetches by a topic's name, so it reads a new topic on from an old one's offset.

    Asking for the id after every fetch would delay forecasts. But a deletion either fails a fetch,
    which renews the consumer's metadata, or falls in a pause in which nothing was fetched.
    """

    def __init__(self, consumer: Any, ids: Mapping[str, str]) -> None:
        self._consumer, self._ids = consumer, ids
        self._doubted = set(ids)
        self._checked_at = time.monotonic()
        on_metadata(consumer, lambda: self._doubted.update(ids))

    async def check(self, answered: Iterable[TopicPartition]) -> None:
        """To be called after every poll, with the partitions that gave anything."""
        if time.monotonic() - self._checked_at > _PAUSE_S:
            self._doubted.update(self._ids)
        for partition in answered:
            if (topic := partition.topic) in self._doubted:
                self._doubted.remove(topic)
                leader = leader_of(self._consumer, partition)
                found = description(await ask(self._consumer, Describe(topic), leader))
                if found.topic_id not in (None, self._ids[topic]):
                    raise TopicRemade(topic)
        self._checked_at = time.monotonic()
