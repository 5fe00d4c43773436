"""Where a decoded object meets the mapping and the views, whatever format it came in."""

from collections.abc import Sequence
from typing import Any, Protocol

import msgspec

from countcast.streamer.events import connect, fast, schema
from countcast.streamer.events.event import FORGET, VIEW, Event, Fault, Reason
from countcast.streamer.events.framed import foreign
from countcast.streamer.events.framed.frames import KEY_HEADER, Frames, JsonText, reframed
from countcast.streamer.events.mapper import Mapper, find
from countcast.streamer.events.views import NO_VIEWS, Feeds, Views
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.paths import HEADERS, KEY, as_text
from countcast.streamer.settings.views import View

_NAMELESS = "-"  # Stands in while the rest of a message that names no series is checked.


class Carrier(Protocol):
    """What a Kafka message has besides its value."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class Interpreter:
    def __init__(self, mapping: MappingSettings, views: Sequence[View]) -> None:
        self.views = Views(views, mapping.where)
        self.filters = bool(views or mapping.where)
        self.mapper = Mapper(mapping) if mapping.rearranges else None
        paths = [*mapping.paths, *self.views.paths]
        self.paths = frozenset([*paths, *fast.Plain.__struct_fields__])
        """All that is read of a message."""
        parts = [path.partition(".") for path in paths]
        self.key_paths = frozenset(rest for first, _, rest in parts if first == KEY)
        """What is read of its key. The empty path is the key as a whole."""
        self.reads_carrier = any(first in (KEY, HEADERS) for first, _, _ in parts)
        self._keeps_envelope = connect.names_envelope(paths)
        self._key_keeps_envelope = connect.names_envelope(self.key_paths)

    def read(
        self,
        value: object,
        sent_s: float,
        carrier: Carrier | None = None,
        keys: Frames | None = None,
    ) -> tuple[Event, Feeds] | None:
        """The event in a plain value, and the views that it feeds. Raises Fault.

        None is a value that nothing counts. The event's series is empty if it names none.
        `keys` opens a key that is framed.
        """
        if type(value) is dict and "payload" in value and (value := self.unwrapped(value)) is None:
            return None  # Connect can write a tombstone so.
        if not isinstance(value, dict):
            return _standard(value, sent_s), NO_VIEWS
        if value.get(VIEW) is not None:
            return self._already_viewed(value, sent_s), NO_VIEWS
        if carrier is not None and self.reads_carrier:
            value = value | self.carried(carrier, keys)
        feeds = NO_VIEWS
        if self.filters and not self._addresses_a_series(value):
            fields = tuple([as_text(find(value, path)) for path in self.views.paths])
            if not (feeds := self.views.feeds(fields)).wanted:
                return None
        optional = bool(self.views.by_name)
        mapped = self.mapper(value, optional) if self.mapper else value
        if not optional or mapped.get("series") is not None:
            event = _standard(mapped, sent_s)
            return event, NO_VIEWS if event.count is None else feeds
        if not (feeds.targets or feeds.fault):
            return None
        event = _standard(mapped | {"series": _NAMELESS}, sent_s)
        event.series = ""
        return None if event.count is None else (event, feeds)

    def unwrapped(self, value: object) -> object:
        """What the paths start from."""
        return connect.opened(value, self._keeps_envelope) if connect.is_envelope(value) else value

    def carried(self, carrier: Carrier, keys: Frames | None) -> dict[str, object]:
        """Of a header that is repeated, the last value stands."""
        headers = {name: _text(value) for name, value in carrier.headers}
        return {KEY: self._key(carrier, keys) if self.key_paths else None, HEADERS: headers}

    def _key(self, carrier: Carrier, keys: Frames | None) -> object:
        key = carrier.key
        if keys and keys.schemas:
            key = reframed(key, carrier.headers, KEY_HEADER)
        if key and keys and keys.takes(key):
            value = keys.open(key)
            if isinstance(value, Fault):
                raise foreign.explain_key(value, key)
            return _json(value) if isinstance(value, JsonText) else value
        if key and not key[0] and len(key) == 4:
            raise Fault(Reason.BAD_SERIES, foreign.as_number(key))
        if key and key.startswith(b"{"):
            value, whole = _json(key), "" in self.key_paths
            if connect.is_envelope(value):
                value = connect.opened(value, self._key_keeps_envelope)
                whole = whole and isinstance(value, dict | list)
            if not whole:
                return value
        return _text(key)

    def _addresses_a_series(self, value: dict[Any, Any]) -> bool:
        """Deletions, announcements and standard events on a mapped topic pass `mapping.where`."""
        if value.get(FORGET) is True or ("series" in value and value.get("count", 1) is None):
            return True
        return self.mapper is not None and self.mapper.is_standard(value)

    def _already_viewed(self, value: dict[Any, Any], sent_s: float) -> Event:
        event, name = _standard(value | {VIEW: None}, sent_s), value[VIEW]
        if name == "":
            return event
        view = self.views.by_name.get(name) if isinstance(name, str) else None
        if view is None or not (
            view.could_name(event.series) and view.makes(event.labels, view.share)
        ):
            raise Fault(
                Reason.UNKNOWN_VIEW,
                f"{VIEW} names no view of the daemon's that has this series; "
                "give the sender and the daemon the same views",
            )
        event.view, event.share = view.name, view.share
        return event


def _standard(value: object, sent_s: float) -> Event:
    (event,) = fast.to_events([fast.read_value(value)], [sent_s])
    return event or schema.validate(value, sent_s)


def _json(text: bytes) -> object:
    try:
        return msgspec.json.decode(text)
    except (ValueError, RecursionError):
        return None


def _text(data: bytes | None) -> str | bytes | None:
    try:
        return data.decode() if data else None
    except UnicodeDecodeError:
        return data
