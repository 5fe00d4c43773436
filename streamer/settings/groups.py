"""Groups: sums of series by their labels, each watched as a series of its own."""

import functools
import json
from collections.abc import Mapping

from pydantic import Field, field_validator

from countcast.streamer.common.limits import MAX_GLOB_CHARS, MAX_NAME_CHARS
from countcast.streamer.settings.base import Section
from countcast.streamer.settings.series import SeriesSettings

Edges = tuple[str, str, float]
"""The settings that decide where buckets begin and end."""


def edges_of(settings: SeriesSettings) -> Edges:
    return settings.interval, settings.timezone, settings.offset


class GroupSettings(Section):
    name: str = Field(min_length=1, max_length=100)
    match: str = Field(min_length=1, max_length=MAX_GLOB_CHARS)
    by: tuple[tuple[str, ...], ...] = Field(((),), min_length=1, max_length=8)
    """Each is a level: labels, with a group for every combination of their values."""

    @field_validator("name")
    @classmethod
    def _no_brace(cls, name: str) -> str:
        if "{" in name:
            raise ValueError("a brace separates a group's name from its labels, so leave it out")
        return name

    @field_validator("by", mode="before")
    @classmethod
    def _lists_of_labels(cls, given: object) -> object:
        if not isinstance(given, list | tuple) or any(isinstance(level, str) for level in given):
            raise ValueError('write a list of lists, such as [["region"], ["service"], []]')
        return given

    @field_validator("by")
    @classmethod
    def _distinct(cls, levels: tuple[tuple[str, ...], ...]) -> tuple[tuple[str, ...], ...]:
        return tuple(dict.fromkeys(tuple(sorted(set(level))) for level in levels))

    def used(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Those of a member's labels that place it."""
        return {key: labels[key] for level in self.by for key in level if labels.get(key)}

    def makes(self, name: str, labels: Mapping[str, str]) -> bool:
        return any(self.name_at(level, labels) == name for level in self.by)

    def name_at(self, level: tuple[str, ...], labels: Mapping[str, str]) -> str | None:
        """As PromQL writes it. A member that lacks one of a level's labels has no group there."""
        return _name(self.name, level, tuple(map(labels.get, level)))


@functools.lru_cache(4096)
def _name(stem: str, keys: tuple[str, ...], values: tuple[str | None, ...]) -> str | None:
    quoted = (json.dumps(value, ensure_ascii=False) for value in values)
    pairs = ",".join(f"{key}={value}" for key, value in zip(keys, quoted, strict=True))
    name = f"{stem}{{{pairs}}}" if keys else stem
    return name if all(values) and len(name) <= MAX_NAME_CHARS else None
