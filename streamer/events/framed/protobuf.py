"""Protobuf. The library parses the whole body; only the fields that paths reach become values."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.message import DecodeError

from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed import descriptors, logical
from countcast.streamer.events.framed.frames import (
    HEAD_BYTES,
    Open,
    Paths,
    Source,
    corrupt,
    schema_id,
)
from countcast.streamer.limits import MAX_NESTING

_Convert = Callable[[Any], object]
_WHOLE = ""
"""The rest of a path that has reached its field."""
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")


def _as_json(message: Any) -> object:
    try:
        return json_format.MessageToDict(message)
    except (ValueError, json_format.Error):
        raise Fault(Reason.CORRUPT_BODY, "a Struct or Value holds NaN or infinity") from None


_WELL_KNOWN: dict[str, _Convert] = {
    "google.protobuf.Timestamp": lambda at: logical.instant(at.seconds + at.nanos / 1e9),
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "confluent.type.Decimal": lambda number: logical.decimal(number.value, number.scale),
    **{f"google.protobuf.{kind}Value": operator.attrgetter("value") for kind in _WRAPPED},
    **{f"google.protobuf.{kind}": _as_json for kind in ("Struct", "Value", "ListValue")},
}


class Protobuf:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._file, self._pool = descriptors.build(sources)
        self._openers: dict[Paths, Open] = {}

    def opener(self, paths: Paths) -> Open:
        if paths not in self._openers:
            self._openers[paths] = self._opener(paths)
        return self._openers[paths]

    def _opener(self, paths: Paths) -> Open:
        types: dict[tuple[int, ...], tuple[Any, _Convert]] = {}

        def open_message(message: bytes) -> object:
            if message[HEAD_BYTES : HEAD_BYTES + 1] == b"\0":  # Short for the first message type.
                indexes: tuple[int, ...] = (0,)
                start = HEAD_BYTES + 1
            else:
                indexes, start = _indexes(message)
            if (found := types.get(indexes)) is None:
                descriptor = self._descriptor(indexes, message)
                parse = message_factory.GetMessageClass(descriptor).FromString
                found = types[indexes] = parse, _message(descriptor, paths)
            try:
                return found[1](found[0](message[start:]))
            except DecodeError as error:
                if "depth" in str(error).lower():
                    raise Fault(Reason.TOO_DEEP, "the body is nested over 100 deep") from None
                raise corrupt(message, "Protobuf") from None

        return open_message

    def _descriptor(self, indexes: Sequence[int], message: bytes) -> Any:
        names, choices = [self._file.package], self._file.message_type
        for index in indexes:
            if not 0 <= index < len(choices):
                raise Fault(
                    Reason.CORRUPT_BODY,
                    f"schema {schema_id(message)} has no message type at indexes {list(indexes)}",
                )
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, names)))


def _indexes(message: bytes) -> tuple[tuple[int, ...], int]:
    """The way to the message's type, and where its body starts. They are zigzag varints."""
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(message[HEAD_BYTES : HEAD_BYTES + 4 * MAX_NESTING], HEAD_BYTES + 1):
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append((number >> 1) ^ -(number & 1))
            number = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), end
    raise corrupt(message, "Protobuf")


def _below(paths: Paths, name: str) -> Paths:
    return frozenset(rest for step, _, rest in (p.partition(".") for p in paths) if step == name)


def _message(descriptor: Any, paths: Paths) -> _Convert:
    """A message that is itself wanted, as `labels` is, gives its fields that hold one value."""
    if descriptor.full_name in _WELL_KNOWN:
        return _WELL_KNOWN[descriptor.full_name]
    plan = []
    for field in descriptor.fields:
        inner = field.message_type
        single = not field.is_repeated and (inner is None or inner.full_name in _WELL_KNOWN)
        if (below := _below(paths, field.name)) or (single and _WHOLE in paths):
            plan.append((field.name, field.has_presence, _field(field, below)))

    def convert(message: Any) -> object:
        values = {}
        for name, may_be_absent, convert_field in plan:
            if not may_be_absent or message.HasField(name):
                value = getattr(message, name)
                values[name] = convert_field(value) if convert_field else value
        return values

    return convert


def _field(field: Any, paths: Paths) -> _Convert | None:
    if not field.is_repeated:
        return _one(field, paths)
    if field.message_type and field.message_type.GetOptions().map_entry:
        return _map(field.message_type.fields_by_name["value"], paths)
    places = [int(step) for path in paths if (step := path.partition(".")[0]).isdecimal()]
    length = max(places, default=-1) + 1
    convert = _one(field, frozenset(path.partition(".")[2] for path in paths))
    return lambda items: list(map(convert, items[:length])) if convert else items[:length]


def _map(field: Any, paths: Paths) -> _Convert:
    # A key may hold dots, so any ending of a path may be what follows the key.
    steps = [path.split(".") for path in paths]
    endings = {".".join(each[start:]) for each in steps for start in range(1, len(each) + 1)}
    convert = _one(field, frozenset(endings)) or (lambda value: value)
    return lambda entries: {
        key if isinstance(key, str) else str(key).lower(): convert(entries[key]) for key in entries
    }


def _one(field: Any, paths: Paths) -> _Convert | None:
    """None where the library's own value will do."""
    if field.message_type:
        return _message(field.message_type, paths)
    if field.enum_type:
        names = {each.number: each.name for each in reversed(field.enum_type.values)}
        return lambda number: names.get(number, number)
    return None
