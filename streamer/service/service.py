"""What a running daemon's parts share."""

import asyncio
import math
import time
from collections.abc import Iterable, Iterator

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.framed.registry import Registry
from countcast.streamer.service.command_queue import CommandQueue
from countcast.streamer.service.meters import Meters
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.durable import DurableEngine

_BETWEEN_PAUSES = 2000


class Service:
    """The driver keeps it current. HTTP, refits and the notifier read it, on the same loop."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.reloaded = asyncio.Condition()
        """Notified when `settings` is replaced."""
        self.meters = Meters()
        self.schema_registry = Registry(settings.kafka.schema_registry)
        self.engines: dict[int, DurableEngine] = {}
        """The restored engine of each partition that this worker owns."""
        self.command_queues: dict[int, CommandQueue] = {}
        """Where each of those takes commands."""
        self.partitions = 1
        """How many all the workers have between them."""
        self.not_ready: str | None = "starting"
        """Why /readyz fails, or None."""
        self.peers: list[str] = []
        """The base URLs of the group's other workers."""
        self.failing_queries: dict[str, bool] = {}
        """For each Prometheus query, whether its last evaluation failed or gave a bad value."""
        self.input_at = -math.inf
        """When events were last committed, by the monotonic clock."""
        self._events = 0.0

    def new_engine(self) -> DurableEngine:
        """An empty engine that shares this worker's cap on series."""
        engine = DurableEngine(self.settings, population=self._outside_views)
        engine.changes.budgets.partitions = self.partitions
        return engine

    def population(self) -> int:
        return sum(len(engine.series) for engine in self.engines.values())

    def _outside_views(self) -> int:
        return sum(engine.registry.outside_views for engine in self.engines.values())

    def all_series(self) -> Iterator[tuple[Engine, Series]]:
        """Safe to pause in: it walks a copy, and passes over series that have since expired."""
        for engine in list(self.engines.values()):
            for series in list(engine.series.values()):
                if engine.series.get(series.name) is series:
                    yield engine, series

    @property
    def outages(self) -> list[Alert]:
        """The "No data" incidents of sources."""
        return [alert for each in self.engines.values() for alert in each.changes.outages.values()]

    async def firing(self, pages_only: bool = False) -> list[Alert]:
        """This worker's open incidents, each with its loss so far."""
        found = self.outages
        for number, (_, series) in enumerate(self.all_series(), 1):
            if (alert := series.incident) and (alert.parent is None or not pages_only):
                found.append(
                    incidents.so_far(alert, series.model_group.detector.excess(series.row))
                )
            if number % _BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
        return found

    def find(self, name: str) -> tuple[Engine, Series] | None:
        for engine in self.engines.values():
            if series := engine.series.get(name):
                return engine, series
        return None

    def committed(self, engine: Engine, forecasts: int, alerts: Iterable[Alert]) -> None:
        """To be called once an engine's checkpoint, and the records with it, are durable."""
        engine.outbox.release()
        if (events := self.meters.events_so_far) > self._events:
            self._events, self.input_at = events, time.monotonic()
        self.meters.forecasts.inc(forecasts)
        for alert in alerts:
            self.meters.alerts.labels(alert.state).inc()
