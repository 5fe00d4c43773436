"""Mail about groups, between the engines of several partitions.

Each reads its own partition of one topic. Mail is sent, and its offset stored, in the transaction
that stores the state, so each message takes effect exactly once.
"""

import logging

import msgspec
from aiokafka import TopicPartition

from countcast.streamer.engine.alerts.grouping import Grouping
from countcast.streamer.groups.mail import HOME, Mail, Report
from countcast.streamer.kafka.client.reader import Offsets, Reader
from countcast.streamer.kafka.client.writer import Writer
from countcast.streamer.kafka.routing.envelope import foreign

log = logging.getLogger(__name__)
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Mail).decode


class Post:
    def __init__(
        self, reader: Reader, writer: Writer, box: TopicPartition, partitions: int
    ) -> None:
        self._reader, self._writer, self._box = reader, writer, box
        self._others = [number for number in range(partitions) if number != box.partition]

    async def deliver(self, grouping: Grouping) -> Offsets:
        """Give the engine what has come for it. Says where reading then resumes."""
        records = (await self._reader.poll(0)).get(self._box, [])
        if self._reader.lost.pop(self._box, None) is not None:
            log.error(
                "Messages of topic %s were deleted unread, so groups lack some members' buckets, "
                "and some alerts are lost. Raise its retention.ms, and restart the workers",
                self._box.topic,
            )
        for record in records:
            try:
                grouping.receive(_decode(record.value or b""))
            except msgspec.DecodeError:
                raise foreign(record, self._box.topic) from None
        return dict(self._reader.offsets)

    async def send(self, grouping: Grouping) -> None:
        outgoing, grouping.outgoing = grouping.outgoing, []
        for mail in outgoing:
            sealed, to = _encode(mail), [HOME] if isinstance(mail, Report) else self._others
            await self._writer.send(self._box.topic, [(number, None, sealed) for number in to])
