"""Loads the past of Prometheus' counters, then follows them.

Both are one walk forward in time, a window at a time. It stores nothing of its own: each series
knows the time of its last reading, and the walk resumes from there. The engine turns readings into
counts, and deals with resets and gaps.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from http import HTTPStatus

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_COUNTER_READING
from countcast.streamer.engine.alerts.missing import SELECTOR
from countcast.streamer.events.event import Event
from countcast.streamer.monitoring.names import labels_of, name_of, stem_of
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.prometheus.client import Client, RefusedError, Samples
from countcast.streamer.prometheus.presence import Presence
from countcast.streamer.prometheus.sink import EVENTS_A_BATCH, Sink, reason_against
from countcast.streamer.prometheus.window import Window
from countcast.streamer.service.service import Service

log = logging.getLogger("countcast.prometheus")

_OVERLAP_MS = 120_000
"""A sample bears the time at which its scrape began, and can be stored this much later."""
_ACTIVE_MS = DAY_S * 1000
"""The past of a series silent for this long, such as a replaced pod's, is not worth loading."""
_SHORTEST_SEARCH_MS = 60_000
_COUNTER_SUFFIXES = ("_total", "_count", "_sum", "_bucket")


class CounterWalk:
    def __init__(self, service: Service, sink: Sink, client: Client) -> None:
        self._service = service
        self._settings = service.settings.prometheus
        self._sink = sink
        self._client = client
        self._presence = Presence(SELECTOR, service.engines[0])
        self._window = Window(series=0)
        self._position_ms: int | None = None
        self._began_ms = 0
        self._samples_read = 0
        self._active: set[str] | None = None
        """Until the past is loaded, the series that it is loaded for."""
        self._sent_s: dict[str, float] = {}
        """The newest reading sent for each series lately, accepted or not."""

    async def catch_up(self, now_ms: int) -> None:
        if self._position_ms is None:
            self._position_ms = await self._begin(now_ms)
            self._hold()
        start_ms = self._position_ms - _OVERLAP_MS
        while start_ms < now_ms:
            start_ms = await self._read_window(start_ms, now_ms)
            self._position_ms = max(self._position_ms, start_ms)
            if start_ms >= self._position_ms:
                self._hold()
                await self._sink.reached(self._presence, start_ms / 1000, _OVERLAP_MS / 1000)
            self._service.meters.source_position.labels("prometheus").set(self._position_ms / 1000)
        if self._active is not None:
            self._active = None
            log.info("Caught up with Prometheus, and following it")
        reread_s = (self._position_ms - _OVERLAP_MS) / 1000
        self._sent_s = {name: at_s for name, at_s in self._sent_s.items() if at_s >= reread_s}

    def _hold(self) -> None:
        self._presence.hold(series for _, series in self._service.all_series() if series.is_counter)

    async def _begin(self, now_ms: int) -> int:
        active = await self._names(now_ms - _ACTIVE_MS, now_ms)
        _warn_of_surprises(active)
        start_ms = await self._start_for(active, now_ms - round(self._settings.history * 1000))
        self._active, self._began_ms, self._window = active, now_ms, Window(len(active))
        hours = (now_ms - start_ms) / 3_600_000
        log.info("Reading the last %.1f hours of %d series from Prometheus", hours, len(active))
        return start_ms

    async def _start_for(self, names: set[str], oldest_ms: int) -> int:
        """The earliest time at which any of these series has a sample that we lack."""
        last_s = {name: self._last_reading_s(name) for name in names}
        new = {name for name, at_s in last_s.items() if at_s == -math.inf}
        if new == names:
            return oldest_ms
        resume_ms = max(round(min(last_s[name] for name in names - new) * 1000), oldest_ms)
        # A series born while we were down has no past to go back for.
        new_with_a_past = new and new & await self._names(oldest_ms, resume_ms)
        return oldest_ms if new_with_a_past else resume_ms

    async def _names(self, start_ms: int, end_ms: int) -> set[str]:
        names: set[str] = set()
        for selector in self._settings.selector:
            await self._search(selector, start_ms, end_ms, names)
        return names

    async def _search(self, selector: str, start_ms: int, end_ms: int, names: set[str]) -> None:
        try:
            found = await self._client.series(selector, start_ms, end_ms)
        except RefusedError as error:
            if end_ms - start_ms > _SHORTEST_SEARCH_MS:
                middle_ms = (start_ms + end_ms) // 2
                await self._search(selector, start_ms, middle_ms, names)
                await self._search(selector, middle_ms, end_ms, names)
                return
            if error.status != HTTPStatus.BAD_REQUEST:
                raise
            raise UserError(
                f"prometheus.selector: Prometheus refuses {selector!r}: {error}; write a plain "
                'selector such as requests_total{job="api"}'
            ) from None
        async for metrics in in_chunks(found, 500):
            names.update(map(name_of, metrics))

    async def _read_window(self, start_ms: int, now_ms: int) -> int:
        """Returns the time up to which every selector has been read."""
        end_ms = min(start_ms + self._window.length_ms, now_ms)
        self._samples_read = 0
        for selector in self._settings.selector:
            try:
                found = await self._client.samples(selector, start_ms, end_ms)
            except RefusedError:
                if self._window.shrink(end_ms - start_ms):
                    return start_ms
                raise
            await self._send(found)
        self._window.fit(end_ms - start_ms, self._samples_read)
        return end_ms

    async def _send(self, found: Iterable[Samples]) -> None:
        batch: list[Event] = []
        async for (samples,) in in_chunks(found, 1):
            self._samples_read += len(samples.values) + len(samples.histograms)
            for event in self._events(samples):
                batch.append(event)
                if len(batch) == EVENTS_A_BATCH:
                    await self._sink.send(batch)
                    batch = []
        await self._sink.send(batch)

    def _events(self, samples: Samples) -> Iterator[Event]:
        name = name_of(samples.metric)
        after_s = max(self._sent_s.get(name, -math.inf), self._last_reading_s(name))
        began_s = self._began_ms / 1000
        if self._active is not None and name not in self._active:
            after_s = max(after_s, began_s - _ACTIVE_MS / 1000)
        found = self._service.find(name)
        past_ends_s = -math.inf if found and found[1].live else began_s
        labels = labels_of(samples.metric)
        for time_s, text in samples.points():
            if time_s <= after_s:
                continue
            self._sent_s[name] = time_s
            reading = float(text)
            if 0 <= reading <= MAX_COUNTER_READING:
                history = time_s < past_ends_s
                yield Event(name, time_s, reading, history=history, labels=labels, counter=True)
            else:
                self._sink.reject(reason_against(reading))

    def _last_reading_s(self, name: str) -> float:
        found = self._service.find(name)
        return found[1].last_reading_s if found else -math.inf


def _warn_of_surprises(names: set[str]) -> None:
    if not names:
        log.warning("prometheus.selector matches no series yet; any that appear will be followed")
    metrics = set(map(stem_of, names))
    if odd := sorted(metric for metric in metrics if not metric.endswith(_COUNTER_SUFFIXES)):
        log.warning(
            "%r is not named like a counter but is read as one; if it is a gauge, narrow "
            "prometheus.selector",
            odd[0],
        )
