"""A replay on every core, with the output of one.

One engine still takes every row and holds every model, so the watermark, the caps and the refusals
are the same. It hands its closed buckets to others, which each step some of the series in a thread.
The kernels release the GIL, and between its pool's refits no series depends on its neighbours.
"""

import contextlib
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from datetime import datetime

import numpy as np

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts.missing import is_watched
from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series.series import Close
from countcast.streamer.files.table import Table
from countcast.streamer.replay.stepper import Course, Stepper
from countcast.streamer.settings.schema import Settings

_NEIGHBOURS = 32  # Rows that stay on one core, so that the cores share few cache lines.


def team_size(table: Table, settings: Settings, cores: int) -> int:
    """How many engines to step the models on.

    A team gives alerts in the order of their buckets. So does one engine, except that it groups
    series by their settings and covariates, and puts first the alerts that maintenance ends.
    """
    most = min(cores, len(table.names), len(table) // BATCH)
    if settings.groups or is_watched(settings):  # Both look across series after each bucket.
        return 1
    if most < 2 or any(np.isnan(column).any() for column in table.covariates.values()):
        return 1
    first, *others = {id(each): each for each in map(settings.for_series, table.names)}.values()
    is_alike = all(each.model_dump_json() == first.model_dump_json() for each in others)
    return most if is_alike and not first.maintenance else 1


class Team:
    def __init__(self, source: Engine, size: int, threads: Executor, course: Course) -> None:
        self._source, self._course = source, course
        self.steppers = [
            Stepper(Engine(source.settings, publishes=False), threads, course) for _ in range(size)
        ]
        self._owners: dict[str, Stepper] = {}

    def step(self, closes: list[Close]) -> tuple[list[Alert], list[Alert]]:
        """The alerts and pages. A job for each batch lets an error or Ctrl-C end it soon."""
        with contextlib.ExitStack() as stack:
            jobs = []
            for stepper, own in self._deal(closes).items():
                thread = stack.enter_context(ThreadPoolExecutor(1))
                batches = (own[at : at + BATCH] for at in range(0, len(own), BATCH))
                jobs += [thread.submit(stepper.step, batch) for batch in batches]
            stack.callback(lambda: [job.cancel() for job in reversed(jobs)])
            for job in as_completed(jobs):
                job.result()
        alerts, pages = zip(*((each.alerts, each.pages) for each in self.steppers), strict=True)
        return self._merged(alerts, closes), self._merged(pages, closes)

    def _deal(self, closes: list[Close]) -> dict[Stepper, list[Close]]:
        dealt: dict[Stepper, list[Close]] = {each: [] for each in self.steppers}
        known = self._source.series
        block = min(_NEIGHBOURS, len(known) // len(self.steppers) or 1)
        for close in closes:
            series = known[close.series]
            if series.name not in self._owners:
                owner = self.steppers[len(self._owners) // block % len(self.steppers)]
                self._owners[series.name], owner.engine.series[series.name] = owner, series
                if self._course.keeps:  # In the order in which one engine would meet them.
                    self._course.closes.setdefault(series.name, [])
            # Now, since making room moves arrays that every thread uses.
            if (width := len(close.next_inputs.covariates)) > series.model_group.covariates:
                series.widen(width)
            dealt[self._owners[series.name]].append(close)
        return dealt

    def _merged(self, lists: Sequence[list[Alert]], closes: list[Close]) -> list[Alert]:
        """In the order in which their buckets closed. The lists are emptied."""
        found: dict[tuple[str, int], list[Alert]] = {}
        for alerts in lists:
            for alert in alerts:
                start_s = datetime.fromisoformat(alert.timestamp).timestamp()
                index = self._source.series[alert.series].calendar.index(start_s)
                found.setdefault((alert.series, index), []).append(alert)
            alerts.clear()
        return [each for close in closes for each in found.get((close.series, close.index), ())]
