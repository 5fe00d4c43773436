"""An engine's buckets through its models. Refits run in line, so a replay is repeatable."""

import bisect
import itertools
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats
from countcast.models.online.pool import Prior
from countcast.models.online.refit import RefitResult, is_due, refit
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts.missing import is_watched
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.engine.series.series import RefitRecord, Series

LONG_BATCH = 1 << 17
"""Long enough that many series have many buckets each, and short enough to show progress."""
_EDGES = ("least", "most")


class Kept(NamedTuple):
    """A series' buckets, and the rows of `Observed` that follow the count."""

    closes: Closes
    figures: Floats


class Stepper:
    def __init__(
        self, engine: Engine, leans: dict[str, dict[int, Prior]], keeps: bool, cores: int
    ) -> None:
        """`leans` has each series' priors, by the number of buckets that it has had by then.

        Unless it `keeps`, it forgets the buckets and refits as it goes.
        """
        self._engine, self._leans, self._keeps, self._cores = engine, leans, keeps, cores
        self.alerts: list[Alert] = []
        self.pages: list[Alert] = []
        self.adopted: dict[str, dict[int, RefitResult]] = defaultdict(dict)
        self._buckets: dict[str, int] = {}
        """How many each series has had, excluded ones too."""
        self._steps: list[Kept] = []
        self._met: dict[Series, None] = {}
        self._watched = is_watched(engine.settings)

    @property
    def independent(self) -> bool:
        """Whether each series can go at its own pace, since nothing looks across them."""
        engine = self._engine
        excludes = engine.exclusions.held or engine.registry.has_maintenance
        return not (engine.settings.groups or self._watched or excludes)

    def kept(self) -> dict[str, Kept]:
        """For each series that is still there, in the order in which their first buckets closed."""
        if not self._steps:
            return {}
        closes = Closes.joined([each.closes for each in self._steps])
        figures = np.hstack([each.figures for each in self._steps])
        self._steps, positions = [Kept(closes, figures)], closes.positions()
        return {
            series.name: Kept(closes[positions[series]], figures.take(positions[series], 1))
            for series in self._met
            if self._engine.series.get(series.name) is series
        }

    def step(self, closes: Closes) -> None:
        """Independent series all go as far as their next refits, which then share the cores."""
        if not self.independent:
            self._engine.take_over(closes)
            return self.drain()
        if self._keeps:
            self._met |= dict.fromkeys(closes.members)
        rest, alerts, pages = closes, len(self.alerts), len(self.pages)
        while not (free := self._before_a_change(rest)).all():
            self._engine.take_over(rest[free])
            self.drain(len(rest))
            rest = rest[~free]
        self._engine.take_over(rest)
        self.drain(max(len(rest), BATCH))
        self.alerts[alerts:] = _in_order(self.alerts[alerts:], closes)
        self.pages[pages:] = _in_order(self.pages[pages:], closes)
        return None

    def drain(self, most: int = BATCH) -> None:
        engine = self._engine
        while engine.busy:
            closes = engine.upcoming(most)
            if not (free := self._before_a_change(closes)).all():
                closes = closes[: int(free.argmin())]
            due = self._count_in(closes)
            output = engine.advance(len(closes))
            engine.changes.forget()
            self.alerts += output.alerts
            self.pages += output.pages
            for stepped, step in output.steps if self._keeps else ():
                figures = step.mean, step.size, step.p_value, *(step.readings[e] for e in _EDGES)
                self._steps.append(Kept(stepped, np.array(figures)))
                self._met |= dict.fromkeys(stepped.members)
            self._refit(due)

    def _had(self, series: Series) -> int:
        return self._buckets.get(series.name) or series.seen

    def _before_a_change(self, closes: Closes) -> Bools:
        """The buckets that take their series past no refit, and no prior but one due at once."""
        if not self._engine.settings.refit.enabled or len(closes) == len(closes.members):
            return np.ones(len(closes), np.bool_)
        free = list(map(self._free, closes.members, closes.sizes.tolist()))
        return closes.ranks < np.array(free)[closes.member]

    def _free(self, series: Series, most: int) -> int:
        had, last = self._had(series), series.seen_at_last_refit
        for at in itertools.takewhile(had.__lt__, reversed(self._leans.get(series.name, ()))):
            most = min(most, at - had)
        if not is_due(had + most, last):
            return most
        return 1 + bisect.bisect(range(1, most), False, key=lambda more: is_due(had + more, last))

    def _count_in(self, closes: Closes) -> dict[Series, int]:
        """Before they are stepped. Gives the series then due a refit, and their last buckets."""
        due: dict[Series, int] = {}
        if self._engine.settings.refit.enabled:
            lasts = closes.indices[closes.lasts].tolist()
            for series, size, last in zip(
                closes.members, closes.sizes.tolist(), lasts, strict=True
            ):
                had, priors = self._had(series), self._leans.get(series.name)
                if priors and priors.get(had, series.prior) is not series.prior:
                    series.lean(priors[had])
                self._buckets[series.name] = had + size
                if is_due(had + size, series.seen_at_last_refit):
                    due[series] = last
        return due

    def _refit(self, due: dict[Series, int]) -> None:
        chosen = []
        for series in due:
            if series.model_group.bank.worth_refitting(np.array([series.row])).item():
                chosen.append(series)
            else:
                series.passed_over = self._buckets[series.name]
        jobs = [series.model_group.bank.refit_job(series.row) for series in chosen]
        with ThreadPoolExecutor(self._cores) as threads:
            for series, result in zip(chosen, threads.map(refit, jobs), strict=True):
                seen, at_s = self._buckets[series.name], series.calendar.start_s(due[series] + 1)
                record = RefitRecord(result.outcome, at_s, seen, result.summary)
                self._engine.refitted(series, record, result)
                self._engine.apply_refits()
                if result.outcome == "adopted" and self._keeps:
                    self.adopted[series.name][seen] = result


def _in_order(alerts: list[Alert], closes: Closes) -> list[Alert]:
    """In the order in which their buckets closed, whatever the batches were."""
    found = {each.name: (each, own) for each, own in closes.positions().items()} if alerts else {}

    def position(alert: Alert) -> int:
        if alert.series not in found:
            return -1
        series, own = found[alert.series]
        index = series.calendar.index(datetime.fromisoformat(alert.timestamp).timestamp())
        return int(own[np.searchsorted(closes.indices[own[:-1]], index)])

    return sorted(alerts, key=position)
