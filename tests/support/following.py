"""The Prometheus source over a real engine, on the test's own event loop."""

import itertools
import time
from datetime import datetime

import pytest

from countcast.streamer.prometheus.source import follow
from countcast.streamer.service.command_queue import CommandQueue
from tests.support.in_process import Driver, eventually, running


class Follower(Driver):
    def __init__(self, server, stored=None, settings=None, **source):
        prometheus = {"url": server.url, "history": "4d", "poll_every": 0.05} | source
        super().__init__(stored, kind="arrivals", prometheus=prometheus, **settings or {})
        self.refusals = []
        self.service.command_queues[0] = CommandQueue(self.engine, self._obey)

    def _obey(self):
        self.service.command_queues[0].hand_over(self.service.settings)
        self.take([])
        self.service.command_queues[0].confirm()

    async def submit(self, events):
        refusals = self.take(events)
        self.refusals += refusals
        return refusals

    def following(self):
        return running(follow(self.service, self.submit))

    async def reach(self, time_s, *queries, seconds=60):
        """Wait until it has read up to a time: for these queries, or else for everything."""
        source = self.service.settings.prometheus
        parts = [f"prometheus:{name}" for name in queries or (q.name for q in source.queries)]
        parts += ["prometheus"] * bool(source.selector and not queries)
        position = "source_position_timestamp_seconds"
        await eventually(
            lambda: all(self.meter(position, source=part) >= time_s for part in parts), seconds
        )
        assert self.refusals == []

    async def caught_up(self, time_s=None):
        """By default to a minute ago, since VictoriaMetrics' time is behind."""
        async with self.following():
            await self.reach(time_s or time.time() - 60)
        return self

    async def cut_short(self, after_batches):
        """Follow until the power fails."""
        batches = itertools.count()

        async def submit(events):
            if next(batches) == after_batches:
                raise SystemError
            return await self.submit(events)

        with pytest.raises(SystemError):
            await follow(self.service, submit)
        return self

    def meter(self, name, **labels):
        return self.service.meters.registry.get_sample_value(f"countcast_{name}", labels) or 0

    def counts(self, name):
        """By the start of each closed bucket."""
        closed = [forecast.previous for forecast in self.forecasts if forecast.series == name]
        return {int(datetime.fromisoformat(b.timestamp).timestamp()): b.count for b in closed}
