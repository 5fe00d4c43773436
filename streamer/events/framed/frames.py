"""Finding the frames among messages, and opening them with schemas that are already in hand."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple, Protocol, runtime_checkable

from countcast.streamer.events.event import Fault, Reason

HEAD_BYTES = 5
"""A zero, and the schema's id."""
GUID_HEAD_BYTES = 17
"""A one, and the schema's GUID."""
KEY_HEADER, VALUE_HEADER = "__key_schema_id", "__value_schema_id"
"""These can hold what would otherwise come before the body."""
Headers = Sequence[tuple[str, bytes | None]]
Paths = frozenset[str]
Columns = dict[str, list[object]]
"""Each field's value in each message of a batch. None is absent."""
Open = Callable[[bytes], object]
"""From a whole message to its plain value. Raises Fault."""


class Source(NamedTuple):
    """A schema as the registry has it."""

    name: str
    """What other schemas call it. Empty for a message's own."""
    text: str
    written: str = ""
    """The .proto text, if `text` is a descriptor that the registry made from it."""


class Schema(Protocol):
    def opener(self, paths: Paths) -> Open:
        """The values that it gives may lack whatever these paths do not reach."""


@runtime_checkable
class Columnar(Protocol):
    def columns(self, messages: Sequence[bytes], paths: Paths) -> Columns | None:
        """What `opener` gives, for a whole batch of this schema. None if it declines."""


Schemas = Mapping[bytes, Schema | Fault]
"""By the head of the frame. A Fault says why that id's messages cannot be read."""


class JsonText(bytes):
    """A body that has yet to be parsed."""


class JsonSchema:
    """The producer has validated the body, so the schema's content is not needed."""

    def opener(self, paths: Paths) -> Open:
        return lambda message: JsonText(message[head_bytes(message) :])


def is_framed(message: bytes) -> bool:
    return len(message) >= HEAD_BYTES and message[0] < 2 and len(message) >= head_bytes(message)


def head_bytes(message: bytes) -> int:
    return GUID_HEAD_BYTES if message[0] else HEAD_BYTES


def id_in_header(headers: Headers, name: str) -> bytes:
    """The head of a frame, and any Protobuf indexes, from the last such header. Or else empty."""
    for key, value in reversed(headers):
        if key == name:
            return value if value and is_framed(value) else b""
    return b""


def reframed(body: bytes | None, headers: Headers, name: str) -> bytes | None:
    """A key or a value as it would be with the id from its header in front."""
    return body if body is None else id_in_header(headers, name) + body


def heads(
    bodies: Iterable[bytes | None], headers: Iterable[Headers] = (), name: str = VALUE_HEADER
) -> set[bytes]:
    """Of keys or values. Producers put a GUID only in a header, so a body's is not believed."""
    found = set()
    for body, carried in zip_longest(bodies, headers):
        if carried and body is not None and (given := id_in_header(carried, name)):
            found.add(given[: head_bytes(given)])
        elif body and not body[0]:
            found.add(body[:HEAD_BYTES])
    return set(filter(is_framed, found))


def all_start_with(messages: Sequence[bytes], start: bytes) -> bool:
    # Whatever sorts between two messages shares their start, and sorting needs no Python.
    return min(messages).startswith(start) and max(messages).startswith(start)


def schema_id(message: bytes) -> int:
    return int.from_bytes(message[1:HEAD_BYTES], "big")


def schema_name(message: bytes) -> str:
    """Its id or its GUID, as a registry writes it."""
    if message[0]:
        return str(uuid.UUID(int=int.from_bytes(message[1:GUID_HEAD_BYTES], "big")))
    return str(schema_id(message))


def no_registry(message: bytes) -> Fault:
    return Fault(
        Reason.NO_REGISTRY,
        f"it is framed for a schema registry, with the schema id {schema_name(message)}; "
        "set kafka.schema_registry.url",
    )


def corrupt(message: bytes, kind: str) -> Fault:
    return Fault(
        Reason.CORRUPT_BODY,
        f"the body is not {kind} of schema {schema_name(message)}: it is damaged, or its producer "
        "uses another registry or kafka.schema_registry.context",
    )


class Frames:
    def __init__(self, schemas: Schemas, paths: Paths) -> None:
        self.schemas = schemas
        self._openers = {
            head: schema.opener(paths)
            for head, schema in schemas.items()
            if not isinstance(schema, Fault)
        }

    def takes(self, message: bytes) -> bool:
        """Whether it is a frame, and not some other message that starts with a one."""
        return is_framed(message) and (not message[0] or message[:GUID_HEAD_BYTES] in self.schemas)

    def open(self, message: bytes) -> object:
        """The value of a message that it `takes`, or a Fault."""
        head = message[: head_bytes(message)]
        if (opener := self._openers.get(head)) is None:
            return self.schemas.get(head) or no_registry(message)
        try:
            return opener(message)
        except Fault as fault:
            return Fault(fault.reason, fault.detail)  # Without the traceback, which holds the body.
