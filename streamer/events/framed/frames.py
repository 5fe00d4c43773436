"""Finding the frames among messages, and opening them with schemas that are already in hand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from countcast.streamer.events.event import Fault, Reason

HEAD_BYTES = 5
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
        return lambda message: JsonText(message[HEAD_BYTES:])


def is_framed(message: bytes) -> bool:
    return len(message) >= HEAD_BYTES and not message[0]


def heads(messages: Iterable[bytes | None]) -> set[bytes]:
    found = {each[:HEAD_BYTES] for each in messages if each and not each[0]}
    return set(filter(is_framed, found))


def all_start_with(messages: Sequence[bytes], start: bytes) -> bool:
    # Whatever sorts between two messages shares their start, and sorting needs no Python.
    return min(messages).startswith(start) and max(messages).startswith(start)


def schema_id(message: bytes) -> int:
    return int.from_bytes(message[1:HEAD_BYTES], "big")


def corrupt(message: bytes, kind: str) -> Fault:
    return Fault(
        Reason.CORRUPT_BODY,
        f"the body is not {kind} of schema {schema_id(message)}: it is damaged, or its producer "
        "uses another registry",
    )


class Frames:
    def __init__(self, schemas: Schemas, paths: Paths) -> None:
        self._schemas = schemas
        self._openers = {
            head: schema.opener(paths)
            for head, schema in schemas.items()
            if not isinstance(schema, Fault)
        }

    def open(self, message: bytes) -> object:
        """The value of a message that `is_framed`, or a Fault."""
        opener = self._openers.get(message[:HEAD_BYTES])
        if opener is None:
            return self._schemas.get(message[:HEAD_BYTES]) or Fault(
                Reason.NO_REGISTRY,
                f"it is framed for a schema registry, with the schema id {schema_id(message)}; "
                "set kafka.schema_registry.url",
            )
        try:
            return opener(message)
        except Fault as fault:
            return Fault(fault.reason, fault.detail)  # Without the traceback, which holds the body.
