"""Where a refit of one series pays: the next buckets' log score with it, and without.

python -m benchmarks.refit_gains [FOLDER]
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks import fleets, sets
from countcast.models.online.bank import Bank
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.refit import is_due, refit
from countcast.models.online.spec import DAY_S, Spec
from countcast.streamer.clock.interval import Interval

SETS = (*fleets.UNRELATED, "technion_calls", "nrw_diseases", "polio", "van_killed", "us_births")
FLEETS = ("walkers_new", "web_new", "wales_new", "retail", "scripts", "passengers")
LONGEST, WORST_LOSS = 12_000, 15  # Buckets of a series, and nats for one count.


def members(folder: Path) -> Iterator[sets.Counts]:
    for name in SETS:
        yield from list(sets.read_set(folder / f"{name}.csv").values())[:3]
    tasks = fleets.tasks(folder)
    for task in map(tasks.get, FLEETS):
        table = task.counts.iloc[-task.history :, :: max(task.counts.shape[1] // 12, 1)]
        local_s = table.index.to_numpy("M8[s]").astype(np.int64)
        for counts in table.to_numpy(float).T:
            index = np.flatnonzero(np.isfinite(counts))
            buckets = sets.plain_buckets(index, local_s[index])
            yield sets.Counts(Interval.parse(task.interval).seconds, buckets, counts[index])


def gains(series: sets.Counts) -> Iterator[tuple[str, float]]:
    """For each refit that falls due, its case and its gain until the next, in nats a bucket."""
    bank, length, edges = Bank(Spec(series.interval_s)), min(len(series.counts), LONGEST), [0]
    row = bank.add(1)
    for seen in range(length):
        edges += [seen] * is_due(seen, edges[-1])
    for start, stop in zip(edges, [*edges[1:], length], strict=True):
        copy, case = bank.load(bank.dump(row))[0], _case(bank, row)
        if start:
            bank.recalibrate(copy, refit(bank.refit_job(copy)))
        without, with_it = (_loss(bank, each, series, start, stop) for each in (row, copy))
        bank.remove(copy)
        if start and stop - start >= 8:
            yield case, without - with_it


def _case(bank: Bank, row: int) -> str:
    rows = np.array([row])
    if bank.spec.interval_s >= DAY_S:
        return "Buckets of a day or more: not run"
    if bank.miscalibration(rows)[0] > TUNED["worst_refit"][0]:
        return "Shorter, and badly calibrated: not run"
    return "Shorter, in the first week" if bank.days(rows)[0] < 7 else "Shorter, later"


def _loss(bank: Bank, row: int, series: sets.Counts, start: int, stop: int) -> float:
    step = sets.teach(bank, row, series, start, stop)
    law = stats.nbinom(step.size, step.size / (step.size + step.mean))
    return float(np.minimum(-law.logpmf(series.counts[start:stop]), WORST_LOSS).mean())


if __name__ == "__main__":
    found = defaultdict(list)
    for each in members(sets.data_folder()):
        for case, gain in gains(each):
            found[case].append(1000 * gain)
    rows = {case: [len(x), np.mean(x), stats.sem(x)] for case, x in sorted(found.items())}
    print(sets.table("Refits", ["Series", "Refits", "Gain", "Standard error"], rows, 1))
