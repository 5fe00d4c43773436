"""Run the sampler: one warm-up that tunes it, then each chain from a start of its own."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.sampling.chain import Chain
from countcast.models.sampling.guide import Guide, guide_at_mode
from countcast.models.sampling.latent import Model, State
from countcast.models.sampling.mixture import Mixture
from countcast.models.sampling.posterior import MIN_DRAWS, Progress
from countcast.models.sampling.sweep import Sweep

MAX_SWEEPS = 1_000_000
_STAGE_ENDS = (0.0, 0.15, 0.45, 1.0)  # Shares of the warm-up after which it retunes.
_SCOUTING_STEPS = 30
_MIN_WARMUP = 20
_PATHS_RANGE = (100, 2000)
_PATH_VALUES = 4_000_000


@dataclass(frozen=True)
class Effort:
    """How long to run. `draws` are for each chain; the warm-up is shared."""

    chains: int
    draws: int
    warmup: int
    seed: int

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("draws", MIN_DRAWS), ("seed", 0)):
            if (value := getattr(self, name)) < least:
                raise ValueError(f"{name} is {value}; it must be {least} or more")
        if self.warmup < _MIN_WARMUP:
            raise ValueError(f"warmup is {self.warmup}; it must be {_MIN_WARMUP} or more")
        if self.chains * self.draws > MAX_SWEEPS:
            raise ValueError(f"chains times draws is above {MAX_SWEEPS:,}; ask for fewer")

    @property
    def burn_in(self) -> int:
        """The sweeps that each chain takes to forget its start."""
        return self.warmup // 8

    @property
    def sweeps(self) -> int:
        return self.warmup + self.chains * (self.burn_in + self.draws)


class Paths(NamedTuple):
    """What an evenly spaced selection of the draws says of every bucket, with a row for each."""

    parameters: Floats
    coefficients: Floats
    signal: Floats
    parts: Floats


class Trace(NamedTuple):
    """`parameters` and `coefficients` are (chain, draw, entry)."""

    parameters: Floats
    coefficients: Floats
    paths: Paths


def sample(
    model: Model,
    counts: Floats,
    offset: Floats,
    effort: Effort,
    *,
    keep_paths: bool = False,
    progress: Progress | None = None,
) -> Trace:
    """Draw from the posterior of a model whose log rate is `offset` plus its signal."""
    shape = (effort.chains, effort.draws)
    parameters = np.empty((*shape, len(model.start)))
    coefficients = np.empty((*shape, model.coefficients))
    room = int(np.clip(_PATH_VALUES // len(counts), *_PATHS_RANGE)) if keep_paths else 1
    spacing, kept = math.ceil(effort.chains * effort.draws / room), []
    with np.errstate(all="ignore"):  # A wild proposal overflows, and is then rejected.
        draws = _draws(model, counts, offset, effort, _ticker(effort, progress))
        for number, (drawn, state) in enumerate(draws):
            cell = divmod(number, effort.draws)
            parameters[cell], coefficients[cell] = drawn, state.noise[: model.coefficients]
            if number % spacing == 0:
                kept.append((drawn, coefficients[cell], state.signal, state.parts))
    if not np.isfinite(coefficients).all():
        raise ValueError("the model overflows on these counts; check their exposure and covariates")
    return Trace(parameters, coefficients, Paths(*map(np.array, zip(*kept, strict=True))))


def _draws(
    model: Model, counts: Floats, offset: Floats, effort: Effort, tick: Callable[[], None]
) -> Iterator[tuple[Floats, State]]:
    rng = np.random.default_rng(effort.seed)
    mixture, sweep = Mixture(counts, offset), Sweep(model, rng)
    parameters = model.start
    for _ in range(2):  # Cheap steps find the posterior's rough place and scale.
        guide = guide_at_mode(model, parameters, counts, offset)
        chain = Chain(model, mixture, guide, parameters, None, rng)
        for number in range(_SCOUTING_STEPS):
            sweep.walk(chain, learning_rate=3 / math.sqrt(number + 4))
        parameters = chain.parameters
    sweep.learn_shape()
    for begin, end in itertools.pairwise(round(share * effort.warmup) for share in _STAGE_ENDS):
        guide = _tune(model, chain, sweep, guide, end - begin, tick)
        chain = Chain(model, mixture, guide, chain.parameters, chain.state.noise, rng)
    for _ in range(effort.chains):
        start = sweep.scattered_start()
        if model.log_prior(start) == -math.inf:
            start = chain.parameters
        chain = Chain(model, mixture, guide, start, None, rng)
        for number in range(effort.burn_in + effort.draws):
            sweep(chain)
            tick()
            if number >= effort.burn_in:
                yield chain.parameters, chain.state


def _tune(
    model: Model, chain: Chain, sweep: Sweep, guide: Guide, sweeps: int, tick: Callable[[], None]
) -> Guide:
    """Run one stage of the warm-up, and return a guide that fits what it saw."""
    signal, relative_rate, spread = np.zeros((3, len(guide.counts)))
    for number in range(sweeps):
        sweep(chain, learning_rate=1 / math.sqrt(number + 4))
        tick()
        signal += chain.state.signal / sweeps
        relative_rate += np.exp(chain.state.signal) / sweeps
        spread += model.spread(chain.parameters, guide.sites.precision) / sweeps
    sweep.learn_shape()
    return Guide(guide.counts, guide.offset, signal, np.log(relative_rate) + guide.offset, spread)


def _ticker(effort: Effort, progress: Progress | None) -> Callable[[], None]:
    done = itertools.count(1)
    return lambda: progress(next(done), effort.sweeps) if progress else None
