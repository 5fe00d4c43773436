"""What a bank of series is told: its model's settings, and the buckets to forecast."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from countcast.models.arrays import Floats, Ints

# Each name is a module of `countcast.models.online.filters` that has a `FILTER`.
KNOWN_FILTERS: tuple[str, ...] = ("gamma", "laplace", "particle")
FILTERS: tuple[str, ...] = ("gamma", "laplace", "particle")  # Those that run by default.
ESTIMATORS: tuple[str, ...] = ("corrected", "naive", "logarithmic", "freeman-tukey")
HOUR_S, DAY_S, WEEK_S, YEAR_S = 3600, 86_400, 604_800, 31_556_952
UNNAMED_HOLIDAY = 1
MAX_COVARIATES = 8
MAX_CYCLES = 4
MAX_COUNT = 1e12
MIN_PARTICLES, MAX_PARTICLES = 16, 1_000_000


@dataclass(frozen=True)
class Spec:
    """The model that a group of series share."""

    interval_s: float  # Nominal: a month is 2,629,746.
    filters: tuple[str, ...] = FILTERS
    covariates: int = 0
    seasonal: bool = True
    trend_order: int = 1  # Of the particle filter.
    cycles: tuple[float, ...] = ()  # The particle filter's quasi-periods, in buckets.
    particles: int = 64
    estimator: str = "corrected"  # Of the Laplace filter's α and W.

    def __post_init__(self) -> None:
        if not 1 <= self.interval_s < math.inf:
            raise ValueError(f"the interval is {self.interval_s} s; use one second or more")
        chosen = set(self.filters)
        if not chosen or len(chosen) < len(self.filters) or not chosen <= set(KNOWN_FILTERS):
            raise ValueError(
                f"filters is {list(self.filters)}; name one or more of "
                f"{', '.join(KNOWN_FILTERS)}, each once"
            )
        if not 0 <= self.covariates <= MAX_COVARIATES:
            raise ValueError(f"there are {self.covariates} covariates; use up to {MAX_COVARIATES}")
        if self.trend_order not in (1, 2):
            raise ValueError(f"trend_order is {self.trend_order}; use 1 or 2")
        if len(self.cycles) > MAX_CYCLES or not all(2 < c < math.inf for c in self.cycles):
            raise ValueError(
                f"cycles is {list(self.cycles)}; give up to {MAX_CYCLES} periods, "
                "each longer than 2 buckets"
            )
        if not MIN_PARTICLES <= self.particles <= MAX_PARTICLES:
            raise ValueError(
                f"particles is {self.particles}; use {MIN_PARTICLES} to {MAX_PARTICLES:,}"
            )
        if self.estimator not in ESTIMATORS:
            raise ValueError(f"estimator is {self.estimator!r}; use one of {', '.join(ESTIMATORS)}")


class Buckets(NamedTuple):
    """What is known of some buckets before their counts are."""

    index: Ints  # type: ignore[assignment]  # On the series' clock. A jump is missing buckets.
    local_s: Ints  # The start on the local wall clock, in seconds since 1970-01-01 00:00.
    holiday: Ints  # Zero, or a holiday's key up to 32,767. Days near one have negative keys.
    exposure: Floats  # Above zero.
    covariates: Floats  # One row for each bucket, on any scale.
