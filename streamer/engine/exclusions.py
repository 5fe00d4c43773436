"""Stretches of time in which some series raise no alert and teach nothing."""

import fnmatch
import functools
import re
from collections.abc import Callable

import msgspec

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.series import Series

_CACHED = 4096


class Exclusion(msgspec.Struct, frozen=True, array_like=True):
    id: str
    match: str
    start_s: float
    end_s: float
    naive: bool
    """Its times are on each series' own wall clock."""
    reason: str
    pending: bool = True
    """Some series may have yet to unlearn the buckets that had closed when it was added."""

    def matches(self, name: str) -> bool:
        return fnmatch.fnmatchcase(name, self.match)

    def instants(self, calendar: Calendar) -> tuple[float, float]:
        if self.naive:
            return calendar.utc(self.start_s), calendar.utc(self.end_s, second=True)
        return self.start_s, self.end_s

    def buckets(self, calendar: Calendar) -> range:
        """Those that it overlaps at all."""
        start_s, end_s = self.instants(calendar)
        last = calendar.index(end_s)
        return range(calendar.index(start_s), last + (calendar.start_s(last) < end_s))


class Exclusions:
    """Every partition holds them all, since a glob can match a series in any."""

    def __init__(self) -> None:
        self.held: dict[str, Exclusion] = {}
        self.unsaved: set[str] = set()
        self._spans = functools.lru_cache(_CACHED)(self._find_spans)
        self._matcher = functools.lru_cache(_CACHED)(self._find_matcher)

    def put(self, exclusion: Exclusion) -> None:
        self.held[exclusion.id] = exclusion
        self._changed(exclusion.id)

    def remove(self, id: str) -> None:
        del self.held[id]
        self._changed(id)

    def of(self, name: str) -> list[Exclusion]:
        return [exclusion for exclusion in self.held.values() if exclusion.matches(name)]

    def cover(self, series: Series, index: int) -> bool:
        """Whether a bucket is in an exclusion, or in the series' weekly maintenance."""
        if series.calendar.in_maintenance(index):
            return True
        matcher = self._matcher(series.calendar, index) if self.held else None
        return bool(matcher and matcher(series.name))

    def why(self, series: Series, index: int) -> str:
        """The cause of a covered bucket, in words."""
        for exclusion in self.of(series.name):
            if index in exclusion.buckets(series.calendar):
                return excuse(exclusion)
        return "a maintenance window began"

    def _changed(self, id: str) -> None:
        self.unsaved.add(id)
        self._spans.cache_clear()
        self._matcher.cache_clear()

    def _find_spans(self, calendar: Calendar) -> list[tuple[range, str]]:
        return [(each.buckets(calendar), each.match) for each in self.held.values()]

    def _find_matcher(self, calendar: Calendar, index: int) -> Callable[[str], object] | None:
        globs = frozenset(glob for span, glob in self._spans(calendar) if index in span)
        return _any_of(globs) if globs else None


def excuse(exclusion: Exclusion) -> str:
    return "an exclusion covers it" + (f" ({exclusion.reason})" if exclusion.reason else "")


@functools.lru_cache(64)
def _any_of(globs: frozenset[str]) -> Callable[[str], object]:
    return re.compile("|".join(map(fnmatch.translate, globs))).match
