"""One bucket of the whole default model, with quantiles, beside one PyBATS update."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, best_seconds, run_peer
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank
from countcast.models.online.spec import Buckets, Spec

INTERVAL_S, BUCKETS_A_DAY = 300, 288
TARGET = 19


def run(quick: bool) -> Iterator[Row]:
    series, length = (1000, 5000) if quick else (10_000, 100_000)
    rng = np.random.default_rng(1)
    # By turns, since a shared machine's speed drifts. Each keeps its best.
    turns = [
        (
            pybats_seconds(500 if quick else 3000),
            _many_series(series, rng),
            _one_series(length, rng),
        )
        for _ in range(1 if quick else 3)
    ]
    peer, many, one = np.min(turns, axis=0).tolist()
    for work, seconds in ((f"{series:,} series", many), ("one long series", one)):
        ratio = peer / seconds
        yield Row(
            f"One bucket, default model, {work}",
            f"{seconds * 1e6:.1f} µs",
            f"PyBATS {peer * 1e6:.0f} µs",
            ratio,
            f"{TARGET} times faster",
            ratio >= TARGET,
        )


def pybats_seconds(updates: int) -> float:
    counts = _counts(np.arange(updates), np.random.default_rng(1)).tolist()
    return float(run_peer("counts", "pybats_update.py", counts=counts, buckets_a_day=BUCKETS_A_DAY))


def _many_series(series: int, rng: np.random.Generator) -> float:
    bank = Bank(Spec(INTERVAL_S))
    rows = np.array([bank.add(seed) for seed in range(series)])
    indexes = (np.full(series, index) for index in itertools.count())
    closes = ((rows, _buckets(i), _counts(i, rng), _buckets(i + 1)) for i in indexes)
    for close in itertools.islice(closes, 2 * BUCKETS_A_DAY):
        bank.step(*close)
    # A whole day, since its last bucket does the learning.
    timed = list(itertools.islice(closes, BUCKETS_A_DAY))
    started = time.perf_counter()
    for close in timed:
        _with_quantiles(bank, *close)
    return (time.perf_counter() - started) / len(timed) / series


def _one_series(length: int, rng: np.random.Generator) -> float:
    bank, index = Bank(Spec(INTERVAL_S)), np.arange(length)
    close = _buckets(index), _counts(index, rng), _buckets(index + 1)
    return (
        best_seconds(lambda: _with_quantiles(bank, np.full(length, bank.add(1)), *close)) / length
    )


def _with_quantiles(bank: Bank, *close: object) -> Ints:
    return bank.step(*close).next_quantiles


def _buckets(index: Ints) -> Buckets:
    n = len(index)
    return Buckets(index, index * INTERVAL_S, 0 * index, np.ones(n), np.zeros((n, 0)))


def _counts(index: Ints, rng: np.random.Generator) -> Floats:
    rate = 100 * np.exp(0.7 * np.sin(2 * np.pi * index / BUCKETS_A_DAY))
    return np.asarray(rng.poisson(rate * rng.gamma(50, 1 / 50, len(index))), np.float64)
