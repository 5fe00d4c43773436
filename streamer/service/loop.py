"""How a daemon drives an engine: close what is due, commit it, and only then tell anyone."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.forecasts.forecaster import Output
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.service.command_queue import CommandQueue
from countcast.streamer.service.service import Service
from countcast.streamer.state.checkpoint import Record
from countcast.streamer.state.durable import DurableEngine

_BETWEEN_PAUSES = 250  # Buckets. The last of a day costs many times what the others do.
_FEWEST_EVENTS, _MOST_EVENTS, _TURN_S = 100, 2500, 0.008


@dataclass
class Tally:
    """What the next commit holds. The meters learn of it only once it is durable."""

    events: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    skipped: int = 0
    forecasts: int = 0
    alerts: list[Alert] = field(default_factory=list)
    state_bytes: int = 0


class Loop(ABC):
    """A driver feeds the engine, and says where its output goes and when to commit."""

    def __init__(
        self, service: Service, engine: DurableEngine, command_queue: CommandQueue
    ) -> None:
        self._service, self._engine, self._command_queue = service, engine, command_queue
        self._tally = Tally()

    @abstractmethod
    async def _publish(self, output: Output) -> None:
        """Add forecasts and alerts to the next commit."""

    @abstractmethod
    async def _write(self) -> None:
        """Make durable, all or nothing: the output, the state and the place in the input."""

    @abstractmethod
    def _has_unsaved(self) -> bool:
        """Whether the driver needs a commit even if the engine's state is unchanged."""

    @abstractmethod
    def _is_overdue(self) -> bool:
        """Whether to commit part-way through a long run of buckets."""

    async def _count(self, events: Sequence[Event]) -> list[Refusal]:
        """Each turn's time sizes the next: a refusal or a new series costs many plain events."""
        refusals: list[Refusal] = []
        start, size = 0, _FEWEST_EVENTS
        while turn := events[start : start + size]:
            began_s = time.perf_counter()
            refused = self._engine.ingest(turn, time.time())
            took_s = max(time.perf_counter() - began_s, 1e-6)
            self._service.meters.seconds.labels("ingest").observe(took_s)
            refusals += [Refusal(start + at, reason, detail) for at, reason, detail in refused]
            start += size
            size = min(max(int(size * _TURN_S / took_s), _FEWEST_EVENTS), _MOST_EVENTS)
            await self._pause()
        return refusals

    async def _pause(self) -> None:
        """Between turns of `_count`, where no commit may fall."""
        await asyncio.sleep(0)

    async def _drain(self, until: Callable[[], bool] = lambda: False) -> None:
        """Close the buckets that are due. Once `until()`, stop as soon as the state is whole."""
        engine, seconds = self._engine, self._service.meters.seconds
        if engine.can_checkpoint and until():
            return
        for output in engine.drain(
            lambda: _BETWEEN_PAUSES, lambda: seconds.labels("forecast").time()
        ):
            await self._publish(output)
            self._tally.forecasts += len(output.forecasts)
            self._tally.alerts += output.alerts
            await asyncio.sleep(0)
            if engine.can_checkpoint and until():
                return
            if engine.can_checkpoint and engine.busy and self._is_overdue():
                await self._commit()

    async def _obey(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Carry out waiting commands and new settings. Says if there were any."""
        if until() or not self._command_queue.hand_over(self._service.settings):
            return False
        await self._drain(until)
        await self._commit()
        self._command_queue.confirm()
        return True

    async def _commit(self, always: bool = False) -> None:
        if not (always or self._engine.dirty or self._has_unsaved()):
            return
        meters = self._service.meters
        with meters.seconds.labels("commit").time():
            await self._write()
        tally, self._tally = self._tally, Tally()
        if strays := self._engine.changes.strays.take_count():
            tally.rejected[Reason.BAD_TIMESTAMP.value] += strays
        meters.events.inc(tally.events)
        meters.skipped.inc(tally.skipped)
        meters.state_bytes.inc(tally.state_bytes)
        for reason, count in tally.rejected.items():
            meters.rejected.labels(reason).inc(count)
        self._service.committed(self._engine, tally.forecasts, tally.alerts)

    def _counted(self, records: Iterable[Record]) -> Iterator[Record]:
        for key, value in records:
            self._tally.state_bytes += len(key.encode()) + len(value or b"")
            yield key, value
