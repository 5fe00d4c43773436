"""The gamma-discount filter of Soyer, Aktekin and Kim (2014), with a grid posterior over γ.

The belief about the rate is Gamma(shape, rate). A bucket's passing keeps a share γ of both
numbers (1.2.6), and its count adds the count to one and the exposure to the other (1.3.6). Two
things are added. What the discount takes away is replaced by a weak belief at the slow
departure, so that zeros cannot drive the shape to nothing. And an overdispersed count is worth
less than a Poisson one.
"""

import math
from typing import Annotated

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Guide, Predictive, Request
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.likelihood import combine, log_score, mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import part
from countcast.models.records import Record, Table

DISCOUNTS = np.array([0.1, 0.3, 0.5, 0.68, 0.82, 0.91, 0.96, 0.99])
_GRID = len(DISCOUNTS)
Grid = Annotated[Floats, "<f8", _GRID]


class State(Record):
    shape: Grid
    level: Grid
    log_weight: Grid
    weight: Grid


class Prior(Record):
    """The beliefs at the bucket being forecast."""

    shape: Grid
    mean: Grid


class Gamma:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self._tuned = tuned

    def blank(self) -> Arrays:
        state = State.zeros(1)
        prior = np.exp(self._tuned["discount_prior"] * np.arange(_GRID))
        state["shape"], state["weight"] = 1.0, prior / prior.sum()
        return {"state": state}

    def run(self, arrays: Arrays, batch: Batch, forecasts: np.ndarray) -> None:
        model = self._tuned, DISCOUNTS, Prior.zeros(1)
        _run(arrays["state"], *model, batch.requests, batch.guides, forecasts)

    def hyperparameters(self, arrays: Arrays, rows: Ints) -> dict[str, Floats]:
        return {"discount": (arrays["state"]["weight"][rows] * DISCOUNTS).sum(axis=1)}


FILTER = Gamma


@kernel
def _run(
    states: Table[State],
    constants: Table[Tuned],
    grid: Floats,
    priors: Table[Prior],
    requests: Table[Request],
    guides: Table[Guide],
    forecasts: Table[Predictive],
) -> None:
    """The grid is an argument since a loop of known length is unrolled, and then gets no SIMD."""
    tuned, prior = constants[0], priors[0]
    for i in range(len(requests)):
        guide, state = guides[i], states[requests[i].row]
        noise = guide.noise
        _discount(state, prior, guide, grid, tuned)
        forecasts[i].mean, forecasts[i].dispersion = _mix(state, prior, noise)
        if guide.restart:
            for k in range(_GRID):
                state.shape[k], state.level[k] = 1 / guide.level_variance, guide.level
        elif requests[i].observed:
            _update(state, prior, guide, noise, len(grid), tuned)


@part
def _discount(state: State, prior: Prior, guide: Guide, grid: Floats, tuned: Tuned) -> None:
    floor = tuned.least_shape + tuned.relaxation / guide.spread
    anchor, kept, lost, offset = guide.slow, guide.kept, guide.lost, guide.offset
    usual = mean_of(offset + anchor)
    for k in range(len(grid)):
        shape, relaxed = grid[k] * state.shape[k], (1 - grid[k]) * floor
        rate = shape * simd.exp(kept * (anchor - state.level[k])) + relaxed
        prior.mean[k] = clip(usual * (shape + relaxed) / rate, 1e-6, 1e13)
        prior.shape[k] = 1 / (kept * kept / (shape + relaxed) + lost + 1e-15)


@part
def _mix(state: State, prior: Prior, noise: float) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(_GRID):
        mean += state.weight[k] * prior.mean[k]
        variance += state.weight[k] / prior.shape[k]
    return mean, combine(noise, variance)


@part
def _update(
    state: State, prior: Prior, guide: Guide, noise: float, points: int, tuned: Tuned
) -> None:
    count, shift = guide.winsorised, guide.offset + guide.revision
    for k in range(points):
        shape, mean = prior.shape[k], prior.mean[k]
        state.weight[k] = log_score(count, mean, combine(noise, 1 / shape))
        worth = 1 / (1 + noise * mean)
        state.shape[k] = shape + worth * count
        state.level[k] = simd.log(mean * state.shape[k] / (shape + worth * mean)) - shift
    best, top, total = -math.inf, -math.inf, 0.0
    for k in range(_GRID):
        best = max(best, state.weight[k])
    for k in range(_GRID):
        evidence = max(state.weight[k] - best, -tuned.most_evidence)
        state.log_weight[k] = tuned.vote_memory * state.log_weight[k] + evidence
        top = max(top, state.log_weight[k])
    for k in range(_GRID):
        state.log_weight[k] -= top
        state.weight[k] = simd.exp(state.log_weight[k] + tuned.discount_prior * k)
        total += state.weight[k]
    for k in range(_GRID):
        state.weight[k] /= total
