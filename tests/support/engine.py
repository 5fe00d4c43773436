"""A driver for the engine that keeps its records and its stored state in memory."""

import math
from datetime import datetime
from operator import attrgetter

from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.durable import DurableEngine

T0 = 1_772_409_600  # Monday 2026-03-02, 00:00 UTC.


def at(text):
    return datetime.fromisoformat(text).timestamp()


def minutes(counts, name="a", start=0, **fields):
    """An event at the start of each minute."""
    return [
        Event(name, T0 + 60.0 * minute, None if count is None else float(count), **fields)
        for minute, count in enumerate(counts, start)
    ]


class Rig:
    def __init__(self, stored=None, **settings):
        self.stored = dict(stored or {})
        self.forecasts, self.alerts = [], []
        self.written_bytes = 0
        self.restart(**settings)

    def restart(self, **settings):
        """Start again from the stored state alone, with other settings if any are given."""
        if settings or not hasattr(self, "settings"):
            self.settings = Settings(**settings)
        self.engine = DurableEngine(self.settings)
        for _ in self.engine.restore(sorted(self.stored.items())):
            pass
        self.drain()

    def feed(self, events, now_s=math.inf):
        """The reasons for the refusals."""
        refusals = self.engine.ingest(events, now_s)
        self.drain()
        return [refusal.reason for refusal in refusals]

    def tell(self, command):
        outcome = self.engine.obey(command)
        self.drain()
        return outcome

    def reload(self, **settings):
        self.settings = Settings(**settings)
        self.engine.reconfigure(self.settings)
        self.drain()

    def idle(self, seconds, from_s):
        for second in range(1, seconds + 1):
            self.engine.tick(1.0, from_s + second)
            self.drain()

    def drain(self):
        while self.engine.busy:
            self.advance()
        self.commit()

    def advance(self, *limit):
        output = self.engine.advance(*limit)
        self.forecasts += output.forecasts
        self.alerts += output.alerts

    def commit(self):
        for key, value in self.engine.checkpoint() if self.engine.dirty else ():
            self.written_bytes += len(key) + len(value or b"")
            self.stored.pop(key, None)
            if value is not None:
                self.stored[key] = value
        self.engine.outbox.release()

    def records(self):
        """Forecasts and alerts by series. They keep their order within one, and not between."""
        return [sorted(each, key=attrgetter("series")) for each in (self.forecasts, self.alerts)]

    def of(self, name="a"):
        return [forecast for forecast in self.forecasts if forecast.series == name]

    def counts(self, name="a"):
        return [forecast.previous.count for forecast in self.of(name)]

    def by_minute(self, name="a"):
        closed = [forecast.previous for forecast in self.of(name)]
        return {round(at(bucket.timestamp) - T0) // 60: bucket.count for bucket in closed}
