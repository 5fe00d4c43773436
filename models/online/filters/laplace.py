"""The Laplace-Kalman filter of Gaver and Jacobs (1991), with a slow and a fast AR(1) state.

    count[t] ~ NegativeBinomial(exp(offset[t] + slow[t] + fast[t]), dispersion)
    fast[t] = α fast[t-1] + N(0, W),    slow[t] = α' slow[t-1] + N(0, W')

The slow state stands where the paper has an intercept. This filter always runs, whether or not it
has a vote, since it is what tells the others the overdispersion, the outliers and the shifts.
"""

import math
from typing import Annotated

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
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Expected, Guide, Predictive, Request
from countcast.models.online.numerics.likelihood import (
    MIN_DISPERSION,
    combine,
    laplace,
    mean_of,
    surprise,
)
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import DAY_S, ESTIMATORS, Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part
from countcast.models.records import Record, Table

_MAX_VARIANCE = 3.0  # Of a log rate, beyond which Laplace's method fails.
Belief = tuple[float, float, float, float, float]


class State(Record):
    slow: float
    fast: float
    slow_variance: float
    covariance: float
    fast_variance: float
    # The fields of `Dynamics`.
    dispersion: float
    alpha: float
    W: float
    slow_alpha: float
    slow_W: float
    seen: float
    usual_count: float
    last_index: int
    correction: Annotated[Floats, "<f8", PARAMETERS]  # What a refit adds to the moments' logs.
    lent: Annotated[Floats, "<f4", PARAMETERS]  # What a pool adds to the logs of their prior.
    shift: shifts.Shift
    moments: moments.Moments


