"""Forecasts of many related series from a short history, on the tasks of `fleet.csv`.

The peers' losses in that file are for particular origins, so these must be the same.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import ahead, sets
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.spec import Spec
from countcast.streamer.clock.interval import Interval


class Task(NamedTuple):
    interval_s: int
    local_s: Ints
    counts: Floats  # By time and series. NaN is missing.
    history: int
    horizon: int
    origins: int
    chronos: float


def tasks(folder: Path) -> dict[str, Task]:
    """Those in which every series has the whole history."""
    found = {}
    for row in sets.read_rows(folder / "fleet.csv"):
        if not row["young"]:
            table = [
                list(each.values())
                for each in sets.read_rows(folder / "fleets" / f"{row['set']}.csv")
            ]
            found[row["task"]] = Task(
                Interval.parse(row["interval"]).seconds,
                sets.seconds(each[0] for each in table),
                np.array([[cell or "nan" for cell in each[1:]] for each in table], float),
                *(int(row[key]) for key in ("history", "horizon", "origins")),
                min(float(row["chronos2"]), float(row["chronos2_across"])),
            )
    return found


def score(task: Task, tuned: np.ndarray = TUNED) -> tuple[float, float]:
    """Quantile loss as a share of all the counts, and 90% coverage. There are no refits."""
    ends = np.flatnonzero(np.isfinite(task.counts).all(axis=1)) + 1
    ends = ends[(ends >= task.history) & (ends + task.horizon <= len(task.counts))]
    bank, came, made = Bank(Spec(task.interval_s), tuned), [], []
    for origin in ends[np.linspace(0, len(ends) - 1, task.origins).astype(int)].tolist():
        index = np.arange(origin - task.history, origin + task.horizon)
        buckets = sets.plain_buckets(index, task.local_s[index])
        for counts in task.counts[index].T:
            row, later = bank.add(0), (index >= origin) & np.isfinite(counts)
            made.append(bank.rehearse(row, buckets, np.where(later, np.nan, counts))[:, later])
            came.append(counts[later])
            bank.remove(row)
    return ahead.judged(np.concatenate(came), *np.concatenate(made, axis=1))
