"""The fast path, for events that are plainly well formed.

It accepts a subset of what `schema` does, with the same result. It never gives a reason:
whatever it declines goes to `schema`, which has the last word.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import repeat
from types import GenericAlias
from typing import Annotated, Any, cast

import msgspec
import numpy as np
from msgspec import Meta

from countcast.streamer.common import limits
from countcast.streamer.common.limits import MAX_TIME_S, MIN_TIME_S
from countcast.streamer.events.event import Event
from countcast.streamer.events.times import (
    MAX_MILLISECONDS,
    MAX_NANOSECONDS,
    MILLISECONDS_FROM,
    NAIVE_EPOCH,
    from_epoch,
)

_NO_COUNT = -1.0
_BULK, _TICK = 64, timedelta(microseconds=1)
# msgpack's "timestamp 64": its first byte, and then 30 bits of nanoseconds over 34 of seconds.
_STAMP_64, _STAMP = b"\xd7", np.dtype([("kind", "S2"), ("bits", ">u8")])
_Name = Annotated[str, Meta(min_length=1, max_length=limits.MAX_NAME_CHARS)]
_Epoch = Annotated[float, Meta(gt=0, lt=MAX_NANOSECONDS)]
_Count = Annotated[float, Meta(ge=0, le=limits.MAX_COUNTER_READING)]
_Exposure = Annotated[float, Meta(ge=limits.MIN_EXPOSURE, le=limits.MAX_EXPOSURE)]
_Handling = Annotated[float, Meta(ge=0, le=limits.MAX_HANDLING_S)]
_Covariate = Annotated[float, Meta(ge=-limits.MAX_COVARIATE, le=limits.MAX_COVARIATE)]
_Covariates = Annotated[dict[_Name, _Covariate], Meta(max_length=limits.MAX_COVARIATES)]
_Labels = Annotated[dict[_Name, _Name], Meta(max_length=limits.MAX_LABELS)]


class Plain(msgspec.Struct, gc=False):
    series: _Name
    timestamp: datetime | _Epoch | None = None
    count: _Count | None = _NO_COUNT
    exposure: _Exposure | None = None
    covariates: _Covariates | None = None
    labels: _Labels | None = None
    history: bool = False
    handling_seconds: _Handling | None = None
    countcast_forget: None = None
    countcast_view: None = None


OPTIONAL_SERIES = ("series", _Name, "")


class _Exact(Plain, forbid_unknown_fields=True, gc=False):
    """Straight from bytes, unknown fields would escape the checks of nesting and UTF-8."""


class _Bare(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    series: _Name
    timestamp: Annotated[datetime, Meta(tz=True)]
    count: _Count = _NO_COUNT


DECLINED = (ValueError, TypeError, IndexError, OverflowError)
_from_json = msgspec.json.Decoder(_Exact).decode
_from_json_with_extras = msgspec.json.Decoder(Plain).decode
_from_msgpack = msgspec.msgpack.Decoder(_Exact).decode
_list_from_json = msgspec.json.Decoder(
    Annotated[list[_Exact], Meta(max_length=limits.MAX_MESSAGE_EVENTS)]
).decode
_bare_from_json = msgspec.json.Decoder(list[_Bare]).decode
_COLUMNS = [
    (each.name, GenericAlias(list, each.type), each.default)
    for each in msgspec.structs.fields(Plain)
]


def read_singles(messages: Iterable[Any]) -> list[Plain | None]:
    """The event in each message that is just one well-formed event, and None for the others."""
    plains: list[Plain | None] = []
    tolerant = False
    for message in messages:
        try:
            if message[0] >= 0x80:
                plains.append(_from_msgpack(message))
            elif tolerant and is_harmless(message):
                plains.append(_from_json_with_extras(message))
            else:
                plains.append(_from_json(message))
        except DECLINED as error:
            plains.append(None)
            # A producer that adds fields of its own adds them to every message.
            tolerant = tolerant or "unknown field" in str(error)
    return plains


def is_harmless(message: bytes) -> bool:
    """Whether fields can be skipped unread, since none can hide bad text or deep nesting."""
    brackets = message.count(b"{") + message.count(b"[")
    return brackets <= limits.MAX_NESTING and message.isascii() and b"\\" not in message


def read_list(message: bytes, lines: bool) -> Sequence[Plain | None]:
    """The events of a JSON list or of JSON Lines. Empty if it is neither, or is declined."""
    if lines and message.startswith(b"{") and 0 < message.count(b"\n{") < limits.MAX_MESSAGE_EVENTS:
        parts = message.rstrip(b"\r\n").split(b"\n")
        return read_singles(parts) if len(parts) == message.count(b"\n{") + 1 else ()
    try:
        plains: Sequence[Plain] = _list_from_json(message) if message.startswith(b"[") else ()
    except DECLINED:
        return ()
    return plains


def read_objects(messages: Sequence[bytes], head: bytes) -> Sequence[Plain | None]:
    """In one call, messages that each start with `head` and a brace. Empty if any is declined.

    No string can hold the line break, and a brace can follow a comma only in the outer list. So
    each message gives at least one whole item, and the count shows that it gave no more.
    """
    text = b"\n,".join(messages).replace(head, b" " * len(head), len(messages))
    plains = read_list(b"[%b]" % text, lines=False)
    return plains if len(plains) == len(messages) else ()


def read_bare(messages: Sequence[bytes], sent_s: Sequence[float]) -> list[Event | None]:
    """The same for the usual event, of only a series, an instant and a count, with no head."""
    text = b"[%b]" % b"\n,".join(messages)
    if len(text) > limits.MAX_MESSAGE_BYTES and max(map(len, messages)) > limits.MAX_MESSAGE_BYTES:
        return []
    try:
        bare = _bare_from_json(text)
        times_s = _seconds(bare)
    except DECLINED:
        return []
    if not len(times_s) == len(bare) == len(messages) or min(sent_s) <= 0.0:
        return []
    return [
        Event(each.series, time_s, 1.0, True, sent)
        if each.count is _NO_COUNT
        else Event(each.series, time_s, each.count, False, sent)
        for each, time_s, sent in zip(bare, times_s, sent_s, strict=False)
    ]


def _seconds(bare: Sequence[_Bare]) -> list[float]:
    """Empty if any is out of range. In bulk, msgpack converts thrice as fast as `timestamp()`.

    It gives a whole second a shorter form, so each time is first moved by a microsecond.
    """
    if len(bare) >= _BULK:
        packed = msgspec.msgpack.encode([each.timestamp + _TICK for each in bare])
        items = packed[3 if len(bare) < 1 << 16 else 5 :]  # After the array's header.
        if items[:: _STAMP.itemsize] == _STAMP_64 * len(bare):
            bits = np.frombuffer(items, _STAMP)["bits"]
            micros = (bits & (1 << 34) - 1) * 1_000_000 + (bits >> 34) // 1000 - 1
            if micros.max() < 1 << 53:  # So the division rounds as Python's does.
                return cast(list[float], (micros / 1e6).tolist())
    times_s = [each.timestamp.timestamp() for each in bare]
    return times_s if min(times_s) >= MIN_TIME_S and max(times_s) < MAX_TIME_S else []


def read_columns(columns: Mapping[str, list[object]]) -> Sequence[Plain | None]:
    """From each field's values, in which None is absent. Empty if any is declined."""
    if "series" not in columns:
        return ()
    checked: list[Iterable[Any]] = []
    try:
        for name, shape, default in _COLUMNS[
            : 1 + max(map(Plain.__struct_fields__.index, columns))
        ]:
            values = msgspec.convert(columns[name], shape) if name in columns else repeat(default)
            if name == "count" and name in columns and None in values:
                values = [default if each is None else each for each in values]
            checked.append(values)
    except DECLINED:
        return ()
    return list(map(Plain, *checked))


