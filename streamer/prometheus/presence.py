"""Which of a source's series still answer, going by how far it has been read.

So an outage of Prometheus itself ends no incident and raises none. Nothing here is stored: after a
restart it starts from each series' last bucket.
"""

import functools
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.alerts.missing import gone_at_s, on_missing
from countcast.streamer.engine.commands.commands import Command, Found, Lost, NoData
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.series import Series


class Heard(NamedTuple):
    until_s: float
    gone_s: float

    @classmethod
    def at(cls, calendar: Calendar, index: int) -> "Heard":
        return cls(calendar.start_s(index + 1), gone_at_s(calendar, index))

    def answers(self, now_s: float) -> bool:
        """Until halfway to gone, since scrapes that break together do not stop in one bucket."""
        return now_s < (self.until_s + self.gone_s) / 2


class Presence:
    def __init__(self, source: str, engine: Engine) -> None:
        self.gone: dict[str, Heard] = {}
        """The longest gone first."""
        self.source, self._engine = source, engine
        self._live: dict[str, Heard] = {}

    def hold(self, everyone: Iterable[Series]) -> None:
        """These are its series now."""
        at = functools.cache(Heard.at)
        stored = {s.name: at(s.calendar, s.closed) for s in everyone if s.closed is not None}
        newest_s = max((heard.until_s for heard in stored.values()), default=0.0)
        known = self._live | self.gone
        for name in known.keys() - stored.keys():
            self.forget(name)
        for heard, name in sorted((stored[name], name) for name in stored.keys() - known.keys()):
            (self.gone if heard.gone_s <= newest_s else self._live)[name] = heard
        for name, heard in stored.items():
            if name in known and heard.until_s > known[name].until_s:
                self.hear(name, heard)

    def hear(self, name: str, heard: Heard) -> None:
        if name not in self._live or heard > self._live[name]:
            self._live[name] = heard
            self.gone.pop(name, None)

    def forget(self, name: str) -> None:
        self._live.pop(name, None)
        self.gone.pop(name, None)

    def has_news(self, now_s: float) -> bool:
        return any(heard.gone_s <= now_s for heard in self._live.values()) or bool(
            self._found(now_s)
        )

    def review(self, now_s: float) -> Iterator[Command]:
        """The engine must have all that has been read, and obey each before the next is made."""
        newly = {name: heard for name, heard in self._live.items() if heard.gone_s <= now_s}
        if newly and (lost := self._lost(max(newly.values()), now_s)):
            yield lost
        self.gone |= newly
        for name in newly:
            del self._live[name]
        if found := self._found(now_s):
            yield found
            # Those that come back a little after the rest need no pages of their own.
            for name, heard in self.gone.items():
                self._live[name] = heard._replace(gone_s=now_s + heard.gone_s - heard.until_s)
            self.gone.clear()
        in_outage = self.source in self._engine.changes.outages
        for series in filter(None, map(self._engine.series.get, list(self.gone))):
            command = on_missing(series)
            is_news = command and not in_outage and self._engine.missing.is_awaited(series)
            if command and (is_news or not isinstance(command, NoData)):
                yield command

    def _lost(self, last: Heard, now_s: float) -> Lost | None:
        """If more series stopped together with this one than still answer."""
        from_s = last.until_s - (last.gone_s - last.until_s)
        answering = sum(heard.answers(now_s) for heard in self._live.values())
        lost = [
            (heard.until_s, series)
            for name, heard in (self.gone | self._live).items()
            if heard.until_s >= from_s
            and not heard.answers(now_s)
            and (series := self._engine.series.get(name))
            and self._engine.missing.is_awaited(series)
        ]
        # A lone series that is firing has its page already.
        if len(lost) <= answering or (len(lost) == 1 and lost[0][1].incident):
            return None
        since_s = max(until_s for until_s, _ in lost)
        return Lost(self.source, since_s, answering, answering + len(lost))

    def _found(self, now_s: float) -> Found | None:
        if (firing := self._engine.changes.outages.get(self.source)) is None:
            return None
        since_s = datetime.fromisoformat(firing.since).timestamp()
        answering = sum(h.until_s > since_s and h.answers(now_s) for h in self._live.values())
        usual = min(firing.mean, len(self._live) + len(self.gone))
        return Found(self.source, now_s, answering) if 2 * answering >= usual else None
