"""Forecasts of many related series from a short history, on the tasks of `fleet.csv`.

The peers' losses in that file are for particular origins, so these must be the same.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import ahead, sets
from countcast import Panel

UNRELATED = ("nyc_taxi", "tweets", "nasa_http", "bike_share", "uk_ed", "dodgers", "bank_calls")
_YOUNG_EVERY = 4


class Task(NamedTuple):
    interval: str
    counts: pd.DataFrame  # By time and series. NaN is missing.
    history: int
    young: int  # If not zero, the buckets that every fourth series has. Only those are scored.
    horizon: int
    origins: int
    chronos: float


def tasks(folder: Path) -> dict[str, Task]:
    found = {}
    for row in sets.read_rows(folder / "fleet.csv"):
        path = folder / "fleets" / f"{row['set']}.csv"
        counts = pd.read_csv(path, index_col=0, parse_dates=True)
        if row["interval"] == "30m":
            counts = counts.resample("30min").sum(min_count=30)
        found[row["task"]] = Task(
            row["interval"],
            counts,
            *(int(row[key] or 0) for key in ("history", "young", "horizon", "origins")),
            min(float(row["chronos2"]), float(row["chronos2_across"])),
        )
    return found


def unrelated(folder: Path, history: int) -> Task:
    """The first weeks of series from other places and years, as hours of the same weeks.

    Each is scored as a share of its own mean, or the taxis would be all that counts.
    """
    columns = {}
    for name in UNRELATED:
        for member, series in list(sets.read_set(folder / f"{name}.csv").items())[:2]:
            times = pd.to_datetime(series.buckets.local_s, unit="s")
            times -= pd.Timedelta(weeks=(times[0] - pd.Timestamp("2024-01-01")).days // 7)
            hours = pd.Series(series.counts, times).resample("h")
            columns[f"{name} {member}"] = hours.sum(min_count=3600 // series.interval_s)
    counts = pd.DataFrame(columns).loc["2024-01-08":"2024-02-25"]
    return Task("1h", counts, history, 0, 168, 6, np.nan)


def forecasts(task: Task, **settings: Any) -> pd.DataFrame:
    """What came of each scored series, beside its `mean` and `size`."""
    whole = task.counts.notna().all(axis=1) | np.isnan(task.chronos)
    ends, found = np.flatnonzero(whole) + 1, []
    ends = ends[(ends >= task.history) & (ends + task.horizon <= len(task.counts))]
    for turn, origin in enumerate(ends[np.linspace(0, len(ends) - 1, task.origins).astype(int)]):
        past = task.counts.iloc[origin - task.history : origin].astype(float)
        scored = past.columns[turn % _YOUNG_EVERY :: _YOUNG_EVERY] if task.young else past.columns
        if task.young:
            past.loc[past.index[: -task.young], scored] = np.nan
        with warnings.catch_warnings(action="ignore"):  # That some series are young.
            made = Panel(task.interval, **settings).update(_long(past)).forecast(task.horizon)
        came = _long(task.counts.iloc[origin : origin + task.horizon][scored])
        found.append(came.merge(made, "left", ["series", "timestamp"]))
    return pd.concat(found).fillna({"mean": 1e-9, "size": 1.0})  # It was taken for closed.


def score(task: Task, **settings: Any) -> tuple[float, float]:
    """Quantile loss as a share of all the counts, and 90% coverage."""
    return _judged(forecasts(task, **settings))


def score_alike(task: Task, **settings: Any) -> float:
    """The mean of each series' own loss."""
    made = forecasts(task, **settings).groupby("series")
    return float(np.mean([_judged(each)[0] for _, each in made]))


def _judged(made: pd.DataFrame) -> tuple[float, float]:
    return ahead.judged(*made[["count", "mean", "size"]].to_numpy(float).T)


def _long(counts: pd.DataFrame) -> pd.DataFrame:
    table = counts.melt(var_name="series", value_name="count", ignore_index=False)
    return table.rename_axis("timestamp").reset_index().dropna()
