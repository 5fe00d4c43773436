"""Scores on real series, with each part of the model taken away. Prints Markdown tables.

    python -m benchmarks.accuracy [FOLDER]

The folder has a CSV file for each set, and `peers.csv` with the peers' log scores.
"""

import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT
from countcast.models.online.spec import FILTERS
from countcast.streamer.clock.interval import WEEK_S
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import in_time_order
from countcast.streamer.files.rhythm import infer_settings
from countcast.streamer.files.table import read_table
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.horizon import at_horizon
from countcast.streamer.replay.scores import Score, score
from countcast.streamer.settings.schema import Settings
from reproduce.tables import Table
from tests.support import series

NO_REFITS = {"refit": {"enabled": False}}
VARIANTS = {
    "No refits": NO_REFITS,
    "No season": NO_REFITS | {"model": {"seasonal": False}},
    **{f"Only {name}": NO_REFITS | {"filters": [name]} for name in FILTERS},
    **{
        f"No {name}": NO_REFITS | {"filters": [f for f in FILTERS if f != name]} for name in FILTERS
    },
}
HORIZONS = (12, 169, 288)  # The bank is open for 169 of a day's 288 buckets.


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


def beside_the_week_before(replay: Replay, horizon: int) -> tuple[float, float, float]:
    """Our MAE, that of the same slot a week before, and our coverage, for a single series.

    Both errors are over the scored buckets that have a count a week before.
    """
    ((name, observed),) = replay.observed().items()
    ahead = at_horizon(replay, name, observed, horizon)
    before = np.searchsorted(ahead.start_s, ahead.start_s - WEEK_S)
    kept = ahead.start_s[before] == ahead.start_s - WEEK_S
    kept[: len(kept) // 4] = False
    ours, naive = (np.abs(ahead.count - m)[kept].mean() for m in (ahead.mean, ahead.count[before]))
    return ours, naive, score(ahead, replay.engine.series[name].calendar, horizon)[0].coverage


def best_peers(path: Path) -> dict[str, float]:
    """The lowest of the peers' log scores on each set."""
    with path.open() as file:
        return {row.pop("set"): min(map(float, row.values())) for row in csv.DictReader(file)}


def tables(folder: Path) -> Iterator[str]:
    ours, parts = {}, {}
    for name, peer in best_peers(folder / "peers.csv").items():
        path = folder / f"{name}.csv"
        whole = mean_score(replayed(path))
        ours[name] = whole.log, peer, peer - whole.log, whole.coverage
        parts[name] = [mean_score(replayed(path, **v)).log - whole.log for v in VARIANTS.values()]
    header = ["Set", "Log score", "Best peer", "Gain", "90% coverage"]
    yield _table("Beside tuned peers", header, _with_mean(ours), 3)
    yield _table("What each part adds", ["Set", *VARIANTS], _with_mean(parts), 4)
    bank = replayed(folder / "bank_calls.csv")
    ahead = {str(horizon): beside_the_week_before(bank, horizon) for horizon in HORIZONS}
    header = ["Buckets ahead", "MAE", "MAE of the week before", "90% coverage"]
    yield _table("Further ahead", header, ahead, 3)
    gains = [series.gain_of_refits(series.changing(seed)) for seed in range(20)]
    yield (
        f"Where α and W change, refits gain {np.mean(gains):.4f} nats a bucket, with a standard "
        f"error of {np.std(gains, ddof=1) / len(gains) ** 0.5:.4f} over {len(gains)} series."
    )


def _with_mean(rows: dict[str, Any]) -> dict[str, Any]:
    return rows | {"Mean": np.mean(list(rows.values()), axis=0)}


def _table(title: str, header: list[str], rows: dict[str, Iterable[float]], places: int) -> str:
    cells = [[name, *(f"{value:.{places}f}" for value in row)] for name, row in rows.items()]
    return Table(title, header, cells).markdown()


if __name__ == "__main__":
    for text in tables(Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared" / "data"):
        print(text, flush=True)
