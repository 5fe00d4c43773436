"""Sets of real series, and the model's run over one series, with no engine around it."""

import csv
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import ROOT
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank, Step
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.refit import is_due, refit
from countcast.models.online.spec import Buckets, Spec
from reproduce.tables import Table

DATA = ROOT.parent / "shared" / "data"


class Counts(NamedTuple):
    interval_s: int
    buckets: Buckets
    counts: Floats


def data_folder() -> Path:
    """The one on the command line. It has a CSV file for each set, and the peers' scores."""
    return Path(sys.argv[1]) if sys.argv[1:] else DATA


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def seconds(stamps: Iterable[str]) -> Ints:
    return np.array(list(stamps), "M8[s]").astype(np.int64)


def plain_buckets(index: Ints, local_s: Ints) -> Buckets:
    return Buckets(index, local_s, 0 * index, np.ones(len(index)), np.zeros((len(index), 0)))


def read_set(path: Path) -> dict[str, Counts]:
    """A set's series, by name. Its times have no zone, and an absent row is a missing bucket."""
    grouped, found = defaultdict(list), {}
    for row in read_rows(path):
        grouped[row["series"]].append(row)
    for name, rows in sorted(grouped.items()):
        local_s = seconds(row["timestamp"] for row in rows)
        interval_s = int(np.diff(local_s).min())
        index = local_s // interval_s
        if interval_s >= 28 * 86_400:
            interval_s, index = 2_629_746, local_s.astype("M8[s]").astype("M8[M]").astype(np.int64)
        counts = np.array([row["count"] for row in rows], np.float64)
        found[name] = Counts(interval_s, plain_buckets(index, local_s), counts)
    return found


def part_of(buckets: Buckets, places: slice | Ints) -> Buckets:
    return Buckets._make(column[places] for column in buckets)


def teach(bank: Bank, row: int, series: Counts, start: int, stop: int) -> Step:
    closed = part_of(series.buckets, slice(start, stop))
    following = closed._replace(index=closed.index + 1, local_s=closed.local_s + series.interval_s)
    return bank.step(np.full(len(closed.index), row), closed, series.counts[start:stop], following)


def stepped(series: Counts, refits: bool = True, tuned: np.ndarray = TUNED, seed: int = 1) -> Step:
    """Each bucket beside its forecast, with refits where a replay has them."""
    bank, length = Bank(Spec(series.interval_s), tuned), len(series.counts)
    row, edges, steps = bank.add(seed), [0], []
    for seen in range(length if refits else 0):
        edges += [seen] * is_due(seen, edges[-1])
    for start, stop in zip(edges, [*edges[1:], length], strict=True):
        if start:
            bank.recalibrate(row, refit(bank.refit_job(row)))
        steps.append(teach(bank, row, series, start, stop))
    return Step._make(map(np.concatenate, zip(*steps, strict=True)))


def table(title: str, header: list[str], rows: dict[str, Iterable[object]], places: int) -> str:
    def cell(value: object) -> str:
        return f"{value:.{places}f}" if isinstance(value, float) else str(value)

    return Table(title, header, [[name, *map(cell, row)] for name, row in rows.items()]).markdown()
