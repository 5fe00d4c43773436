"""Repartitioning: all of the events topic, merged by time and passed on by series.

One worker does it, the owner of partition 0, since a merge must see every partition.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.events.decoder import Decoder, Rejection
from countcast.streamer.events.event import Event
from countcast.streamer.kafka.clients import admin_client
from countcast.streamer.kafka.envelope import Envelope
from countcast.streamer.kafka.feed import by_size, decode, report_loss
from countcast.streamer.kafka.keys import partition_of
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.merge import Held, Merge
from countcast.streamer.kafka.message import Message
from countcast.streamer.kafka.reader import EARLIEST, Reader, reading
from countcast.streamer.kafka.rejects import reject
from countcast.streamer.kafka.silence import IdleClock
from countcast.streamer.kafka.stored import (
    ROUTER_POSITION,
    encode_position,
    own_position,
    read_state,
    resume_from,
)
from countcast.streamer.kafka.topics import Catalogue
from countcast.streamer.kafka.writer import Writer, writing
from countcast.streamer.limits import MAX_MESSAGE_BYTES
from countcast.streamer.service import Service

ROUTER = "router"
_POLL_S = 0.05
_COMMIT_S = 0.1
_PULSE_S = 0.5
"""Under the second after which an engine takes a pause for silence."""
_HELD_MESSAGES = 2000
_ENVELOPE_BYTES = 512 << 10


class _Parcel(NamedTuple):
    message: Message
    homes: set[int]
    rejections: list[Rejection]


async def run_router(service: Service, layout: Layout, stop: asyncio.Event) -> None:
    kafka = layout.kafka
    async with writing(kafka, ROUTER) as writer:
        async with admin_client(kafka) as admin:
            count = await Catalogue(admin, kafka).partitions(kafka.topics.events)
        sources = [TopicPartition(kafka.topics.events, number) for number in range(count)]
        records = await read_state(kafka, 0, ROUTER_POSITION.__eq__)
        position = own_position(records.get(ROUTER_POSITION), layout)
        starts = await resume_from(kafka, position.offsets if position else {}, sources)
        async with reading(kafka, starts) as reader:
            try:
                for source in sources:
                    service.meters.lag.labels(f"{ROUTER}-{source.partition}")
                await _Router(service, layout, reader, writer).run(stop)
            finally:
                for source in sources:
                    service.meters.lag.remove(f"{ROUTER}-{source.partition}")


class _Router:
    def __init__(self, service: Service, layout: Layout, reader: Reader, writer: Writer) -> None:
        self._service = service
        self._layout = layout
        self._reader = reader
        self._writer = writer
        self._decoder = Decoder(service.settings.mapping)
        self._sources = {source.partition: source for source in reader.offsets}
        self._merge = Merge[_Parcel](self._sources)
        self._clock = IdleClock(reader, list(reader.offsets))
        self._idle_s = 0.0
        self._rejected: Counter[str] = Counter()

    async def run(self, stop: asyncio.Event) -> None:
        committed_at = time.monotonic()
        while not stop.is_set():
            await self._fetch()
            await self._route(list(self._merge.release(self._empty_at_s())))
            await self._pulse()
            if time.monotonic() - committed_at >= _COMMIT_S and self._writer.holds_records:
                await self._commit()
                committed_at = time.monotonic()
        if self._writer.holds_records:
            await self._commit()

    async def _fetch(self) -> None:
        """Not from sources that are far ahead, which bounds the memory."""
        queues = self._merge.queues
        hungry = [
            source
            for number, source in self._sources.items()
            if len(queues[number]) < _HELD_MESSAGES
        ]
        fetched = await self._reader.poll(_POLL_S, hungry)
        self._idle_s += self._clock.read()
        for source, records in fetched.items():
            for part in by_size(records):
                queues[source.partition].extend(self._address(part))
                await asyncio.sleep(0)
        for number, source in self._sources.items():
            if report_loss(self._reader, source):
                await self._broadcast(Envelope(lost=True))
            if (lag := self._reader.lag(source)) is not None:
                gauge = self._service.meters.lag.labels(f"{ROUTER}-{number}")
                gauge.set(lag + len(queues[number]))

    def _address(self, records: list[Message]) -> Iterator[Held[_Parcel]]:
        decoded = decode(self._decoder, records)
        parcels = [_Parcel(record, set(), []) for record in records]
        now_s, times_s = time.time(), [math.inf] * len(records)
        for origin, event in zip(decoded.origins, decoded.events, strict=True):
            parcels[origin].homes.add(partition_of(event.series, self._layout.partitions))
            times_s[origin] = min(times_s[origin], self._place_in_time(event, now_s))
        for rejection in decoded.rejections:
            parcels[rejection.message].rejections.append(rejection._replace(message=0))
        for time_s, parcel in zip(times_s, parcels, strict=True):
            written_s = min(parcel.message.timestamp / 1000, now_s)
            yield Held(-math.inf if time_s == math.inf else time_s, written_s, parcel)

    def _place_in_time(self, event: Event, now_s: float) -> float:
        """Infinite if it has none: such an event must not hold up those behind it."""
        if event.forget:  # It must follow what the other partitions had before it was written.
            return min(event.time_s, now_s)
        # A local time with no zone can be most of a day ahead of UTC.
        leeway_s = DAY_S if event.naive else self._service.settings.stream.max_future
        if event.count is None or event.time_s > min(event.sent_s, now_s) + leeway_s:
            return math.inf
        return event.time_s

    def _empty_at_s(self) -> dict[int, float]:
        reader = self._reader
        return {
            number: reader.heard_s(source) if reader.lag(source) == 0 else -math.inf
            for number, source in self._sources.items()
        }

    async def _route(self, parcels: list[_Parcel]) -> None:
        bound: dict[int, list[Message]] = {}
        size = 0
        for message, homes, rejections in parcels:
            if rejections:
                await reject(self._writer, self._layout, [message], rejections)
                self._rejected.update(rejection.reason.value for rejection in rejections)
            # Kafka sets no limit on a key that compresses well, and an envelope must fit.
            message.key = message.key and message.key[:MAX_MESSAGE_BYTES]
            for home in homes:
                bound.setdefault(home, []).append(message)
            size += len(message.key or b"") + len(message.value or b"")
            if size > _ENVELOPE_BYTES:
                await self._send({home: Envelope(messages) for home, messages in bound.items()})
                bound, size = {}, 0
        await self._send({home: Envelope(messages) for home, messages in bound.items()})

    async def _pulse(self) -> None:
        if self._idle_s >= _PULSE_S:
            await self._broadcast(Envelope(idle_s=self._idle_s))
            self._idle_s = 0.0

    async def _broadcast(self, envelope: Envelope) -> None:
        await self._send(dict.fromkeys(range(self._layout.partitions), envelope))

    async def _send(self, envelopes: dict[int, Envelope]) -> None:
        records = ((home, None, msgspec.msgpack.encode(each)) for home, each in envelopes.items())
        await self._writer.send(self._layout.input, records)

    async def _commit(self) -> None:
        """What is still held is read again after a crash."""
        offsets = {}
        for number, source in self._sources.items():
            queue = self._merge.queues[number]
            offset = queue[0].item.message.offset if queue else self._reader.offsets[source]
            if offset != EARLIEST:
                offsets[source] = offset
        position = (0, ROUTER_POSITION.encode(), encode_position(self._layout, offsets))
        await self._writer.send(self._layout.kafka.topics.state, [position])
        await self._writer.commit(offsets)
        for reason, count in self._rejected.items():
            self._service.meters.rejected.labels(reason).inc(count)
        self._rejected.clear()
