"""An engine's buckets through its models. Refits run in line, so a replay is repeatable."""

from array import array
from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.refit import RefitResult, is_due, refit
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series import Close, RefitRecord, Series
from countcast.streamer.records import Alert

_EDGES = ("least", "most")


class Stepper:
    def __init__(self, engine: Engine, pool: Executor) -> None:
        """Refits that fall due together share the `pool`."""
        self.engine, self._pool = engine, pool
        self.alerts: list[Alert] = []
        self.closes: dict[str, list[Close]] = defaultdict(list)
        self.adopted: dict[str, dict[int, RefitResult]] = defaultdict(dict)
        self._figures: list[Floats] = []
        self._positions: dict[str, array[int]] = defaultdict(lambda: array("q"))
        """Of each series' buckets, among the columns of all the figures."""
        self._stepped = 0

    def figures(self) -> dict[str, Floats]:
        """For each series, the rows of `Observed` that follow the count."""
        figures = np.hstack(self._figures or [np.empty(0)])
        return {name: figures.take(places, 1) for name, places in self._positions.items()}

    def drain(self) -> None:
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
        jobs = [series.cohort.bank.refit_job(series.row) for series in due]
        for series, result in zip(due, self._pool.map(refit, jobs), strict=True):
            self._adopt(series, result)

    def _adopt(self, series: Series, result: RefitResult) -> None:
        closes = self.closes[series.name]
        at_s = series.calendar.bucket(closes[-1].index).end_s
        record = RefitRecord(result.outcome, at_s, len(closes), result.summary)
        self.engine.refitted(series, record, result)
        self.engine.apply_refits()
        if result.outcome == "adopted":
            self.adopted[series.name][len(closes)] = result
