"""Loads the past of one query, then evaluates it as each bucket ends.

Like the counters' walk it stores nothing. A bucket's totals go to the engine all together, so the
walk resumes after the newest bucket that any of the query's series has.
"""

import logging
from dataclasses import dataclass, field

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.event import Event
from countcast.streamer.monitoring.outgoing import RequestError
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.prometheus.client import Client, RefusedError, TimedOutError
from countcast.streamer.prometheus.cut_short import leave_out_cut_short
from countcast.streamer.prometheus.evaluation import Values, evaluate, even_run
from countcast.streamer.prometheus.presence import Presence
from countcast.streamer.prometheus.sink import EVENTS_A_BATCH, Sink
from countcast.streamer.prometheus.totals import Totals
from countcast.streamer.prometheus.window import Window
from countcast.streamer.service.service import Service
from countcast.streamer.settings.groups import Edges, edges_of
from countcast.streamer.settings.monitoring import QuerySettings
from countcast.streamer.settings.series import SeriesSettings

log = logging.getLogger("countcast.prometheus")

_SERIES_BEHIND = 250
"""A guess at how many series a sum reads, since its answer does not tell."""


@dataclass
class _Walk:
    """Through the buckets of those series that share their edges. Rules can give others."""

    edges: Edges
    calendar: Calendar
    window: Window = field(default_factory=lambda: Window(_SERIES_BEHIND))
    position: int | None = None
    """The next bucket to evaluate."""
    live_from: int = 0
    last_answered: int | None = None
    """A recent bucket that the server is known to answer for."""
    last_timed_out: int | None = None
    last_counts: dict[str, float] = field(default_factory=dict)

    @property
    def read_to_s(self) -> float:
        return 0 if self.position is None else self.calendar.start_s(self.position)


