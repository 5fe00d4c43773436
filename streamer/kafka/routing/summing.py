"""A batch of one partition's events, summed for each series and bucket and addressed to engines.

A sum carries the time of its first event, so it never moves a watermark ahead of events that
follow it. A count of zero at the newest time then brings the watermark up. An event that may be
late, or that lags enough to lengthen a wait, is not summed: it follows such a zero, and the engine
judges it and learns from it as if nothing were summed. A fast clock's events are summed apart.
"""

import copy
import functools
import math
from collections import defaultdict

import msgspec

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.time.delay import PUNCTUAL_S, ROUND_S
from countcast.streamer.engine.time.pace import LEAP_S
from countcast.streamer.events.decoder import Read
from countcast.streamer.events.event import Event
from countcast.streamer.events.views import Feeds
from countcast.streamer.kafka.routing.envelope import Part
from countcast.streamer.kafka.routing.keys import partition_of
from countcast.streamer.settings.schema import Settings

_LARGEST_SUMMED = 1e6  # So that no sum of a batch is over the limit of a bucket.
_REMEMBERED = 1 << 16


class _Group(msgspec.Struct, gc=False):
    """Events that are alike in all but time, count and handling time."""

    first: Event
    feeds: Feeds
    positions: list[int]
    newest: Event
    fast: bool
    count: float = 0.0
    work_s: float = 0.0


