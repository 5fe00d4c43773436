"""`Panel` and `countcast forecast` on simulated daily series of two years, beside AutoETS.

`Panel` and AutoETS are timed from a frame in memory to their forecasts, and the command as a whole
process from one CSV file to another. Each has all the cores, and ours have their refits.
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, run_command, run_peer
from countcast import Panel

DAYS, HORIZON = 730, 28
LEVELS = [level / 10 for level in range(1, 10)]


def run(quick: bool) -> Iterator[Row]:
    series = 20 if quick else 1000
    yield from _beside_autoets(series)
    few, many = (_in_a_new_process(each) for each in (series, 10 * series))
    yield Row(
        f"Peak memory of a Panel of {10 * series:,} such series, beyond its frame",
        f"{many / 1e6:.0f} MB",
        f"{series:,} series: {few / 1e6:.0f} MB",
        many / few,
        "at most 11 times",
        many <= 11 * few,
    )


def simulated(series: int) -> np.ndarray:
    """A row for each series: 1 to 1,000 a day, with a week, a year, a wander and overdispersion."""
    rng, days = np.random.default_rng(0), np.arange(DAYS + HORIZON)
    usual_week = np.array([0.1, 0.05, 0.05, 0.1, 0.2, -0.1, -0.4])
    counts = np.empty((series, len(days)), np.int64)
    for row in counts:
        week = rng.uniform(0, 1.5) * usual_week + rng.normal(0, 0.05, 7)
        year = rng.uniform(0, 0.3) * np.sin(2 * np.pi * days / 365.25 + rng.normal(0, 1))
        wander = np.cumsum(rng.normal(0, rng.uniform(0, 0.02), len(days)))
        mean = 10 ** rng.uniform(0, 3) * np.exp(week[days % 7] + year + wander)
        size = 10 ** rng.uniform(0.7, 2.3)
        row[:] = rng.poisson(rng.gamma(size, mean / size))
    return counts


def columns_of(counts: np.ndarray) -> dict[str, np.ndarray]:
    days = np.datetime64("2024-01-01", "ns") + np.arange(DAYS) * np.timedelta64(1, "D")
    return {
        "unique_id": np.repeat(np.arange(len(counts)), DAYS),
        "ds": np.tile(days, len(counts)),
        "y": counts[:, :DAYS].ravel(),
    }


def _forecast(frame: pd.DataFrame) -> np.ndarray:
    ahead = Panel("1d").update(frame).forecast(HORIZON, quantiles=LEVELS)
    return ahead[[f"q{level}" for level in LEVELS]].to_numpy()


def _command_seconds(frame: pd.DataFrame, folder: Path) -> float:
    def seconds(rows: pd.DataFrame) -> float:
        rows.to_csv(past := folder / "past.csv", index=False)
        started = time.perf_counter()
        run_command("forecast", past, "--ahead", HORIZON, "--out", folder / "ahead.csv")
        return time.perf_counter() - started

    seconds(frame[: 4 * DAYS])  # To fill the cache of kernels.
    taken_s = seconds(frame)
    assert len(pd.read_csv(folder / "ahead.csv")) == len(frame) // DAYS * HORIZON
    return taken_s


def _loss(quantiles: np.ndarray, counts: np.ndarray) -> float:
    """The pinball loss over the deciles, as a share of each series' mean, and then their mean."""
    errors = counts[:, DAYS:, None] - quantiles.reshape(len(counts), HORIZON, len(LEVELS))
    pinball = np.maximum(errors * LEVELS, errors * (np.array(LEVELS) - 1)).mean(axis=(1, 2))
    return float(np.mean(2 * pinball / counts[:, :DAYS].mean(axis=1)))


def _beside_autoets(series: int) -> Iterator[Row]:
    counts = simulated(series)
    _forecast(pd.DataFrame(columns_of(counts[:4])))  # To load the kernels.
    frame, started = pd.DataFrame(columns_of(counts)), time.perf_counter()
    quantiles = _forecast(frame)
    ours = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as folder:
        whole = _command_seconds(frame, Path(folder))
        np.savez(path := f"{folder}/frame.npz", **columns_of(counts))
        peer = run_peer("statsforecast", "autoets.py", path=path, horizon=HORIZON, levels=LEVELS)
    theirs = peer["seconds"]
    yield Row(
        f"A Panel of {series:,} daily series of two years, learned and forecast",
        f"{ours:.1f} s",
        f"AutoETS: {theirs:.1f} s",
        theirs / ours,
        "15 times faster",
        theirs >= 15 * ours,
    )
    yield Row(
        "countcast forecast on the same as CSV, the whole process",
        f"{whole:.1f} s",
        f"AutoETS: {theirs:.1f} s",
        theirs / whole,
        "12 times faster",
        theirs >= 12 * whole,
    )
    # AutoETS' quantiles can be negative or fractional, which a user would mend first.
    own, other = _loss(quantiles, counts), _loss(np.maximum(peer["quantiles"], 0).round(), counts)
    work = f"Its scaled pinball loss over the next {HORIZON} days"
    yield Row(work, f"{own:.4f}", f"AutoETS: {other:.4f}", own / other, "no higher", own <= other)


def _in_a_new_process(series: int) -> int:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_peak_bytes, series).result()


def _peak_bytes(series: int) -> int:
    def status(key: str) -> int:
        return 1024 * int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    _forecast(pd.DataFrame(columns_of(simulated(4))))
    frame = pd.DataFrame(columns_of(simulated(series)))
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from here.
    before = status("VmRSS")
    _forecast(frame)
    return status("VmHWM") - before
