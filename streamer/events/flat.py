"""The fast path for views, where messages are JSON objects and no path goes below their top.

Like `fast`, it accepts a subset of what the interpreter does, with the same result.
"""

import itertools
import operator
from collections.abc import Sequence
from typing import Any

import msgspec

from countcast.streamer.events import connect, fast
from countcast.streamer.events.event import Event
from countcast.streamer.events.views import NO_VIEWS, Feeds, Views
from countcast.streamer.settings.mapping import SCALARS, MappingSettings
from countcast.streamer.settings.paths import as_text

_Field = str | int | bool | None


class Flat:
    def __init__(self, mapping: MappingSettings, views: Views) -> None:
        """Only for settings that it `suits`."""
        self._views = views
        slots = {path: f"field_{number}" for number, path in enumerate(views.paths)}
        fields: list[Any] = [fast.OPTIONAL_SERIES]
        # Only a field that is declared again is renamed.
        inherited = msgspec.structs.fields(fast.Plain)
        fields += [(f.name, f.type, f.default) for f in inherited if f.name in SCALARS]
        fields += [(slot, _Field, None) for slot in slots.values()]
        names = {slot: path for path, slot in slots.items()} | mapping.scalars
        self._opens_envelopes = not connect.names_envelope(names.values())
        if self._opens_envelopes:  # Only the interpreter does, so they must be told from the rest.
            fields += [(part, msgspec.Raw, None) for part in sorted(connect.ENVELOPE)]
        shape = msgspec.defstruct("Shape", fields, bases=(fast.Plain,), rename=names, gc=False)
        self._decode: Any = msgspec.json.Decoder(shape).decode
        # On a mapped topic, only the interpreter can tell what a message with a series is.
        self._names_series = not mapping.rearranges
        self._getters = [operator.attrgetter(slot) for slot in slots.values()]

    @staticmethod
    def suits(mapping: MappingSettings, views: Views) -> bool:
        paths = [*views.paths, *mapping.scalars.values()]
        others = set(fast.Plain.__struct_fields__) - set(SCALARS)
        return (
            bool(views.by_name)
            and not mapping.timestamp_in_days
            and (mapping.series, mapping.name, mapping.covariates) == (("series",), "", ())
            and len({*paths, *others}) == len(views.paths) + len(SCALARS) + len(others)
            and all(path.isascii() and path.replace("-", "_").isidentifier() for path in paths)
        )

    def read(
        self, messages: Sequence[Any], sent_s: Sequence[float]
    ) -> tuple[list[Event | None], list[Feeds]]:
        """An event for each message that is plainly well formed, or else None."""
        plains: list[Any] = []
        decode, is_harmless, opens_envelopes = self._decode, fast.is_harmless, self._opens_envelopes
        for message in messages:
            try:
                plain = decode(message) if is_harmless(message) else None
            except (*fast.DECLINED, AttributeError):
                plain = None
            usable = plain and plain.count is not None and (self._names_series or not plain.series)
            if plain and opens_envelopes and plain.payload is not None:
                usable = usable and plain.schema is None
            plains.append(plain if usable else None)
        found = iter(self._feeds(list(filter(None, plains))))
        feeds = [next(found) if plain else NO_VIEWS for plain in plains]
        return fast.to_events(plains, sent_s), feeds

    def _feeds(self, plains: list[Any]) -> list[Feeds]:
        columns = [list(map(getter, plains)) for getter in self._getters]
        for column in columns:
            if not set(map(type, column)) <= {str, type(None)}:
                column[:] = map(as_text, column)
        rows = zip(*columns, strict=True) if columns else itertools.repeat((), len(plains))
        return list(map(self._views.feeds, rows))
