"""What halving and doubling each of the model's constants costs. Prints a Markdown table.

    python -m benchmarks.constants [FOLDER]

It ends with a held-out check: the changes that help half of the tasks, scored on the other half.
"""

from pathlib import Path

import numpy as np

from benchmarks import ahead, sets
from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import CONSTANTS, TUNED
from tests.support.series import loss

_MEMORIES = (
    "vote_memory",
    "hedge_memory",
    "volatility_memory",
)  # What they lose is halved and doubled.
_CHANGES = 8


def scaled(tuned: np.ndarray, name: str, factor: float) -> np.ndarray:
    found = tuned.copy()
    found[name] = 1 - (1 - found[name]) / factor if name in _MEMORIES else found[name] * factor
    return found


def log_score(members: list[sets.Counts], tuned: np.ndarray, seed: int = 1) -> float:
    each = [loss(s.counts, *sets.stepped(s, False, tuned, seed)[:2]) for s in members]
    return float(np.mean([scores[len(scores) // 4 :].mean() for scores in each]))


def report(folder: Path) -> str:
    names = [row["set"] for row in sets.read_rows(folder / "peers.csv")]
    data = [list(sets.read_set(folder / f"{name}.csv").values()) for name in names]
    tasks = list(ahead.tasks(folder).values())

    def further(tuned: np.ndarray) -> Floats:
        return np.log([ahead.score(task, False, tuned)[0] / task.chronos for task in tasks])

    def next_bucket(tuned: np.ndarray, seed: int = 1) -> float:
        return float(np.mean([log_score(members, tuned, seed) for members in data]))

    near, far, rows, costs = next_bucket(TUNED), further(TUNED), {}, {}
    for name in CONSTANTS:
        tried = {factor: scaled(TUNED, name, factor) for factor in (0.5, 2.0)}
        costs |= {(name, factor): further(tuned) - far for factor, tuned in tried.items()}
        rows[name] = [next_bucket(tuned) - near for tuned in tried.values()]
        rows[name] += [float(costs[name, factor].mean()) for factor in tried]
    header = ["Constant", "Log score, half", "Double", "Log of loss ahead, half", "Double"]
    unseen = np.empty(len(tasks))
    for half in (slice(0, None, 2), slice(1, None, 2)):
        tuned = TUNED
        for change in sorted(costs, key=lambda c: np.delete(costs[c], half).sum())[:_CHANGES]:
            tuned = scaled(tuned, *change)
        unseen[half] = further(tuned)[half]
    seeds = np.std([next_bucket(TUNED, seed) for seed in range(8)], ddof=1)
    return (
        f"{sets.table('Costs of other constants, without refits', header, rows, 4)}\n"
        f"The seed moves the log score by {seeds:.4f}. The loss ahead is {np.exp(far.mean()):.3f} "
        f"of Chronos-2's, and {np.exp(unseen.mean()):.3f} with the {_CHANGES} changes that do most "
        "for the other half of the tasks."
    )


if __name__ == "__main__":
    print(report(sets.data_folder()))
