"""Messages in; events and rejections out. One bad message or item never spoils another."""

import reprlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple, cast

import msgspec

from countcast.streamer.common.limits import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES
from countcast.streamer.events import fast, syntax, times
from countcast.streamer.events.event import FORGET, VIEW, Event, Fault, Reason, Refusal
from countcast.streamer.events.flat import Flat
from countcast.streamer.events.framed.foreign import explain_value
from countcast.streamer.events.framed.frames import (
    VALUE_HEADER,
    Columnar,
    Frames,
    JsonSchema,
    JsonText,
    Schemas,
    all_start_with,
    head_bytes,
    reframed,
)
from countcast.streamer.events.interpreter import Carrier, Interpreter
from countcast.streamer.events.mapper import has
from countcast.streamer.events.views import NO_VIEWS, Feeds
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.views import View

_STEP_ITEMS = 500
_EXAMPLE = reprlib.Repr()
_EXAMPLE.maxdict = 20


class Rejection(NamedTuple):
    message: int
    item: int | None
    """The place within the message's list, or None for the whole message."""
    reason: Reason
    detail: str


@dataclass
class Decoded:
    events: list[Event]
    origins: Sequence[int]
    """The position of the message that each event came from."""
    rejections: list[Rejection] = field(default_factory=list)
    items: Sequence[int | None] = ()
    skipped: int = 0
    """How many messages, or items of lists, feed no series."""

    def item(self, position: int) -> int | None:
        """An event's place within its message's list, or None if it came alone."""
        return self.items[position] if self.items else None

    def rejection(self, refusal: Refusal) -> Rejection:
        """From the engine's refusal of one of the events."""
        at = refusal.position
        return Rejection(self.origins[at], self.item(at), refusal.reason, refusal.detail)


@dataclass
class Read(Decoded):
    """One event for each message or item, before it is copied for the views that it feeds."""

    feeds: Sequence[Feeds] = ()

    def expanded(self) -> Decoded:
        fed = [feeds.events(event) for event, feeds in zip(self.events, self.feeds, strict=True)]
        positions = [position for position, events in enumerate(fed) for _ in events]
        return Decoded(
            [event for events in fed for event in events],
            [self.origins[position] for position in positions],
            self.rejections,
            [self.item(position) for position in positions],
            self.skipped,
        )


_Outcome = tuple[Event, Feeds] | Fault | None
_Outcomes = Iterable[tuple[int | None, _Outcome]]


class _Batch(NamedTuple):
    messages: Sequence[bytes | None]
    lines: bool
    frames: Frames
    keys: Frames | None
    opened: dict[int, object]
    """The values of framed messages that the fast path opened and then declined."""


