"""A Service with a real engine, driven by hand on the test's own event loop."""

import asyncio
import contextlib
import time

from countcast.streamer.events.event import Event
from countcast.streamer.service.service import Service
from countcast.streamer.settings.schema import Settings

START_S = 1_767_571_200  # 2026-01-05T00:00Z


class Driver:
    def __init__(self, stored=None, **settings):
        """Pass another driver's `stored` to start where it stopped."""
        self.service = Service(Settings(**{"kind": "totals"} | settings))
        self.stored = dict(stored or {})
        self.forecasts, self.alerts = [], []
        self.engine = self.service.new_engine()
        list(self.engine.restore(list(self.stored.items())))
        self.service.engines[0] = self.engine
        self.service.not_ready = None

    def take(self, events):
        refusals = self.engine.ingest(events, time.time())
        while self.engine.busy:
            output = self.engine.advance()
            self.forecasts += output.forecasts
            self.alerts += output.alerts
        self.commit()
        return refusals

    async def submit(self, events):
        return self.take(events)

    def commit(self):
        self.stored |= dict(self.engine.checkpoint())
        self.stored = {key: value for key, value in self.stored.items() if value is not None}
        self.service.committed(self.engine, 0, [])

    def totals(self, names, counts, labels=None):
        """Give each series these totals for its next minutes."""
        events = []
        for name in names:
            series = self.engine.series.get(name)
            start_s = series.calendar.start_s(series.closed + 1) if series else START_S
            events += [
                Event(name, start_s + 60 * minute, count, labels=labels)
                for minute, count in enumerate(counts)
            ]
        assert self.take(events) == []


@contextlib.asynccontextmanager
async def running(coroutine):
    """Run it for the length of the block, and raise what it raised."""
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def eventually(probe, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        await asyncio.sleep(0.05)
    return found
