"""The Laplace-Kalman filter of Gaver and Jacobs (1991), with a slow and a fast AR(1) state.

    count[t] ~ NegativeBinomial(exp(offset[t] + slow[t] + fast[t]), dispersion)
    fast[t] = α fast[t-1] + N(0, W),    slow[t] = α' slow[t-1] + N(0, W')

The slow state stands where the paper has an intercept. This filter always runs, whether or not it
has a vote, since it is what tells the others the overdispersion, the wild counts and the shifts.
"""

import math
from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.filters import Dynamics, gaver, moments, shifts
from countcast.models.online.filters.moments import (
    DISPERSION,
    FAST_LIFE,
    FAST_VARIANCE,
    PARAMETERS,
    SLOW_LIFE,
    SLOW_VARIANCE,
)
from countcast.models.online.numerics.likelihood import MIN_DISPERSION, combine, laplace, mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import DAY_S, ESTIMATORS, Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part

_BELIEF = ("slow", "fast", "slow_variance", "covariance", "fast_variance")
_STATE = np.dtype(
    [(name, "<f8") for name in (*_BELIEF, *Dynamics._fields, "seen", "usual_count")]
    + [("last_index", "<i8"), ("correction", "<f8", PARAMETERS)]
    + [("shift", shifts.SHIFT), ("moments", moments.MOMENTS)]
)
_MAX_VARIANCE = 3.0
_SHIFT_SD, _LEAST_SHIFT = 3.0, 0.1
_REFINE_EVERY = 32  # Buckets, once the series is that many times as old.


class Laplace:
    def __init__(self, spec: Spec, tuned: np.ndarray, adaptive: bool = True) -> None:
        self._tuned, self._days = tuned, spec.interval_s / DAY_S
        self._estimator = ESTIMATORS.index(spec.estimator) if adaptive else gaver.FIXED

    def blank(self) -> Arrays:
        state = np.zeros(1, _STATE)
        state["dispersion"], state["alpha"], state["W"] = (
            MIN_DISPERSION,
            gaver.FIRST_ALPHA,
            gaver.FIRST_W,
        )
        state["slow_alpha"] = 1.0
        return {"state": state} | gaver.blank(self._estimator)

    def run(self, arrays: Arrays, cues: np.ndarray, forecasts: np.ndarray) -> None:
        work = np.empty((PARAMETERS + 2, PARAMETERS))
        model = self._estimator, self._days, self._tuned, work
        _run(arrays["state"], arrays["sums"], arrays["heights"], *model, cues, forecasts)

    def recalibrate(self, arrays: Arrays, row: int, dynamics: Dynamics) -> None:
        """The moments go on learning, and what the refit adds to them stands until the next."""
        state = arrays["state"][row]
        if self._estimator == gaver.MOMENTS:
            state["correction"] = dynamics.logs() - state["moments"]["estimate"]
        for name, value in dynamics._asdict().items():
            state[name] = value

    def forget(self, arrays: Arrays, row: int) -> float:
        """Know no more of the departure than its long-run variance, which is returned."""
        state, logs = arrays["state"][row], self.uncorrected(arrays, row)
        variances = np.exp(logs + state["correction"])[[SLOW_VARIANCE, FAST_VARIANCE]]
        state["slow"] = state["fast"] = state["covariance"] = 0
        state["shift"]["size"] = state["shift"]["run"] = 0
        state["slow_variance"], state["fast_variance"] = variances
        return float(variances.sum())

    def uncorrected(self, arrays: Arrays, row: int) -> Floats:
        """The logs of the dynamics, without what a refit has added."""
        logs = self.dynamics(arrays, row).logs() - arrays["state"]["correction"][row]
        return np.asarray(np.clip(logs, moments.LEAST, moments.MOST))

    def dynamics(self, arrays: Arrays, row: int) -> Dynamics:
        return Dynamics._make(float(arrays["state"][name][row]) for name in Dynamics._fields)

    def hyperparameters(self, arrays: Arrays, rows: Ints) -> dict[str, Floats]:
        found = {name: arrays["state"][name][rows] for name in Dynamics._fields}
        return {"size": 1 / found.pop("dispersion"), **found}


FILTER = Laplace


