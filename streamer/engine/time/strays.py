"""Times that are far from the rest of their series: docs/events.md#stray-times has the rules.

One such time would invent a long run of zeros, or make all that follows it late. A stream cannot
look ahead, so the next event decides. An event that leaps is held until then. A series' first
bucket has nothing to leap from, so it counts, and is given up if it proves to be a false start.
A replay has no clock, and is left alone: the reading of its file has seen all the rows at once.
"""

import logging
import math
from enum import Enum, auto

import msgspec

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Opening, Series
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event
from countcast.streamer.events.times import to_iso

_log = logging.getLogger("countcast.engine")
NEAR_BUCKETS = 16
"""This many are within the reach of any interval."""
_LEAST_REACH_S = 14 * DAY_S
_SEASON_OFF_S = 300 * DAY_S
_REACH_BUCKETS = 1000
_MOST_REACH_S = 20 * 365 * DAY_S
_AGES_S = 5 * 365 * DAY_S
_HELD_FOR_S = 10.0
_LOGGED, _LOGGED_IN_S = 20, 600


class Held(msgspec.Struct, array_like=True):
    """An accepted event that does not count until another bears it out."""

    event: Event
    written_s: float
    from_s: float
    """Where its series, or its partition, had got to."""
    reach_s: float
    arrivals: bool
    waited_s: float = 0.0

    @property
    def moves_partition(self) -> bool:
        return self.arrivals and not self.event.history

    @property
    def is_overdue(self) -> bool:
        """Sorted history has its strays at its ends, where the zeros that they make would stay."""
        waits = self.event.history and (self.arrivals or self.event.time_s < self.from_s)
        return self.waited_s >= _HELD_FOR_S and not waits


class Finding(Enum):
    BORNE_OUT = auto()
    STRAY = auto()


def reach_s(calendar: Calendar) -> float:
    """How far a time can be from the last one, and be believed on its own."""
    length_s = calendar.interval.seconds
    wanted_s = min(max(_REACH_BUCKETS * length_s, _SEASON_OFF_S), _MOST_REACH_S)
    return max(min(wanted_s, MAX_SILENT_BUCKETS * length_s), _LEAST_REACH_S)


