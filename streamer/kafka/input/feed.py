"""One partition's input as batches, and how they come from the events topic."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import REMADE, Offsets, Reader
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.kafka.input.silence import IdleClock
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.routing.claims import Claim, decode_claims
from countcast.streamer.kafka.routing.lanes import Cursor, Piece

log = logging.getLogger(__name__)

# Compressed, a small fetch can unpack to more than the loop should decode in one go.
_BATCH_BYTES = 1 << 20


@dataclass
class Batch:
    """To be applied in the order of its fields."""

    pieces: Sequence[Piece] = ()
    lost: bool = False
    claims: Sequence[Claim] = ()
    messages: Sequence[Message] = ()
    offsets: Offsets = field(default_factory=dict)
    """Where reading resumes once this batch is in the engine."""
    cursors: Sequence[Cursor] = ()
    idle_s: float = 0.0


class Feed:
    def __init__(self, reader: Reader, layout: Layout, number: int, decoding: Decoding) -> None:
        self._reader = reader
        self._decoding = decoding
        self._input = TopicPartition(layout.input, number)
        self._claims = TopicPartition(layout.kafka.topics.claims, 0)
        self._clock = IdleClock(reader, [self._input])

    @property
    def lag(self) -> int | None:
        return self._reader.lag(self._input)

    @property
    def caught_up(self) -> bool:
        return self.lag == 0

    async def poll(self, wait_s: float) -> list[Batch]:
        fetched = await self._reader.poll(wait_s)
        lost = report_loss(self._reader, self._input)
        records = await self._decoding.admit(self._reader, fetched.get(self._input, []))
        return [
            Batch(lost=lost, claims=list(decode_claims(fetched.get(self._claims, ())))),
            *self._slice(records),
            Batch(offsets=dict(self._reader.offsets), idle_s=self._clock.read()),
        ]

    def _slice(self, records: list[Message]) -> Iterator[Batch]:
        for part in by_size(records):
            yield Batch(messages=part, offsets={self._input: part[-1].offset + 1})


def by_size(records: list[Message]) -> Iterator[list[Message]]:
    """The records in order, in parts of about a megabyte at most."""
    if len(records) > 1 and sum([len(each.value or b"") for each in records]) > _BATCH_BYTES:
        yield from by_size(records[: len(records) // 2])
        yield from by_size(records[len(records) // 2 :])
    elif records:
        yield records


def report_loss(reader: Reader, partition: TopicPartition) -> bool:
    offset = reader.lost.pop(partition, None)
    if offset == REMADE:
        log.error(
            "Topic %s was deleted and made again: it has a new id. Partition %d is read from its "
            "start. What was unread in the old topic is lost; the buckets of the gap are missing, "
            "not zero",
            *partition,
        )
    elif offset is not None and offset > reader.offsets[partition]:
        log.error(
            "Input was lost: offset %d of topic %s, partition %d, is past its end, as after an "
            "unclean leader election or a wrong preset offset. Reading goes on from the end, "
            "offset %d, so that nothing is counted twice; the buckets of the gap are missing, "
            "not zero",
            offset,
            *partition,
            reader.offsets[partition],
        )
    elif offset is not None:
        log.error(
            "Input was lost: offset %d of topic %s, partition %d, is out of range, most likely "
            "deleted by retention. Reset to offset %d, the earliest; the buckets of the gap are "
            "missing, not zero. Raise the topic's retention.ms above your longest downtime",
            offset,
            *partition,
            reader.offsets[partition],
        )
    return offset is not None
