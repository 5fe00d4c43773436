"""The daemon's model and calendar for one series, given as an array."""

import datetime as dt
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.online import refit
from countcast.models.online.bank import Bank
from countcast.models.online.spec import FILTERS, MAX_COVARIATES, Buckets, Spec
from countcast.streamer.clock.interval import Interval
from countcast.streamer.files.inference.rhythm import regular_step
from countcast.streamer.panel import arguments
from countcast.streamer.panel.clock import Clock
from countcast.streamer.panel.times import Times, index_times, interval_of, wall_seconds

MAX_HORIZON = 1_000_000
_MONDAY = "2001-01-01"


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
    A pandas Series that is indexed by time gives the interval, the start and the time zone.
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
        self._interval = None if interval is None else interval_of(interval)
        self._start_s = None if start is None else wall_seconds(start)
        start_s = wall_seconds(_MONDAY) if self._start_s is None else self._start_s
        self._clock = Clock.starting(self._interval or interval_of("1d"), start_s)
        self._by_index = False
        spec = Spec(
            self._clock.interval.seconds,
            filters=(filters,) if isinstance(filters, str) else tuple(filters),
            covariates=arguments.whole_number("covariates", covariates, 0, MAX_COVARIATES),
            seasonal=interval is not None,
        )
        self._seed = arguments.whole_number("seed", seed, 0, 2**63 - 1)
        self._start_model(spec)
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
        values = arguments.counts(counts)
        times = index_times(counts)
        adopted = self._clock_of(times) if times and not self._next else None
        clock = adopted or self._clock
        if times and (adopted or self._by_index):
            index = self._placed(times, clock)
        else:
            index = clock.coming(self._next, values.size)
        buckets = self._buckets(clock, index, exposure, covariates, holiday)
        if adopted:
            self._clock, self._by_index = adopted, True
            self._start_model(
                replace(self._bank.spec, interval_s=adopted.interval.seconds, seasonal=True)
            )
        found = _forecast(*self._learn(buckets, values.ravel()), single=values.ndim == 0)
        if values.size:
            self._next = int(index[-1]) + 1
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
        length = (
            1 if horizon is None else arguments.whole_number("horizon", horizon, 1, MAX_HORIZON)
        )
        index = self._clock.coming(self._next, length)
        buckets = self._buckets(self._clock, index, exposure, covariates, holiday)
        made = self._bank.rehearse(self._row, buckets, np.full(length, np.nan))
        return _forecast(made[0], made[1], single=horizon is None)

    def refit(self) -> str:
        """Run the daemon's refit on the latest counts, and take its result if that is better.

        Returns "adopted", "no_better", "not_converged" or "too_little_data".
        """
        result = refit.refit(self._bank.refit_job(self._row))
        self._bank.recalibrate(self._row, result)
        return result.outcome

    def _start_model(self, spec: Spec) -> None:
        self._bank = Bank(spec)
        self._row = self._bank.add(self._seed)

    def _clock_of(self, times: Times) -> Clock | None:
        """The one that the first counts' index gives, unless the arguments give another."""
        step_s = regular_step(times.seconds)
        interval = self._interval or (Interval(step_s) if step_s else None)
        is_ordered = bool(np.all(np.diff(times.seconds) > 0) and np.isfinite(times.seconds[0]))
        if interval and is_ordered and (step_s == interval.seconds or len(times.seconds) == 1):
            clock = Clock.starting(interval, times.seconds[0], times.zone or "UTC")
            if self._start_s not in (None, clock.calendar.local(times.seconds[0] // 1)):
                return None
            if np.all(np.diff(index := clock.place(times.seconds)) > 0):
                return clock.keeping_to(index)
        if len(times.seconds) > 1 and self._start_s is None:
            warnings.warn(
                f"the counts' index does not rise by steps of {interval or 'one length'}, so they "
                "are taken as evenly spaced, oldest first; sort or resample them",
                stacklevel=3,
            )
        return None

    def _placed(self, times: Times, clock: Clock) -> Ints:
        if np.isnan(times.seconds).any():
            raise ValueError("the counts' index has a missing time; remove that row")
        index = clock.place(times.instants(clock.calendar))
        if (early := np.diff(index, prepend=self._next - 1) <= 0).any():
            row = int(early.argmax())
            moment = np.datetime64(int(clock.local_s(index[row : row + 1])[0]), "s")
            raise ValueError(
                f"counts[{row}] is of {moment}, which is not after the counts before it, so it "
                "would be learned twice; give only new rows, oldest first"
            )
        return index

    def _buckets(
        self, clock: Clock, index: Ints, exposure: Any, covariates: Any, holiday: Any
    ) -> Buckets:
        length = len(index)
        return Buckets(
            index,
            clock.local_s(index),
            arguments.holiday(holiday, length),
            arguments.exposure(self._exposure if exposure is None else exposure, length),
            np.tile(self._covariates, (length, 1))
            if covariates is None
            else arguments.covariates(covariates, length, len(self._covariates)),
        )

    def _learn(self, buckets: Buckets, counts: Floats) -> tuple[Floats, Floats]:
        """A run at a time, of counts or of missing buckets."""
        made, missing = np.empty((2, len(counts))), np.isnan(counts)
        starts = np.flatnonzero(np.diff(missing, prepend=~missing[:1])).tolist()
        for run in itertools.starmap(slice, itertools.pairwise([*starts, len(counts)])):
            part = Buckets._make(column[run] for column in buckets)
            if missing[run.start]:
                made[:, run] = self._bank.rehearse(self._row, part, counts[run])
            else:
                after = part.index + 1
                following = part._replace(index=after, local_s=self._clock.local_s(after))
                rows = np.full(len(after), self._row)
                made[:, run] = self._bank.step(rows, part, counts[run], following)[:2]
        return made[0], made[1]


def _forecast(mean: Floats, size: Floats, single: bool) -> Forecast:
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
