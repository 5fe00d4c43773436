"""Which target has taken which alert. An alert leaves its outbox once they all have."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple
from weakref import WeakKeyDictionary

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.engine import Engine
from countcast.streamer.service.service import Service

POLL_S = 0.25
"""How often an idle sender looks for new alerts."""


class Entry(NamedTuple):
    engine: Engine
    number: int
    alert: Alert


class Undelivered:
    """Held in memory only: after a restart, a target may be sent again what another still lacks."""

    def __init__(self, service: Service, targets: Iterable[str]) -> None:
        self._service = service
        self._targets = frozenset(targets)
        self._taken: WeakKeyDictionary[Engine, dict[str, int]] = WeakKeyDictionary()
        """The highest number that each target has taken. Targets take alerts in order."""

    def waiting(self, target: str, limit: int) -> list[Entry]:
        """The first committed alerts that the target lacks, each series' in order."""
        entries: list[Entry] = []
        total = 0
        for engine in self._service.engines.values():
            ready = engine.outbox.ready()
            first = bisect_right(ready, self._marks(engine)[target], key=itemgetter(0))
            total += len(ready) - first
            entries += [
                Entry(engine, *pair) for pair in ready[first : first + limit - len(entries)]
            ]
        self._service.meters.undelivered.labels(target).set(total)
        return entries

    def record(self, target: str, entries: Sequence[Entry]) -> None:
        for engine, number in {entry.engine: entry.number for entry in entries}.items():
            marks = self._marks(engine)
            marks[target] = number
            ready = engine.outbox.ready()
            done = bisect_right(ready, min(marks.values()), key=itemgetter(0))
            if done:
                engine.outbox.delivered([number for number, _ in ready[:done]])

    def _marks(self, engine: Engine) -> dict[str, int]:
        return self._taken.setdefault(engine, dict.fromkeys(self._targets, -1))
