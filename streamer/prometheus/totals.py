"""A query's values as totals: whole numbers, from no more series than it may have."""

import functools
import logging
import math
import time
from collections.abc import Container, Iterator

from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.common.limits import MAX_COUNT, MAX_EXPOSURE, MIN_EXPOSURE
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.event import Event, Reason, forgetting
from countcast.streamer.monitoring.names import stem_of
from countcast.streamer.prometheus.evaluation import Values
from countcast.streamer.prometheus.presence import Heard, Presence
from countcast.streamer.prometheus.sink import Sink, reason_against
from countcast.streamer.service.service import Service
from countcast.streamer.settings.monitoring import QuerySettings

log = logging.getLogger("countcast.prometheus")

_REMIND_EVERY_S = 3600
_FIRST_FRACTION = 0.5  # So that the running total is rounded to the nearest, and not down.
_CURES = {
    Reason.NAN: "give a ratio as count and exposure, not as a division",
    Reason.INFINITY: "give a ratio as count and exposure, not as a division",
    Reason.NEGATIVE_COUNT: "use increase() of a counter, not a difference or a gauge",
    Reason.COUNT_TOO_LARGE: "divide it by a constant",
}


class Totals:
    def __init__(
        self, query: QuerySettings, service: Service, sink: Sink, presence: Presence
    ) -> None:
        self._presence = presence
        self._query, self._service, self._sink = query, service, sink
        self.fractions: dict[str, float] = {}
        """For each of the query's series, what has yet to add up to a whole count."""
        self.faulty = False
        """Whether the last bucket had a value that could not be taken."""
        self._remind_at: dict[str, float] = {}

    def owns(self, series: Series) -> bool:
        return (
            not (series.is_counter or series.is_group) and stem_of(series.name) == self._query.name
        )

    @property
    def has_room(self) -> bool:
        return len(self.fractions) < self._query.max_series

    def hold(self, names: list[str]) -> None:
        """These are its series now. Any others have expired or been deleted."""
        self.fractions = {name: self.fractions.get(name, _FIRST_FRACTION) for name in names}

    def events(
        self, values: Values, names: set[str], bucket: Bucket, is_past: bool
    ) -> Iterator[Event]:
        """Of the named series, for those that do not have this bucket yet."""
        self.faulty = False
        counts, exposures = values.counts[bucket.index], values.exposures[bucket.index]
        answered = sorted(names & (counts.keys() | exposures.keys()))
        heard = functools.cache(lambda calendar: Heard.at(calendar, bucket.index))
        for name in answered:
            found = self._service.find(name)
            series = found[1] if found else None
            if series and series.closed is not None and series.closed >= bucket.index:
                continue
            calendar = series.calendar if series else self._calendar_for(name)
            if name in self.fractions:
                self._presence.hear(name, heard(calendar))
            if calendar.open_from(bucket.index) != bucket.index:
                continue
            count, exposure = counts.get(name, 0.0), exposures.get(name)
            event = Event(name, bucket.start_s, None, labels=values.labels[name])
            event.history = is_past and not (series and series.live)
            if exposure == 0:
                # The bucket is missing, but the series has not stopped, and must not seem to.
                yield from [event] if series else []
            elif self._is_sound(name, bucket, count, exposure):
                if name not in self.fractions:
                    yield from self._make_room(counts.keys(), exposures.keys())
                    if not self._admits(name):
                        continue
                    self._presence.hear(name, heard(calendar))
                total = self.fractions[name] + count
                event.count, event.exposure = math.floor(total), exposure
                event.share = exposure is not None
                self.fractions[name] = total % 1
                yield event

    def complain(self, kind: str, cause: str) -> None:
        self.faulty = True
        if time.monotonic() >= self._remind_at.get(kind, -math.inf):
            self._remind_at[kind] = time.monotonic() + _REMIND_EVERY_S
            log.error("The Prometheus query %s %s", self._query.name, cause)

    def _calendar_for(self, name: str) -> Calendar:
        return self._service.engines[0].registry.setup_for(name).calendar

    def _is_sound(self, name: str, bucket: Bucket, count: float, exposure: float | None) -> bool:
        if not 0 <= count <= MAX_COUNT:
            reason = reason_against(count)
            what, cure = f"a count of {count:g}", _CURES[reason]
        elif exposure is None and self._query.exposure:
            reason, what = Reason.BAD_EXPOSURE, "a count but no exposure"
            cure = "give both expressions the same labels"
        elif exposure is not None and not MIN_EXPOSURE <= exposure <= MAX_EXPOSURE:
            reason, what = Reason.BAD_EXPOSURE, f"an exposure of {exposure:g}"
            cure = f"it must be 0, or from {MIN_EXPOSURE:g} to {MAX_EXPOSURE:g}"
        else:
            return True
        self._reject(
            reason, f"gave {what} for {name!r} at {bucket.stamp}, which is missing; {cure}"
        )
        return False

    def _make_room(self, *answered: Container[str]) -> Iterator[Event]:
        """Live series come first: the one gone longest gives way, unless it is firing."""
        for name in () if self.has_room else self._presence.gone:
            found = self._service.find(name)
            if not (any(name in each for each in answered) or (found and found[1].incident)):
                self.fractions.pop(name, None)
                self._presence.forget(name)
                yield forgetting(name)
                return

    def _admits(self, name: str) -> bool:
        if self.has_room:
            self.fractions.setdefault(name, _FIRST_FRACTION)
        elif name not in self.fractions:
            self._reject(
                Reason.TOO_MANY_SERIES,
                f"gives more than {self._query.max_series:,} series, so new ones such as {name!r} "
                "are left out; sum by fewer labels, or raise its max_series",
            )
        return name in self.fractions

    def _reject(self, reason: Reason, cause: str) -> None:
        self._sink.reject(reason)
        self.complain(reason, cause)
