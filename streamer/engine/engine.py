"""The engine of one partition. Events and the time go in, and records come out.

A driver calls `ingest` or `tick`, and then takes what `drain` gives.
An operator's commands go to `obey`, and new settings to `reconfigure`, in place of `ingest`.
"""

import contextlib
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

from countcast.models.online.refit import RefitResult
from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts.grouping import Grouping
from countcast.streamer.engine.alerts.missing import Missing
from countcast.streamer.engine.alerts.outbox import Outbox
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands.commands import (
    Command,
    Found,
    Lost,
    NoData,
    Outcome,
    ReadTo,
)
from countcast.streamer.engine.commands.control import Control
from countcast.streamer.engine.commands.exclusions import Exclusions
from countcast.streamer.engine.forecasts import mornings
from countcast.streamer.engine.forecasts.forecaster import Output, end_many_days, forecast
from countcast.streamer.engine.intake.intake import Intake
from countcast.streamer.engine.series.closes import CloseQueue, Closes
from countcast.streamer.engine.series.migrate import follow_settings
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import RefitRecord, Series
from countcast.streamer.engine.time.gaps import drop_old_gaps
from countcast.streamer.engine.time.incomplete import Incomplete
from countcast.streamer.engine.time.pauses import hear
from countcast.streamer.engine.time.sweep import Sweep
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.events.event import Event, Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings

BATCH = 2000
_WIDENED_AT_ONCE = 50  # Making room for a covariate costs as much as a hundred buckets.
_DROP_GAPS_EVERY_S = 60  # It may look at every series.


