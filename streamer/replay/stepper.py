"""An engine's buckets through its models. Refits run in line, so a replay is repeatable."""

from array import array
from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.pool import Prior
from countcast.models.online.refit import RefitResult, is_due, refit
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.forecasts.forecaster import Output
from countcast.streamer.engine.series.series import Close, RefitRecord, Series

_EDGES = ("least", "most")


@dataclass
class Course:
    """What each series has been through, by its name. Steppers share it."""

    keeps: bool
    """Whether `closes` and `adopted` are filled, and steppers keep their figures."""
    leans: dict[str, dict[int, Prior]]
    """By the number of buckets that it has had when it takes that prior."""
    buckets: dict[str, int] = field(default_factory=dict)
    closes: dict[str, list[Close]] = field(default_factory=lambda: defaultdict(list))
    adopted: dict[str, dict[int, RefitResult]] = field(default_factory=lambda: defaultdict(dict))


class Stepper:
    def __init__(self, engine: Engine, threads: Executor, course: Course) -> None:
        """Refits that fall due together share the `threads`."""
        self.engine, self._threads, self._course = engine, threads, course
        self.alerts: list[Alert] = []
        self.pages: list[Alert] = []
        self._figures: list[Floats] = []
        self._positions: dict[str, array[int]] = defaultdict(lambda: array("q"))
        """Of each series' buckets, among the columns of all the figures."""
        self._stepped = 0

    def figures(self) -> dict[str, Floats]:
        """For each series, the rows of `Observed` that follow the count."""
        figures = np.hstack(self._figures or [np.empty(0)])
        return {name: figures.take(places, 1) for name, places in self._positions.items()}

    def step(self, closes: list[Close]) -> None:
        self.engine.take_over(closes)
        self.drain()

    def drain(self) -> None:
        due: dict[str, Close] = {}
        for output in self.engine.drain(lambda: self._until_a_change(self.engine.upcoming(), due)):
            self.engine.changes.forget()
            self.alerts += output.alerts
            self.pages += output.pages
            if self._course.keeps:
                self._keep(output)
            self._refit(list(due.values()))
            due.clear()

    def _keep(self, output: Output) -> None:
        for stepped, step in output.steps:
            figures = step.mean, step.size, step.p_value, *(step.readings[e] for e in _EDGES)
            for position, close in enumerate(stepped, self._stepped):
                self._course.closes[close.series].append(close)
                self._positions[close.series].append(position)
            self._figures.append(np.array(figures))
            self._stepped += len(stepped)

    def _until_a_change(self, closes: list[Close], due: dict[str, Close]) -> int:
        """How many buckets take no series past a refit or a new prior. It fills `due`."""
        if not self.engine.settings.refit.enabled:
            return len(closes)
        buckets, leans, known = self._course.buckets, self._course.leans, self.engine.series
        taking: set[str] = set()
        for taken, close in enumerate(closes):
            name = close.series
            if name in due:
                return taken
            series = known[name]
            before = buckets.get(name) or series.seen
            if name in leans and leans[name].get(before, series.prior) is not series.prior:
                if name in taking:
                    return taken
                series.lean(leans[name][before])
            taking.add(name)
            buckets[name] = before + 1
            if is_due(before + 1, series.seen_at_last_refit):
                due[name] = close
        return len(closes)

    def _refit(self, due: list[Close]) -> None:
        chosen: dict[Series, Close] = {}
        for close in due:
            series = self.engine.series[close.series]
            if series.model_group.bank.worth_refitting(np.array([series.row])).item():
                chosen[series] = close
            else:
                series.passed_over = self._course.buckets[series.name]
        jobs = [series.model_group.bank.refit_job(series.row) for series in chosen]
        for series, result in zip(chosen, self._threads.map(refit, jobs), strict=True):
            seen, at_s = (
                self._course.buckets[series.name],
                series.calendar.start_s(chosen[series].index + 1),
            )
            self.engine.refitted(
                series, RefitRecord(result.outcome, at_s, seen, result.summary), result
            )
            self.engine.apply_refits()
            if result.outcome == "adopted" and self._course.keeps:
                self._course.adopted[series.name][seen] = result