class Laplace:
    def __init__(self, spec: Spec, tuned: np.ndarray, adaptive: bool = True) -> None:
        self._tuned, self._days = tuned, spec.interval_s / DAY_S
        self._estimator = ESTIMATORS.index(spec.estimator) if adaptive else gaver.FIXED

    def blank(self) -> Arrays:
        state = State.zeros(1)
        state["dispersion"], state["alpha"], state["W"] = (
            MIN_DISPERSION,
            gaver.FIRST_ALPHA,
            gaver.FIRST_W,
        )
        state["slow_alpha"] = 1.0
        return {"state": state} | gaver.blank(self._estimator)

    def run(self, arrays: Arrays, batch: Batch, forecasts: np.ndarray) -> None:
        work = np.empty((PARAMETERS + 2, PARAMETERS))
        model = self._estimator, self._days, self._tuned, work
        _run(arrays["state"], arrays["sums"], arrays["heights"], *model, *batch, forecasts)

    def recalibrate(self, arrays: Arrays, row: int, dynamics: Dynamics) -> None:
        """The moments go on learning, and what the refit adds to them stands until the next."""
        state = arrays["state"][row]
        if self._estimator == gaver.MOMENTS:
            state["correction"] = dynamics.logs() - state["moments"]["estimate"]
        for name, value in dynamics._asdict().items():
            state[name] = value

    def lend(self, arrays: Arrays, rows: Ints, lent: Floats) -> None:
        state = arrays["state"]
        state["moments"]["prior"][rows] += lent - state["lent"][rows]
        state["lent"][rows] = lent

    def relearn(self, arrays: Arrays, row: int) -> None:
        """Go back to the prior's dynamics, as normal is no longer what departures were from."""
        if self._estimator == gaver.MOMENTS:
            own = arrays["state"]["moments"][row]
            own["scales"][:] = 0
            own["estimate"] = np.clip(own["prior"], moments.LEAST, moments.MOST)
            self.recalibrate(arrays, row, Dynamics.from_logs(own["estimate"]))
        self.forget(arrays, row)
        arrays["state"]["slow_variance"][row] = (
            0  # The new normal has been fitted to the last counts.
        )

    def beyond_default(self, arrays: Arrays, row: int) -> Floats:
        """The logs of the dynamics, less the prior that the row would have alone."""
        state = arrays["state"][row]
        found = self.dynamics(arrays, row).logs() - state["moments"]["prior"] + state["lent"]
        return np.asarray(found if self._estimator == gaver.MOMENTS else found * np.nan)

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
    states: Table[State],
    sums: Table[gaver.Sums],
    heights: Floats,
    estimator: int,
    days: float,
    constants: Table[Tuned],
    work: Floats,
    requests: Table[Request],
    normals: Table[Expected],
    guides: Table[Guide],
    forecasts: Table[Predictive],
) -> None:
    tuned = constants[0]
    for i in range(len(requests)):
        request, expected, guide, made = requests[i], normals[i], guides[i], forecasts[i]
        state, count = states[request.row], request.count
        if not request.observed:
            shifts.hand_over(state.shift, expected.revision)
        belief = _forecast(state, expected, tuned, guide, made)
        if not request.observed:
            continue
        score = surprise(count, made.mean, made.dispersion)
        guide.winsorised, guide.revision = count, 0.0
        if not expected.first:
            guide.winsorised = shifts.winsorise(state.shift, count, made, score, tuned)
        if expected.first:
            _start(state, request, estimator, days, tuned, work)
            guide.step_variance, guide.restart = state.W + state.slow_W, True
        elif shifts.inspect(state.shift, count, expected, made.dispersion, score, tuned):
            guide.restart = True
        else:
            regression = guide.offset + state.slow, belief[2]
            before = gaver.Before(state.fast, *regression, state.fast_variance, state.covariance)
            _update(state, guide, belief, made.mean)
            if estimator == gaver.MOMENTS:
                # The level that normal misses on a kind of day not seen before is no departure.
                unseen = expected.scored and expected.doubt >= tuned.most_doubt
                longest = tuned.unseen_block / days if unseen else math.inf
                _estimate(state, request.index, guide, longest, days, tuned, work)
            elif estimator == gaver.FREEMAN_TUKEY and expected.gap == 1:
                state.alpha, state.W = gaver.search(heights[request.row], before, guide.winsorised)
            elif estimator != gaver.FIXED and expected.gap == 1:
                residual = math.log(guide.winsorised + 0.5) - guide.offset - state.slow
                state.alpha, state.W = gaver.estimate(
                    estimator, sums[request.row], before, state.fast, residual, state.alpha
                )
        if expected.relearned:
            state.shift.size, state.shift.run, guide.restart = 0.0, 0.0, True
            if estimator == gaver.MOMENTS:
                moments.forget(state.moments)
                _refine(state, tuned, work)
        if guide.restart:
            _restart(state, count, tuned)
        if not (expected.first or expected.relearned):
            rest = shifts.hand_over(state.shift, expected.revision)
            # Until a day is over, normal follows each count, and so takes part of the departure.
            guide.revision = 0.0 if expected.scored else tuned.handover * rest
            state.slow -= guide.revision
            guide.revision += _settle(state, expected.normal, guide.slow_variance, tuned)
        guide.level = state.slow + state.fast
        variance = state.slow_variance + 2 * state.covariance + state.fast_variance
        guide.level_variance = max(variance, 1e-9)


@inline
def _passage(alpha: float, variance: float, gap: float) -> tuple[float, float]:
    """The share of an AR(1) state that some buckets keep, and the variance that they add."""
    if gap == 1:
        return alpha, variance
    kept = alpha**gap
    return kept, variance * ((1 - kept * kept) / (1 - alpha * alpha) if abs(alpha) < 1 else gap)