class Engine:
    def __init__(
        self,
        settings: Settings,
        population: Callable[[], int] | None = None,
        publishes: bool = True,
        cores: int = 1,
    ) -> None:
        """`population` counts the series that share the cap, if not this engine's alone.

        A driver that reads `Output.steps` in place of its forecasts, and keeps no journal, need not
        have them published. One that steps long runs of buckets can share them among `cores`.
        """
        self.settings, self._publishes, self._cores = settings, publishes, cores
        self.registry = SeriesRegistry(settings, population)
        self.series = self.registry.series
        self.watermark = Watermark(settings.stream)
        self.outbox = Outbox()
        self.exclusions = Exclusions()
        self.changes = Changes(self.registry, self.watermark, self.outbox, self.exclusions)
        self.pools, self.adjustments = self.changes.pools, self.changes.adjustments
        self._closes = CloseQueue(self.series)
        self._alerts: list[Alert] = []
        self._refits: list[tuple[Series, RefitRecord, RefitResult | None]] = []
        self._gaps_dropped_s = -math.inf
        self._sweep = Sweep(self.watermark, self.changes.changed)
        self._control = Control(self.changes, self._closes, self._alerts)
        self._incomplete = Incomplete(self.changes, self._sweep.doubts)
        self.grouping = Grouping(self.changes, self._closes)
        self.missing = Missing(self.changes, self._alerts)
        self._intake = Intake(
            self.registry,
            self.watermark,
            self._sweep,
            self.changes.strays,
            self._closes,
            self.changes.born,
            self._control.forget,
        )

    def resume(self) -> Iterator[None]:
        """Go on from the state that has been restored, under the current settings."""
        yield from self._follow_settings()
        self._control.resume()

    def obey(self, command: Command) -> Outcome:
        """Only while it is not `busy`, or straight after another command."""
        self.apply_refits()
        if isinstance(command, ReadTo):
            self.grouping.read_to_s[command.source] = command.time_s
        elif isinstance(command, NoData | Lost | Found):
            self.missing.obey(command)
        else:
            return self._control.obey(command)
        return Outcome.DONE

    def reconfigure(self, settings: Settings) -> None:
        """Go on under other settings, as after a restart. Only while it is not `busy`."""
        self.apply_refits()
        self.settings = settings
        self.registry.reconfigure(settings)
        self.watermark.stream = settings.stream
        self._control.chores.append(self._follow_settings())

    def ingest(self, events: Sequence[Event], now_s: float) -> list[Refusal]:
        self.apply_refits()
        touched, refusals = self._intake.take(events, now_s)
        self._took(touched)
        return refusals

    def ingest_table(self, table: Table) -> list[Refusal]:
        """The same for rows in time order, with no clock."""
        self.apply_refits()
        touched, refusals = self._intake.take_table(table)
        self._took(touched)
        return refusals

    def tick(self, elapsed_s: float, now_s: float) -> None:
        """Time has passed while the driver was connected and caught up."""
        self.apply_refits()
        self.registry.uptime_s += elapsed_s
        if self.changes.strays.held:
            self._took(self._intake.take_overdue(elapsed_s))
        if self.watermark.end_losses(now_s, for_good=False):
            self._gaps_changed()
        if not self.busy:
            for series in self.registry.expired():
                self._control.forget(series, "the series expired")
            for command in self.missing.overdue():
                self.obey(command)
            self._drop_old_gaps()
        self.watermark.tick(elapsed_s, now_s)

    def lose_input(self) -> None:
        """Input was lost, so empty buckets up to the next event are missing rather than zero."""
        self.watermark.add_loss()
        self._gaps_changed()

    def was_down(self, stopped_s: float, now_s: float) -> None:
        """Nothing was listening between these wall times."""
        self.watermark.add_outage(stopped_s, now_s)
        self._gaps_changed()

    def finish(self) -> None:
        """No more events will come, so close every bucket up to the newest one's."""
        for series in self.series.values():
            if series.kind == "arrivals" and (series.arrivals.open or series.closed is not None):
                newest = series.calendar.index(self.watermark.newest_s)
                series.wait.own_clock_s = series.calendar.bucket(newest).end_s
                self._sweep.schedule(series)

    @property
    def busy(self) -> bool:
        waiting = self._closes or self._alerts or self._control.chores or self.missing.told
        return bool(waiting) or self._sweep.pending or self.grouping.pending

    def upcoming(self, limit: int = BATCH) -> Closes:
        """The buckets that `advance` takes next."""
        if not (self._closes or self._control.chores):
            self._sweep.collect(self._closes, BATCH)
            if not (self._closes or self._sweep.pending):
                self.grouping.collect()
        closes = self._closes.first(limit)
        widenings = closes.widenings() if self._publishes else ()
        for position, _, _ in itertools.islice(widenings, _WIDENED_AT_ONCE, None):
            return closes[:position]
        return closes

    def drain(
        self,
        limit: Callable[[], int] = lambda: BATCH,
        timer: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext,
    ) -> Iterator[Output]:
        """Close all that is due, in slices of at most `limit()` buckets. It may be left early."""
        while self.busy:
            with timer():
                output = self.advance(limit())
            yield output

    def advance(self, limit: int = BATCH) -> Output:
        self.apply_refits()
        closes = self.upcoming(limit)
        if self._control.chores and not self._closes:
            self._control.work()
        self._closes.drop(len(closes))
        output = Output([], self._alerts + self.missing.returned(closes), [])
        self._alerts.clear()
        for run in self._control.screen(closes, output.alerts, output.steps):
            for part in self._incomplete.screen(run, output.alerts):
                for piece in mornings.screen(part, self.changes) if self._publishes else [part]:
                    cores = 2 if self._publishes and end_many_days(piece) else self._cores
                    forecast(piece, output, self._publishes, cores)
        if not self._closes:  # Those of series that were deleted meanwhile.
            self._sweep.doubts.clear()
        if self._publishes:
            self.changes.stepped(closes)
        self._control.published(output.alerts)
        told, of_sources = self.grouping.route(output), self.missing.told
        output = output._replace(alerts=told.records + of_sources, pages=told.pages + of_sources)
        of_sources.clear()
        if self.settings.notify.enabled:
            self.outbox.add(output.pages)
        return output

    def hand_over(self) -> Closes:
        """In place of `drain`: close all that is due, to be taken over in runs of the driver's own.

        Only for a driver that stores nothing, and whose events come in time order.
        """
        while self._sweep.pending:
            self._sweep.collect(self._closes, BATCH)
        closes = self._closes.first(sys.maxsize)
        self._closes.drop(len(closes))
        self.changes.forget()
        return closes

    def take_over(self, closes: Closes) -> None:
        """Buckets that were handed over, for `drain` to step."""
        self._closes.extend(closes)

    @property
    def can_checkpoint(self) -> bool:
        return not (self._closes or self._alerts or self.missing.told)

    def refitted(self, series: Series, record: RefitRecord, result: RefitResult | None) -> None:
        """Take a refit's outcome. Safe at any time: it waits for the driver's next call."""
        self._refits.append((series, record, result))

    def is_stale(self, series: Series, now_s: float = -math.inf) -> bool:
        """Whether it has stopped reporting, so that its forecast is out of date."""
        if not series.live and now_s > _history_lasts_to_s(series) + series.wait.least_s:
            return True
        if series.closed is None:
            return False
        if series.kind == "arrivals":
            return series.zeros >= MAX_SILENT_BUCKETS
        calendar = series.calendar
        awaited = calendar.open_from(series.closed + 1)
        patience_s = calendar.start_s(awaited + 2) - calendar.start_s(series.closed + 1)
        return self.registry.uptime_s - series.heard_s > patience_s + series.wait.least_s

    def is_excluded(self, series: Series) -> bool:
        """Whether its last closed bucket is in an exclusion or a maintenance window."""
        return series.closed is not None and self.exclusions.cover(series, series.closed)

    def apply_refits(self) -> None:
        for series, record, result in self._refits:
            if self.series.get(series.name) is series:
                series.refit = record
                self.changes.touched.add(series)
                if result is not None and record.outcome == "adopted":
                    series.model_group.bank.recalibrate(series.row, result)
                    self.changes.reshaped(series)
        self._refits.clear()
        self.changes.stepped(self.pools.take_offers())

    def _took(self, touched: set[Series]) -> None:
        hear(touched, self.registry.uptime_s)
        self.changes.touched |= touched
        if self._intake.first_live_s is not None:
            self.watermark.idle_s = 0.0
            if self.watermark.end_losses(self._intake.first_live_s, for_good=True):
                self._gaps_changed()

    def _follow_settings(self) -> Iterator[None]:
        for series in self.registry.orphans():
            self._control.forget(series, "its view was changed or removed")
        for series in self.grouping.follow_settings(self._alerts):
            self._control.forget(series, "its group was changed or removed")
        self.missing.follow_settings()
        yield from follow_settings(self.changes, self._alerts)
        for number, series in enumerate(self.series.values(), 1):
            self.registry.set_lateness(series)
            self._schedule([series])
            self.changes.place(series)
            if number % BATCH == 0:
                yield
        self.pools.drop_unused()

    def _drop_old_gaps(self) -> None:
        uptime_s = self.registry.uptime_s
        if self.watermark.gaps and uptime_s >= self._gaps_dropped_s + _DROP_GAPS_EVERY_S:
            self._gaps_dropped_s = uptime_s
            if drop_old_gaps(self.watermark, self.series.values(), self.settings):
                self.changes.gaps_changed = True

    def _gaps_changed(self) -> None:
        self.changes.gaps_changed = True
        self._schedule(self.series.values())

    def _schedule(self, members: Iterable[Series]) -> None:
        for series in members:
            if series.kind == "arrivals":
                self._sweep.schedule(series)


def _history_lasts_to_s(series: Series) -> float:
    """When the bucket after its history is a whole interval overdue."""
    known = [index for index in (series.closed, series.arrivals.history_to) if index is not None]
    calendar = series.calendar
    return calendar.start_s(calendar.open_from(max(known) + 1) + 2) if known else math.inf