class Decoder:
    def __init__(self, mapping: MappingSettings, views: Sequence[View] = ()) -> None:
        self._interpreter = reader = Interpreter(mapping, views)
        self._is_plain = not (reader.mapper or reader.filters)
        self._flat = Flat(mapping, reader.views) if Flat.suits(mapping, reader.views) else None
        self._time_path = mapping.timestamp
        self.reads_key = bool(reader.key_paths)

    def decode(
        self,
        messages: Sequence[bytes | None],
        sent_s: Sequence[float],
        lines: bool = False,
        carriers: Sequence[Carrier] = (),
        schemas: Schemas | None = None,
        key_schemas: Schemas | None = None,
    ) -> Decoded:
        """`lines` is for the body of a request, which may be JSON Lines and may be larger.

        With no `key_schemas`, keys have the same schemas as values.
        """
        read = self.read(messages, sent_s, lines, carriers, schemas, key_schemas)
        return read.expanded() if self._interpreter.views.by_name else read

    def read(
        self,
        messages: Sequence[bytes | None],
        sent_s: Sequence[float],
        lines: bool = False,
        carriers: Sequence[Carrier] = (),
        schemas: Schemas | None = None,
        key_schemas: Schemas | None = None,
    ) -> Read:
        steps = self.steps(messages, sent_s, lines, carriers, schemas, key_schemas)
        return next(filter(None, steps))

    def steps(
        self,
        messages: Sequence[bytes | None],
        sent_s: Sequence[float],
        lines: bool,
        carriers: Sequence[Carrier],
        schemas: Schemas | None,
        key_schemas: Schemas | None = None,
    ) -> Iterator[Read | None]:
        """None at each place to pause, a few milliseconds apart, and then the result."""
        batch = self._batch(messages, lines, carriers, schemas, key_schemas)
        singles, fed = self._singles(batch, sent_s, schemas or {})
        if all(singles) and all(each.targets and not each.fault for each in {*fed} - {NO_VIEWS}):
            yield Read(cast(list[Event], singles), range(len(singles)), feeds=fed)
            return
        origins: list[int] = []
        items: list[int | None] = []
        feeds: list[Feeds] = []
        read, done = Read([], origins, items=items, feeds=feeds), 0
        for origin, single in enumerate(singles):
            outcomes: _Outcomes
            if single:
                outcomes = [(None, (single, fed[origin]))]
            else:
                carrier = carriers[origin] if carriers else None
                outcomes = self._read(batch, origin, sent_s[origin], carrier)
            for item, outcome in outcomes:
                fault = outcome[1].fault if isinstance(outcome, tuple) else outcome
                if fault:
                    read.rejections.append(Rejection(origin, item, fault.reason, fault.detail))
                if isinstance(outcome, tuple) and _counts(*outcome):
                    read.events.append(outcome[0])
                    feeds.append(outcome[1])
                    origins.append(origin)
                    items.append(item)
                elif not fault:
                    read.skipped += 1
                done += 1
                if not done % _STEP_ITEMS:
                    yield None
        yield read

    def untimed(
        self,
        message: bytes | None,
        carrier: Carrier | None = None,
        schemas: Schemas | None = None,
        lines: bool = False,
        key_schemas: Schemas | None = None,
    ) -> str | None:
        """A readable message's first item, as text, if it has nothing at `mapping.timestamp`."""
        batch = self._batch([message], lines, [carrier] if carrier else (), schemas, key_schemas)
        if not isinstance(value := self._first(batch), dict):
            return None
        try:
            carried = self._interpreter.carried(carrier, batch.keys) if carrier else {}
        except Fault:
            return None
        return None if has(value | carried, self._time_path) else _shown(value)

    def example(self, message: bytes | None, carrier: Carrier, schemas: Schemas) -> str:
        """A readable message's first item, as text."""
        return _shown(self._first(self._batch([message], False, [carrier], schemas, None)))

    def _first(self, batch: _Batch) -> object:
        try:
            return self._interpreter.unwrapped(next(iter(self._items(batch, 0).values), None))
        except Fault:
            return None

    def _batch(
        self,
        messages: Sequence[bytes | None],
        lines: bool,
        carriers: Sequence[Carrier],
        schemas: Schemas | None,
        key_schemas: Schemas | None,
    ) -> _Batch:
        reader, known = self._interpreter, schemas or {}
        for_keys = known if key_schemas is None else key_schemas
        keys = Frames(for_keys, reader.key_paths) if self.reads_key else None
        # With no registry, a JSON body is read as plain JSON whatever its header says.
        if known and carriers:
            messages = [
                reframed(value, carrier.headers, VALUE_HEADER) if carrier.headers else value
                for value, carrier in zip(messages, carriers, strict=True)
            ]
        return _Batch(messages, lines, Frames(known, reader.paths), keys, {})

    def _singles(
        self, batch: _Batch, sent_s: Sequence[float], schemas: Schemas
    ) -> tuple[list[Event | None], list[Feeds]]:
        messages = batch.messages
        if self._is_plain and (events := _all_bare(messages, sent_s)):
            return events, [NO_VIEWS] * len(messages)
        if max(map(len, filter(None, messages)), default=0) <= MAX_MESSAGE_BYTES:
            if self._is_plain and (plains := self._all_at_once(messages, schemas)):
                return fast.to_events(plains, sent_s), [NO_VIEWS] * len(messages)
            texts = {head for head, schema in schemas.items() if isinstance(schema, JsonSchema)}
            if self._is_plain and len(texts) < len(schemas):
                return _framed_singles(batch, sent_s), [NO_VIEWS] * len(messages)
            if texts and (self._is_plain or self._flat):
                messages = [
                    each[size:] if each and each[: (size := head_bytes(each))] in texts else each
                    for each in messages
                ]
            if self._is_plain:
                events = fast.to_events(fast.read_singles(messages), sent_s)
                return events, [NO_VIEWS] * len(messages)
            if self._flat:
                return self._flat.read(messages, sent_s)
        return [None] * len(messages), [NO_VIEWS] * len(messages)

    def _all_at_once(
        self, batch: Sequence[bytes | None], schemas: Schemas
    ) -> Sequence[fast.Plain | None]:
        """The fastest path, for standard events that all have one schema. Empty if it declines."""
        if len(schemas) != 1 or not (batch and all(batch)):
            return ()
        messages, [(head, schema)] = cast(Sequence[bytes], batch), schemas.items()
        if isinstance(schema, JsonSchema) and all_start_with(messages, head + b"{"):
            return fast.read_objects(messages, head)
        if isinstance(schema, Columnar) and messages[0].startswith(head):
            return fast.read_columns(schema.columns(messages, self._interpreter.paths) or {})
        return ()

    def _read(
        self, batch: _Batch, origin: int, sent_s: float, carrier: Carrier | None
    ) -> _Outcomes:
        message = batch.messages[origin]
        if message is None:  # A tombstone, as Debezium writes after each deletion.
            return [(None, None)]
        limit = MAX_REQUEST_BYTES if batch.lines else MAX_MESSAGE_BYTES
        if len(message) > limit:
            detail = f"the message has {len(message)} bytes; the limit is {limit}, so split it"
            return [(None, Fault(Reason.TOO_LARGE, detail))]
        if self._is_plain and (plains := fast.read_list(message, batch.lines)):
            events = fast.to_events(plains, repeat(sent_s))
            if all(events):
                return enumerate(zip(cast(list[Event], events), repeat(NO_VIEWS)))
        try:
            values, listed = self._items(batch, origin)
        except Fault as fault:
            return [(None, explain_value(fault, message, carrier.headers if carrier else ()))]
        outcomes = (self._read_value(value, sent_s, carrier, batch.keys) for value in values)
        return enumerate(outcomes) if listed else [(None, next(outcomes))]

    def _items(self, batch: _Batch, origin: int) -> syntax.Items:
        message = batch.messages[origin] or b""
        if batch.lines or not batch.frames.takes(message):
            return syntax.parse(message, batch.lines)
        value = batch.opened.pop(origin, None) or batch.frames.open(message)
        if isinstance(value, Fault):
            raise Fault(value.reason, value.detail)  # A shared one would gather tracebacks.
        if isinstance(value, JsonText):
            return syntax.parse(value, lines=False)
        return syntax.items(value, trusted=True)

    def _read_value(
        self, value: object, sent_s: float, carrier: Carrier | None, keys: Frames | None
    ) -> _Outcome:
        if isinstance(value, Fault):
            return value
        try:
            return self._interpreter.read(value, sent_s, carrier, keys)
        except Fault as fault:
            return fault


