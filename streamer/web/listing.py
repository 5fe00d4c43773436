"""The list of series: searched, ordered and paged without sorting them all.

A page begins after a position, not at an offset. So each worker has only to find its own first
`limit` series past that position, however deep the page is.
"""

import base64
import fnmatch
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Self

import msgspec

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_GLOB_CHARS, MAX_NAME_CHARS
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.series import Series
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.service.service import Service
from countcast.streamer.web import query
from countcast.streamer.web.documents import summary

MAX_LIMIT = 1_000
MAX_WORDS = 16
_CHUNK = 1_000
_FIRING, _REPORTING, _STALE, _WAITING = range(4)

Position = tuple[int, float, str]
"""A series' place in the list: its tier, its score within the tier, and its name."""


@dataclass(frozen=True)
class Selection:
    words: tuple[str, ...]
    status: str
    by_name: bool
    limit: int
    after: Position | None
    glob: str | None = None

    @classmethod
    def parse(cls, parameters: Mapping[str, str]) -> Self:
        query.allow_only(parameters, "search", "match", "status", "order", "limit", "after")
        search = parameters.get("search", "")
        words = tuple(set(search.casefold().split()))
        if len(search) > MAX_NAME_CHARS or len(words) > MAX_WORDS:
            raise UserError(
                f"search is too long; give up to {MAX_WORDS} words and {MAX_NAME_CHARS} characters"
            )
        if len(parameters.get("match", "")) > MAX_GLOB_CHARS:
            raise UserError(f"match is too long; give up to {MAX_GLOB_CHARS:,} characters")
        return cls(
            words=words,
            status=query.choice(parameters, "status", ("all", "firing", "stale")),
            by_name=query.choice(parameters, "order", ("surprise", "name")) == "name",
            limit=query.whole_number(parameters, "limit", MAX_LIMIT, MAX_LIMIT),
            after=_read_cursor(parameters["after"]) if parameters.get("after") else None,
            glob=parameters.get("match") or None,
        )

    def matches(self, name: str) -> bool:
        if self.glob and not fnmatch.fnmatchcase(name, self.glob):
            return False
        return all(map(name.casefold().__contains__, self.words))

    def position(
        self, name: str, surprise: float | None, p_value: float | None, stale: bool
    ) -> Position:
        """`surprise` is the firing incident's, and `p_value` the last closed bucket's."""
        if self.by_name:
            return 0, 0.0, name
        if surprise is not None:
            return _FIRING, -surprise, name
        if p_value is None:
            return _WAITING, 0.0, name
        return _STALE if stale else _REPORTING, p_value, name

    def position_of(self, entry: Mapping[str, Any]) -> Position:
        surprise = (entry["incident"] or {}).get("surprise")
        p_value = entry.get("previous", {}).get("p_value")
        return self.position(entry["series"], surprise, p_value, entry["stale"])


class Page(msgspec.Struct):
    """The three counts are of all series that match the search, whatever the status asked for."""

    total: int = 0
    firing: int = 0
    stale: int = 0
    series: list[dict[str, Any]] = []
    next: str | None = None
    warnings: list[str] = []


class _Ranking:
    """Counts the series that it is shown, and keeps those that belong on the page."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._page = Page()
        self._best: list[tuple[Position, Engine, Series, bool]] = []
        self._beyond: Position | None = None
        """The first position known to fall after the page."""

    def consider(self, engine: Engine, series: Series, stale: bool) -> None:
        selection, page = self._selection, self._page
        incident, latest = series.incident, series.latest
        page.total += 1
        page.stale += stale
        page.firing += incident is not None
        if selection.status != "all" and not (stale if selection.status == "stale" else incident):
            return
        surprise = incident.surprise if incident else None
        p_value = latest.previous.p_value if latest else None
        position = selection.position(series.name, surprise, p_value, stale)
        if self._beyond and position >= self._beyond:
            return
        if not selection.after or position > selection.after:
            self._best.append((position, engine, series, stale))

    def trim(self) -> None:
        self._best.sort(key=itemgetter(0))
        if dropped := self._best[self._selection.limit :]:
            self._beyond = dropped[0][0]
            del self._best[self._selection.limit :]

    def page(self) -> Page:
        self._page.series = [
            summary(series, stale, engine.is_excluded(series))
            for _, engine, series, stale in self._best
            if engine.series.get(series.name) is series
        ]
        self._page.next = _cursor(self._best[-1][0]) if self._beyond else None
        return self._page


async def local_page(service: Service, selection: Selection) -> Page:
    """One pass over this worker's series, with pauses for the rest of the loop."""
    ranking, now_s = _Ranking(selection), time.time()
    async for chunk in in_chunks(service.all_series(), _CHUNK):
        for engine, series in chunk:
            if not (selection.words or selection.glob) or selection.matches(series.name):
                ranking.consider(engine, series, engine.is_stale(series, now_s))
        ranking.trim()
    return ranking.page()


def merged(pages: Sequence[Page], selection: Selection) -> Page:
    """One page from those of several workers."""
    # During a rebalance, two workers may hold the same series for a moment.
    unique = {entry["series"]: entry for page in pages for entry in page.series}
    entries = sorted(unique.values(), key=selection.position_of)[: selection.limit]
    more = len(unique) > len(entries) or any(page.next for page in pages)
    return Page(
        total=sum(page.total for page in pages),
        firing=sum(page.firing for page in pages),
        stale=sum(page.stale for page in pages),
        series=entries,
        next=_cursor(selection.position_of(entries[-1])) if more and entries else None,
    )


def _cursor(position: Position) -> str:
    return base64.urlsafe_b64encode(msgspec.msgpack.encode(position)).decode().rstrip("=")


def _read_cursor(text: str) -> Position:
    try:
        return msgspec.msgpack.decode(base64.urlsafe_b64decode(text + "=="), type=Position)
    except (ValueError, msgspec.MsgspecError):
        raise UserError("after is not a place in the list; give an earlier page's next") from None
