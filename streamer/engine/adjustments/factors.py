"""One series' adjustments as factors on its buckets. The model takes them as exposure."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.usual import UsualHours
from countcast.streamer.engine.commands.exclusions import Span
from countcast.streamer.engine.series.inputs import CLOSED

QUICKLY = 512
"""The buckets that stand for a total's span where the event loop waits for the answer."""
EXACTLY = 50_000
_MOST_FACTOR = 1e9
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples fall evenly on any cycle.


class Term(NamedTuple):
    """An adjustment as it applies to one series."""

    span: Span
    factor: float | None
    """None for a total that has yet to be spread, or an event whose effect is unknown."""
    doubt: float = 0.0
    """The relative variance of a learned factor."""

    def on(self, index: int) -> float:
        return 1.0 if self.factor is None else 1 + self.span.share(index) * (self.factor - 1)

    def within(self, index: Ints) -> tuple[slice, Floats]:
        """Its places among buckets that ascend, and the share that it covers of each."""
        first, stop = np.searchsorted(index, (self.span.buckets.start, self.span.buckets.stop))
        shares = np.ones(stop - first)
        for edge, share in self.span.parts.items():
            shares[index[first:stop] == edge] = share
        return slice(first, stop), shares


def factors(terms: Sequence[Term], index: Ints) -> Floats:
    product = np.ones(len(index))
    for term in terms:
        if term.factor is not None:
            places, shares = term.within(index)
            product[places] *= 1 + shares * (term.factor - 1)
    return product


def doubts(terms: Sequence[Term], index: Ints) -> Iterator[Floats]:
    """For each learned event, the relative standard deviation that it gives each bucket."""
    by_name: dict[str, Floats] = {}
    for term in terms:
        if term.doubt and term.factor:
            places, shares = term.within(index)
            own = shares * term.factor / (1 + shares * (term.factor - 1))
            name = term.span.of.reason.casefold()
            by_name.setdefault(name, np.zeros(len(index)))[places] += own * term.doubt**0.5
    return iter(by_name.values())


def exposed(ahead: Buckets, factor: Floats) -> Buckets:
    return ahead._replace(exposure=np.maximum(ahead.exposure * factor, CLOSED))


class Spreader(NamedTuple):
    """Finds the factor that makes a span's forecasts add up to its total."""

    bank: Bank
    row: int
    calendar: Calendar
    first: int
    """The first bucket that the model has yet to see."""
    arrays: Callable[[Sequence[Bucket]], Buckets]
    hours: UsualHours | None
    most: int

    def spread(self, terms: Sequence[Term]) -> list[Term]:
        """A total holds whatever else overlaps it. Of two that overlap, the later one does."""
        terms = list(terms)
        for place, term in enumerate(terms):
            if term.factor is None and term.span.of.kind == "total":
                terms[place] = term._replace(factor=self._factor(term, terms))
        return terms

    def _factor(self, term: Term, others: Sequence[Term]) -> float:
        effect, (buckets, scale) = term.span.of.effect, self._sample(term.span.buckets)
        past = sum(bucket.index < self.first for bucket in buckets)
        has_usual_day = self.bank.days(np.array([self.row])).item() > 0
        if effect is None or past == len(buckets) or not has_usual_day:
            return 1.0
        index = np.array([bucket.index for bucket in buckets])
        weights, total = term.within(index)[1] * factors(others, index), effect.value
        if past and weights.any():  # What is left of the span gets its usual share.
            local_s = np.array([bucket.local_s for bucket in buckets])
            usual = weights * self.bank.season(self.row, local_s)
            total *= usual[past:].sum() / usual.sum()
        baseline = self.bank.forecast(self.row, self.arrays(buckets[past:])).mean
        expected = scale * float(weights[past:] @ baseline)
        return min(float(total) / expected, _MOST_FACTOR) if expected else 1.0

    def _sample(self, span: range) -> tuple[list[Bucket], float]:
        """Its open buckets, or some of them, and how many each stands for."""
        chosen: Sequence[int] = span
        if len(span) > self.most:
            places = np.unique((np.arange(self.most) * _GOLDEN % 1 * len(span)).astype(np.int64))
            chosen = (span.start + places).tolist()
        calendar = self.calendar
        found = (calendar.bucket(index) for index in chosen if calendar.open_from(index) == index)
        return list(filter(self.hours.include if self.hours else None, found)), len(span) / len(
            chosen
        )