def _shown(value: object) -> str:
    return _EXAMPLE.repr(value)[:500]


def _all_bare(batch: Sequence[bytes | None], sent_s: Sequence[float]) -> list[Event | None]:
    messages = cast(Sequence[bytes], batch)
    are_objects = batch and all(batch) and all_start_with(messages, b"{")
    return fast.read_bare(messages, sent_s) if are_objects else []


def _framed_singles(batch: _Batch, sent_s: Sequence[float]) -> list[Event | None]:
    """The fast path for standard events in Avro or Protobuf."""
    open_frame = batch.frames.open
    values = [open_frame(each) if each and each[0] < 2 else None for each in batch.messages]
    events = fast.to_events(fast.read_values(values), sent_s)
    if not all(events):
        batch.opened.update((at, values[at]) for at, event in enumerate(events) if not event)
    return events


def _counts(event: Event, feeds: Feeds) -> bool:
    return feeds.wanted and bool(event.series or feeds.targets)


def encode_event(event: Event) -> bytes:
    """The standard JSON of an event. A naive time stays naive."""
    if event.forget:
        return msgspec.json.encode({"series": event.series, "count": None, FORGET: True})
    fields: dict[str, object] = {
        "series": event.series,
        "timestamp": times.to_iso(event.time_s, event.naive),
    }
    if not event.implied:
        whole = event.count is not None and event.count % 1 == 0 and event.count < 2**53
        fields["count"] = int(event.count or 0) if whole else event.count
    optional = ("exposure", "covariates", "labels", "history")
    fields |= {name: value for name in optional if (value := getattr(event, name))}
    if event.handling_s:
        fields["handling_seconds"] = event.handling_s
    if event.view is not None:
        fields[VIEW] = event.view
    return msgspec.json.encode(fields)
