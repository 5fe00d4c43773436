"""Repartitioning: one partition of the events topic, summed and passed on by series.

Each partition has a router of its own. The engines merge what the routers send; see `lanes`.
"""

import asyncio
import math
import time
from collections import Counter
from functools import partial

import msgspec
from aiokafka import TopicPartition

from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import Offsets, Reader, reading
from countcast.streamer.kafka.client.writer import Writer, writing
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.kafka.input.feed import by_size, report_loss
from countcast.streamer.kafka.input.off_loop import off_loop
from countcast.streamer.kafka.input.rejects import reject
from countcast.streamer.kafka.input.silence import IdleClock
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.routing.envelope import Envelope, seal
from countcast.streamer.kafka.routing.summing import Clocks, Summing
from countcast.streamer.kafka.state.stored import (
    PARALLEL,
    ROUTER_POSITION,
    Position,
    encode_position,
    own_position,
    read_state,
    resume_from,
)
from countcast.streamer.service.service import Service

ROUTER = "router"
"""The transactional id, after the state topic's name, of earlier releases' single router."""
_POLL_S = 0.05
_COMMIT_S = 0.1
_PULSE_S = 0.5
"""Under the second after which an engine takes a pause for silence."""


def router_name(source: int) -> str:
    return f"{ROUTER}-{source}"


async def run_router(service: Service, layout: Layout, number: int, stop: asyncio.Event) -> None:
    kafka, name = layout.kafka, router_name(number)
    source = TopicPartition(kafka.topics.events, number)
    async with writing(kafka, name) as writer:
        own = await _position(layout, number % layout.partitions, f"{ROUTER_POSITION}/{number}")
        known = own.offsets if own else await _inherit(layout, writer)
        starts = await resume_from(kafka, known, [source])
        async with reading(kafka, starts, layout.events_id) as reader:
            try:
                service.meters.lag.labels(name)
                await _Router(service, layout, source, reader, writer).run(stop)
            finally:
                service.meters.lag.remove(name)


async def _position(layout: Layout, partition: int, key: str) -> Position | None:
    records = await read_state(layout.kafka, partition, key.__eq__)
    return own_position(records.get(key), layout, key)


async def _inherit(layout: Layout, writer: Writer) -> Offsets:
    """Where the single router of an earlier release, or an import, left all the partitions."""
    position = await _position(layout, 0, ROUTER_POSITION)
    if position and position.version >= PARALLEL:
        return position.offsets
    # Until that router is fenced, it could move on after we have read its position.
    async with writing(layout.kafka, ROUTER):
        position = await _position(layout, 0, ROUTER_POSITION)
    offsets = position.offsets if position else {}
    # An earlier release now refuses to start, since it would route everything from here again.
    closed = encode_position(layout, offsets, version=PARALLEL, key=ROUTER_POSITION)
    await writer.send(layout.kafka.topics.state, [(0, ROUTER_POSITION.encode(), closed)])
    await writer.commit({})
    return offsets


class _Router:
    def __init__(
        self,
        service: Service,
        layout: Layout,
        source: TopicPartition,
        reader: Reader,
        writer: Writer,
    ) -> None:
        self._service = service
        self._layout = layout
        self._source = source
        self._reader = reader
        self._writer = writer
        settings = service.settings
        self._decoding = Decoding(source, service.schema_registry, settings.mapping, settings.views)
        self._clocks = Clocks(service.settings)
        self._clock = IdleClock(reader, [source])
        self._idle_s = 0.0
        self._pulsed_at = -math.inf
        self._saved_offset = reader.offsets[source]
        self._rejected: Counter[str] = Counter()
        self._skipped = 0

    async def run(self, stop: asyncio.Event) -> None:
        reader, source = self._reader, self._source
        gauge = self._service.meters.lag.labels(router_name(source.partition))
        committed_at = time.monotonic()
        while not stop.is_set():
            fetched = await reader.poll(_POLL_S)
            records = await self._decoding.admit(reader, fetched.get(source, []))
            self._idle_s += self._clock.read()
            # Read now, since later the broker may have answered with more than is in hand.
            lag, heard_s = reader.lag(source), reader.heard_s(source)
            if report_loss(reader, source):
                await self._broadcast(Envelope(lost=True))
            for messages in by_size(records):
                await self._route(messages)
                await asyncio.sleep(0)
            if lag is not None:
                gauge.set(lag)
            if lag == 0:
                await self._pulse(heard_s)
            if time.monotonic() - committed_at >= _COMMIT_S and self._writer.holds_records:
                await self._commit()
                committed_at = time.monotonic()
        if self._writer.holds_records:
            await self._commit()

    async def _route(self, messages: list[Message]) -> None:
        if self._clocks.settings is not self._service.settings:
            self._clocks = Clocks(self._service.settings)
        now_s = time.time()
        with self._service.meters.seconds.labels("decode").time():
            found = await self._decoding.read(messages)
            add_up = partial(Summing, self._clocks, self._layout.partitions, found, now_s)
            summed = await off_loop(len(found.events), add_up)
        await reject(self._writer, self._layout, messages, found.rejections)
        self._decoding.note(messages, found, found.rejections)
        self._rejected.update(rejection.reason for rejection in found.rejections)
        self._skipped += found.skipped
        cover = Envelope(first_offset=messages[0].offset, read_s=now_s, through_s=summed.through_s)
        # Even an engine that gets no part must learn how far this partition has come.
        for home in range(self._layout.partitions):
            envelopes = seal(cover, summed.parts[home], found, messages)
            for sealed in await off_loop(len(found.events), partial(list[bytes], envelopes)):
                await self._send(home, sealed)

    async def _pulse(self, empty_at_s: float) -> None:
        if time.monotonic() - self._pulsed_at >= _PULSE_S:
            await self._broadcast(Envelope(idle_s=self._idle_s, empty_at_s=empty_at_s))
            self._idle_s, self._pulsed_at = 0.0, time.monotonic()

    async def _broadcast(self, envelope: Envelope) -> None:
        for home in range(self._layout.partitions):
            await self._send(home, msgspec.msgpack.encode(envelope))

    async def _send(self, home: int, sealed: bytes) -> None:
        await self._writer.send(
            self._layout.input, [(home, b"%d" % self._source.partition, sealed)]
        )

    async def _commit(self) -> None:
        layout, number = self._layout, self._source.partition
        offset, offsets = self._reader.offsets[self._source], {}
        if offset >= 0 and offset != self._saved_offset:
            offsets[self._source] = self._saved_offset = offset
            key = f"{ROUTER_POSITION}/{number}"
            position = encode_position(layout, offsets, key=key)
            record = (number % layout.partitions, key.encode(), position)
            await self._writer.send(layout.kafka.topics.state, [record])
        await self._writer.commit(offsets)
        meters = self._service.meters
        for reason, count in self._rejected.items():
            meters.rejected.labels(reason).inc(count)
        meters.skipped.inc(self._skipped)
        self._rejected, self._skipped = Counter(), 0
