"""Messages in; events and rejections out. One bad message or item never spoils another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple, cast

import msgspec

from countcast.streamer.events import fast, syntax, times
from countcast.streamer.events.event import FORGET, VIEW, Event, Fault, Reason
from countcast.streamer.events.flat import Flat
from countcast.streamer.events.interpreter import Carrier, Interpreter
from countcast.streamer.events.views import NO_VIEWS, Feeds
from countcast.streamer.limits import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.views import View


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


class Decoder:
    def __init__(self, mapping: MappingSettings, views: Sequence[View] = ()) -> None:
        self._interpreter = reader = Interpreter(mapping, views)
        self._is_plain = not (reader.mapper or reader.filters)
        self._flat = Flat(mapping, reader.views) if Flat.suits(mapping, reader.views) else None

    def decode(
        self,
        messages: Sequence[bytes | None],
        sent_s: Sequence[float],
        lines: bool = False,
        carriers: Sequence[Carrier] = (),
    ) -> Decoded:
        """`lines` is for the body of a request, which may be JSON Lines and may be larger."""
        read = self.read(messages, sent_s, lines, carriers)
        return read.expanded() if self._interpreter.views.by_name else read

    def read(
        self,
        messages: Sequence[bytes | None],
        sent_s: Sequence[float],
        lines: bool = False,
        carriers: Sequence[Carrier] = (),
    ) -> Read:
        singles, fed = self._singles(messages, sent_s)
        if all(singles) and all(each.targets and not each.fault for each in {*fed} - {NO_VIEWS}):
            return Read(cast(list[Event], singles), range(len(singles)), feeds=fed)
        origins: list[int] = []
        items: list[int | None] = []
        feeds: list[Feeds] = []
        read = Read([], origins, items=items, feeds=feeds)
        for origin, single in enumerate(singles):
            outcomes: _Outcomes
            if single:
                outcomes = [(None, (single, fed[origin]))]
            else:
                carrier = carriers[origin] if carriers else None
                outcomes = self._read(messages[origin], sent_s[origin], lines, carrier)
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
        return read

    def _singles(
        self, messages: Sequence[bytes | None], sent_s: Sequence[float]
    ) -> tuple[list[Event | None], list[Feeds]]:
        if max(map(len, filter(None, messages)), default=0) <= MAX_MESSAGE_BYTES:
            if self._is_plain:
                events = fast.to_events(fast.read_singles(messages), sent_s)
                return events, [NO_VIEWS] * len(messages)
            if self._flat:
                return self._flat.read(messages, sent_s)
        return [None] * len(messages), [NO_VIEWS] * len(messages)

    def _read(
        self, message: bytes | None, sent_s: float, lines: bool, carrier: Carrier | None
    ) -> _Outcomes:
        if message is None:
            return [(None, Fault(Reason.TOMBSTONE, "the message has no value"))]
        limit = MAX_REQUEST_BYTES if lines else MAX_MESSAGE_BYTES
        if len(message) > limit:
            detail = f"the message has {len(message)} bytes; the limit is {limit}, so split it"
            return [(None, Fault(Reason.TOO_LARGE, detail))]
        if self._is_plain and (plains := fast.read_list(message, lines)):
            events = fast.to_events(plains, repeat(sent_s))
            if all(events):
                return enumerate(zip(cast(list[Event], events), repeat(NO_VIEWS)))
        try:
            values, listed = syntax.parse(message, lines)
        except Fault as fault:
            return [(None, fault)]
        outcomes = (self._read_value(value, sent_s, carrier) for value in values)
        return enumerate(outcomes) if listed else [(None, next(outcomes))]

    def _read_value(self, value: object, sent_s: float, carrier: Carrier | None) -> _Outcome:
        if isinstance(value, Fault):
            return value
        try:
            return self._interpreter.read(value, sent_s, carrier)
        except Fault as fault:
            return fault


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
