"""Forecasts a day, a week and a month ahead, on the tasks of `ahead.csv`.

The peers' losses in that file are for particular series and origins, so these must be the same.
"""

import math
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks import sets
from countcast.models.arrays import Floats
from countcast.models.online.bank import Bank
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.refit import refit
from countcast.models.online.spec import Spec
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.holidays import public_holidays
from countcast.streamer.settings.series import SeriesSettings

_LEVELS = np.array([5, *range(10, 100, 10), 95]) / 100


class Task(NamedTuple):
    members: list[sets.Counts]
    horizon: int
    origins: int
    chronos: float
    weekly_median: float


def tasks(folder: Path) -> dict[str, Task]:
    found = {}
    for row in sets.read_rows(folder / "ahead.csv"):
        every = list(sets.read_set(folder / f"{row['set']}.csv").values())
        dozen = every[:: math.ceil(len(every) / 12)]
        found[row["task"]] = Task(
            [_summed(series, 60 * int(row["minutes"])) for series in dozen],
            *(int(row[key]) for key in ("horizon", "origins")),
            *(float(row[key]) for key in ("chronos2", "weekly_median")),
        )
    return found


def score(task: Task, refits: bool = True, tuned: np.ndarray = TUNED) -> Floats:
    """Quantile loss as a share of the counts, and 90% coverage, each a mean over the series."""
    return np.mean([_score(series, task, refits, tuned) for series in task.members], axis=0)


def _summed(series: sets.Counts, interval_s: int) -> sets.Counts:
    index, which, rows = np.unique(
        series.buckets.local_s // interval_s, return_inverse=True, return_counts=True
    )
    whole = rows >= interval_s // series.interval_s
    buckets = sets.plain_buckets(index[whole], index[whole] * interval_s)
    return sets.Counts(interval_s, buckets, np.bincount(which, series.counts)[whole])


def _score(series: sets.Counts, task: Task, refits: bool, tuned: np.ndarray) -> tuple[float, float]:
    index, bank = series.buckets.index, Bank(Spec(series.interval_s), tuned)
    usable, turn = np.count_nonzero(index <= index[-1] - task.horizon), np.arange(task.origins)
    shares = 0.4 + 0.6 * ((turn + turn * 0.618 % 1) / task.origins)
    row, taught, counts, made = bank.add(0), 0, [], []
    for origin in np.unique((shares * usable).astype(int) + 1).tolist():
        sets.teach(bank, row, series, taught, origin)
        if refits:
            bank.recalibrate(row, refit(bank.refit_job(row)))
        taught, stop = origin, np.searchsorted(index, index[origin - 1] + task.horizon, "right")
        predicted = bank.forecast(row, sets.part_of(series.buckets, slice(origin, stop)))
        counts.append(series.counts[origin:stop])
        made.append((predicted.mean, predicted.size))
    return judged(np.concatenate(counts), *np.concatenate(made, axis=1))


def judged(came: Floats, mean: Floats, size: Floats) -> tuple[float, float]:
    """Quantile loss as a share of the counts, and 90% coverage."""
    said = stats.nbinom(size, 1 / (1 + mean / size)).ppf(_LEVELS[:, None])
    pinball = (came - said) * (_LEVELS[:, None] - (came < said))
    return 2 * pinball.mean() / came.mean(), np.mean((said[0] <= came) & (came <= said[-1]))


def totals_covered(series: sets.Counts, days: int) -> float:
    """The share of whole days' totals that fall in their 90% interval, so many days ahead."""
    day, bank = series.buckets.local_s // 86_400, Bank(Spec(series.interval_s))
    row, taught, covered = bank.add(0), 0, []
    for today in np.unique(day[len(day) // 4 :])[1:].tolist():
        origin, first, stop = np.searchsorted(day, [today - days + 1, today, today + 1]).tolist()
        sets.teach(bank, row, series, taught, origin)
        predicted = bank.totals(row, sets.part_of(series.buckets, slice(first, stop)), np.zeros(1))
        taught, (low, _, high) = origin, predicted.quantiles[0]
        covered.append(low <= series.counts[first:stop].sum() <= high)
    return float(np.mean(covered))


def holiday_errors(series: sets.Counts, country: str) -> dict[str, float]:
    """Each holiday's median relative error a week ahead, once it has been seen three times."""
    calendar = Calendar(SeriesSettings.model_validate({"interval": "1d", "holidays": country}))
    keys = np.array([calendar.bucket(calendar.index(s)).holiday for s in series.buckets.local_s])
    series = series._replace(buckets=series.buckets._replace(holiday=keys))
    bank, errors = Bank(Spec(series.interval_s)), {}
    row, taught = bank.add(0), 0
    for at in np.flatnonzero(keys > 0).tolist():
        sets.teach(bank, row, series, taught, taught := max(at - 6, 0))
        mean = bank.forecast(row, sets.part_of(series.buckets, slice(at, at + 1))).mean[0]
        name = public_holidays(country)[date(1970, 1, 1) + timedelta(int(series.buckets.index[at]))]
        errors.setdefault(name, []).append(abs(mean / series.counts[at] - 1))
    return {name: float(np.median(each[3:])) for name, each in errors.items() if each[3:]}
