"""The bytes in which members and priors are stored and sent."""

from collections.abc import Callable

import msgspec

from countcast.models.online.storage import table
from countcast.models.online.storage.table import Arrays


def to_bytes(interval_s: float, arrays: Arrays) -> bytes:
    return msgspec.msgpack.encode((float(interval_s), table.pack(arrays, 0)))


def from_bytes(stored: bytes, blank: Callable[[float], Arrays]) -> tuple[float, Arrays]:
    """Fields go by name, as in a stored row."""
    try:
        interval_s, packed = msgspec.msgpack.decode(stored, type=tuple[float, dict[str, object]])
    except msgspec.DecodeError:
        raise ValueError("what was stored of a pool is damaged") from None
    return interval_s, table.unpack(packed, blank(interval_s))
