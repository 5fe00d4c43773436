"""A guided particle filter for a trend and quasi-periodic cycles (Higuchi 1999).

    level = trend + cycles,    trend[t] = trend[t-1] + slope[t-1] + N(0, W exp(2 v[t]))

The slope is there at trend order 2. A cycle is a point that turns once in its period, with noise.
Each particle carries its own log volatility v, an AR(1) (Kitagawa 1998), so the cloud learns
when the level is calm and when it jumps, which the other filters cannot. The trend's step is drawn
from a normal approximation to its posterior, and resampling is systematic.
"""

import math
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Expected, Guide, Predictive, Request
from countcast.models.online.numerics import simd
from countcast.models.online.numerics.likelihood import combine, laplace, mean_of
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part
from countcast.models.records import Record, Table

# Rows of a cloud. Each cycle then has two.
_TREND, _VOLATILITY, _SLOPE = range(3)
# Rows of the working space. Two are reused: a loop over more arrays would not be vectorised.
_NORMAL = _WEIGHT = 0
_OTHER_NORMAL = _VARIANCE = 1
_REST = 2
_BITS = 11
_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2**_BITS) for k in range(2**_BITS)])
_NORMALS = (_QUANTILES / _QUANTILES.std()).astype(np.float32)
_MOST_VARIANCE, _MOST_VOLATILITY, _MOST_CYCLE = 3.0, 4.0, 9.0  # Against overflow.


class State(Record):
    random: Annotated[Any, "<u8"]
    W: float
    level: float
    variance: float
    step_variance: float


class Particle:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self._tuned = tuned
        self._angles = np.array([2 * math.pi / period for period in spec.cycles])
        self._first_cycle = _SLOPE + spec.trend_order - 1
        self._shape = (self._first_cycle + 2 * len(spec.cycles), spec.particles)

    def blank(self) -> Arrays:
        state = State.zeros(1)
        state["W"] = 0.01
        return {
            "state": state,
            "seed": np.zeros(1, "<u8"),
            "cloud": np.zeros((1, *self._shape), "<f4"),
        }

    def run(self, arrays: Arrays, batch: Batch, forecasts: np.ndarray) -> None:
        work = np.empty((3, self._shape[1]))
        parents = np.empty(self._shape[1] + 1, np.uint32)
        model = self._tuned, self._first_cycle, self._angles
        _run(
            arrays["state"],
            arrays["seed"],
            arrays["cloud"],
            *model,
            work,
            parents,
            *batch,
            forecasts,
        )

    def hyperparameters(self, arrays: Arrays, rows: Ints) -> dict[str, Floats]:
        return {"trend_variance": arrays["state"]["W"][rows]}


FILTER = Particle


@kernel
def _run(
    states: Table[State],
    seeds: Ints,
    clouds: Floats,
    constants: Table[Tuned],
    first_cycle: int,
    angles: Floats,
    work: Floats,
    parents: NDArray[np.uint32],
    requests: Table[Request],
    expected: Table[Expected],
    guides: Table[Guide],
    forecasts: Table[Predictive],
) -> None:
    tuned, structured = constants[0], clouds.shape[1] > _SLOPE
    for i in range(len(requests)):
        request, guide, gap = requests[i], guides[i], expected[i].gap
        state, cloud = states[request.row], clouds[request.row]
        level, variance = state.level, state.variance
        if structured:
            level, variance = _look_ahead(
                state, cloud, first_cycle, angles, guide, gap, tuned, work
            )
        else:
            level = guide.slow + guide.kept * (level - guide.slow)
            variance *= guide.kept**2
        variance += guide.kept**2 * state.step_variance + guide.lost + 1e-12
        mean, noise = mean_of(guide.offset + level), guide.noise
        forecasts[i].mean, forecasts[i].dispersion = mean, combine(noise, variance)
        # A few particles can wander off in a long run of zeros, and could not jump back.
        lost = (
            request.observed and guide.level_variance > 0 and abs(level - guide.level) > tuned.lost
        )
        if guide.restart or lost:
            if expected[i].first:
                state.random, state.W = seeds[request.row], guide.step_variance
            _scatter(state, cloud, first_cycle, guide, tuned, work)
        elif request.observed:
            for p in range(work.shape[1]):
                work[_REST, p] = 0.0
            if structured:
                _move_structure(state, cloud, first_cycle, angles, guide, gap, tuned, work)
            pull, precision = laplace(guide.winsorised, mean, variance, noise)
            # The normal likelihood that would have the same effect as the count.
            sharpness = precision / max(1 - precision * variance, 1e-12)
            slope = pull * (1 + sharpness * variance)
            _draw(state, work)
            _change_volatilities(state, cloud, guide, tuned, work)
            _propose(cloud, guide, level, slope, sharpness, work)
            _weigh(guide, mean, noise, work)
            _summarise(state, cloud, tuned, work)
            _resample(state, cloud, work, parents)


