"""How often the 90% range of `countcast forecast --total` holds the total that came.

python -m benchmarks.totals ../shared/data
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks import sets
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from countcast.streamer.settings.schema import Settings

TASKS = (  # The set, its interval, and the buckets of history and ahead.
    ("wales", "1d", 420, 28),
    ("wales", "1d", 56, 28),
    ("walkers", "1h", 672, 168),
    ("walkers", "1h", 240, 168),
    ("hospital", "1mo", 36, 12),
    ("retail", "1d", 365, 28),
    ("passengers", "1w", 110, 13),
)
ORIGINS = 12


def coverage(file: Path, interval: str, history: int, horizon: int) -> dict[str, float]:
    """Of the whole total, and of the totals by column where names such as `AB.falls` give two."""
    rows = sets.read_rows(file)
    time, *names = rows[0]
    counts = np.array([[row[name] or "nan" for name in names] for row in rows], float)
    two = all(name.count(".") == 1 for name in names)
    members = defaultdict(list, total=list(range(len(names))))
    for place, name in enumerate(names if two else ()):
        for column, value in zip("ab", name.split("."), strict=True):
            members[f"total:{column}={value}"].append(place)
    ends = np.flatnonzero(np.isfinite(counts).all(axis=1)) + 1
    ends = ends[(ends >= history) & (ends + horizon <= len(rows))]
    settings, question = (
        Settings(interval=interval, kind="totals"),
        Question(str(horizon), total=True),
    )
    inside = defaultdict(list)
    for origin in ends[np.linspace(0, len(ends) - 1, ORIGINS).astype(int)].tolist():
        lines = [
            f"{name.replace('.', ',') if two else name},{row[time]},{row[name]}"
            for row in rows[origin - history : origin]
            for name in names
            if row[name]
        ]
        with tempfile.TemporaryDirectory() as folder:
            past, keys = Path(folder, "past.csv"), ("a", "b") if two else ("series",)
            past.write_text("\n".join([f"{','.join(keys)},timestamp,count", *lines]))
            outcomes = forecast_file(
                past, FileOptions(series_columns=keys), settings, question, None
            )
        for outcome in (each for each in outcomes if each.name in members):
            came = counts[origin : origin + horizon, members[outcome.name]].sum(axis=1)
            for row, count in zip(outcome.rows, came.tolist(), strict=True):
                if count == count:
                    held = row.quantiles.low <= count <= row.quantiles.high
                    inside["whole" if outcome.name == "total" else "by column"].append(held)
    return {kind: float(np.mean(each)) for kind, each in inside.items()}


if __name__ == "__main__":
    for name, *task in TASKS:
        if name in (sys.argv[2:] or [name]):
            found = coverage(Path(sys.argv[1], "fleets", f"{name}.csv"), *task)
            print(
                name, *task, *(f"{kind} {share:.1%}" for kind, share in found.items()), flush=True
            )
