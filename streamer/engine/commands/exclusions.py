"""Stretches of time in which some series raise no alert and teach nothing.

An adjustment is held as an exclusion that has an effect, so the two share commands and storage.
"""

import bisect
import fnmatch
import functools
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.series.series import Series

_CACHED = 4096
_STRETCHES = 256
_WILDCARD = re.compile(r"[*?[]")


class Effect(msgspec.Struct, frozen=True, array_like=True):
    kind: Literal["scale", "total", "learned", "closed", "ignore"]
    value: float = 0.0
    """The change in per cent, or the total."""

    @property
    def multiplies(self) -> bool:
        """Counts go on at another size, so the model can still learn from them and judge them."""
        return self.kind not in ("closed", "ignore")

    def explains(self, direction: str) -> bool:
        """A campaign is no reason for a drop."""
        return self.kind != "scale" or (self.value > 0) == (direction == "up")

    def __str__(self) -> str:
        words = {"scale": f"{self.value:+.10g}%", "total": f"={self.value:.13g}", "learned": ""}
        return words.get(self.kind, self.kind)


class Exclusion(msgspec.Struct, frozen=True, array_like=True):
    id: str
    match: str
    start_s: float
    end_s: float
    naive: bool
    """Its times are on each series' own wall clock."""
    reason: str
    """Or an adjustment's name."""
    pending: bool = True
    """Some series may have yet to unlearn the buckets that had closed when it was added."""
    effect: Effect | None = None

    @property
    def kind(self) -> str | None:
        return self.effect.kind if self.effect else None

    def matches(self, name: str) -> bool:
        return name == self.match or fnmatch.fnmatchcase(name, self.match)

    def instants(self, calendar: Calendar) -> tuple[float, float]:
        if self.naive:
            return calendar.utc(self.start_s), calendar.utc(self.end_s, second=True)
        return self.start_s, self.end_s

    def buckets(self, calendar: Calendar) -> range:
        """Those that it overlaps at all."""
        start_s, end_s = self.instants(calendar)
        last = calendar.index(end_s)
        return range(calendar.index(start_s), last + (calendar.start_s(last) < end_s))

    def span(self, calendar: Calendar) -> "Span":
        buckets, instants = self.buckets(calendar), self.instants(calendar)
        edges = (buckets[0], buckets[-1]) if buckets else ()
        shares = {index: calendar.open_share(index, *instants) for index in edges}
        return Span(self, buckets, {index: share for index, share in shares.items() if share < 1})

    def excluded(self, calendar: Calendar) -> "Span":
        """A closure of less than half a bucket only lowers it, or months would never be learned."""
        if self.kind == "closed":
            return self.span(calendar).covering(0.5)
        multiplies = self.effect and self.effect.multiplies
        return Span(self, range(0) if multiplies else self.buckets(calendar), {})


Adjustment = Exclusion


class Span(NamedTuple):
    """An exclusion or an adjustment in the buckets of one calendar."""

    of: Exclusion
    buckets: range
    parts: dict[int, float]
    """The share that it covers of its first and last, where that is not all."""

    def share(self, index: int) -> float:
        return self.parts.get(index, 1.0)

    def covering(self, least: float) -> "Span":
        start, stop = self.buckets.start, self.buckets.stop
        kept = range(start + (self.share(start) < least), stop - (self.share(stop - 1) < least))
        return self._replace(buckets=kept)


class Timetable:
    """Finds the spans that cover a series' bucket, however many there are of other series."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self._spans = sorted((each for each in spans if each.buckets), key=_order)
        edges = [(each.buckets.start, each.buckets.stop) for each in self._spans]
        self._starts, self._stops = np.array(edges, np.int64).reshape(-1, 2).T
        self._edges = sorted({edge for pair in edges for edge in pair})
        self._between = functools.lru_cache(_STRETCHES)(self._find)
        self._all = _Matcher(self._spans)

    def of(self, name: str) -> list[Span]:
        return self._all.find(name)

    def at(self, name: str, index: int) -> list[Span]:
        edges = bisect.bisect_right(self._edges, index)
        matcher = self._between(edges) if edges else None
        return matcher.find(name) if matcher else []

    def _find(self, edges: int) -> "_Matcher | None":
        """Of the buckets that come after that many edges, which all have the same spans."""
        index = self._edges[edges - 1]
        places = np.flatnonzero((self._starts <= index) & (index < self._stops)).tolist()
        return _Matcher([self._spans[place] for place in places]) if places else None


class _Matcher:
    def __init__(self, spans: list[Span]) -> None:
        self._by_match: dict[str, list[Span]] = {}
        for span in spans:
            self._by_match.setdefault(span.of.match, []).append(span)
        self._globs = frozenset(filter(_WILDCARD.search, self._by_match))

    def find(self, name: str) -> list[Span]:
        matches = {name}
        if self._globs and _any_of(self._globs).match(name):
            matches.update(glob for glob in self._globs if fnmatch.fnmatchcase(name, glob))
        return sorted(
            (span for each in matches for span in self._by_match.get(each, ())), key=_order
        )


def _order(span: Span) -> tuple[float, str]:
    return span.of.start_s, span.of.id


class Exclusions:
    """Every partition holds them all, since a glob can match a series in any."""

    def __init__(self) -> None:
        self.held: dict[str, Exclusion] = {}
        """Adjustments too."""
        self.unsaved: set[str] = set()
        self.changes = 0
        self._timetable = functools.lru_cache(_CACHED)(self._find_timetable)

    def put(self, exclusion: Exclusion) -> None:
        self.held[exclusion.id] = exclusion
        self._changed(exclusion.id)

    def remove(self, id: str) -> None:
        del self.held[id]
        self._changed(id)

    def of(self, name: str) -> list[Exclusion]:
        return [each for each in self.held.values() if not each.effect and each.matches(name)]

    def cover(self, series: Series, index: int) -> bool:
        """Whether a bucket is excluded, closed or ignored, or in the series' weekly maintenance."""
        if series.calendar.in_maintenance(index):
            return True
        return bool(self.held and self._timetable(series.calendar).at(series.name, index))

    def why(self, series: Series, index: int) -> str:
        """The cause of a covered bucket, in words."""
        spans = self._timetable(series.calendar).at(series.name, index)
        return excuse(spans[0].of) if spans else "a maintenance window began"

    def _changed(self, id: str) -> None:
        self.unsaved.add(id)
        self.changes += 1
        self._timetable.cache_clear()

    def _find_timetable(self, calendar: Calendar) -> Timetable:
        return Timetable(each.excluded(calendar) for each in self.held.values())


def excuse(exclusion: Exclusion) -> str:
    what = "an adjustment" if exclusion.effect else "an exclusion"
    return f"{what} covers it" + (f" ({exclusion.reason})" if exclusion.reason else "")


@functools.lru_cache(64)
def _any_of(globs: frozenset[str]) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, globs)))
