"""`replay` and `forecast` on a bank's calls, each as a whole process with a warm kernel cache."""

import csv
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import accuracy, bucket, sets
from benchmarks.harness import Row, best_seconds, run_command, run_peer
from countcast.models.online.spec import WEEK_S

BANK, MANY = (sets.DATA / f"{name}.csv" for name in ("bank_calls", "wales_ambulance"))


def run(quick: bool) -> Iterator[Row]:
    if not BANK.exists():
        yield Row("Replays and forecasts of bank_calls", f"not run: there is no {BANK}")
        return
    turns = 1 if quick else 3
    yield _a_row(turns)
    with tempfile.TemporaryDirectory() as folder:
        yield from _replays(Path(folder), turns)
        yield _beside_mstl(Path(folder), turns)


def _a_row(turns: int) -> Row:
    def ours() -> None:
        accuracy.replayed(BANK, **accuracy.NO_REFITS).observed()

    rows = len(sets.read_rows(BANK))
    times = [(bucket.pybats_seconds(3000), best_seconds(ours) / rows) for _ in range(turns)]
    peer, each = np.min(times, axis=0).tolist()
    work = "A row of a replay, with its reading and its alerts, refits off"
    beside = f"PyBATS {peer * 1e6:.0f} µs"
    return Row(
        work, f"{each * 1e6:.1f} µs", beside, peer / each, "12 times faster", peer >= 12 * each
    )


def _replays(folder: Path, turns: int) -> Iterator[Row]:
    (settings := folder / "settings.toml").write_text("refit.enabled = false")

    def seconds(file: Path, *flags: object, cores: int | None = None) -> float:
        call = "replay", file, "--out", folder / "out.csv", *flags
        return best_seconds(lambda: run_command(*call, cores=cores), turns + 1)

    plain, bare = seconds(BANK), seconds(BANK, "--config", settings)
    for work, ours, name, other in (
        ("A default replay of bank_calls", plain, "refits off", bare),
        ("The same with --horizon 288", seconds(BANK, "--horizon", 288), "the default", plain),
    ):
        beside = f"{name}: {other:.1f} s"
        yield Row(work, f"{ours:.1f} s", beside, ours / other, "at most 3 times", ours <= 3 * other)
    every, one = seconds(MANY), seconds(MANY, cores=1)
    yield Row(
        "A replay of wales_ambulance's 84 series",
        f"{every:.1f} s",
        f"one core: {one:.1f} s",
        one / every,
    )


def _beside_mstl(folder: Path, turns: int) -> Row:
    """Both forecast the file's last week from the rest of it."""
    (series,) = sets.read_set(BANK).values()
    local_s, lines = series.buckets.local_s, BANK.read_text().splitlines()
    known = int(np.count_nonzero(local_s <= local_s[-1] - WEEK_S))
    (past := folder / "past.csv").write_text("\n".join(lines[: known + 1]))
    call = "forecast", past, "--ahead", "7d", "--every", "5m", "--out", folder / "week.csv"
    ours = best_seconds(lambda: run_command(*call), turns + 1)
    with (folder / "week.csv").open(encoding="utf-8-sig") as file:
        said = {row["timestamp"][:16]: float(row["mean"]) for row in csv.DictReader(file)}
    stamps = np.datetime_as_string(local_s[known:].astype("M8[s]"), "m")
    means = [said[stamp] for stamp in stamps]

    a_day = int(np.bincount(local_s // 86_400).max())
    job = {"path": str(past), "seasons": [a_day, 5 * a_day], "horizon": len(stamps)}
    run_peer("statsforecast", "mstl.py", **job | {"seasons": [2], "rows": 50})  # To install it.
    started = time.perf_counter()
    theirs = run_peer("statsforecast", "mstl.py", **job)
    peer = time.perf_counter() - started
    errors = [np.abs(series.counts[known:] - each).mean() for each in (means, theirs)]
    return Row(
        "forecast --ahead 7d on bank_calls",
        f"{ours:.1f} s, MAE {errors[0]:.1f}",
        f"MSTL: {peer:.1f} s, MAE {errors[1]:.1f}",
        peer / ours,
        "5 times faster",
        peer >= 5 * ours,
    )
