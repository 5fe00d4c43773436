"""Rearranges a user's own message into the standard event."""

from typing import Any

from countcast.streamer.events.event import FORGET, Fault, Reason
from countcast.streamer.events.framed import logical
from countcast.streamer.events.naming import join_name
from countcast.streamer.settings.mapping import SCALARS, MappingSettings
from countcast.streamer.settings.paths import KEY, label_of

_ABSENT = object()


class Mapper:
    def __init__(self, mapping: MappingSettings) -> None:
        self._mapping = mapping
        self._scalars = mapping.scalars
        self._own_paths = mapping.paths - {"series", *SCALARS}

    def __call__(self, value: dict[Any, Any], nameless: bool) -> dict[Any, Any]:
        """With `nameless`, a message that lacks a series field gives an event with no series."""
        if self.is_standard(value):
            return value
        event: dict[str, object] = {
            field: found
            for field, path in self._scalars.items()
            if (found := find(value, path)) is not _ABSENT
        }
        if self._mapping.timestamp_in_days and type(days := event.get("timestamp")) is int:
            event["timestamp"] = logical.date(days)
        paths = self._mapping.series
        if not nameless or all(has(value, path) for path in paths):
            parts = {path: _name_part(value, path) for path in paths}
            event["series"] = join_name(list(parts.values()), self._mapping.name)
            if len(parts) > 1:
                event["labels"] = {label_of(path): part for path, part in parts.items()}
        event["covariates"] = self._covariates(value)
        event[FORGET] = value.get(FORGET)
        return event

    def is_standard(self, value: dict[Any, Any]) -> bool:
        """Standard events pass, so that `countcast send` can add history to a mapped topic."""
        if "series" not in value or not (self._own_paths or not self._mapping.series):
            return False
        # They are keyed by their series, so such a key is no sign of a user's own message.
        paths = self._own_paths - {KEY} if value.get(KEY) == value["series"] else self._own_paths
        return all(find(value, path) is _ABSENT for path in paths)

    def _covariates(self, value: dict[Any, Any]) -> object:
        if not self._mapping.covariates:
            return value.get("covariates")
        found = {path: find(value, path) for path in self._mapping.covariates}
        return {path: number for path, number in found.items() if number is not _ABSENT}


def find(value: object, path: str) -> object:
    """Follow a dotted path. A key may itself hold dots, and a number indexes a list."""
    if isinstance(value, dict) and path in value:
        return value[path]
    dot = path.find(".")
    if isinstance(value, list):
        step = path if dot < 0 else path[:dot]
        if not (step.isdecimal() and int(step) < len(value)):
            return _ABSENT
        return value[int(step)] if dot < 0 else find(value[int(step)], path[dot + 1 :])
    while isinstance(value, dict) and dot >= 0:
        if path[:dot] in value:
            found = find(value[path[:dot]], path[dot + 1 :])
            if found is not _ABSENT:
                return found
        dot = path.find(".", dot + 1)
    return _ABSENT


def has(value: object, path: str) -> bool:
    found = find(value, path)
    return found is not _ABSENT and found is not None


def _name_part(value: dict[Any, Any], path: str) -> str:
    part = find(value, path)
    if isinstance(part, str):
        return part
    if isinstance(part, int):
        return str(part).lower()
    if part is _ABSENT or part is None:
        raise Fault(Reason.MISSING_SERIES, f"there is no {path}, which mapping.series names")
    raise Fault(Reason.BAD_SERIES, f"{path} names the series, so it must be text or a whole number")
