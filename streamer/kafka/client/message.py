"""A Kafka message with only the fields that we use."""

from collections.abc import Sequence

import msgspec


class Message(msgspec.Struct, array_like=True, gc=False):
    """A router passes it on, so that a later rejection still has its bytes and origin."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
