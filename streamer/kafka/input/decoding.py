"""Decoding one partition of the events topic, with the schemas that its messages name."""

import asyncio
from collections.abc import Sequence

from aiokafka import TopicPartition

from countcast.streamer.events.complaints import Complaints
from countcast.streamer.events.decoder import Decoded, Decoder, Read, Rejection, encode_event
from countcast.streamer.events.event import Refusal
from countcast.streamer.events.framed.frames import KEY_HEADER, Schemas, heads
from countcast.streamer.events.framed.lookup import Unavailable
from countcast.streamer.events.framed.registry import Registry
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.reader import Reader
from countcast.streamer.kafka.input.off_loop import off_loop
from countcast.streamer.kafka.routing.envelope import Part
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.views import View

_RETRY_S = 1.0
_FRAMED_INLINE_BYTES = 128 << 10


class Decoding:
    def __init__(
        self,
        source: TopicPartition,
        registry: Registry,
        mapping: MappingSettings,
        views: Sequence[View] = (),
    ) -> None:
        self._source = source
        self._registry = registry
        self._decoder = Decoder(mapping, views)
        self._has_views = bool(views)
        self._schemas: Schemas = {}
        self._key_schemas: Schemas = {}
        self._complaints = Complaints(
            f"Topic {source.topic}, partition {source.partition}", mapping
        )

    async def admit(self, reader: Reader, messages: list[Message]) -> list[Message]:
        """The messages of a poll, once their schemas are in hand; or none, to be polled again.

        Putting them back keeps the lag above zero, so the wait is not taken for silence, and
        lets the caller go on committing, taking commands and stopping.
        """
        if not (messages and self._registry.settings.url):
            return messages
        topic, headers = self._source.topic, [each.headers for each in messages]
        wanted = heads([each.value for each in messages], headers)
        try:
            self._schemas = await self._registry.schemas(wanted, f"{topic}-value")
            if self._decoder.reads_key:
                wanted = heads([each.key for each in messages], headers, KEY_HEADER)
                self._key_schemas = await self._registry.schemas(wanted, f"{topic}-key")
        except Unavailable:
            reader.seek(self._source, messages[0].offset)
            await asyncio.sleep(_RETRY_S)
            return []
        return messages

    async def read(self, messages: Sequence[Message]) -> Read:
        """Of messages that were last admitted. Other tasks run between the parts of a long list."""
        values = [each.value for each in messages]
        sent_s = [each.timestamp / 1000 for each in messages]
        arguments = values, sent_s, False, messages, self._schemas, self._key_schemas
        is_framed = self._schemas or self._key_schemas
        if is_framed and sum(map(len, filter(None, values))) > _FRAMED_INLINE_BYTES:
            # fastavro cannot pause within a body.
            return await asyncio.to_thread(self._decoder.read, *arguments)
        steps = self._decoder.steps(*arguments)
        while (read := next(steps)) is None:
            await asyncio.sleep(0)
        return read

    async def decode(self, messages: Sequence[Message]) -> Decoded:
        read = await self.read(messages)
        return await off_loop(len(read.events), read.expanded) if self._has_views else read

    def note(
        self, messages: Sequence[Message], decoded: Decoded, rejections: Sequence[Rejection]
    ) -> None:
        """Watch what became of a batch. `rejections` are the decoder's and then the engine's."""
        refused = len(rejections) - len(decoded.rejections)
        if len(decoded.events) > refused or decoded.skipped:
            self._complaints.note_kept()
        elif rejections:
            at, _, reason, detail = rejections[0]
            origin = f"the message at offset {messages[at].offset}"
            self._complaints.note_rejected(reason, detail, origin, messages[at].value)
        self._complaints.note_times(
            decoded,
            lambda at: self._decoder.untimed(
                messages[at].value, messages[at], self._schemas, key_schemas=self._key_schemas
            ),
        )
        if decoded.events:
            self._complaints.note_wanted()
        elif decoded.skipped and (first := _first_skipped(messages, decoded)):
            self._complaints.note_skipped(
                f"the message at offset {first.offset}",
                lambda: self._decoder.example(first.value, first, self._schemas),
            )

    def note_parts(self, parts: Sequence[Part], refusals: Sequence[Refusal]) -> None:
        """The same for what routers sent. A part that stands for no event is not counted."""
        real = [each for each in refusals if parts[each.position].events]
        if sum(bool(part.events) for part in parts) > len(real):
            self._complaints.note_kept()
        elif real:
            at, reason, detail = real[0]
            event = encode_event(parts[at].event)
            self._complaints.note_rejected(reason, detail, "an event from a router", event)


def _first_skipped(messages: Sequence[Message], decoded: Decoded) -> Message | None:
    """Of a batch with no events. A tombstone is no sign of a mistake."""
    rejected = {each.message for each in decoded.rejections}
    skipped = (each for at, each in enumerate(messages) if at not in rejected)
    return next((each for each in skipped if each.value is not None), None)
