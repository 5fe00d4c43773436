"""Protobuf. The library parses the whole body; only the fields that paths reach become values."""

import operator
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

from google.protobuf import json_format, message_factory
from google.protobuf.message import DecodeError

from countcast.streamer.common.limits import MAX_NESTING
from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed import descriptors, logical
from countcast.streamer.events.framed.frames import (
    Columns,
    Open,
    Paths,
    Source,
    all_start_with,
    corrupt,
    head_bytes,
    schema_name,
)
from countcast.streamer.events.times import MILLISECONDS_FROM

_Convert = Callable[[Any], object]
_WHOLE = ""
"""The rest of a path that has reached its field."""
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")


def _as_json(message: Any) -> object:
    try:
        return json_format.MessageToDict(message)
    except (ValueError, json_format.Error):
        raise Fault(Reason.CORRUPT_BODY, "a Struct or Value holds NaN or infinity") from None


def _timestamp(message: Any) -> object:
    seconds = message.seconds + message.nanos / 1e9
    return seconds if seconds < MILLISECONDS_FROM else logical.instant(seconds)


_WELL_KNOWN: dict[str, _Convert] = {
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "confluent.type.Decimal": lambda number: logical.decimal(number.value, number.scale),
    **{f"google.protobuf.{kind}Value": operator.attrgetter("value") for kind in _WRAPPED},
    **{f"google.protobuf.{kind}": _as_json for kind in ("Struct", "Value", "ListValue")},
}


class _Field(NamedTuple):
    name: str
    may_be_absent: bool
    convert: _Convert | None

    def column(self, messages: list[Any]) -> list[object]:
        values: Iterable[object] = map(getattr, messages, repeat(self.name))
        column = list(map(self.convert, values) if self.convert else values)
        if self.may_be_absent:
            present = list(map(type(messages[0]).HasField, messages, repeat(self.name)))
            if not all(present):
                return [each if kept else None for each, kept in zip(column, present, strict=True)]
        return column


class _Type(NamedTuple):
    parse: Callable[[bytes], Any]
    parse_list: Callable[[bytes], Any]
    convert: _Convert
    fields: list[_Field]


class Protobuf:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._file, self._pool = descriptors.build(sources)
        self._is_unwritten = descriptors.unwritten_entries(sources[-1])
        self._types: dict[Paths, dict[tuple[int, ...], _Type]] = {}

    def opener(self, paths: Paths) -> Open:
        def open_message(message: bytes) -> object:
            found, start = self._type(message, paths)
            try:
                return found.convert(found.parse(message[start:]))
            except DecodeError as error:
                if "depth" in str(error).lower():
                    raise Fault(Reason.TOO_DEEP, "the body is nested over 100 deep") from None
                raise corrupt(message, "Protobuf") from None

        return open_message

    def columns(self, messages: Sequence[bytes], paths: Paths) -> Columns | None:
        """The bodies are parsed in one call, as the items of a repeated field."""
        try:
            found, start = self._type(messages[0], paths)
            if not (found.fields and all_start_with(messages, messages[0][:start])):
                return None
            tags = {size: _item_tag(size - start) for size in set(map(len, messages))}
            joined = b"".join([tags[len(each)] + each[start:] for each in messages])
            items = found.parse_list(joined).items[:]
            return {field.name: field.column(items) for field in found.fields}
        except (Fault, DecodeError):
            return None

    def _type(self, message: bytes, paths: Paths) -> tuple[_Type, int]:
        """A message's type, and where its body starts."""
        indexes, start = _indexes(message)
        known = self._types.setdefault(paths, {})
        if indexes not in known:
            descriptor = self._descriptor(indexes, message)
            known[indexes] = _Type(
                message_factory.GetMessageClass(descriptor).FromString,
                message_factory.GetMessageClass(descriptors.list_of(descriptor)).FromString,
                _message(descriptor, paths),
                _fields(descriptor, paths) if _has_columns(descriptor, paths) else [],
            )
        return known[indexes], start

    def _descriptor(self, indexes: Sequence[int], message: bytes) -> Any:
        """Java counts the types that the registered schema lists, and Python those compiled.

        They differ only after a map, whose entry is a type. Where both give a type, Java's stands,
        as it does in Confluent's own deserialiser.
        """
        name = self._name(indexes, self._is_unwritten) or self._name(indexes, lambda _: False)
        if not name:
            raise Fault(
                Reason.CORRUPT_BODY,
                f"schema {schema_name(message)} has no message type at indexes {list(indexes)}",
            )
        return self._pool.FindMessageTypeByName(name)

    def _name(self, indexes: Sequence[int], skipped: Callable[[Any], bool]) -> str | None:
        names, choices = [self._file.package], list(self._file.message_type)
        for index in indexes:
            if not 0 <= index < len(choices) or choices[index].options.map_entry:
                return None
            names.append(choices[index].name)
            choices = [each for each in choices[index].nested_type if not skipped(each)]
        return ".".join(filter(None, names))


def _indexes(message: bytes) -> tuple[tuple[int, ...], int]:
    """The way to the message's type, and where its body starts. They are zigzag varints."""
    start = head_bytes(message)
    if message[start : start + 1] == b"\0":  # Short for the first message type.
        return (0,), start + 1
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(message[start : start + 4 * MAX_NESTING], start + 1):
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append((number >> 1) ^ -(number & 1))
            number = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), end
    raise corrupt(message, "Protobuf")


def _item_tag(size: int) -> bytes:
    """What precedes a message of this size in field 1 of another."""
    tag = bytearray(b"\n")
    while size > 0x7F:
        tag.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*tag, size])


def _has_columns(descriptor: Any, paths: Paths) -> bool:
    """A Value can be null, which a column could not tell from absent."""
    inner = [each.message_type for each in descriptor.fields if _below(paths, each.name)]
    return descriptor.full_name not in _WELL_KNOWN and not any(
        each and each.full_name == "google.protobuf.Value" for each in inner
    )


def _below(paths: Paths, name: str) -> Paths:
    return frozenset(rest for step, _, rest in (p.partition(".") for p in paths) if step == name)


def _fields(descriptor: Any, paths: Paths) -> list[_Field]:
    """A message that is itself wanted, as `labels` is, gives its fields that hold one value."""
    wanted = []
    for field in descriptor.fields:
        inner = field.message_type
        single = not field.is_repeated and (inner is None or inner.full_name in _WELL_KNOWN)
        if (below := _below(paths, field.name)) or (single and _WHOLE in paths):
            wanted.append(_Field(field.name, field.has_presence, _field(field, below)))
    return wanted


def _message(descriptor: Any, paths: Paths) -> _Convert:
    if descriptor.full_name in _WELL_KNOWN:
        return _WELL_KNOWN[descriptor.full_name]
    plan = _fields(descriptor, paths)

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
