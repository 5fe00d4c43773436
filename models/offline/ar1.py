"""An AR(1) log rate with overdispersion, a season and named covariates."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from countcast.models.offline.loglinear import LogLinear
from countcast.models.offline.observations import observations
from countcast.models.offline.result import Fit
from countcast.models.sampling.ar1 import Ar1, natural, split_off_state
from countcast.models.sampling.posterior import Progress


def fit_ar1(
    counts: ArrayLike,
    *,
    index: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    season: float = 1,
    clock: ArrayLike | None = None,
    chains: int = 4,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Fit:
    """Fit `fit_regression`'s model with an AR(1) state and white noise added to the log rate.

        z[t] ~ Normal(alpha * z[t - 1], W),    e[t] ~ Normal(0, V)

    The arguments are the same, and the parameters gain `alpha`, `W` and `V`. The component `level`
    includes z, and `noise` is e.
    """
    data = observations(counts, index, exposure, covariates)
    series = LogLinear(data, season, clock)
    trace = series.sample(Ar1(series.design.matrix, data.index), chains, draws, seed, progress)
    paths = trace.paths
    sums = paths.signal - paths.coefficients @ series.design.matrix.T
    rng = np.random.default_rng([seed, 1])  # A stream apart from the sampler's.
    states = np.array(
        [
            split_off_state(parameters, data.index, path, rng)
            for parameters, path in zip(paths.parameters, sums, strict=True)
        ]
    )
    own = dict(zip(("alpha", "W", "V"), natural(trace.parameters), strict=True))
    return series.fit(trace, own, {"level": states, "noise": sums - states})
