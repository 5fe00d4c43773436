"""One partition's input as batches, from the routers."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from aiokafka import TopicPartition

from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import Reader
from countcast.streamer.kafka.input.feed import Batch, report_loss
from countcast.streamer.kafka.input.off_loop import off_loop
from countcast.streamer.kafka.routing.envelope import Bundle, unseal
from countcast.streamer.kafka.routing.lanes import Cursor, Lanes, Piece

_BATCH_PARTS = 5000
_PART_BYTES = 64
"""About the least that a part takes in an envelope."""


class RoutedFeed:
    def __init__(
        self,
        reader: Reader,
        partition: TopicPartition,
        cursors: Sequence[Cursor],
        sources: Callable[[], int],
    ) -> None:
        """`sources` counts the partitions of the events topic, which may grow."""
        self._reader, self._input, self._sources = reader, partition, sources
        self._lanes = Lanes(partition.topic, reader.offsets[partition], cursors, sources())

    @property
    def lag(self) -> int | None:
        """Records unread, and events that wait for another router."""
        unread = self._reader.lag(self._input)
        return None if unread is None else unread + self._lanes.waiting

    @property
    def caught_up(self) -> bool:
        return self._reader.lag(self._input) == 0

    async def poll(self, wait_s: float) -> Iterator[Batch]:
        """Each batch must be applied before the next is asked for."""
        reader, lanes = self._reader, self._lanes
        lanes.widen(self._sources())
        reader.seek(self._input, start := lanes.wanted)
        records = (await reader.poll(wait_s)).get(self._input, [])
        if report_loss(reader, self._input):
            lanes.skip_to(reader.offsets[self._input], lost=start)
            return iter([self._batch([], lost=True)])
        routed = [record for record in records if record.key is not None]
        parts = max((len(record.value or b"") for record in routed), default=0) // _PART_BYTES
        await off_loop(parts, partial(lanes.take, routed, start, reader.offsets[self._input]))
        return self._batches(records)

    def _batches(self, records: list[Message]) -> Iterator[Batch]:
        # The single router of an earlier release was fenced before any of these began.
        for record in records:
            if record.key is None:
                old = unseal(record, self._input.topic, Bundle)
                offsets = {self._input: record.offset + 1}
                yield Batch((), old.lost, messages=old.messages, offsets=offsets, idle_s=old.idle_s)
        pieces: list[Piece] = []
        for piece in self._lanes.release():
            if piece.part is not None:
                pieces.append(piece)
            idle_s = 0.0 if piece.part else self._lanes.spend_idle()
            if piece.envelope.lost or idle_s or len(pieces) >= _BATCH_PARTS:
                yield self._batch(pieces, piece.envelope.lost, idle_s)
                pieces = []
        yield self._batch(pieces)

    def _batch(self, pieces: list[Piece], lost: bool = False, idle_s: float = 0.0) -> Batch:
        offset, cursors = self._lanes.position()
        offsets = {self._input: offset}
        return Batch(pieces, lost, offsets=offsets, cursors=cursors, idle_s=idle_s)
