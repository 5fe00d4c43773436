"""Messages in; events and rejections out. One bad message or item never spoils another."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple, cast

import msgspec

from countcast.streamer.events import fast, schema, syntax, times
from countcast.streamer.events.event import FORGET, Event, Fault, Reason
from countcast.streamer.events.mapper import Mapper
from countcast.streamer.limits import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES
from countcast.streamer.settings.mapping import MappingSettings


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

    def item(self, position: int) -> int | None:
        """An event's place within its message's list, or None if it came alone."""
        return self.items[position] if self.items else None


_Outcomes = Iterable[tuple[int | None, Event | Fault]]


class Decoder:
    def __init__(self, mapping: MappingSettings) -> None:
        self._mapper = None if mapping == MappingSettings() else Mapper(mapping)

    def decode(
        self, messages: Sequence[bytes | None], sent_s: Sequence[float], lines: bool = False
    ) -> Decoded:
        """`lines` is for the body of a request, which may be JSON Lines and may be larger."""
        singles = self._singles(messages, sent_s)
        if all(singles):
            return Decoded(cast(list[Event], singles), range(len(singles)))
        events: list[Event] = []
        origins: list[int] = []
        items: list[int | None] = []
        rejections: list[Rejection] = []
        for origin, single in enumerate(singles):
            outcomes = (
                [(None, single)] if single else self._read(messages[origin], sent_s[origin], lines)
            )
            for item, outcome in outcomes:
                if isinstance(outcome, Fault):
                    rejections.append(Rejection(origin, item, outcome.reason, outcome.detail))
                else:
                    events.append(outcome)
                    origins.append(origin)
                    items.append(item)
        return Decoded(events, origins, rejections, items)

    def _singles(
        self, messages: Sequence[bytes | None], sent_s: Sequence[float]
    ) -> list[Event | None]:
        if self._mapper or max(map(len, filter(None, messages)), default=0) > MAX_MESSAGE_BYTES:
            return [None] * len(messages)
        return fast.to_events(fast.read_singles(messages), sent_s)

    def _read(self, message: bytes | None, sent_s: float, lines: bool) -> _Outcomes:
        if message is None:
            return [(None, Fault(Reason.TOMBSTONE, "the message has no value"))]
        limit = MAX_REQUEST_BYTES if lines else MAX_MESSAGE_BYTES
        if len(message) > limit:
            detail = f"the message has {len(message)} bytes; the limit is {limit}, so split it"
            return [(None, Fault(Reason.TOO_LARGE, detail))]
        if not self._mapper and (plains := fast.read_list(message, lines)):
            events = fast.to_events(plains, repeat(sent_s))
            if all(events):
                return enumerate(cast(list[Event], events))
        try:
            values, listed = syntax.parse(message, lines)
        except Fault as fault:
            return [(None, fault)]
        outcomes = (self._read_value(value, sent_s) for value in values)
        return enumerate(outcomes) if listed else [(None, next(outcomes))]

    def _read_value(self, value: object, sent_s: float) -> Event | Fault:
        if isinstance(value, Fault):
            return value
        try:
            if self._mapper:
                value = self._mapper(value)
            (event,) = fast.to_events([fast.read_value(value)], [sent_s])
            return event or schema.validate(value, sent_s)
        except Fault as fault:
            return fault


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
    return msgspec.json.encode(fields)
