"""The model from end to end: normal, then each filter, then the ensemble."""

from collections.abc import Iterator

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online import ensemble, filters
from countcast.models.online.filters.laplace import Laplace
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.normal.stage import Normal
from countcast.models.online.spec import Buckets, Spec
from countcast.models.online.storage import history, table
from countcast.models.online.storage.table import Arrays

State = dict[str, Arrays]
"""The arrays of each stage, by its name."""
_BATCH = 4096


class Stages:
    def __init__(self, spec: Spec, tuned: np.ndarray = TUNED) -> None:
        self.spec, self.tuned = spec, tuned
        self.normal, self.laplace = Normal(spec, tuned), Laplace(spec, tuned)
        # The Laplace filter runs first, and also where it has no vote.
        self.filters: dict[str, filters.Filter] = {"laplace": self.laplace}
        self.filters |= {n: filters.make(n, spec, tuned) for n in spec.filters if n != "laplace"}
        # One new row, to be copied and then seeded.
        self.blank: State = {name: each.blank() for name, each in self.filters.items()} | {
            "normal": self.normal.blank(),
            "ensemble": ensemble.blank(len(spec.filters)),
            "history": history.blank(spec),
        }

    def new_row(self, seed: int) -> State:
        state = {name: table.copy_row(arrays, 0) for name, arrays in self.blank.items()}
        self.seed(state, 0, seed)
        return state

    def seed(self, state: State, row: int, seed: int) -> None:
        for arrays in state.values():
            if "seed" in arrays:
                arrays["seed"][row] = seed % 2**63

    def run(self, state: State, batch: Batch, covariates: Floats) -> np.ndarray:
        """The forecast for each request, made before its count is learned."""
        self.normal.run(state["normal"], batch, covariates)
        voters, length = self.spec.filters, len(batch.requests)
        forecasts = Predictive.zeros(len(voters) + 1, length)
        for name, each in self.filters.items():
            each.run(state[name], batch, forecasts[voters.index(name) if name in voters else -1])
        return ensemble.run(state["ensemble"], self.tuned, batch, forecasts)

    def run_row(
        self, state: State, row: int, buckets: Buckets, counts: Floats
    ) -> Iterator[tuple[slice, Batch, np.ndarray]]:
        """Each batch with its place and forecasts. A bucket is learned unless its count is NaN."""
        for start in range(0, len(counts), _BATCH):
            part = slice(start, start + _BATCH)
            batch = Batch.asking(row, Buckets._make(column[part] for column in buckets))
            batch.requests["count"] = counts[part]
            batch.requests["observed"] = ~np.isnan(counts[part])
            yield part, batch, self.run(state, batch, buckets.covariates[part])

    def join(self, name: str, state: State) -> None:
        """Start a filter in one row that has already seen counts."""
        if name == "laplace":
            past = history.read(state["history"], 0)
            requests, expected, _ = batch = Batch.blank(min(len(past.count), 1))
            expected["first"] = requests["observed"] = expected["normal"] = expected["gap"] = 1
            requests["count"], requests["index"] = past.count[-1:], past.index[-1:]
            self.laplace.run(state[name], batch, Predictive.zeros(1))
        else:
            self._restart(state, 0, [name], first=True)

    def forget_departure(self, state: State, row: int) -> None:
        self.laplace.forget(state["laplace"], row)
        self._restart(state, row, [name for name in self.filters if name != "laplace"], first=False)

    def relearn_departure(self, state: State, row: int) -> None:
        self.laplace.relearn(state["laplace"], row)
        for name in ("miss", "unrest", "slow_unrest", "shock", "away", "slope", "information"):
            state["ensemble"]["calibration"][name][row] = 0
        self._restart(state, row, [name for name in self.filters if name != "laplace"], first=False)

    def _restart(self, state: State, row: int, names: list[str], first: bool) -> None:
        """From the Laplace filter's belief."""
        requests, expected, guides = batch = Batch.blank(1)
        requests["row"], expected["normal"], expected["gap"] = row, 1, 1
        self.laplace.run(state["laplace"], batch, Predictive.zeros(1))
        guides["level"], guides["level_variance"] = (
            guides["slow"] + guides["fast"],
            guides["variance"],
        )
        expected["first"], guides["restart"] = first, True
        for name in names:
            self.filters[name].run(state[name], batch, Predictive.zeros(1))

    def hyperparameters(self, state: State, rows: Ints) -> dict[str, Floats]:
        found = {"season_weight": np.ones(len(rows)) * self.spec.seasonal}
        for name, each in self.filters.items():
            found |= each.hyperparameters(state[name], rows)
        return found
