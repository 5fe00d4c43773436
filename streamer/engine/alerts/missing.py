"""Series that stop reporting, and sources that lose most of theirs. Neither is a recovery."""

import math

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import DATA_AGAIN, Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands.commands import Abandon, Command, Found, Lost, NoData
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.engine.series.series import Series
from countcast.streamer.settings.schema import Settings

SELECTOR = "prometheus.selector"
"""The source of Prometheus' counters. A query's name has no dot."""
_GONE_AFTER_S = 300
"""As long as Prometheus itself looks back for a series' last sample."""
_GONE_AFTER_BUCKETS = 3
_CHECKED_AT_ONCE = 1000


def source_of(series: Series, settings: Settings) -> str:
    """Empty for one whose events are sent to us."""
    if series.is_counter:
        return SELECTOR
    query = settings.prometheus.query_for(series.name)
    return query.name if query else ""


def gone_at_s(calendar: Calendar, last: int | None) -> float:
    """When a series whose last bucket is this one has stopped reporting."""
    if last is None:
        return math.inf
    awaited = calendar.open_from(last + 1)
    return max(
        calendar.start_s(awaited + _GONE_AFTER_BUCKETS), calendar.start_s(awaited) + _GONE_AFTER_S
    )


def on_missing(series: Series) -> Command | None:
    """What is left to do about a series that has stopped. A silence of arrivals is zeros."""
    policy = series.settings.alerts.on_missing or ("resolve" if series.is_counter else "hold")
    if series.kind == "arrivals":
        return None
    if series.incident:
        return Abandon(series.name) if policy == "resolve" else None
    # A group's own is raised with its members', so that it can be their page.
    return NoData(series.name) if policy == "fire" and series.live and not series.is_group else None


def is_watched(settings: Settings) -> bool:
    """Whether `on_missing` asks for anything, other than by default."""
    every = settings.all_series_settings()
    return any(each.alerts.on_missing in ("fire", "resolve") for each in every)


class Missing:
    def __init__(self, changes: Changes, alerts: list[Alert]) -> None:
        """`alerts` is the engine's list of those that await `advance`."""
        self.told: list[Alert] = []
        """The records of sources, which belong to no series."""
        self._changes, self._registry, self._alerts = changes, changes.registry, alerts
        self._unchecked: list[Series] = []
        self._watched = is_watched(changes.registry.settings)

    def follow_settings(self) -> None:
        settings = self._registry.settings
        self._watched = is_watched(settings)
        for series in self._registry.series.values():
            if series.incident and series.incident.no_data:
                self._changes.silent.add(series)
        sources = {query.name for query in settings.prometheus.queries}
        for source in self._changes.outages.keys() - sources:
            if not (source == SELECTOR and settings.prometheus.selector):
                firing = self._changes.outages[source]
                self._end(firing, firing.timestamp, 0, "Closed: its source was removed.")

    def overdue(self) -> list[Command]:
        """For the next few series in turn. Prometheus' go by how far it has been read instead."""
        if not self._watched:
            return []
        self._unchecked = self._unchecked or list(self._registry.series.values())
        checked = self._unchecked[-_CHECKED_AT_ONCE:]
        del self._unchecked[-_CHECKED_AT_ONCE:]
        return [
            command for each in checked if self._has_stopped(each) and (command := on_missing(each))
        ]

    def obey(self, command: NoData | Lost | Found) -> None:
        if isinstance(command, NoData):
            series = self._registry.series.get(command.series)
            if series and self.is_awaited(series) and (fired := incidents.no_data(series)):
                self._alerts += fired
                self._changes.silent.add(series)
            return
        firing, own = (
            self._changes.outages.get(command.source),
            self._registry.settings.for_series(command.source),
        )
        if isinstance(command, Lost) and firing is None:
            alert = incidents.outage(command, own)
            self._changes.outages[command.source] = alert
            self._changes.unsaved_outages.add(command.source)
            self.told.append(alert)
        elif isinstance(command, Found) and firing:
            summary = f"{DATA_AGAIN}: {command.answering:,} series answer."
            self._end(firing, incidents.stamp(command.at_s, own), command.answering, summary)

    def is_awaited(self, series: Series) -> bool:
        """Whether anyone should be told that its next bucket has not come."""
        if series.closed is None or not (series.live and series.settings.alerts.enabled):
            return False
        calendar = series.calendar
        return not self._changes.exclusions.cover(series, calendar.open_from(series.closed + 1))

    def returned(self, closes: Closes) -> list[Alert]:
        """End the "No data" incidents of series that have these buckets, before they are judged."""
        silent, ended = self._changes.silent, []
        for _, close in closes.of_members([each in silent for each in closes.members if silent]):
            if (series := self._registry.series[close.series]) in silent:
                silent.remove(series)
                ended += incidents.data_again(series, close)
        return ended

    def _has_stopped(self, series: Series) -> bool:
        if series.closed is None or self._registry.series.get(series.name) is not series:
            return False
        calendar, quiet_s = series.calendar, self._registry.uptime_s - series.heard_s
        return (
            quiet_s > _GONE_AFTER_S
            and quiet_s > gone_at_s(calendar, series.closed) - calendar.start_s(series.closed + 1)
            and not source_of(series, self._registry.settings)
        )

    def _end(self, firing: Alert, timestamp: str, answering: int, summary: str) -> None:
        del self._changes.outages[firing.series]
        self._changes.unsaved_outages.add(firing.series)
        self.told.append(incidents.ended(firing, timestamp, answering, summary))