class Clocks:
    """The calendars of all series, as far as a router needs them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        every = settings.all_series_settings()
        self._calendars = {id(each): Calendar(each) for each in every}
        self._one_zone = len({each.timezone for each in every}) == 1
        self.newest_s = -math.inf
        """The partition's time so far, against which the next batch's events lag."""
        self.of = functools.lru_cache(_REMEMBERED)(self._of)

    def _of(self, series: str) -> tuple[Calendar, bool]:
        """Its calendar, and whether its events add up."""
        chosen = self.settings.for_series(series)
        return self._calendars[id(chosen)], chosen.kind == "arrivals"

    def cell(self, time_s: float) -> tuple[int, int]:
        """The stretch around an instant in which no calendar starts a bucket."""
        buckets = [each.bucket(each.index(time_s)) for each in self._calendars.values()]
        return max(each.start_s for each in buckets), min(each.end_s for each in buckets)

    def fix(self, event: Event) -> None:
        """Turn a wall time into an instant, if it is the same one for every series."""
        calendar = next(iter(self._calendars.values()))
        if self._one_zone and (at_s := calendar.utc(event.time_s)) == calendar.utc(
            event.time_s, second=True
        ):
            event.time_s, event.naive = at_s, False


class Summing:
    def __init__(self, clocks: Clocks, engines: int, read: Read, now_s: float) -> None:
        self.parts: dict[int, list[Part]] = defaultdict(list)
        """For each engine, in order. Their `origins` are positions in `read`."""
        self.through_s = -math.inf
        """The latest place in time of any part."""
        self._clocks, self._engines, self._now_s = clocks, engines, now_s
        self._stream = clocks.settings.stream
        self._groups: dict[tuple[object, ...], _Group] = {}
        self._sums: dict[tuple[object, ...], Part] = {}
        self._behind: dict[int, tuple[Event, Event]] = {}
        """For an engine, the newest event that its sums hide, and the sum that hides it."""
        self._add(read)

    def _add(self, read: Read) -> None:
        groups, ahead_s, now_s = self._groups, self._stream.max_future, self._now_s
        lateness_s = self._clocks.settings.least_lateness
        punctual_s = PUNCTUAL_S if self._stream.learns else math.inf
        latest_s, newest_s = now_s + ahead_s, self._clocks.newest_s
        start_s = end_s = 0
        for position, (event, feeds) in enumerate(zip(read.events, read.feeds, strict=True)):
            if event.naive:
                self._clocks.fix(event)
            time_s, count = event.time_s, event.count
            if (
                count is None
                or count % 1
                or count > _LARGEST_SUMMED
                or event.history
                or event.naive
                or time_s > latest_s
                or time_s > event.sent_s + ahead_s
            ):
                self._alone(position, event, feeds, -math.inf)
                continue
            if not start_s <= time_s < end_s:
                start_s, end_s = self._clocks.cell(time_s)
            fast = time_s - PUNCTUAL_S > now_s or time_s - PUNCTUAL_S > event.sent_s
            if time_s > newest_s:
                if time_s > newest_s + LEAP_S and not fast:
                    self._catch_up()  # Or the engine would take the leap to be longer than it is.
                newest_s = max(newest_s, min(now_s, event.sent_s)) if fast else time_s
            elif end_s <= newest_s - lateness_s or (
                time_s < newest_s - punctual_s and time_s % ROUND_S
            ):
                self._alone(position, event, feeds, newest_s)
                continue
            if event.series and not self._adds_up(event):
                self._flush()
                if feeds.own(event):
                    self._forward(event, position, time_s)
                if not feeds.targets:
                    continue
                event = msgspec.structs.replace(event, series="")
            key = (start_s, event.series, feeds, not event.handling_s, fast)
            if (group := groups.get(key)) is None:
                group = groups[key] = _Group(event, feeds, [], event, fast)
            elif time_s > group.newest.time_s:
                group.newest = event
            group.positions.append(position)
            group.count += count
            if event.handling_s:
                group.work_s += count * event.handling_s
            if event.labels:
                group.first.labels = event.labels
        self._clocks.newest_s = newest_s
        self._catch_up()

    def _adds_up(self, event: Event) -> bool:
        plain = event.exposure is None and event.covariates is None and event.view is None
        return plain and self._clocks.of(event.series)[1]

    def _alone(self, position: int, source: Event, feeds: Feeds, after_s: float) -> None:
        self._catch_up()
        if source.forget:  # What follows must not be added to what it deletes.
            self._sums.clear()
        for event in feeds.events(source):
            place_s = max(self._place(event), after_s)
            self._forward(event, position if event is source else None, place_s)

    def _place(self, event: Event) -> float:
        """Minus infinity if it has none: such an event must not hold up those behind it."""
        if event.forget:  # It must follow what the other partitions had before it was written.
            return min(event.time_s, self._now_s)
        latest_s = min(event.sent_s, self._now_s) + self._stream.max_future
        if event.count is None or event.time_s > latest_s + DAY_S:
            return -math.inf
        calendar = self._clocks.of(event.series)[0]
        time_s = calendar.utc(event.time_s) if event.naive else event.time_s
        return time_s if time_s <= latest_s else -math.inf

    def _forward(self, event: Event, position: int | None, place_s: float) -> Part:
        part = Part(event, place_s, 1, [] if position is None else [position])
        self.parts[partition_of(event.series, self._engines)].append(part)
        self.through_s = max(self.through_s, place_s)
        return part

    def _flush(self) -> None:
        """Add each group to the sums of its series."""
        for group in self._groups.values():
            whole = msgspec.structs.replace(group.first, count=group.count, implied=False)
            whole.handling_s = group.work_s / group.count if group.work_s else None
            for event in group.feeds.events(whole):
                part = self._sum(event, group.fast)
                part.events += len(group.positions)
                part.origins += group.positions if event is whole else ()
                home = partition_of(event.series, self._engines)
                if home not in self._behind or group.newest.time_s > self._behind[home][0].time_s:
                    self._behind[home] = group.newest, part.event
        self._groups.clear()

    def _sum(self, event: Event, fast: bool) -> Part:
        index = self._clocks.of(event.series)[0].index(event.time_s)
        key = (event.series, index, event.view is None, not event.handling_s, fast)
        if (part := self._sums.get(key)) is None:
            part = self._sums[key] = self._forward(copy.copy(event), None, event.time_s)
            part.events = 0
            return part
        total, had, more = part.event, part.event.count or 0.0, event.count or 0.0
        if total.handling_s and event.handling_s:
            total.handling_s = (had * total.handling_s + more * event.handling_s) / (had + more)
        if total.share:
            total.exposure = (total.exposure or 0.0) + (event.exposure or 0.0)
        total.count, total.labels = had + more, event.labels or total.labels
        return part

    def _catch_up(self) -> None:
        """Bring each engine's watermark to where the events so far would have put it."""
        self._flush()
        for newest, total in self._behind.values():
            if (newest_s := newest.time_s) > total.time_s:
                zero = msgspec.structs.replace(total, time_s=newest_s, count=0.0, exposure=None)
                zero.sent_s = newest.sent_s
                self._forward(zero, None, newest_s).events = 0
        self._behind.clear()