@kernel
def _run(
    states: Any,
    sums: Any,
    heights: Any,
    estimator: int,
    days: float,
    constants: Any,
    work: Floats,
    cues: Any,
    forecasts: Any,
) -> None:
    tuned = constants[0]
    for i in range(len(cues)):
        cue, state = cues[i], states[cues[i].row]
        belief = _forecast(state, cue, forecasts[i])
        if not cue.observed:
            continue
        if cue.first:
            _start(state, cue, estimator, days, tuned, work)
        elif shifts.inspect(state.shift, cue, forecasts[i].mean, forecasts[i].dispersion, tuned):
            _restart(state, cue, _surprise_variance(state, cue))
        else:
            before = gaver.Before(
                state.fast,
                cue.offset + state.slow,
                belief[2],
                state.fast_variance,
                state.covariance,
            )
            _update(state, cue, belief, forecasts[i].mean)
            if estimator == gaver.MOMENTS:
                _estimate(state, cue, days, tuned, work)
            elif estimator != gaver.FIXED and cue.gap == 1:
                gaver.estimate(estimator, sums[cue.row], heights[cue.row], before, state, cue)
        if cue.relearned:
            state.shift.size = state.shift.run = 0.0
            if estimator == gaver.MOMENTS:
                moments.forget(state.moments)
                _refine(state, tuned, work)
            _restart(state, cue, _surprise_variance(state, cue))
        elif not cue.first:
            cue.revision = tuned.handover * shifts.hand_over(state.shift, cue.revision)
            state.slow -= cue.revision
            cue.revision += _settle(state, cue, tuned)
        cue.level = state.slow + state.fast
        cue.variance = max(state.slow_variance + 2 * state.covariance + state.fast_variance, 1e-9)


@inline
def _passage(alpha: float, variance: float, gap: float) -> tuple[float, float]:
    """The share of an AR(1) state that some buckets keep, and the variance that they add."""
    if gap == 1:
        return alpha, variance
    kept = alpha**gap
    return kept, variance * ((1 - kept * kept) / (1 - alpha * alpha) if abs(alpha) < 1 else gap)


@part
def _forecast(state: Any, cue: Any, forecast: Any) -> tuple[float, ...]:
    """Fill in the cue and the forecast. Returns the belief at the cue's bucket."""
    slow_kept, slow_added = _passage(state.slow_alpha, state.slow_W, cue.gap)
    kept, added = _passage(state.alpha, state.W, cue.gap)
    slow, fast = slow_kept * state.slow, kept * state.fast
    slow_variance = min(slow_kept**2 * state.slow_variance + slow_added, _MAX_VARIANCE)
    fast_variance = min(kept**2 * state.fast_variance + added, _MAX_VARIANCE)
    covariance = slow_kept * kept * state.covariance
    cue.offset = math.log(shifts.shifted(state.shift, cue.normal, cue.gap) + 1e-300)
    cue.anchor, cue.departure, cue.restart = slow, slow + fast, False
    cue.departure_variance = max(slow_variance + 2 * covariance + fast_variance, 1e-12)
    cue.dispersion, cue.step_variance = state.dispersion, state.W + state.slow_W
    stationary = state.W / max(1 - state.alpha**2, 1e-3)
    anchor_variance = slow_kept**2 * state.slow_variance
    cue.spread = min(stationary + anchor_variance, _MAX_VARIANCE)
    cue.kept, cue.lost = 1.0, 0.0
    if cue.gap > 1:
        cue.kept = state.alpha ** (cue.gap - 1)
        cue.lost = cue.departure_variance * (1 - cue.kept**2)
    cue.alpha, cue.slow_alpha, cue.fast_variance = state.alpha, state.slow_alpha, fast_variance
    cue.slow_variance = state.slow_W / max(1 - state.slow_alpha**2, 1e-9)
    # After a shift the anchor is in great doubt, but that is no doubt about normal.
    usual = stationary + min(anchor_variance, cue.slow_variance)
    cue.usual_variance = min(usual, _MAX_VARIANCE) + cue.slow_variance
    origin = cue.origin
    origin.slow, origin.fast = state.slow, state.fast
    origin.shift, origin.shift_age = state.shift.size, state.shift.age
    forecast.mean = mean_of(cue.offset + cue.departure)
    noise = combine(state.dispersion, cue.offset_variance)
    forecast.dispersion = combine(noise, cue.departure_variance)
    return slow, fast, slow_variance, covariance, fast_variance