class Strays:
    def __init__(self, registry: SeriesRegistry, watermark: Watermark) -> None:
        self._registry, self._watermark = registry, watermark
        self.held: dict[str, Held] = {}
        """By series."""
        self.unsaved: set[str] = set()
        self._set_aside = 0
        self._leaping: set[str] = set()
        """Those of `held` that any series' next live count decides."""
        self._logged, self._logged_from_s = 0, -math.inf

    def doubt(
        self, event: Event, series: Series | None, kind: str, calendar: Calendar, now_s: float
    ) -> Held | None:
        """The event as it should be held, if it leaps."""
        time_s, reach = event.time_s, reach_s(calendar)
        if event.count is None or not (event.history or time_s < now_s - reach):
            return None
        is_live = kind == "arrivals" and not event.history
        from_s = self._watermark.newest_s if is_live else _position_s(series)
        may_go_back = event.history and series and series.opening and not series.live
        leap_s = abs(time_s - from_s) if may_go_back else time_s - from_s
        if reach < leap_s < math.inf:
            return Held(event, now_s, from_s, reach, kind == "arrivals")
        return None

    def hold(self, held: Held) -> None:
        name = held.event.series
        if name in self.held:
            self.dismiss(self.release(name))
        self.held[name] = held
        self.unsaved.add(name)
        if held.moves_partition:
            self._leaping.add(name)

    def release(self, name: str) -> Held:
        self._leaping.discard(name)
        self.unsaved.add(name)
        return self.held.pop(name)

    def forget(self, name: str) -> None:
        if name in self.held:
            self.release(name)

    def decided_by(self, event: Event, now_s: float) -> list[tuple[Held, Finding]]:
        """Release those that this event, which is yet to be counted, speaks for or against."""
        names = self.held.keys() & {event.series}
        if event.count is not None and not event.history:
            names |= self._leaping
        if event.forget or event.time_s > now_s + self._registry.settings.stream.max_future + DAY_S:
            return []
        found = [(name, _finding(self.held[name], event)) for name in sorted(names)]
        return [(self.release(name), finding) for name, finding in found if finding]

    def overdue(self, elapsed_s: float) -> list[Held]:
        """Release those that nothing has spoken against in time."""
        for held in self.held.values():
            held.waited_s += elapsed_s
        return [self.release(name) for name, held in list(self.held.items()) if held.is_overdue]

    def false_starts(
        self, event: Event, series: Series | None, calendar: Calendar, time_s: float
    ) -> list[Series]:
        """The series whose only bucket this count, which is believed, shows to have been stray."""
        found = []
        if series and series.opening and not _follows_watermark(series):
            leap_s, makes_zeros = time_s - _position_s(series), event.history
            if leap_s < -reach_s(calendar) or leap_s > _limit_s(series, makes_zeros):
                found.append(series)
        if not event.history and reach_s(calendar) < time_s - self._watermark.newest_s < math.inf:
            leap_s = time_s - self._watermark.newest_s
            found += [
                each
                for each in self._registry.series.values()
                if each.opening and _follows_watermark(each) and leap_s > _limit_s(each, True)
            ]
        return found

    def follow_opening(
        self, event: Event, series: Series, time_s: float, now_s: float, again: bool
    ) -> None:
        """Before a count is added. `again` says that a false start has just been given up."""
        calendar = series.calendar
        is_present = not event.history and time_s >= now_s - reach_s(calendar)
        if opening := series.opening:
            if is_present or calendar.index(time_s) != calendar.index(opening.time_s):
                series.opening = None
        elif not (is_present or series.has_counts):
            series.opening = Opening(time_s, again)

    def dismiss(self, held: Held, why: str | None = None) -> None:
        days = abs(held.event.time_s - held.from_s) / DAY_S
        why = why or f"it is {days:,.0f} days from the one before it, and the next is not near it"
        self._tell(held.event.series, held.event.time_s, why)

    def give_up(self, series: Series, time_s: float) -> None:
        assert series.opening
        why = f"it was the series' first, and the next is dated {_date(time_s)}. It starts again"
        self._tell(series.name, series.opening.time_s, why)

    def take_count(self) -> int:
        """How many have been set aside since the last call."""
        count, self._set_aside = self._set_aside, 0
        return count

    def _tell(self, name: str, time_s: float, why: str) -> None:
        self._set_aside += 1
        if self._registry.uptime_s >= self._logged_from_s + _LOGGED_IN_S:
            self._logged, self._logged_from_s = 0, self._registry.uptime_s
        self._logged += 1
        if self._logged <= _LOGGED:
            rest = " For a while, more will only be counted." * (self._logged == _LOGGED)
            message = "The event of %r dated %s is set aside as a stray time: %s.%s"
            _log.warning(message, name, _date(time_s), why, rest)


def _date(time_s: float) -> str:
    return to_iso(int(time_s), naive=False)


def _finding(held: Held, event: Event) -> Finding | None:
    from_held_s = abs(event.time_s - held.event.time_s)
    if held.event.history and not event.history and event.count is not None:
        # The present is beyond any history, so being nearer to it proves nothing.
        is_whole = from_held_s <= held.reach_s or not held.arrivals
        return Finding.BORNE_OUT if is_whole else Finding.STRAY
    if from_held_s < abs(event.time_s - held.from_s):
        return Finding.BORNE_OUT
    if event.count is None or event.time_s < held.from_s - held.reach_s:
        return None
    return Finding.STRAY


def _position_s(series: Series | None) -> float:
    """How far its own events have come. Minus infinity if it has none."""
    if series is None or not series.has_counts:
        return -math.inf
    if series.counter:
        return series.counter.read_s
    known = (
        series.closed,
        series.arrivals.history_to,
        series.arrivals.missing_to,
        *series.arrivals.open,
    )
    return series.calendar.start_s(max(index for index in known if index is not None))


def _follows_watermark(series: Series) -> bool:
    return series.kind == "arrivals" and series.live


def _limit_s(series: Series, makes_zeros: bool) -> float:
    """The longest leap from a first bucket that leaves it standing.

    A gap that is missing does little harm. And a series that is merely sparse must get under way,
    so a second false start takes more proof than the first.
    """
    assert series.opening
    harms = makes_zeros and series.kind == "arrivals" and not series.share
    reach = reach_s(series.calendar)
    return reach if harms and not series.opening.again else max(reach, _AGES_S)
