"""The engine over a table."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from countcast.models.online.pool import Prior
from countcast.streamer.common.precompile import cores
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts.missing import gone_at_s, is_watched, on_missing
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series.series import Close
from countcast.streamer.events.event import Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.pools import PoolRefits, refit_pools
from countcast.streamer.replay.stepper import Course, Stepper
from countcast.streamer.replay.team import Team, team_size
from countcast.streamer.settings.pools import PoolKey
from countcast.streamer.settings.schema import Settings

_DEALT_AT_ONCE = 25 * BATCH


class Replay:
    """It may run one table after another, and its engine may be restored before the first."""

    def __init__(
        self, settings: Settings, pools_as_it_goes: bool = True, keeps: bool = True
    ) -> None:
        """One who wants only what follows the rows needs no refits of pools along the way.

        Unless it `keeps`, all that is left of the past is the engine and the alerts.
        """
        self.engine = Engine(settings, publishes=False)
        self.engine.grouping.in_order = True
        self.alerts: list[Alert] = []
        self.pages: list[Alert] = []
        self._pools = PoolRefits(self.engine, pools_as_it_goes)
        self._course = Course(keeps, self._pools.leans)
        self.closes, self.adopted = self._course.closes, self._course.adopted
        self.leans = self._course.leans
        self._steppers: list[Stepper] = []
        self._final: dict[PoolKey, Prior] | None = None

    def run(
        self,
        table: Table,
        refused: Callable[[int, Refusal], None],
        progress: Callable[[float], None],
        closed: Callable[[list[Close]], None] = lambda closes: None,
    ) -> None:
        """It tells each refusal with its row, the share done, and the buckets as they close."""
        engine, course, self._final = self.engine, self._course, None
        size = 1 if engine.exclusions.held else team_size(table, engine.settings, cores())
        with ThreadPoolExecutor(cores()) as threads:
            team = Team(engine, size, threads, course) if size > 1 else None
            steppers = team.steppers if team else [Stepper(engine, threads, course)]
            self._steppers += steppers if course.keeps else []
            closes: list[Close] = []
            for share in self._ingest(table, refused):
                closes += engine.hand_over()
                if team and share < 1 and len(closes) < _DEALT_AT_ONCE:
                    continue
                closed(closes)
                for run in self._pools.runs(closes):
                    if team:
                        alerts, pages = team.step(run)
                        self.alerts += alerts
                        self.pages += pages
                    else:
                        steppers[0].step(run)
                closes = []
                if not course.keeps:
                    course.leans.clear()
                progress(share)
            self._finish_groups(steppers[0])
        self.alerts += steppers[0].alerts
        self.pages += steppers[0].pages
        self._pools.store()

    @contextlib.contextmanager
    def pooled(self) -> Iterator[None]:
        """Meanwhile, a `Snapshot` of a series leans on a refit of all that its pool has seen.

        The series' own model is not touched, so asking for a forecast changes no later result.
        """
        if self._final is None:
            self._final = refit_pools(self.engine)
        before = {series: series.prior for series in self.engine.series.values()}
        try:
            for key, prior in self._final.items():
                for series in self.engine.pools.held[key.id].members:
                    series.prior = prior
            yield
        finally:
            for series, earlier in before.items():
                series.prior = earlier

    def observed(self) -> dict[str, Observed]:
        found = {}
        figures = [each.figures() for each in self._steppers]
        for name, closes in self.closes.items():
            calendar = self.engine.series[name].calendar
            starts = np.array([calendar.start_s(close.index) for close in closes], np.int64)
            counts = np.array([close.count for close in closes], np.float64)
            own = np.hstack([each[name] for each in figures if name in each])
            found[name] = Observed(starts, counts, *own)
        return found

    def exposures(self, name: str) -> list[float]:
        return [close.inputs.exposure for close in self.closes[name]]

    def _finish_groups(self, stepper: Stepper) -> None:
        self.engine.grouping.has_ended = True
        stepper.drain()
        self.engine.grouping.has_ended = False

    def _miss(self, time_s: float, naive: bool) -> None:
        """Apply `on_missing` to the series that have stopped by the time of the next row."""
        for series in self.engine.series.values():
            calendar = series.calendar
            now_s = calendar.utc(time_s) if naive else time_s
            if gone_at_s(calendar, series.closed) <= now_s and (command := on_missing(series)):
                self.engine.obey(command)

    def _ingest(self, table: Table, refused: Callable[[int, Refusal], None]) -> Iterator[float]:
        """Pauses whenever buckets may be due, and gives the share of the rows that is done."""
        cuts, watched = {*range(0, len(table), BATCH), len(table)}, is_watched(self.engine.settings)
        if watched:
            cuts.update((1 + np.flatnonzero(np.diff(table.time_s // 60))).tolist())
        for start, stop in itertools.pairwise(sorted(cuts)):
            if watched:
                self._miss(float(table.time_s[start]), bool(table.naive[start]))
            for refusal in self.engine.ingest(table.events(start, stop), math.inf):
                refused(start + refusal.position, refusal)
            yield stop / len(table)
        self.engine.finish()
        yield 1.0
