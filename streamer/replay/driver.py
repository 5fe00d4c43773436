"""The engine over a table. Refits run in line, at fixed buckets, so a replay is repeatable."""

import math
import os
from array import array
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.refit import RefitResult, is_due, refit
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series import Close, RefitRecord, Series
from countcast.streamer.events.event import Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.records import Alert
from countcast.streamer.replay.observed import Observed
from countcast.streamer.settings.schema import Settings

_EDGES = ("least", "most")


class Replay:
    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings, publishes=False)
        self.alerts: list[Alert] = []
        self.closes: dict[str, list[Close]] = defaultdict(list)
        self.adopted: dict[str, dict[int, RefitResult]] = defaultdict(dict)
        """By series, and the number of buckets that it had seen."""
        self._figures: list[Floats] = []
        self._positions: dict[str, array[int]] = defaultdict(lambda: array("q"))
        """Of each series' buckets, among the columns of all the figures."""
        self._stepped = 0

    def run(
        self,
        table: Table,
        refused: Callable[[int, Refusal], None],
        progress: Callable[[float], None],
    ) -> None:
        """`refused` is told the row of each refusal, and `progress` the share done."""
        for start in range(0, len(table), BATCH):
            stop = min(start + BATCH, len(table))
            for refusal in self.engine.ingest(table.events(start, stop), math.inf):
                refused(start + refusal.position, refusal)
            self._drain()
            progress(stop / len(table))
        self.engine.finish()
        self._drain()

    def observed(self) -> dict[str, Observed]:
        found, figures = {}, np.hstack(self._figures or [np.empty(0)])
        for name, closes in self.closes.items():
            calendar = self.engine.series[name].calendar
            starts = np.array([calendar.start_s(close.index) for close in closes], np.int64)
            counts = np.array([close.count for close in closes], np.float64)
            found[name] = Observed(starts, counts, *figures.take(self._positions[name], 1))
        return found

    def exposures(self, name: str) -> list[float]:
        return [close.inputs.exposure for close in self.closes[name]]

    def _drain(self) -> None:
        due: list[Series] = []

        def limit() -> int:
            closes, due[:] = self._until_a_refit(self.engine.upcoming())
            return len(closes)

        for output in self.engine.drain(limit):
            self.engine.ledger.forget()
            self.alerts += output.alerts
            for stepped, step in output.steps:
                figures = step.mean, step.size, step.p_value, *(step.readings[e] for e in _EDGES)
                for position, close in enumerate(stepped, self._stepped):
                    self.closes[close.series].append(close)
                    self._positions[close.series].append(position)
                self._figures.append(np.array(figures))
                self._stepped += len(stepped)
            self._refit(due)

    def _until_a_refit(self, closes: list[Close]) -> tuple[list[Close], list[Series]]:
        """As many buckets as take no series past its refit, and the series that reach one."""
        if not self.engine.settings.refit.enabled:
            return closes, []
        seen: dict[str, int] = {}
        due: dict[str, Series] = {}
        for taken, close in enumerate(closes):
            if close.series in due:
                return closes[:taken], list(due.values())
            series = self.engine.series[close.series]
            seen[series.name] = seen.get(series.name, len(self.closes[series.name])) + 1
            if is_due(seen[series.name], series.refit.seen if series.refit else 0):
                due[series.name] = series
        return closes, list(due.values())

    def _refit(self, due: list[Series]) -> None:
        """On every core: the sampler releases the GIL."""
        jobs = [series.cohort.bank.refit_job(series.row) for series in due]
        if not jobs:
            return
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for series, result in zip(due, pool.map(refit, jobs), strict=True):
                self._adopt(series, result)

    def _adopt(self, series: Series, result: RefitResult) -> None:
        closes = self.closes[series.name]
        at_s = series.calendar.bucket(closes[-1].index).end_s
        record = RefitRecord(result.outcome, at_s, len(closes), result.summary)
        self.engine.refitted(series, record, result)
        self.engine.apply_refits()
        if result.outcome == "adopted":
            self.adopted[series.name][len(closes)] = result
