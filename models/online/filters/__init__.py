"""The filter protocol.

A filter tracks the departure of each row from normal: its log rate less the guide's offset. To add
one, write a module here whose `FILTER` is a class with these methods, and name the module in
`spec.KNOWN_FILTERS`. The contract tests then run on it.
"""

import importlib
import math
from typing import NamedTuple, Protocol

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.messages import Batch
from countcast.models.online.spec import Spec
from countcast.models.online.storage.table import Arrays


class Dynamics(NamedTuple):
    """A fast and a slow AR(1) departure under overdispersed counts."""

    dispersion: float
    alpha: float
    W: float
    slow_alpha: float
    slow_W: float

    def logs(self) -> Floats:
        """The logs of the dispersion, and of each departure's variance and life in buckets."""
        alpha = np.clip([self.alpha, self.slow_alpha], 1e-9, 1 - 1e-9)
        variance, life = np.array([self.W, self.slow_W]) / (1 - alpha**2), -1 / np.log(alpha)
        values = self.dispersion, variance[0], life[0], variance[1], life[1]
        return np.log(np.maximum(values, 1e-300))

    @classmethod
    def from_logs(cls, logs: Floats) -> "Dynamics":
        dispersion, variance, life, slow_variance, slow_life = np.exp(logs).tolist()
        alpha, slow_alpha = math.exp(-1 / life), math.exp(-1 / slow_life)
        slow = slow_alpha, slow_variance * (1 - slow_alpha**2)
        return cls(dispersion, alpha, variance * (1 - alpha**2), *slow)


class Filter(Protocol):
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        """`tuned` holds one record of `hyperparameters.CONSTANTS`."""

    def blank(self) -> Arrays:
        """The state of one new row. An array named `seed` is then given the series' own."""

    def run(self, arrays: Arrays, batch: Batch, forecasts: np.ndarray) -> None:
        """For each request in order, write its forecast; then, if it is observed, update."""

    def hyperparameters(self, arrays: Arrays, rows: Ints) -> dict[str, Floats]:
        """Their current values, by name."""


def make(name: str, spec: Spec, tuned: np.ndarray) -> Filter:
    made: Filter = importlib.import_module(f"{__name__}.{name}").FILTER(spec, tuned)
    return made
