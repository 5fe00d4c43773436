"""A replay on every core, with the output of one.

One engine still takes every row, so the watermark, the caps and the refusals are the same. It hands
its closed buckets to others, which each step some of the series in a thread. The kernels release
the GIL, and no series' model depends on its neighbours.
"""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from datetime import datetime

import numpy as np

from countcast.streamer.engine.engine import BATCH, Engine
from countcast.streamer.engine.series import Close
from countcast.streamer.files.table import Table
from countcast.streamer.records import Alert
from countcast.streamer.replay.stepper import Stepper
from countcast.streamer.settings.schema import Settings


def team_size(table: Table, settings: Settings, cores: int) -> int:
    """How many engines to step the models on.

    A team gives alerts in the order of their buckets. So does one engine, except that it groups
    series by their settings and covariates, and puts first the alerts that maintenance ends.
    """
    most = min(cores, len(table.names), len(table) // BATCH)
    if most < 2 or any(np.isnan(column).any() for column in table.covariates.values()):
        return 1
    first, *others = {id(each): each for each in map(settings.for_series, table.names)}.values()
    is_alike = all(each.model_dump_json() == first.model_dump_json() for each in others)
    return most if is_alike and not first.maintenance else 1


class Team:
    def __init__(self, source: Engine, size: int, pool: Executor) -> None:
        self._source = source
        self.steppers = [
            Stepper(Engine(source.settings, publishes=False), pool) for _ in range(size)
        ]
        self._closes: list[Close] = []
        self._owners: dict[str, Stepper] = {}
        self._dealt: dict[Stepper, list[Close]] = {each: [] for each in self.steppers}

    def deal(self) -> None:
        """Share out the buckets that are due in the source."""
        closes = self._source.hand_over()
        self._closes += closes
        for close in closes:
            if close.series not in self._owners:
                owner = self.steppers[len(self._owners) % len(self.steppers)]
                owner.engine.adopt(self._source.series[close.series])
                self._owners[close.series] = owner
            self._dealt[self._owners[close.series]].append(close)

    def step(self, progress: Callable[[float], None]) -> None:
        """Step all that was dealt. A job for each batch lets an error or Ctrl-C end it soon."""
        with contextlib.ExitStack() as stack:
            jobs = []
            for stepper, closes in self._dealt.items():
                thread = ThreadPoolExecutor(1)
                stack.callback(thread.shutdown)
                batches = (closes[at : at + BATCH] for at in range(0, len(closes), BATCH))
                jobs += [thread.submit(_step, stepper, batch) for batch in batches]
            stack.callback(lambda: [job.cancel() for job in reversed(jobs)])
            for done, job in enumerate(as_completed(jobs), 1):
                job.result()
                progress(done / len(jobs))

    def closes(self) -> Iterator[tuple[str, list[Close]]]:
        """Each series' buckets, in the order in which the series first closed one."""
        return ((name, owner.closes[name]) for name, owner in self._owners.items())

    def alerts(self) -> list[Alert]:
        """In the order in which their buckets closed."""
        found: dict[tuple[str, int], list[Alert]] = {}
        for stepper in self.steppers:
            for alert in stepper.alerts:
                start_s = datetime.fromisoformat(alert.timestamp).timestamp()
                index = stepper.engine.series[alert.series].calendar.index(start_s)
                found.setdefault((alert.series, index), []).append(alert)
        return [
            each for close in self._closes for each in found.get((close.series, close.index), ())
        ]


def _step(stepper: Stepper, closes: list[Close]) -> None:
    stepper.engine.take_over(closes)
    stepper.drain()
