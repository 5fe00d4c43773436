"""The daemon's model for one series, in Python."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from countcast.models import nbinom
from countcast.models.online import inputs, refit
from countcast.models.online.spec import FILTERS, MAX_COVARIATES, Buckets, Spec
from countcast.models.online.stages import Stages
from countcast.models.online.storage import history

MAX_HORIZON = 1_000_000


@dataclass(frozen=True)
class Forecast:
    """Negative binomials: arrays with an entry for each bucket, or numbers for a single bucket.

    The variance is `mean + mean² / size`. `lower`, `median` and `upper` are the exact 5%, 50% and
    95% quantiles.
    """

    mean: Any
    size: Any
    lower: Any
    median: Any
    upper: Any


class Forecaster:
    """Learns one series, a count or an array of counts at a time.

    >>> model = Forecaster("1h")
    >>> for count in [20, 22, 19, None, 21]:
    ...     expected = model.update(count)
    >>> 15 < model.forecast().mean < 25
    True

    `interval` is the length of a bucket, which decides the seasons that are learned; without it
    none is. `start` is the local time of the first bucket. `covariates` is how many there are.
    """

    def __init__(
        self,
        interval: str | dt.timedelta | None = None,
        *,
        start: str | dt.date | np.datetime64 | None = None,
        covariates: int = 0,
        filters: Sequence[str] = FILTERS,
        seed: int = 0,
    ) -> None:
        self._clock = inputs.clock("1d" if interval is None else interval, start)
        spec = Spec(
            self._clock.interval_s,
            filters=(filters,) if isinstance(filters, str) else tuple(filters),
            covariates=inputs.whole_number("covariates", covariates, 0, MAX_COVARIATES),
            seasonal=interval is not None,
        )
        self._stages = Stages(spec)
        self._state = self._stages.new_row(inputs.whole_number("seed", seed, 0, 2**63 - 1))
        self._next = 0
        self._exposure, self._covariates = 1.0, np.zeros(spec.covariates)

    def update(
        self,
        counts: ArrayLike | None,
        *,
        exposure: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        holiday: ArrayLike = False,
    ) -> Forecast:
        """Learn the next counts. Returns the forecast of each, made before it was seen.

        None or NaN is a missing bucket. Exposure and covariates that are not given carry forward.
        """
        values = inputs.counts(counts)
        buckets = self._coming(values.size, exposure, covariates, holiday)
        found = self._run(buckets, values.ravel(), single=values.ndim == 0)
        if values.size:
            self._next += values.size
            self._exposure, self._covariates = buckets.exposure[-1], buckets.covariates[-1].copy()
        return found

    def forecast(
        self,
        horizon: int | None = None,
        *,
        exposure: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        holiday: ArrayLike = False,
    ) -> Forecast:
        """The next `horizon` buckets as arrays or, with no horizon, the next one as numbers."""
        length = 1 if horizon is None else inputs.whole_number("horizon", horizon, 1, MAX_HORIZON)
        buckets = self._coming(length, exposure, covariates, holiday)
        return self._run(buckets, np.full(length, np.nan), single=horizon is None)

    def refit(self) -> str:
        """Run the daemon's refit on the latest counts, and take its result if that is better.

        Returns "adopted", "no_better", "not_converged" or "too_little_data".
        """
        result = refit.refit(refit.make_job(self._stages, self._state, 0))
        if result.fit is not None:
            self._stages.laplace.recalibrate(self._state["laplace"], 0, result.fit)
        return result.outcome

    def _coming(self, length: int, exposure: Any, covariates: Any, holiday: Any) -> Buckets:
        index = self._next + np.arange(length)
        return Buckets(
            index,
            self._clock.local_s(index),
            inputs.holiday(holiday, length),
            inputs.exposure(self._exposure if exposure is None else exposure, length),
            np.tile(self._covariates, (length, 1))
            if covariates is None
            else inputs.covariates(covariates, length, len(self._covariates)),
        )

    def _run(self, buckets: Buckets, counts: np.ndarray, single: bool) -> Forecast:
        mean, size = np.empty((2, len(counts)))
        for part, batch, made in self._stages.run_row(self._state, 0, buckets, counts):
            kept = self._state["history"]
            history.keep_observed(kept["state"], kept["past"], *batch, made)
            mean[part], size[part] = made["mean"], 1 / made["dispersion"]
        columns = (mean, size, *nbinom.quantiles(mean, size).T)
        return Forecast(*(column.item() if single else column for column in columns))


def forecast(
    counts: ArrayLike,
    horizon: int = 1,
    *,
    interval: str | dt.timedelta | None = None,
    start: str | dt.date | np.datetime64 | None = None,
) -> Forecast:
    """Forecast the `horizon` buckets that follow these counts. `Forecaster` has more options.

    >>> forecast([12, 15, 11, 14, 13, 12], horizon=3).median.shape
    (3,)
    """
    model = Forecaster(interval, start=start)
    model.update(counts)
    return model.forecast(horizon)
