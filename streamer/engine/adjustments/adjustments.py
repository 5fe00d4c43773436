"""An engine's adjustments: which apply to a series, and what each is known to do to it."""

import functools
from collections.abc import Iterable, Mapping

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.adjustments.factors import Term
from countcast.streamer.engine.adjustments.occasions import NONE, Estimate, Evidence, estimate
from countcast.streamer.engine.commands.exclusions import Adjustment, Exclusions, Span, Timetable
from countcast.streamer.engine.pools.pools import Pool
from countcast.streamer.engine.series.series import Series

_CACHED = 4096
_SOME = 1e-9
_FIXED = {"closed": 0.0, "ignore": 1.0}


class Adjustments:
    def __init__(self, exclusions: Exclusions, known: Mapping[str, Series]) -> None:
        self._exclusions, self._known = exclusions, known
        self.elsewhere: dict[tuple[str, str], Evidence] = {}
        """What other partitions have seen, as last heard, by the ids of a pool and an event."""
        self._changes = -1
        self._held: list[Adjustment] = []
        self._timetable = functools.lru_cache(_CACHED)(self._find_timetable)
        self.earlier = functools.lru_cache(_CACHED)(self._find_earlier)
        """The ids of the spans that an event learns from."""
        self._pooled: dict[Adjustment, dict[Pool, Evidence]] = {}

    @property
    def held(self) -> list[Adjustment]:
        if self._changes != self._exclusions.changes:
            self._changes = self._exclusions.changes
            self._held = [each for each in self._exclusions.held.values() if each.effect]
            self._timetable.cache_clear()
            self.earlier.cache_clear()
            self._pooled.clear()
        return self._held

    def of(self, name: str) -> list[Adjustment]:
        return [each for each in self.held if each.matches(name)]

    def spans(self, series: Series, index: int | None = None) -> list[Span]:
        """Those of one bucket, or of all time."""
        if not self.held:
            return []
        table = self._timetable(series.calendar)
        found = table.of(series.name) if index is None else table.at(series.name, index)
        return [each for each in found if _suits(each.of, series)]

    def coming(self, series: Series, first: int) -> list[Term]:
        """Those that have this bucket or a later one."""
        spans = (each for each in self.spans(series) if each.buckets.stop > first)
        return [self.term(series, each) for each in spans]

    def term(self, series: Series, span: Span, from_itself: bool = True) -> Term:
        """An event with no earlier span may be learned `from_itself`, as far as it has come."""
        adjustment, effect = span.of, span.of.effect
        assert effect
        if effect.kind in _FIXED:
            return Term(span, _FIXED[effect.kind])
        if effect.kind == "scale":
            return Term(span, 1 + effect.value / 100)
        occasion = series.occasions.get(adjustment.id)
        if occasion and occasion.factor is not None:
            return Term(span, occasion.factor)
        found = self._learned(series, adjustment) if effect.kind == "learned" else None
        if effect.kind == "learned" and from_itself and occasion and not found:
            found = estimate(so_far := Evidence.of([occasion]), so_far)
        return Term(span, *found) if found else Term(span, None)

    def pooled(self, pool: Pool, adjustment: Adjustment) -> Evidence:
        """What this engine's part of a pool has seen of the event's earlier spans."""
        found = self._pooled.setdefault(adjustment, {}) if self.held else {}
        if pool not in found:
            lender = self._known.get(pool.key.like or "")
            sources = {*pool.members, *filter(None, [lender])}
            seen = [self._own(series, adjustment) for series in sources if series.occasions]
            found[pool] = Evidence.total(seen)
        return found[pool]

    def seen_again(self, ids: Iterable[str]) -> None:
        """Some series' occasions of these adjustments have changed."""
        ids = set(ids)
        for stale in [each for each in self._pooled if not ids.isdisjoint(self.earlier(each))]:
            del self._pooled[stale]

    def _learned(self, series: Series, adjustment: Adjustment) -> Estimate | None:
        own = self._own(series, adjustment)
        if (pool := series.pool) is None:
            return estimate(own, own)
        elsewhere = self.elsewhere.get((pool.key.id, adjustment.id), NONE)
        return estimate(own, Evidence.total([self.pooled(pool, adjustment), elsewhere]))

    def _own(self, series: Series, adjustment: Adjustment) -> Evidence:
        earlier = self.earlier(adjustment)
        return Evidence.of(each for id, each in series.occasions.items() if id in earlier)

    def _find_earlier(self, adjustment: Adjustment) -> frozenset[str]:
        name = adjustment.reason.casefold()
        ended = (each for each in self._held if each.end_s <= adjustment.start_s)
        return frozenset(each.id for each in ended if each.reason.casefold() == name)

    def _find_timetable(self, calendar: Calendar) -> Timetable:
        return Timetable(each.span(calendar).covering(_SOME) for each in self._held)


def _suits(adjustment: Adjustment, series: Series) -> bool:
    """A share follows its exposure already, and a total for each member is not their group's."""
    if series.share:
        return adjustment.kind in _FIXED
    return not series.is_group or adjustment.kind != "total" or adjustment.match == series.name
