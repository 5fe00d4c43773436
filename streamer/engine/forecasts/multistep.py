"""Forecasts beyond the next bucket."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank, Predictions
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.records import Quantiles
from countcast.streamer.engine.adjustments.factors import EXACTLY, Spreader, Term, exposed, factors
from countcast.streamer.engine.series.inputs import Plan
from countcast.streamer.engine.series.model_group import as_arrays
from countcast.streamer.engine.series.series import Series

_SLICE = 4096


class Factors(msgspec.Struct, gc=False):
    """Their product is the mean. The first is in counts."""

    level: float
    week: float
    year: float
    calendar: float
    adjustment: float
    recent: float


class Ahead(msgspec.Struct, gc=False, omit_defaults=True):
    timestamp: str
    end: str
    mean: float
    size: float
    quantiles: Quantiles
    agents: int | None = None
    scheduled: int | None = None
    """The agents after shrinkage, if there is any."""
    handling_seconds: float | None = None
    occupancy: float | None = None
    service_level: float | None = None
    abandoned: float | None = None
    hours: float | None = None
    fte: float | None = None
    baseline: float | None = None
    """The mean without adjustments."""
    note: str | None = None
    factors: Factors | None = None


def check_horizon(horizon: int, calendar: Calendar) -> None:
    if not 1 <= horizon <= calendar.interval.horizon:
        raise UserError(
            f"the horizon is {horizon}; at an interval of {calendar.interval} it can be "
            f"from 1 to {calendar.interval.horizon} buckets"
        )


class Adjusted(NamedTuple):
    """The forecasts of some buckets."""

    ahead: Buckets
    """What the model is asked, without adjustments."""
    baseline: Floats
    factor: Floats
    predicted: Predictions


class Snapshot:
    """A copy of a series' model, so that it can forecast in a thread as the stream goes on."""

    def __init__(self, series: Series, observed: Ints | None = None) -> None:
        """`observed` numbers its past buckets, if more are known than its history has."""
        self.closed, self.model_group, self.calendar = (
            series.closed,
            series.model_group,
            series.calendar,
        )
        self.plan = series.plan.copy() if series.plan else Plan()
        self._state, self._prior = series.model_group.bank.dump(series.row), series.prior
        self._first, self._observed = (series.closed or 0) + 1, observed
        adjustments = series.adjustments
        self.spans = adjustments.spans(series) if adjustments else []
        self.unspread = adjustments.coming(series, self._first) if adjustments else []
        """Its `terms`, but for the factors of totals, which take a forecast."""
        begun = [each.buckets for each in self.spans if each.of.pending]
        self._unlearned = [(each[0], min(each[-1], self._first - 1)) for each in begun]

    @functools.cached_property
    def model(self) -> tuple[Bank, int]:
        """A bank of its own, and its row there."""
        bank = self.model_group.spare.pop(self._prior, None) or Bank(self.model_group.bank.spec)
        rows = np.array([bank.load(self._state)[0]])
        if self._prior:
            bank.hold(self._prior)
            if bank.prior_of(rows).item() != self._prior.id:  # As within `Replay.pooled`.
                bank.lean(rows, self._prior.id)
        for first, last in self._unlearned:
            if first <= last:
                local_s = [self.calendar.bucket(index).local_s for index in (first, last)]
                bank.unlearn(rows.item(), np.array([first, last]), np.array(local_s))
        return bank, rows.item()

    @functools.cached_property
    def terms(self) -> list[Term]:
        """Its coming adjustments."""
        if all(term.factor is not None for term in self.unspread):
            return self.unspread
        bank, row = self.model
        observed = bank.history(row).index if self._observed is None else self._observed
        hours = usual_hours(observed, self.calendar)
        spreader = Spreader(bank, row, self.calendar, self._first, self.arrays, hours, EXACTLY)
        return spreader.spread(self.unspread)

    def forecast(self, buckets: Sequence[Bucket]) -> Adjusted:
        (bank, row), ahead = self.model, self.arrays(buckets)
        plain, factor = bank.forecast(row, ahead), factors(self.terms, ahead.index)
        if np.all(factor == 1):
            return Adjusted(ahead, plain.mean, factor, plain)
        # The model's means have a floor, and a closure's is zero.
        mean, size = plain.mean * factor, bank.forecast(row, exposed(ahead, factor)).size
        return Adjusted(
            ahead, plain.mean, factor, Predictions(mean, size, nbinom.quantiles(mean, size))
        )

    def drop_model(self) -> None:
        """For one who keeps it only for its buckets. It can forecast no more."""
        if model := self.__dict__.pop("model", None):
            model[0].remove(model[1])
            self.model_group.spare = {self._prior: model[0]}
        del self._state

    def coming(self) -> Iterator[Bucket]:
        """Its open buckets from the next on, without end. There are none until one has closed."""
        index = self.closed
        while index is not None:
            index = self.calendar.open_from(index + 1)
            yield self.calendar.bucket(index)

    def arrays(self, buckets: Sequence[Bucket]) -> Buckets:
        """Coming buckets for the model, with the inputs that were announced for them."""
        inputs = list(self.plan.ahead(bucket.index for bucket in buckets))
        return as_arrays(buckets, inputs, self.model_group.covariates)


class MultiStepForecast:
    """The forecasts of a number of open buckets, as the daemon will publish them."""

    def __init__(
        self, series: Series, horizon: int, wanted: Callable[[Bucket], bool] | None = None
    ) -> None:
        """Buckets that are not `wanted` are passed over, as closed ones are."""
        check_horizon(horizon, series.calendar)
        self._horizon, self._snapshot, self._wanted = horizon, Snapshot(series), wanted

    def compute(self) -> list[Ahead]:
        return list(itertools.chain.from_iterable(self.slices()))

    def slices(self) -> Iterator[list[Ahead]]:
        """The same in pieces, none of which takes much memory or holds the interpreter long."""
        snapshot = self._snapshot
        coming = itertools.islice(filter(self._wanted, snapshot.coming()), self._horizon)
        while buckets := list(itertools.islice(coming, _SLICE)):
            predicted = snapshot.forecast(buckets).predicted
            stamps = [(bucket.stamp, bucket.end_stamp) for bucket in buckets]
            yield as_records(
                stamps, predicted, snapshot.model_group.agents(predicted.mean, predicted.size)
            )


def as_records(
    stamps: Sequence[tuple[str, str]], predicted: Predictions, agents: Sequence[int | None]
) -> list[Ahead]:
    """`stamps` are the start and end of each forecast."""
    columns = predicted.mean.tolist(), predicted.size.tolist(), predicted.quantiles.tolist()
    return [
        Ahead(start, end, mean, size, Quantiles(*quantiles), needed)
        for (start, end), mean, size, quantiles, needed in zip(
            stamps, *columns, agents, strict=True
        )
    ]
