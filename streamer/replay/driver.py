"""The engine over a table."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from countcast.models.online.refit import RefitResult
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series import Close
from countcast.streamer.events.event import Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.precompile import cores
from countcast.streamer.records import Alert
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.stepper import Stepper
from countcast.streamer.replay.team import Team, team_size
from countcast.streamer.settings.schema import Settings

_INTAKE_SHARE = 0.1  # Of a team's work, roughly.


class Replay:
    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings, publishes=False)
        self.alerts: list[Alert] = []
        self.closes: dict[str, list[Close]] = defaultdict(list)
        self.adopted: dict[str, dict[int, RefitResult]] = defaultdict(dict)
        """By series, and the number of buckets that it had seen."""
        self._steppers: list[Stepper] = []

    def run(
        self,
        table: Table,
        refused: Callable[[int, Refusal], None],
        progress: Callable[[float], None],
    ) -> None:
        """`refused` is told the row of each refusal, and `progress` the share done."""
        size = team_size(table, self.engine.settings, cores())
        with ThreadPoolExecutor(cores()) as pool:
            if size == 1:
                self._steppers = [stepper := Stepper(self.engine, pool)]
                for share in self._ingest(table, refused):
                    stepper.drain()
                    progress(share)
                self.alerts, self.closes = stepper.alerts, stepper.closes
            else:
                team = Team(self.engine, size, pool)
                for share in self._ingest(table, refused):
                    team.deal()
                    progress(_INTAKE_SHARE * share)
                team.step(lambda share: progress(_INTAKE_SHARE + (1 - _INTAKE_SHARE) * share))
                self._steppers, self.alerts = team.steppers, team.alerts()
                self.closes.update(team.closes())
        for stepper in self._steppers:
            self.adopted.update(stepper.adopted)

    def observed(self) -> dict[str, Observed]:
        found = {}
        figures = {name: rows for each in self._steppers for name, rows in each.figures().items()}
        for name, closes in self.closes.items():
            calendar = self.engine.series[name].calendar
            starts = np.array([calendar.start_s(close.index) for close in closes], np.int64)
            counts = np.array([close.count for close in closes], np.float64)
            found[name] = Observed(starts, counts, *figures[name])
        return found

    def exposures(self, name: str) -> list[float]:
        return [close.inputs.exposure for close in self.closes[name]]

    def _ingest(self, table: Table, refused: Callable[[int, Refusal], None]) -> Iterator[float]:
        """Pauses whenever buckets may be due, and gives the share of the rows that is done."""
        for start in range(0, len(table), BATCH):
            stop = min(start + BATCH, len(table))
            for refusal in self.engine.ingest(table.events(start, stop), math.inf):
                refused(start + refusal.position, refusal)
            yield stop / len(table)
        self.engine.finish()
        yield 1.0