@inline
def _mix_bits(counter: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _take_random(state: State, numbers: int) -> Any:
    start = state.random
    state.random = (start + np.uint64(numbers)) & np.uint64(2**63 - 1)
    return start


@part
def _draw(state: State, work: Floats) -> None:
    """Two standard normal numbers for each particle."""
    start, mask = _take_random(state, work.shape[1]), np.uint64(2**_BITS - 1)
    for p in range(work.shape[1]):
        bits = _mix_bits(start + np.uint64(p))
        work[_NORMAL, p] = _NORMALS[bits & mask]
        work[_OTHER_NORMAL, p] = _NORMALS[(bits >> np.uint64(32)) & mask]


@part
def _scatter(
    state: State, cloud: Floats, first_cycle: int, guide: Guide, tuned: Tuned, work: Floats
) -> None:
    state.level, state.variance, state.step_variance = guide.level, guide.level_variance, state.W
    for axis in range(cloud.shape[0]):
        _draw(state, work)
        centre, sd = 0.0, tuned.cycle_sd if axis >= first_cycle else 0.0
        if axis == _TREND:
            centre, sd = guide.level - guide.level_variance / 2, math.sqrt(guide.level_variance)
        elif axis == _VOLATILITY:
            sd = tuned.first_volatility * tuned.volatility_sd
        for p in range(cloud.shape[1]):
            cloud[axis, p] = centre + sd * work[_NORMAL, p]


@part
def _look_ahead(
    state: State,
    cloud: Floats,
    first_cycle: int,
    angles: Floats,
    guide: Guide,
    gap: float,
    tuned: Tuned,
    work: Floats,
) -> tuple[float, float]:
    """The level and its variance, once slopes and cycles have run on to the guide's bucket."""
    particles, sums, squares = cloud.shape[1], 0.0, 0.0
    for p in range(particles):
        trend = cloud[_TREND, p] + (cloud[_SLOPE, p] * gap if first_cycle > _SLOPE else 0.0)
        work[_REST, p] = guide.kept * (trend - guide.slow)
    for cycle in range(len(angles)):
        axis, angle = first_cycle + 2 * cycle, angles[cycle] * gap
        cos, sin = math.cos(angle), math.sin(angle)
        for p in range(particles):
            work[_REST, p] += cos * cloud[axis, p] + sin * cloud[axis + 1, p]
    for p in range(particles):
        sums += work[_REST, p]
        squares += work[_REST, p] ** 2
    variance = clip(squares / particles - (sums / particles) ** 2, 0.0, _MOST_VARIANCE)
    variance += tuned.cycle_share * state.W * len(angles)
    return guide.slow + sums / particles + variance / 2, variance


@part
def _move_structure(
    state: State,
    cloud: Floats,
    first_cycle: int,
    angles: Floats,
    guide: Guide,
    gap: float,
    tuned: Tuned,
    work: Floats,
) -> None:
    """Move slopes and cycles by their prior, and leave the cycles' sum in the working space."""
    particles = cloud.shape[1]
    _draw(state, work)
    sd = math.sqrt(tuned.particle_slope * state.W)
    for p in range(particles):
        if first_cycle > _SLOPE:
            cloud[_TREND, p] += cloud[_SLOPE, p] * gap
            cloud[_SLOPE, p] = clip(
                guide.kept * cloud[_SLOPE, p] + sd * work[_NORMAL, p], -1.0, 1.0
            )
    sd = min(math.sqrt(tuned.cycle_share * state.W * gap), tuned.cycle_sd)
    for cycle in range(len(angles)):
        axis, angle = first_cycle + 2 * cycle, angles[cycle] * gap
        cos, sin = math.cos(angle), math.sin(angle)
        _draw(state, work)
        for p in range(particles):
            x, y = cloud[axis, p], cloud[axis + 1, p]
            cloud[axis, p] = clip(
                cos * x + sin * y + sd * work[_NORMAL, p], -_MOST_CYCLE, _MOST_CYCLE
            )
            cloud[axis + 1, p] = clip(
                cos * y - sin * x + sd * work[_OTHER_NORMAL, p], -_MOST_CYCLE, _MOST_CYCLE
            )
            work[_REST, p] += cloud[axis, p]


@part
def _change_volatilities(
    state: State, cloud: Floats, guide: Guide, tuned: Tuned, work: Floats
) -> None:
    """Leaves the variance of each trend's step in the working space."""
    volatilities, variances = cloud[_VOLATILITY], work[_VARIANCE]
    base, lost = state.W * guide.kept**2, guide.lost
    memory, sd = tuned.volatility_memory, tuned.volatility_sd
    for p in range(len(volatilities)):
        volatility = clip(
            memory * volatilities[p] + sd * variances[p], -_MOST_VOLATILITY, _MOST_VOLATILITY
        )
        volatilities[p], variances[p] = (
            volatility,
            clip(base * simd.exp(2 * volatility) + lost, 1e-12, _MOST_VARIANCE),
        )


@part
def _propose(
    cloud: Floats, guide: Guide, level: float, slope: float, sharpness: float, work: Floats
) -> None:
    """Step each trend toward the count. Leaves its rise on `level`, and log(prior / proposal)."""
    trends, variances, rests, weights = cloud[_TREND], work[_VARIANCE], work[_REST], work[_WEIGHT]
    anchor, kept, revision = guide.slow, guide.kept, guide.revision
    for p in range(len(trends)):
        normal, variance, rest = weights[p], variances[p], rests[p] - level
        trend = anchor + kept * (trends[p] - anchor) - variance / 2
        share, sd = 1 / (1 + variance * sharpness), math.sqrt(variance)
        step = sd * share * (slope - sharpness * (trend + rest)) + math.sqrt(share) * normal
        trend += sd * step
        trends[p], rests[p] = trend - revision, trend + rest
        weights[p] = 0.5 * (normal * normal - step * step + simd.log(share))


@part
def _weigh(guide: Guide, mean: float, noise: float, work: Floats) -> None:
    """Weigh by the negative-binomial likelihood, relative to the heaviest particle."""
    rises, weights = work[_REST], work[_WEIGHT]
    count, share = guide.winsorised, noise * mean / (1 + noise * mean)
    power = count + 1 / noise
    for p in range(len(weights)):
        weights[p] += count * rises[p] - power * simd.log(1 - share + share * simd.exp(rises[p]))
    top = -math.inf
    for p in range(len(weights)):
        top = weights[p] if weights[p] > top else top
    for p in range(len(weights)):
        weights[p] = simd.exp(weights[p] - top)


@part
def _summarise(state: State, cloud: Floats, tuned: Tuned, work: Floats) -> None:
    """Keep the moments that a forecast needs, and normalise the weights to the particle count."""
    trends, volatilities, weights, origin = (
        cloud[_TREND],
        cloud[_VOLATILITY],
        work[_WEIGHT],
        state.level,
    )
    total = first = second = volatility = volatility_squared = 0.0
    for p in range(len(weights)):
        total += weights[p]
        first += weights[p] * (trends[p] - origin)
        second += weights[p] * (trends[p] - origin) ** 2
        volatility += weights[p] * volatilities[p]
        volatility_squared += weights[p] * volatilities[p] * volatilities[p]
    first, volatility = first / total, volatility / total
    state.variance = clip(second / total - first * first, 0.0, _MOST_VARIANCE)
    state.level = origin + first + state.variance / 2
    state.W = clip(state.W * math.exp(tuned.volatility_pace * volatility), 1e-9, 1.0)
    spread = volatility_squared / total - volatility * volatility
    state.step_variance = min(
        state.W * math.exp(2 * (tuned.volatility_memory * volatility + spread)), _MOST_VARIANCE
    )
    scale = len(weights) / total
    for p in range(len(weights)):
        weights[p] *= scale


@part
def _resample(state: State, cloud: Floats, work: Floats, parents: NDArray[np.uint32]) -> None:
    """Systematic resampling, with no branch that depends on the weights."""
    weights, spare, particles = work[_WEIGHT], work[_REST], cloud.shape[1]
    reached = (_mix_bits(_take_random(state, 1)) >> np.uint64(11)) * 2.0**-53
    for p in range(particles):
        parents[p] = 0
    # Each claims the first place after its forerunner's children; the childless are overwritten.
    for p in range(particles):
        parents[min(np.uint64(reached), np.uint64(particles))] = p
        reached += weights[p]
    parent = parents[0]
    for p in range(particles):
        parent = max(parent, parents[p])
        parents[p] = parent
    for axis in range(cloud.shape[0]):
        for p in range(particles):
            spare[p] = cloud[axis, parents[p]]
        for p in range(particles):
            cloud[axis, p] = spare[p]
