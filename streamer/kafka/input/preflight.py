"""A look at a new group's backlog, so that a topic keyed wrongly is refused before any commit.

`routing/claims.py` would find it too, but only after a partition had forecast from partial counts.
"""

import time

from aiokafka import TopicPartition

from countcast.streamer.kafka.client.reader import reading
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.kafka.input.feed import by_size
from countcast.streamer.kafka.layout import Layout, never_written
from countcast.streamer.kafka.routing.claims import Claim, refuse_split
from countcast.streamer.kafka.state.stored import resume_from
from countcast.streamer.service.service import Service

_LOOK_S = 3.0


async def check_backlog(layout: Layout, service: Service) -> None:
    """It samples one fetch of each partition."""
    kafka, topics = layout.kafka, layout.kafka.topics
    if not (layout.can_split and await never_written(kafka, topics.state, layout.partitions)):
        return
    unseen = {TopicPartition(topics.events, number) for number in range(layout.partitions)}
    found: dict[int, set[str]] = {}
    starts = await resume_from(kafka, {}, unseen)
    async with reading(kafka, starts) as reader:
        # A producer's open transaction can hide a partition's end for as long as it likes.
        deadline = time.monotonic() + _LOOK_S
        while unseen and time.monotonic() < deadline:
            for partition, records in (await reader.poll(0.02, unseen)).items():
                decoding = Decoding(partition, service.schema_registry, service.settings.mapping)
                if not (sample := await decoding.admit(reader, next(by_size(records)))):
                    deadline = time.monotonic() + _LOOK_S
                    continue
                first = await decoding.decode(sample)
                names = {event.series for event in first.events}
                refuse_split(Claim(partition.partition, sorted(names)), found, topics.events)
                found[partition.partition] = names
            unseen = {
                each for each in unseen if each.partition not in found and reader.lag(each) != 0
            }