class Query:
    def __init__(self, query: QuerySettings, service: Service, sink: Sink, client: Client) -> None:
        self._query, self._service, self._sink, self._client = query, service, sink, client
        self._presence = Presence(query.name, service.engines[0])
        self._totals = Totals(query, service, sink, self._presence)
        self._walks: dict[Edges, _Walk] = {}
        self._had_values = self._caught_up = self._has_read = False
        service.failing_queries[query.name] = False

    async def catch_up(self, now_ms: int) -> None:
        settings, name = self._service.settings, self._query.name
        held: list[Series] = []
        async for chunk in in_chunks(self._service.all_series(), 500):
            held += [series for _, series in chunk if self._totals.owns(series)]
        self._totals.hold([series.name for series in held])
        self._presence.hold(held)
        # A sample bears the time at which its scrape began, and is stored when that ends.
        waits_s = [series.wait.least_s for series in held] or [settings.lateness_for(name)[0]]
        until_s = now_ms / 1000 - max(waits_s)
        in_use = set(map(edges_of, settings.all_series_settings()))  # A reload can change them.
        self._walks = {edges: walk for edges, walk in self._walks.items() if edges in in_use}
        for each in [series.settings for series in held] or [settings.for_series(name)]:
            self._note_edges(each)
        done: set[Edges] = set()
        try:
            while waiting := [walk for walk in self._walks.values() if walk.edges not in done]:
                await self._walk(waiting[0], until_s, held)
                done.add(waiting[0].edges)
        except RequestError:
            self._service.failing_queries[name] = True
            raise
        self._service.failing_queries[name] = self._totals.faulty
        self._show_position(until_s)
        self._announce()
        if self._has_read:  # Or a series that answers with no exposure would seem to have gone.
            await self._sink.reached(self._presence, until_s)

    def _note_edges(self, settings: SeriesSettings) -> Edges:
        if (edges := edges_of(settings)) not in self._walks:
            self._walks[edges] = _Walk(edges, Calendar(settings))
        return edges

    async def _walk(self, walk: _Walk, until_s: float, held: list[Series]) -> None:
        calendar = walk.calendar
        stop = calendar.index(until_s)
        if walk.position is None:
            oldest = calendar.index(until_s - self._service.settings.prometheus.history)
            walk.position, walk.live_from = await self._resume(walk, oldest, stop, held), stop
        while walk.position < stop:
            most = max(walk.window.length_ms // (1000 * calendar.interval.seconds), 1)
            run = even_run(calendar, range(walk.position, stop)[:most])
            length_ms = 1000 * len(run) * calendar.interval.seconds
            try:
                values = await evaluate(self._client, self._query, calendar, run)
                if run.stop > walk.live_from or any(series.live for series in held):
                    await leave_out_cut_short(
                        self._client, self._query, calendar, run, values, walk.last_counts
                    )
            except RefusedError as error:
                walk.window.shrink(length_ms)
                if len(run) > 1:
                    continue
                await self._pass_over(walk, run.start, stop - 1, error)
            else:
                walk.window.fit(length_ms, values.points)
                await self._send(walk, run, values)
            walk.position = run.stop
            self._show_position(min(each.read_to_s for each in self._walks.values()))

    async def _resume(self, walk: _Walk, oldest: int, stop: int, held: list[Series]) -> int:
        own = [series for series in held if edges_of(series.settings) == walk.edges]
        last = max((series.closed for series in own if series.closed is not None), default=None)
        if last is None and any(series.live for series in own):
            return stop  # Their interval changed. Old incidents would page if read again now.
        if last is None or last < oldest:
            return oldest
        try:
            values = await evaluate(self._client, self._query, walk.calendar, range(last, last + 1))
        except RefusedError:
            return last + 1
        # A series that we lack in a bucket that we have read is new to the query, and has a past.
        names = self._names_in(walk, values) - self._totals.fractions.keys()
        sizes = values.exposures[last] if self._query.exposure else values.counts[last]
        is_wider = any(sizes.get(name, -1) > 0 for name in names) and self._totals.has_room
        return oldest if is_wider else last + 1

    async def _pass_over(self, walk: _Walk, index: int, newest: int, error: RefusedError) -> None:
        """A bucket is given up only if a later one is answered. A broken query loses nothing."""
        if index == newest:
            raise error
        if isinstance(error, TimedOutError) and walk.last_timed_out != index:
            # The server may only be busy: it gets a pause, and must show again that it can answer.
            walk.last_timed_out, walk.last_answered = index, None
            raise error
        if walk.last_answered is None or walk.last_answered <= index:
            await evaluate(self._client, self._query, walk.calendar, range(newest, newest + 1))
            walk.last_answered = newest
        stamp = walk.calendar.stamp(index)
        self._totals.complain("refused", f"is refused at {stamp}, which is missing: {error}")

    def _names_in(self, walk: _Walk, values: Values) -> set[str]:
        """Those that are this walk's. Any others get a walk of their own."""
        for_series = self._service.settings.for_series
        return {name for name in values.labels if self._note_edges(for_series(name)) == walk.edges}

    async def _send(self, walk: _Walk, run: range, values: Values) -> None:
        names = self._names_in(walk, values)
        self._had_values |= bool(values.labels)
        self._totals.faulty = False
        batch: list[Event] = []
        async for (index,) in in_chunks(run, 1):
            bucket = walk.calendar.bucket(index)
            if names:
                batch += self._totals.events(values, names, bucket, index < walk.live_from)
            # With several walks, the others' series are not yet read this far.
            has_news = self._presence.has_news(bucket.end_s) or index == run[-1]
            if len(batch) >= EVENTS_A_BATCH or has_news:
                await self._sink.send(batch)
                batch = []
            if has_news and len(self._walks) == 1:
                await self._sink.reached(self._presence, bucket.end_s)
        walk.last_counts, self._has_read = values.counts[run[-1]], True

    def _show_position(self, time_s: float) -> None:
        self._service.meters.source_position.labels(f"prometheus:{self._query.name}").set(time_s)

    def _announce(self) -> None:
        if self._caught_up:
            return
        self._caught_up = True
        name, series = self._query.name, len(self._totals.fractions)
        if series or self._had_values:
            log.info("Caught up with the query %s, and following its %d series", name, series)
        else:
            log.warning(
                "The Prometheus query %s gives no series yet; check its names, and that the "
                "interval holds at least two scrapes",
                name,
            )
