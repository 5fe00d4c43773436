"""A replay of Prometheus' past, read by the daemon's own source with its clock wound back."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple, cast
from zoneinfo import ZoneInfo

from countcast.streamer.clock.interval import HOUR_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.engine.commands.commands import Command
from countcast.streamer.events.event import Event, Refusal
from countcast.streamer.monitoring.outgoing import RequestError
from countcast.streamer.prometheus.client import RefusedError
from countcast.streamer.prometheus.sink import Sink
from countcast.streamer.prometheus.source import Reader, readers
from countcast.streamer.replay.driver import Replay
from countcast.streamer.service.service import Service
from countcast.streamer.settings.base import parse_seconds
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.durable import DurableEngine

_PIECE_S = 3 * HOUR_S
"""Each query is read this far in turn, so that none runs far ahead of the others."""
_ATTEMPTS = 4


class Span(NamedTuple):
    start_s: float
    end_s: float


def span_of(start: str, end: str | None, zone: str) -> Span:
    """A duration as the start counts back from the end, and as the end from now."""
    now_s = time.time()
    end_s = min(_instant("--to", end, now_s, zone), now_s) if end else now_s
    start_s = _instant("--from", start, end_s, zone)
    if not 0 < start_s < end_s:
        raise UserError(f"--from is {start!r}; it must be after 1970, and before --to and now")
    return Span(start_s, end_s)


def _instant(flag: str, text: str, back_from_s: float, zone: str) -> float:
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp()
    with contextlib.suppress(ValueError):
        if not text.strip().isdecimal():  # It would be taken for seconds, where days may be meant.
            return back_from_s - cast(float, parse_seconds(text))
    raise UserError(
        f"{flag} is {text!r}; write a duration such as 30d, or a time such as 2026-03-02T09:00"
    )


class Backtest(Replay):
    """The `prometheus.history` before the span is learned first, and pages nobody."""

    def __init__(self, settings: Settings, keeps: bool) -> None:
        super().__init__(settings, keeps=keeps)
        self.engine.grouping.in_order = False  # Counters come a series at a time.
        self._service = Service(settings)
        self._service.engines[0] = cast(DurableEngine, self.engine)  # The source stores nothing.
        self._reached: Callable[[float], None] = lambda time_s: None

    def read(self, span: Span) -> None:
        asyncio.run(self._walk(span))
        self._finish()
        if not self.engine.series:
            raise UserError(
                "Prometheus has no counts for that time; check the queries, and its retention"
            )

    async def _walk(self, span: Span) -> None:
        history_s = max(self.engine.settings.prometheus.history, 1)
        async with readers(
            self._service, lambda: Sink(self._service, self._take, self._obey)
        ) as every:
            with progress_bar("Learning the past") as progress:

                def learning(done: int, time_s: float) -> None:
                    progress((done + 1 - (span.start_s - time_s) / history_s) / len(every))

                for done, reader in enumerate(every):
                    self._reached = partial(learning, done)
                    await _catch_up(reader, span.start_s)
            self._reached = lambda time_s: None
            pieces = math.ceil((span.end_s - span.start_s) / _PIECE_S)
            with progress_bar("Replaying") as progress:
                for piece in range(1, pieces + 1):
                    for reader in every:
                        await _catch_up(reader, min(span.start_s + piece * _PIECE_S, span.end_s))
                    progress(piece / pieces)

    async def _take(self, events: Sequence[Event]) -> list[Refusal]:
        refusals = self.engine.ingest(events, math.inf)
        self._step(self.engine.hand_over())
        self._reached(events[-1].time_s)
        return refusals

    async def _obey(self, command: Command) -> None:
        self.engine.obey(command)
        self._stepper.drain()


async def _catch_up(reader: Reader, now_s: float) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            await reader.catch_up(round(1000 * now_s))
            return
        except RequestError as error:
            is_mistake = type(error) is RefusedError  # And not one that only timed out.
            if is_mistake or attempt == _ATTEMPTS:
                raise UserError(f"A request to {reader.target.name} failed: {error}") from None
            await reader.target.back_off(error)