def read_value(value: object) -> Plain | None:
    try:
        return msgspec.convert(value, Plain)
    except DECLINED:
        return None


def read_values(values: list[object]) -> Sequence[Plain | None]:
    try:
        return msgspec.convert(values, list[Plain])
    except DECLINED:
        return list(map(read_value, values))


def to_events(plains: Iterable[Plain | None], sent_s: Iterable[float]) -> list[Event | None]:
    """None stays None, and is also the answer for a time that is out of range."""
    events: list[Event | None] = []
    # A call for each event would cost a tenth of the whole, so `times` is inlined here.
    for plain, sent in zip(plains, sent_s, strict=False):
        if plain is None or sent <= 0.0:
            events.append(None)
            continue
        stamp, naive = plain.timestamp, False
        if type(stamp) is datetime:  # An `isinstance` that fails is slow.
            naive = stamp.tzinfo is None
            time_s = (stamp - NAIVE_EPOCH).total_seconds() if naive else stamp.timestamp()
            if not MIN_TIME_S <= time_s < MAX_TIME_S:
                events.append(None)
                continue
        elif not isinstance(stamp, float):
            time_s = sent
        elif stamp < MILLISECONDS_FROM:
            time_s = stamp
        else:
            time_s = stamp / 1000.0 if stamp < MAX_MILLISECONDS else from_epoch(stamp)
        count = plain.count
        implied = count is _NO_COUNT
        event = Event(plain.series, time_s, 1.0 if implied else count, implied, sent, naive)
        # Most events have none of these, and it is quicker to ask than to pass them.
        if plain.history or plain.exposure or plain.covariates or plain.labels:
            event.history, event.exposure = plain.history, plain.exposure
            event.covariates, event.labels = plain.covariates or None, plain.labels or None
        if plain.handling_seconds is not None:
            event.handling_s = plain.handling_seconds
        events.append(event)
    return events
