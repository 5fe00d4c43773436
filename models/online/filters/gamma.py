"""The gamma-discount filter of Soyer, Aktekin and Kim (2014), with a grid posterior over γ.

The belief about the rate is Gamma(shape, rate). A bucket's passing keeps a share γ of both
numbers (1.2.6), and its count adds the count to one and the exposure to the other (1.3.6). Two
things are added. What the discount takes away is replaced by a weak belief at the slow
departure, so that zeros cannot drive the shape to nothing. And an overdispersed count is worth
less than a Poisson one.
"""

import math
from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.likelihood import combine, log_score, mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import part

DISCOUNTS = np.array([0.1, 0.3, 0.5, 0.68, 0.82, 0.91, 0.96, 0.99])
MIN_SHAPE = 0.05
_GRID = len(DISCOUNTS)
_STATE = np.dtype([(name, "<f8", _GRID) for name in ("shape", "level", "log_weight", "weight")])
_PRIOR = np.dtype([(name, "<f8", _GRID) for name in ("shape", "mean")])  # At the cue's bucket.


class Gamma:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self._tuned = tuned

    def blank(self) -> Arrays:
        state = np.zeros(1, _STATE)
        prior = np.exp(self._tuned["discount_prior"] * np.arange(_GRID))
        state["shape"], state["weight"] = 1.0, prior / prior.sum()
        return {"state": state}

    def run(self, arrays: Arrays, cues: np.ndarray, forecasts: np.ndarray) -> None:
        _run(arrays["state"], self._tuned, DISCOUNTS, np.empty(1, _PRIOR), cues, forecasts)

    def hyperparameters(self, arrays: Arrays, rows: Ints) -> dict[str, Floats]:
        return {"discount": (arrays["state"]["weight"][rows] * DISCOUNTS).sum(axis=1)}


FILTER = Gamma


@kernel
def _run(states: Any, constants: Any, grid: Floats, priors: Any, cues: Any, forecasts: Any) -> None:
    """The grid is an argument since a loop of known length is unrolled, and then gets no SIMD."""
    tuned, prior = constants[0], priors[0]
    for i in range(len(cues)):
        cue = cues[i]
        state = states[cue.row]
        noise = combine(cue.dispersion, cue.offset_variance)
        _discount(state, prior, cue, grid, tuned)
        forecasts[i].mean, forecasts[i].dispersion = _mix(state, prior, noise)
        if cue.restart:
            for k in range(_GRID):
                state.shape[k], state.level[k] = 1 / cue.variance, cue.level
        elif cue.observed:
            _update(state, prior, cue, noise, len(grid), tuned)


@part
def _discount(state: Any, prior: Any, cue: Any, grid: Floats, tuned: Any) -> None:
    floor = MIN_SHAPE + tuned.relaxation / cue.spread
    anchor, kept, lost, offset = cue.anchor, cue.kept, cue.lost, cue.offset
    usual = mean_of(offset + anchor)
    for k in range(len(grid)):
        shape, relaxed = grid[k] * state.shape[k], (1 - grid[k]) * floor
        rate = shape * simd.exp(kept * (anchor - state.level[k])) + relaxed
        prior.mean[k] = clip(usual * (shape + relaxed) / rate, 1e-6, 1e13)
        prior.shape[k] = 1 / (kept * kept / (shape + relaxed) + lost + 1e-15)


@part
def _mix(state: Any, prior: Any, noise: float) -> tuple[float, float]:
    mean = variance = 0.0
    for k in range(_GRID):
        mean += state.weight[k] * prior.mean[k]
        variance += state.weight[k] / prior.shape[k]
    return mean, combine(noise, variance)


@part
def _update(state: Any, prior: Any, cue: Any, noise: float, points: int, tuned: Any) -> None:
    count, shift = cue.winsorised, cue.offset + cue.revision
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
