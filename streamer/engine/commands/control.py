"""Carrying out an operator's commands in one engine."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime

import msgspec

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.adjustments.adjusting import Adjuster, Steps, recall
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands import corrections
from countcast.streamer.engine.commands.commands import (
    Abandon,
    Correction,
    Exclude,
    Forget,
    Include,
    Outcome,
    Verdict,
)
from countcast.streamer.engine.commands.exclusions import Exclusion, excuse
from countcast.streamer.engine.series.closes import CloseQueue, Closes
from countcast.streamer.engine.series.series import Series

_CORRECTED_AT_ONCE = 20
_MATCHED_AT_ONCE = 5000


class Control:
    def __init__(self, changes: Changes, closes: CloseQueue, alerts: list[Alert]) -> None:
        """`closes` and `alerts` are the engine's, of those that await `advance`."""
        self._changes, self._closes, self._alerts = changes, closes, alerts
        self._series, self._exclusions = changes.registry.series, changes.exclusions
        self._adjuster = Adjuster(changes)
        self.chores: deque[Iterator[None]] = deque()
        """Work on many series, in slices. The state is whole between any two."""

    def obey(self, command: Correction) -> Outcome:
        if isinstance(command, Exclude):
            return self._exclude(*command)
        if isinstance(command, Include):
            if command.id not in self._exclusions.held:
                return Outcome.ABSENT
            self._exclusions.remove(command.id)
            return Outcome.DONE
        if isinstance(command, Forget):
            self._changes.strays.forget(command.series)
        if (series := self._series.get(command.series)) is None:
            return Outcome.ABSENT
        if isinstance(command, Forget):
            self.forget(series)
            return Outcome.DONE
        if isinstance(command, Abandon):
            if series.incident:
                self._alerts += corrections.dismiss(series, "the series has stopped reporting")
                self._changes.reshaped(series)
            return Outcome.DONE
        return self._judge(series, command)

    def forget(self, series: Series, why: str = "the series was deleted") -> None:
        self._alerts += incidents.abandon(series, why)
        self._closes.remove(series)
        self._changes.adjustments.seen_again(series.occasions)
        self._changes.registry.remove(series)
        self._changes.removed(series)

    def resume(self) -> None:
        """Take up the work that restored exclusions had left unfinished."""
        self.chores += [self._look_back(x) for x in self._exclusions.held.values() if x.pending]

    def work(self) -> None:
        try:
            next(self.chores[0])
        except StopIteration:
            self.chores.popleft()

    def screen(self, closes: Closes, alerts: list[Alert], steps: Steps) -> Iterator[Closes]:
        """The buckets in runs, each to be stepped into `steps` before the next is asked for."""
        for run in self._excluding(closes, alerts):
            yield from self._adjuster.screen(run, steps)

    def _excluding(self, closes: Closes, alerts: list[Alert]) -> Iterator[Closes]:
        """Mark the excluded buckets, and resolve each incident that runs into one.

        A run ends where a series enters an exclusion, since only then is it known whether it is
        firing.
        """
        start = 0
        judged: set[str] = set()
        for position, close in enumerate(closes if self._may_exclude else ()):
            series = self._series[close.series]
            if not self._exclusions.cover(series, close.index):
                judged.add(series.name)
                continue
            closes.excluded[position] = True
            if series.name in judged:
                yield closes[start:position]
                start, judged = position, set()
            if series.incident:
                alerts += corrections.dismiss(series, self._exclusions.why(series, close.index))
                self._changes.reshaped(series)
        yield closes[start:]

    def published(self, alerts: list[Alert]) -> None:
        """Store these, and unlearn the rest of any incident that was called real while it fired."""
        for alert in alerts:
            if series := self._series.get(alert.series):
                self._changes.alerted.add(series)
                if series.verdicts.get(alert.id) and alert in series.incidents:
                    corrections.unlearn_incident(series, alert.id)
                    self._changes.reshaped(series)

    @property
    def _may_exclude(self) -> bool:
        return bool(self._exclusions.held) or self._changes.registry.has_maintenance

    def _exclude(self, exclusion: Exclusion, most: int) -> Outcome:
        held = self._exclusions.held
        known = held.get(exclusion.id)
        if known and known.effect == exclusion.effect:  # It has been looked back on, or will be.
            if known.reason != exclusion.reason:
                self._exclusions.put(msgspec.structs.replace(known, reason=exclusion.reason))
            return Outcome.DONE
        if not known and len(held) >= most:
            return Outcome.FULL
        self._exclusions.put(exclusion)
        self.chores.append(self._look_back(exclusion))
        return Outcome.DONE

    def _look_back(self, exclusion: Exclusion) -> Iterator[None]:
        corrected = 0
        for number, series in enumerate(list(self._series.values()), 1):
            corrected += exclusion.matches(series.name) and self._correct(series, exclusion)
            if corrected == _CORRECTED_AT_ONCE or number % _MATCHED_AT_ONCE == 0:
                corrected = 0
                yield
        known = self._exclusions.held.get(exclusion.id)
        if known and known.effect == exclusion.effect:
            self._exclusions.put(msgspec.structs.replace(known, pending=False))

    def _correct(self, series: Series, exclusion: Exclusion) -> bool:
        """Says whether the exclusion covers any of the series' closed buckets."""
        covered, effect = exclusion.buckets(series.calendar), exclusion.effect
        if series.closed is None or not covered or covered[0] > series.closed:
            return False
        if effect and effect.multiplies:
            if series.share:
                return False
            recall(series, exclusion.span(series.calendar))
        if (incident := series.incident) and (not effect or effect.explains(incident.direction)):
            fired = series.calendar.index(datetime.fromisoformat(incident.since).timestamp())
            if fired in covered or series.closed in covered:
                self._alerts += corrections.dismiss(series, excuse(exclusion))
        corrections.unlearn(series, covered[0], min(covered[-1], series.closed))
        self._changes.reshaped(series)
        return True

    def _judge(self, series: Series, verdict: Verdict) -> Outcome:
        alert = next((alert for alert in series.incidents if alert.id == verdict.id), None)
        if alert is None:
            return Outcome.NO_INCIDENT
        if series.verdicts.get(alert.id) != verdict.real:
            corrections.apply_verdict(series, alert, verdict.real)
            if verdict.real:
                corrections.unlearn_incident(series, alert.id)
            self._changes.reshaped(series)
        return Outcome.DONE