@part
def _update(state: Any, cue: Any, belief: tuple[float, ...], mean: float) -> None:
    slow, fast, slow_variance, covariance, fast_variance = belief
    noise = combine(state.dispersion, cue.offset_variance)
    pull, precision = laplace(cue.winsorised, mean, cue.departure_variance, noise)
    to_slow, to_fast = slow_variance + covariance, fast_variance + covariance
    state.slow = clip(slow + to_slow * pull, -30.0, 30.0)
    state.fast = clip(fast + to_fast * pull, -30.0, 30.0)
    state.slow_variance = slow_variance - to_slow * to_slow * precision
    state.covariance = covariance - to_slow * to_fast * precision
    state.fast_variance = fast_variance - to_fast * to_fast * precision


@part
def _settle(state: Any, cue: Any, tuned: Any) -> float:
    """A departure far beyond its usual size is a shift, and a shift that has shrunk is not.

    Returns what has moved from the departure to the shift.
    """
    shift, usual = state.shift, math.sqrt(cue.slow_variance)
    if shift.size == 0:
        if abs(state.slow) < _SHIFT_SD * usual + _LEAST_SHIFT or not usual:
            return 0.0
        shift.age, shift.reach = 1 / (1 - state.alpha), cue.normal
    lasting = (1 - state.alpha) * state.fast
    moved, state.slow, state.fast = state.slow + lasting, 0.0, state.fast - lasting
    size = clip(shift.size + moved, -30.0, 30.0)
    if abs(size) < usual or size * shift.size < 0:
        moved, state.slow, size = -shift.size, size, 0.0
    shift.size = size
    return float(moved)


@inline
def _surprise_variance(state: Any, cue: Any) -> float:
    return float(min(1 / (cue.count + 0.5) + state.dispersion + state.shift.size**2 / 100, 2.0))


@part
def _restart(state: Any, cue: Any, variance: float) -> None:
    cue.restart = True
    state.slow = state.fast = state.covariance = 0.0
    state.slow_variance, state.fast_variance = variance, state.W


@part
def _start(state: Any, cue: Any, estimator: int, days: float, tuned: Any, work: Floats) -> None:
    cue.winsorised, state.last_index, state.usual_count = cue.count, cue.index, cue.count
    if estimator == gaver.MOMENTS:
        moments.set_prior(state.moments, cue.count, days, tuned)
        for i in range(PARAMETERS):
            state.moments.estimate[i] = state.moments.prior[i]
        _refine(state, tuned, work)
    cue.step_variance = state.W + state.slow_W
    _restart(state, cue, _surprise_variance(state, cue))


@part
def _estimate(state: Any, cue: Any, days: float, tuned: Any, work: Floats) -> None:
    count, mean = cue.winsorised, math.exp(cue.offset)
    moments.add(state.moments, state.last_index, cue.index, count, mean, tuned)
    state.seen, state.last_index = state.seen + 1, cue.index
    state.usual_count += (count - state.usual_count) / (state.seen + 1)
    if state.seen % min(state.seen // _REFINE_EVERY + 1, _REFINE_EVERY) == 0:
        moments.set_prior(state.moments, state.usual_count, days, tuned)
        _refine(state, tuned, work)


@part
def _refine(state: Any, tuned: Any, work: Floats) -> None:
    moments.refine(state.moments, tuned, work)
    values = work[0]
    for i in range(PARAMETERS):
        log = state.moments.estimate[i] + state.correction[i]
        values[i] = math.exp(clip(log, moments.LEAST[i], moments.MOST[i]))
    state.dispersion = values[DISPERSION]
    state.alpha, state.slow_alpha = (
        math.exp(-1 / values[FAST_LIFE]),
        math.exp(-1 / values[SLOW_LIFE]),
    )
    state.W = values[FAST_VARIANCE] * (1 - state.alpha**2)
    state.slow_W = values[SLOW_VARIANCE] * (1 - state.slow_alpha**2)
