"""From the bytes of a message to plain values, one for each event that it holds."""

import codecs
import json
from collections.abc import Iterable
from typing import NamedTuple

import msgpack
import msgspec

from countcast.streamer.common.limits import MAX_MESSAGE_EVENTS, MAX_NESTING
from countcast.streamer.events.event import Fault, Reason

_MSGPACK_CONTAINERS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
NESTED_TOO_DEEP = f"the message is nested more than {MAX_NESTING} levels deep"
NOT_UTF8 = "the text is not valid UTF-8; have the producer encode it as UTF-8"
_decode_json = msgspec.json.Decoder().decode


class Items(NamedTuple):
    """An item that cannot be read is a Fault, in its place among the others."""

    values: Iterable[object]
    listed: bool


def parse(message: bytes, lines: bool) -> Items:
    """Split a message into its items, or raise a Fault that concerns the whole of it."""
    if message and message[0] in _MSGPACK_CONTAINERS:
        return items(_from_msgpack(message), trusted=False)
    message = message.removeprefix(codecs.BOM_UTF8)
    try:
        return _from_json(message)
    except Fault as fault:
        if lines and fault.reason != Reason.TOO_MANY_EVENTS and _is_json_lines(message):
            return _from_json_lines(message)
        raise


def _from_msgpack(message: bytes) -> object:
    try:
        return msgpack.unpackb(
            message, unicode_errors="surrogateescape", strict_map_key=False, timestamp=1
        )
    except msgpack.StackError:
        raise Fault(Reason.TOO_DEEP, NESTED_TOO_DEEP) from None
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Fault(Reason.MALFORMED, "the message starts as msgpack but is not valid") from None


def _from_json(text: bytes) -> Items:
    try:
        value = _decode_json(text)
    except (ValueError, RecursionError):
        return items(_from_loose_json(text), trusted=False)
    # Few brackets cannot nest deeply, which spares most messages the walk.
    return items(value, trusted=text.count(b"{") + text.count(b"[") <= MAX_NESTING)


def _from_loose_json(text: bytes) -> object:
    """Let NaN, infinity and bad UTF-8 through, so that each spoils only the item it is in."""
    try:
        return json.loads(text.decode(errors="surrogateescape"), parse_int=_integer)
    except RecursionError:
        raise Fault(Reason.TOO_DEEP, NESTED_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        if not _is_unicode(error.doc):
            raise Fault(Reason.BAD_UTF8, NOT_UTF8) from None
        raise Fault(
            Reason.MALFORMED, f"the message is not JSON or msgpack: {error.msg} at byte {error.pos}"
        ) from None


def _integer(digits: str) -> float:
    # int() refuses thousands of digits, and would take the whole message with it.
    return int(digits) if len(digits) < 400 else float(digits)


def _is_json_lines(message: bytes) -> bool:
    """A broken document spread over lines is not: parts of it might pass for events."""
    first, _, rest = message.strip().partition(b"\n")
    first = first.strip()
    return bool(rest) and first != b"{" and (first[:1] != b"[" or first[-1:] == b"]")


def _from_json_lines(message: bytes) -> Items:
    lines = list(filter(bytes.strip, message.split(b"\n")))
    _check_length(len(lines))
    values: list[object] = []
    for line in lines:
        try:
            values += _from_json(line).values
        except Fault as fault:
            values.append(Fault(fault.reason, fault.detail))
        _check_length(len(values))
    return Items(values, listed=True)


def items(value: object, trusted: bool) -> Items:
    values = value if isinstance(value, list) else [value]
    _check_length(len(values))
    # Lazily, so that the reader of a long list can pause.
    checked = values if trusted else (_flaw(item, MAX_NESTING) or item for item in values)
    return Items(checked, listed=isinstance(value, list))


def _check_length(events: int) -> None:
    if events > MAX_MESSAGE_EVENTS:
        raise Fault(
            Reason.TOO_MANY_EVENTS, f"a message holds at most {MAX_MESSAGE_EVENTS} events; split it"
        )


def _flaw(value: object, levels: int) -> Fault | None:
    """What is wrong anywhere inside a value, even in fields that are not read."""
    if isinstance(value, str):
        return None if _is_unicode(value) else Fault(Reason.BAD_UTF8, NOT_UTF8)
    if not isinstance(value, dict | list):
        return None
    if not levels:
        return Fault(Reason.TOO_DEEP, NESTED_TOO_DEEP)
    for part in (*value, *value.values()) if isinstance(value, dict) else value:
        plain = part.isascii() if type(part) is str else type(part) in (int, float)
        if not plain and (fault := _flaw(part, levels - 1)):
            return fault
    return None


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
