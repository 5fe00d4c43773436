"""The engine over a table."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.pool import Prior
from countcast.streamer.common.precompile import cores
from countcast.streamer.engine.alerts.missing import gone_at_s, is_watched, on_missing
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.events.event import Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.pools import PoolRefits, refit_pools
from countcast.streamer.replay.stepper import LONG_BATCH, Stepper
from countcast.streamer.settings.pools import PoolKey
from countcast.streamer.settings.schema import Settings


class Replay:
    """It may run one table after another, and its engine may be restored before the first."""

    def __init__(
        self, settings: Settings, pools_as_it_goes: bool = True, keeps: bool = True
    ) -> None:
        """One who wants only what follows the rows needs no refits of pools along the way.

        Unless it `keeps`, all that is left of the past is the engine and the alerts.
        """
        self.engine = Engine(settings, publishes=False, cores=cores())
        self.engine.grouping.in_order = True
        self._pools, self._keeps = PoolRefits(self.engine, pools_as_it_goes), keeps
        self.leans = self._pools.leans
        self._stepper = stepper = Stepper(self.engine, self.leans, keeps, cores())
        self.alerts, self.pages, self.adopted = stepper.alerts, stepper.pages, stepper.adopted
        self.closes: dict[str, Closes] = defaultdict(Closes.of)
        self._figures: dict[str, Floats] = {}
        self._final: dict[PoolKey, Prior] | None = None

    def run(
        self,
        table: Table,
        refused: Callable[[int, Refusal], None],
        progress: Callable[[float], None],
        closed: Callable[[Closes], None] = lambda closes: None,
    ) -> None:
        """It tells each refusal with its row, the share done, and the buckets as they close."""
        self._final, waiting = None, list[Closes]()
        for share in self._ingest(table, refused):
            waiting.append(self.engine.hand_over())
            if share < 1 and self._stepper.independent and sum(map(len, waiting)) < LONG_BATCH / 2:
                continue
            closed(closes := Closes.joined(waiting))
            waiting.clear()
            self._step(closes)
            if not self._keeps:
                self.leans.clear()
            progress(share)
        self._finish()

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
        for name, figures in self._figures.items():
            closes = self.closes[name]
            starts = self.engine.series[name].calendar.each_start_s(closes.indices)
            found[name] = Observed(starts, closes.counts.astype(np.float64), *figures)
        return found

    def exposures(self, name: str) -> list[float]:
        return [inputs.exposure for inputs in self.closes[name].inputs]

    def _step(self, closes: Closes) -> None:
        for run in self._pools.runs(closes):
            self._stepper.step(run)

    def _finish(self) -> None:
        self.engine.grouping.has_ended = True
        self._stepper.drain()
        self.engine.grouping.has_ended = False
        self._pools.store()
        for name, (closes, figures) in self._stepper.kept().items():
            self.closes[name], self._figures[name] = closes, figures

    def _miss(self, time_s: float, naive: bool) -> None:
        """Apply `on_missing` to the series that have stopped by the time of the next row."""
        for series in self.engine.series.values():
            calendar = series.calendar
            now_s = calendar.utc(time_s) if naive else time_s
            if gone_at_s(calendar, series.closed) <= now_s and (command := on_missing(series)):
                self.engine.obey(command)

    def _ingest(self, table: Table, refused: Callable[[int, Refusal], None]) -> Iterator[float]:
        """Pauses whenever buckets may be due, and gives the share of the rows that is done."""
        settings = self.engine.settings
        # Arrivals close between batches, and that order decides when a pool is refitted.
        setups = list(map(self.engine.registry.setup_for, table.names))
        is_long = self._stepper.independent and all(each.kind == "totals" for each in setups)
        cuts = {*range(0, len(table), LONG_BATCH if is_long else BATCH), len(table)}
        watched = is_watched(settings)
        if watched:
            cuts.update((1 + np.flatnonzero(np.diff(table.time_s // 60))).tolist())
        for start, stop in itertools.pairwise(sorted(cuts)):
            if watched:
                self._miss(float(table.time_s[start]), bool(table.naive[start]))
            for refusal in self.engine.ingest_table(table.take(slice(start, stop))):
                refused(start + refusal.position, refusal)
            yield stop / len(table)
        self.engine.finish()
        yield 1.0
