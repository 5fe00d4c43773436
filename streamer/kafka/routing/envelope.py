"""What routers write to the repartition topic. A record's key is the number of its router."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import msgspec

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.limits import MAX_MESSAGE_BYTES
from countcast.streamer.events.decoder import Read
from countcast.streamer.events.event import Event
from countcast.streamer.kafka.client.message import Message

_Body = TypeVar("_Body")
_MOST_BYTES = 4 << 20
_encode = msgspec.msgpack.Encoder().encode


class Part(msgspec.Struct, array_like=True, gc=False):
    """An event, or the sum of several."""

    event: Event
    place_s: float
    """Its place in the merge of all partitions."""
    events: int
    """How many it stands for. One that only moves the watermark stands for none."""
    origins: list[int]
    """For a message's own series, its events' places in the envelope's originals."""


class Originals(msgspec.Struct, array_like=True):
    """What a rejection needs. It is decoded only if there is one."""

    messages: list[Message]
    events: list[tuple[int, int | None]]
    """Each event's place in `messages`, and in that message's list."""


class Envelope(msgspec.Struct, array_like=True):
    """It is an array, so that a release which expects a `Bundle` stops rather than skips it."""

    parts: list[Part] = []
    originals: bytes = b""
    first_offset: int = -1
    """Where its batch starts in the events topic."""
    read_s: float = -math.inf
    """When the router read that batch. A message's own timestamp may be far older than it is."""
    through_s: float = -math.inf
    """The router has sent every engine what it had up to this place in time."""
    lost: bool = False
    """Input before this was deleted unread."""
    idle_s: float = 0.0
    """How long the router has been caught up. Only it can tell silence from its own absence."""
    empty_at_s: float = -math.inf
    """When its partition was seen to have nothing more."""


class Bundle(msgspec.Struct):
    """The record, with no key, of the single router that earlier releases ran."""

    messages: list[Message] = []
    idle_s: float = 0.0
    lost: bool = False


def seal(
    cover: Envelope, parts: list[Part], read: Read, messages: Sequence[Message]
) -> Iterator[bytes]:
    """The parts in as many envelopes as it takes. Their origins are positions in `read`."""
    places: dict[int, int] = {}
    originals, packed = Originals([], []), []
    for part in parts:
        start = len(originals.events)
        originals.events += [
            (places.setdefault(read.origins[position], len(places)), read.item(position))
            for position in part.origins
        ]
        origins = list(range(start, len(originals.events)))
        packed.append(Part(part.event, part.place_s, part.events, origins))
    originals.messages = [_bare(messages[origin]) for origin in places]
    sealed = _encode(msgspec.structs.replace(cover, parts=packed, originals=_encode(originals)))
    if len(sealed) <= _MOST_BYTES or len(parts) == 1:
        yield sealed
        return
    unfinished = msgspec.structs.replace(cover, through_s=-math.inf)
    yield from seal(unfinished, parts[: len(parts) // 2], read, messages)
    yield from seal(cover, parts[len(parts) // 2 :], read, messages)


def _bare(message: Message) -> Message:
    # Kafka sets no limit on a key or headers that compress well, and an envelope must fit.
    key = message.key and message.key[:MAX_MESSAGE_BYTES]
    return Message(message.partition, message.offset, message.timestamp, key, message.value)


def unseal(record: Message, topic: str, kind: type[_Body]) -> _Body:
    try:
        return msgspec.msgpack.decode(record.value or b"", type=kind)
    except msgspec.DecodeError:
        raise foreign(record, topic) from None


def foreign(record: Message, topic: str) -> StateError:
    return StateError(
        f"topic {topic} has a message at offset {record.offset} that countcast did not write; "
        "stop what writes there, and delete the records up to that one"
    )
