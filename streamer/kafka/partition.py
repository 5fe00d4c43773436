"""One partition's life: fence, restore, then read, compute and commit."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from itertools import chain

import msgspec
from aiokafka import TopicPartition

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.memory import release_freed_memory
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.engine.forecasts.forecaster import Output
from countcast.streamer.events.decoder import Decoded
from countcast.streamer.groups.mail import HOME
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import EARLIEST, Offsets, end_offsets, reading
from countcast.streamer.kafka.client.writer import Writer, writing
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.kafka.input.feed import Batch, Feed
from countcast.streamer.kafka.input.off_loop import off_loop
from countcast.streamer.kafka.input.rejects import reject, reject_parts
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.routing.claims import Claim, encode_claims, refuse_split
from countcast.streamer.kafka.routing.keys import partition_of
from countcast.streamer.kafka.routing.lanes import Cursor, Piece
from countcast.streamer.kafka.routing.post import Post
from countcast.streamer.kafka.routing.routed import RoutedFeed
from countcast.streamer.kafka.state.stored import (
    POSITION,
    check_positions,
    encode_position,
    own_position,
    resume_from,
    scan_state,
)
from countcast.streamer.service.command_queue import CommandQueue
from countcast.streamer.service.loop import Loop
from countcast.streamer.service.service import Service
from countcast.streamer.state.durable import DurableEngine
from countcast.streamer.state.preload import Preload

log = logging.getLogger(__name__)

_POLL_S = 0.05
_PROMPT_COMMIT_S = 0.04
"""The least time between commits, used when records wait and the input is read to its end."""
_LAZY_COMMIT_S = 1.0

_encode = msgspec.json.Encoder().encode


async def run_partition(
    service: Service,
    layout: Layout,
    number: int,
    stop: asyncio.Event,
    changed: Callable[[], None],
    sources: Callable[[], int],
) -> None:
    """`changed` is called when the engine joins or leaves `service.engines`.

    `sources` counts the partitions of the events topic.
    """
    # Until the last owner is fenced, the state could change after we have read it.
    async with writing(layout.kafka, number) as writer, contextlib.AsyncExitStack() as stack:
        engine, offsets, cursors = await _restore(service, layout, number)
        await release_freed_memory()
        box, post = TopicPartition(layout.kafka.topics.groups, number), None
        if service.settings.groups and layout.partitions > 1:
            engine.grouping.is_home, engine.grouping.is_alone = number == HOME, False
            mail = reading(layout.kafka, {box: offsets.setdefault(box, EARLIEST)})
            post = Post(await stack.enter_async_context(mail), writer, box, layout.partitions)
        inputs = {each: offset for each, offset in offsets.items() if each != box}
        async with reading(layout.kafka, inputs, layout.events_id) as reader:
            service.engines[number], service.command_queues[number] = engine, CommandQueue(engine)
            changed()
            try:
                partition = _Partition(service, layout, number, writer, offsets, cursors, post)
                own = TopicPartition(layout.input, number)
                feed = (
                    RoutedFeed(reader, own, cursors, sources)
                    if layout.kafka.repartition
                    else Feed(reader, layout, number, partition.decoding)
                )
                await partition.run(feed, stop)
            finally:
                del service.engines[number]
                service.command_queues.pop(number).close()
                service.meters.lag.remove(str(number))
                changed()


async def _restore(
    service: Service, layout: Layout, number: int
) -> tuple[DurableEngine, Offsets, Sequence[Cursor]]:
    kafka, started = layout.kafka, time.monotonic()
    engine = service.new_engine()
    preload = Preload(engine.registry)
    await scan_state(kafka, number, preload.take)
    records = preload.records
    check_positions(records, kafka.topics.state)
    position = own_position(records.get(POSITION), layout)
    try:
        for _ in engine.restore(records.items(), preload.placed):
            await asyncio.sleep(0)
    except StateError as error:
        raise StateError(f"topic {kafka.topics.state}, partition {number}: {error}") from None
    known = position.offsets if position else {}
    offsets = await resume_from(kafka, known, [TopicPartition(layout.input, number)])
    if layout.can_split:
        claims = TopicPartition(kafka.topics.claims, 0)
        offsets |= (
            {claims: known[claims]} if claims in known else await end_offsets(kafka, [claims])
        )
    offsets |= {each: at for each, at in known.items() if each.topic == kafka.topics.groups}
    elapsed_s = time.monotonic() - started
    log.info("Partition %d: restored %d series in %.1f s", number, len(engine.series), elapsed_s)
    return engine, offsets, position.cursors if position else ()


class _Partition(Loop):
    def __init__(
        self,
        service: Service,
        layout: Layout,
        number: int,
        writer: Writer,
        offsets: Offsets,
        cursors: Sequence[Cursor],
        post: Post | None,
    ) -> None:
        super().__init__(service, service.engines[number], service.command_queues[number])
        self._layout = layout
        self._topics = layout.kafka.topics
        self._number = number
        self._writer, self._post = writer, post
        # Routers apply the views. The messages that an earlier release routed came before any.
        views = () if layout.kafka.repartition else service.settings.views
        self._input = TopicPartition(layout.input, number)
        registry, mapping = service.schema_registry, service.settings.mapping
        self.decoding = Decoding(self._input, registry, mapping, views)
        self._offsets, self._cursors = dict(offsets), cursors
        self._moved = False
        """Messages were read, or skipped, since the last commit."""
        self._committed_at = time.monotonic()

    async def run(self, feed: Feed | RoutedFeed, stop: asyncio.Event) -> None:
        lag = self._service.meters.lag.labels(str(self._number))
        await self._drain()
        while not stop.is_set():
            await self._obey()
            if self._post:
                self._advance_offsets(await self._post.deliver(self._engine.grouping))
                await self._drain()
            for batch in await feed.poll(0.01 if self._has_records_waiting else _POLL_S):
                await self._apply(batch)
            if feed.lag is not None:
                lag.set(feed.lag)
            prompt = feed.caught_up and self._has_records_waiting
            if self._is_overdue(_PROMPT_COMMIT_S if prompt else _LAZY_COMMIT_S):
                await self._commit()
        await self._commit()

    @property
    def _has_records_waiting(self) -> bool:
        return self._writer.holds_records or self._engine.changes.owes_snapshots

    async def _apply(self, batch: Batch) -> None:
        if batch.pieces:
            await self._ingest_parts(batch.pieces)
        if batch.lost:
            self._engine.lose_input()
        for claim in batch.claims:
            refuse_split(claim, {self._number: self._engine.series}, self._topics.events)
        if batch.messages:
            await self._ingest(batch.messages)
        self._advance_offsets(batch.offsets)
        self._cursors = batch.cursors
        await self._drain()
        if batch.idle_s:
            self._engine.tick(batch.idle_s, time.time())
            await self._drain()

    def _advance_offsets(self, offsets: Offsets) -> None:
        for partition, offset in offsets.items():
            # Finding where an empty topic begins is not worth a commit.
            self._moved |= self._offsets[partition] not in (offset, EARLIEST)
            self._offsets[partition] = offset

    async def _ingest(self, messages: Sequence[Message]) -> None:
        engine, seconds = self._engine, self._service.meters.seconds
        with seconds.labels("decode").time():
            decoded = await self._decode(messages)
        names = {event.series for event in decoded.events} if self._layout.can_split else set()
        unknown = names.difference(engine.series)
        refusals = await self._count(decoded.events)
        refused = await off_loop(len(refusals), lambda: list(map(decoded.rejection, refusals)))
        if new := sorted(name for name in unknown if name in engine.series):
            await self._claim(new)
        rejections = decoded.rejections + refused
        await reject(self._writer, self._layout, messages, rejections)
        self._tally.events += len(decoded.events) - len(refused)
        self.decoding.note(messages, decoded, rejections)
        self._tally.rejected.update(rejection.reason for rejection in rejections)
        self._tally.skipped += decoded.skipped
        self._moved = True

    async def _ingest_parts(self, pieces: Sequence[Piece]) -> None:
        await asyncio.sleep(0)
        parts = [piece.part for piece in pieces if piece.part]
        refusals = await self._count([part.event for part in parts])
        await reject_parts(self._writer, self._layout, pieces, refusals)
        self.decoding.note_parts(parts, refusals)
        self._tally.events += sum(part.events for part in parts)
        for position, reason, _ in refusals:
            self._tally.events -= parts[position].events
            self._tally.rejected[reason.value] += parts[position].events
        self._moved = True

    async def _decode(self, messages: Sequence[Message]) -> Decoded:
        decoded = await self.decoding.decode(messages)
        if not self._layout.kafka.repartition:
            return decoded
        # That router rejected the unreadable, and sent a list to each partition that it concerns.
        ours = [
            position
            for position, event in enumerate(decoded.events)
            if partition_of(event.series, self._layout.partitions) == self._number
        ]
        return Decoded(
            events=[decoded.events[position] for position in ours],
            origins=[decoded.origins[position] for position in ours],
            items=[decoded.item(position) for position in ours],
        )

    async def _claim(self, names: list[str]) -> None:
        held = {number: engine.series for number, engine in self._service.engines.items()}
        refuse_split(Claim(self._number, names), held, self._topics.events)
        await self._writer.send(self._topics.claims, encode_claims(self._number, names))

    async def _publish(self, output: Output) -> None:
        await self._send(self._topics.forecasts, output.forecasts)
        await self._send(self._topics.alerts, output.alerts)
        if self._post:
            await self._post.send(self._engine.grouping)

    async def _send(self, topic: str, records: Sequence[Forecast | Alert]) -> None:
        partitions = self._layout.counts[topic]
        keyed = (
            (partition_of(record.series, partitions), record.series.encode(), _encode(record))
            for record in records
        )
        await self._writer.send(topic, keyed)

    def _has_unsaved(self) -> bool:
        return self._moved or self._writer.holds_records

    def _is_overdue(self, after_s: float = _LAZY_COMMIT_S) -> bool:
        return time.monotonic() - self._committed_at >= after_s

    async def _write(self) -> None:
        position = encode_position(self._layout, self._offsets, self._cursors)
        records = self._counted(chain(self._engine.checkpoint(), [(POSITION, position)]))
        keyed = ((self._number, name.encode(), value) for name, value in records)
        await self._writer.send(self._topics.state, keyed)
        offset = self._offsets[self._input]
        await self._writer.commit({} if offset < 0 else {self._input: offset})
        self._committed_at, self._moved = time.monotonic(), False