@part
def _forecast(
    state: State, expected: Expected, tuned: Tuned, guide: Guide, forecast: Predictive
) -> Belief:
    """Write the guide and the forecast. Returns the belief at this bucket."""
    gap = expected.gap
    slow_kept, slow_added = _passage(state.slow_alpha, state.slow_W, gap)
    kept, added = _passage(state.alpha, state.W, gap)
    slow, fast = slow_kept * state.slow, kept * state.fast
    slow_variance = min(slow_kept**2 * state.slow_variance + slow_added, _MAX_VARIANCE)
    fast_variance = min(kept**2 * state.fast_variance + added, _MAX_VARIANCE)
    covariance = slow_kept * kept * state.covariance
    guide.offset = math.log(shifts.shifted(state.shift, expected.normal, gap, tuned) + 1e-300)
    guide.shift, guide.shift_kept = (
        state.shift.size,
        shifts.persistence(state.shift.age, gap - 1, tuned),
    )
    guide.slow, guide.fast, guide.restart = slow, fast, False
    guide.variance = max(slow_variance + 2 * covariance + fast_variance, 1e-12)
    guide.dispersion, guide.noise = state.dispersion, combine(state.dispersion, expected.doubt)
    guide.alpha, guide.fast_variance = state.alpha, fast_variance
    guide.step_variance = state.W + state.slow_W
    stationary = state.W / max(1 - state.alpha**2, 1e-3)
    anchor_variance = slow_kept**2 * state.slow_variance
    guide.spread = min(stationary + anchor_variance, _MAX_VARIANCE)
    guide.kept = state.alpha ** (gap - 1) if gap > 1 else 1.0
    guide.lost = guide.variance * (1 - guide.kept**2)
    guide.slow_variance = state.slow_W / max(1 - state.slow_alpha**2, 1e-9)
    # After a shift the slow departure is in great doubt, but that is no doubt about normal.
    usual = stationary + min(anchor_variance, guide.slow_variance)
    guide.usual_variance = min(usual, _MAX_VARIANCE) + guide.slow_variance
    forecast.mean = mean_of(guide.offset + slow + fast)
    forecast.dispersion = combine(guide.noise, guide.variance)
    return slow, fast, slow_variance, covariance, fast_variance


@part
def _update(state: State, guide: Guide, belief: Belief, mean: float) -> None:
    slow, fast, slow_variance, covariance, fast_variance = belief
    pull, precision = laplace(guide.winsorised, mean, guide.variance, guide.noise)
    to_slow, to_fast = slow_variance + covariance, fast_variance + covariance
    state.slow = clip(slow + to_slow * pull, -30.0, 30.0)
    state.fast = clip(fast + to_fast * pull, -30.0, 30.0)
    state.slow_variance = slow_variance - to_slow * to_slow * precision
    state.covariance = covariance - to_slow * to_fast * precision
    state.fast_variance = fast_variance - to_fast * to_fast * precision


@part
def _settle(state: State, normal: float, slow_variance: float, tuned: Tuned) -> float:
    """A departure far beyond its usual size is a shift, and a shift that has shrunk is not.

    Returns what has moved from the departure to the shift.
    """
    shift, usual = state.shift, math.sqrt(slow_variance)
    if shift.size == 0:
        if abs(state.slow) < tuned.shift_sd * usual + tuned.least_shift or not usual:
            return 0.0
        shift.age, shift.reach = 1 / (1 - state.alpha), normal
    lasting = (1 - state.alpha) * state.fast
    moved, state.slow, state.fast = state.slow + lasting, 0.0, state.fast - lasting
    size = clip(shift.size + moved, -30.0, 30.0)
    if abs(size) < usual or size * shift.size < 0:
        moved, state.slow, size = -shift.size, size, 0.0
    shift.size = size
    return float(moved)


@part
def _restart(state: State, count: float, tuned: Tuned) -> None:
    """Know only what this count says of the departure."""
    variance = 1 / (count + 0.5) + state.dispersion + (tuned.shift_error * state.shift.size) ** 2
    state.slow = state.fast = state.covariance = 0.0
    state.slow_variance, state.fast_variance = min(variance, tuned.restart_variance), state.W


@part
def _start(
    state: State, request: Request, estimator: int, days: float, tuned: Tuned, work: Floats
) -> None:
    state.last_index, state.usual_count = request.index, request.count
    if estimator == gaver.MOMENTS:
        moments.set_prior(state.moments, state.lent, request.count, days, tuned)
        for i in range(PARAMETERS):
            state.moments.estimate[i] = state.moments.prior[i]
        _refine(state, tuned, work)


@part
def _estimate(
    state: State, index: int, guide: Guide, longest: float, days: float, tuned: Tuned, work: Floats
) -> None:
    count, mean = guide.winsorised, math.exp(guide.offset)
    if longest >= 1:
        moments.add(state.moments, state.last_index, index, count, mean, longest, tuned)
    state.seen, state.last_index = state.seen + 1, index
    state.usual_count += (count - state.usual_count) / (state.seen + 1)
    if state.seen % min(state.seen // tuned.refine_every + 1, tuned.refine_every) == 0:
        moments.set_prior(state.moments, state.lent, state.usual_count, days, tuned)
        _refine(state, tuned, work)


@part
def _refine(state: State, tuned: Tuned, work: Floats) -> None:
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
