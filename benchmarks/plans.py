"""A year's plan of 20 queues in half hours beside a week's, each as a whole process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, best_seconds

SETTINGS = """
timezone = "America/New_York"
opening_hours = "mon-fri 08:00-18:00"
holidays = "US"

[staffing]
shrinkage = 0.3
max_occupancy = 0.85
"""
PAST_WEEKS = 13


def run(quick: bool) -> Iterator[Row]:
    queues = 2 if quick else 20
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_calls(folder / "calls.csv", queues)
        (folder / "centre.toml").write_text(SETTINGS)

        def seconds(*flags: str) -> float:
            command = Path(sys.executable).with_name("countcast")
            call = [
                command,
                "forecast",
                "calls.csv",
                "--config",
                "centre.toml",
                "--out",
                "plan.csv",
            ]
            return best_seconds(
                lambda: subprocess.run(
                    [*call, *flags], cwd=folder, check=True, capture_output=True
                ),
                2 if quick else 4,
            )

        for rows, flags in (("half hour", ()), ("week", ("--every", "1w"))):
            year, week = (seconds("--ahead", ahead, *flags) for ahead in ("52w", "1w"))
            yield Row(
                f"A staffed plan of {queues} queues for 52 weeks, with a row for each {rows}",
                f"{year:.1f} s",
                f"one week: {week:.1f} s",
                year / week,
                "under 3 times",
                year < 3 * week,
            )


def write_calls(path: Path, queues: int) -> None:
    """Queues of 5 to 300 calls in a half hour, with the hours of examples/calls.csv."""
    rng = np.random.default_rng(0)
    every = (datetime(2025, 9, 1) + n * timedelta(minutes=30) for n in range(336 * PAST_WEEKS))
    times = [t for t in every if t.weekday() < 5 and 8 <= t.hour < 18]
    shape = np.array([0.5 + np.sin(np.pi * (t.hour + t.minute / 60 - 7) / 12) ** 2 for t in times])
    lines = ["timestamp,queue,calls,aht"]
    for queue, size in enumerate(np.geomspace(5, 300, queues)):
        days = rng.gamma(200, 1 / 200, len(times) // 20).repeat(20)
        counts, lengths_s = rng.poisson(size * shape * days), rng.normal(240, 20, len(times))
        rows = zip(times, counts, lengths_s, strict=True)
        lines += (f"{t},queue {queue},{count},{length_s:.0f}" for t, count, length_s in rows)
    path.write_text("\n".join(lines))
