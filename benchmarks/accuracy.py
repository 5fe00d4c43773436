"""Forecasts of real series, beside their peers and with parts taken away. Prints Markdown tables.

python -m benchmarks.accuracy [FOLDER]
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import ahead, fleets, sets
from countcast.models.online.spec import FILTERS
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.inference.rhythm import infer_settings
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import in_time_order
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.scores import Score, score
from countcast.streamer.settings.schema import Settings
from tests.support import series

NO_REFITS = {"refit": {"enabled": False}}
VARIANTS = {
    "No refits": NO_REFITS,
    "No season": NO_REFITS | {"model": {"seasonal": False}},
    **{f"Only {name}": NO_REFITS | {"filters": [name]} for name in FILTERS},
}
TOTALLED = ("bank_calls", "technion_calls", "uk_ed")


def replayed(path: Path, **chosen: Any) -> Replay:
    table = read_table(path, FileOptions())
    settings = infer_settings(table, Settings(**chosen))
    replay = Replay(settings)
    replay.run(in_time_order(table, settings), lambda _, why: sys.exit(why.detail), lambda _: None)
    return replay


def mean_score(replay: Replay) -> Score:
    known = replay.engine.series
    scores = [score(each, known[name].calendar, 1)[0] for name, each in replay.observed().items()]
    return Score(*np.mean(scores, axis=0))


def best_peers(path: Path) -> dict[str, float]:
    """The lowest of the peers' log scores on each set."""
    return {row.pop("set"): min(map(float, row.values())) for row in sets.read_rows(path)}


def further_ahead(folder: Path) -> Iterator[str]:
    rows = {}
    for name, task in ahead.tasks(folder).items():
        (loss, coverage), (plain, _) = ahead.score(task), ahead.score(task, refits=False)
        rows[name] = loss / task.chronos, plain / task.chronos, loss / task.weekly_median, coverage
    rows["Geometric mean"] = np.exp(np.log(list(rows.values())).mean(axis=0))
    header = ["Task", "Over Chronos-2", "Without refits", "Over the weekly median", "90% coverage"]
    yield sets.table("A day, a week and a month ahead", header, rows, 3)
    covered = {}
    for name in TOTALLED:
        members = sets.read_set(folder / f"{name}.csv").values()
        covered[name] = [np.mean([ahead.totals_covered(s, d) for s in members]) for d in (1, 3, 7)]
    yield sets.table(
        "90% coverage of days' totals", ["Set", "A day ahead", "Three", "Seven"], covered, 2
    )
    (births,) = sets.read_set(folder / "us_births.csv").values()
    errors = {name: [100 * error] for name, error in ahead.holiday_errors(births, "US").items()}
    yield sets.table("Holidays a week ahead", ["Holiday", "Median error, %"], errors, 1)


def many_series(folder: Path) -> Iterator[str]:
    rows = {}
    for name, task in fleets.tasks(folder).items():
        loss, coverage = fleets.score(task)
        others = (fleets.score(task, **each)[0] for each in ({"pool": False}, NO_REFITS))
        rows[name] = *(each / task.chronos for each in (loss, *others)), coverage
    rows["Geometric mean"] = np.exp(np.log(list(rows.values())).mean(axis=0))
    header = ["Task", "Over Chronos-2", "With `pool = false`", "With no refits", "90% coverage"]
    yield sets.table("Many series", header, rows, 3)
    for days in (3, 10, 28):
        task = fleets.unrelated(folder, 24 * days)
        ratio = fleets.score_alike(task) / fleets.score_alike(task, pool=False)
        yield f"Unrelated series of {days} days: pooled, {ratio:.3f} of their loss alone."


def one_step(folder: Path) -> Iterator[str]:
    rows = {}
    for name, peer in best_peers(folder / "peers.csv").items():
        whole, *parts = (
            mean_score(replayed(folder / f"{name}.csv", **each))
            for each in ({}, *VARIANTS.values())
        )
        rows[name] = (
            whole.log,
            peer - whole.log,
            whole.coverage,
            *(p.log - whole.log for p in parts),
        )
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    header = ["Set", "Log score", "Gain on the best peer", "90% coverage", *VARIANTS]
    yield sets.table("One bucket ahead", header, rows, 3)
    gains = [series.gain_of_refits(series.changing(seed)) for seed in range(20)]
    yield (
        f"Where α and W change, refits gain {np.mean(gains):.4f} nats a bucket, with a standard "
        f"error of {np.std(gains, ddof=1) / len(gains) ** 0.5:.4f} over {len(gains)} series."
    )


if __name__ == "__main__":
    for tables in (further_ahead, many_series, one_step):
        for text in tables(sets.data_folder()):
            print(text, flush=True)
