"""A series' coming buckets as rows: one for each bucket, or for each local hour, day or week."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Ints
from countcast.models.online.bank import Predictions
from countcast.models.online.spec import Buckets
from countcast.streamer.adjustments.record import as_document
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, Interval
from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.engine.adjustments.factors import doubts, exposed
from countcast.streamer.engine.forecasts.multistep import Adjusted, Ahead, Snapshot, as_records
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.engine.series.series import Series
from countcast.streamer.planning import explanation
from countcast.streamer.planning.capacity import Capacity
from countcast.streamer.planning.notes import Applied, add_note, name_of, note_holidays, on_learning
from countcast.streamer.planning.novelty import on_covariates, ordinary_size
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.shape import Shape, even_shape
from countcast.streamer.settings.series import SeriesSettings

_BUCKETS_AT_ONCE = 4096


class Period(NamedTuple):
    number: int
    stamps: tuple[str, str]
    buckets: list[Bucket]


def periods_of(settings: SeriesSettings, every: Interval) -> Calendar:
    """Periods on a series' clock, whose edges are edges of its buckets."""
    interval = Interval.parse(settings.interval)
    # An offset that starts weeks on Sunday must not start months on the 7th.
    offset = settings.offset % DAY_S if every.months and not interval.months else settings.offset
    return Calendar(settings.model_copy(update={"interval": str(every), "offset": offset}))


class Schedule:
    """It copies what it needs of the series, so its rows can be made in a thread."""

    def __init__(
        self,
        series: Series,
        question: Question,
        observed: Ints,
        handling: Handling | None = None,
        shape: Shape | None = None,
        skip_closed: bool = False,
        from_s: int | None = None,
    ) -> None:
        """`observed` numbers its past buckets.

        `handling` takes the place of what the series has learned, and `shape` that of an even load
        through a long bucket. With `skip_closed`, a number of buckets counts none of the hours that
        never have a count. With `from_s` it starts then, and not after the series' last bucket.
        """
        handling = handling or series.handling
        self._interval = interval = series.calendar.interval
        self._count, self._ahead_s = question.reach(interval)
        every, self.in_one_row = question.period(interval), question.in_one_row
        self._summed = every != interval or self.in_one_row
        by_calendar = self._summed and not self.in_one_row
        self._periods = periods_of(series.settings, every) if by_calendar else None
        learned_s = handling.mean_s() if handling else None
        self.staffing = question.staffed(series.settings.staffing, learned_s)
        self._capacity = None
        if self.staffing:
            handling_s = np.full((7, 24), self.staffing.handling_time)
            if handling and "handling_time" not in question.staffing:
                handling_s = handling.by_weekday_and_hour()
            shape = (shape or even_shape(series.settings)) if interval.seconds > HOUR_S else None
            self._capacity = Capacity(self.staffing, handling_s, shape)
        lacking = series.settings.staffing and not self.staffing
        self._lacks = [question.needs_handling_time] if lacking else []
        self._all = "--every all" if question.as_flags else "every=all"
        self.snapshot, self.explains = Snapshot(series, observed), question.explain
        self._met: set[str] = set()
        if from_s is not None:
            self.snapshot.closed = series.calendar.index(from_s) - 1
        self._youth = None
        if series.model_group.bank.is_young(series.row) and (series.prior or not series.warming_up):
            self._youth = standing(series, self.snapshot.model).note
        self._out_of = series.plan.carried.exposure if series.share and series.plan else None
        self._skip_closed = skip_closed
        as_published = self._count and not self._summed and not skip_closed
        self._hours = None if as_published else usual_hours(observed, series.calendar)

    @property
    def notes(self) -> list[str]:
        notes = [*([self._hours.note] if self._hours else []), *self._lacks]
        if self._youth:
            notes.append(self._youth)
        if self._capacity and self._capacity.shape:
            notes.append(self._capacity.shape.note(self._interval))
        elif self.staffing and self._interval.seconds < (self.staffing.handling_time or 0):
            notes.append("calls outlast a bucket, so agents are unsteady; use an interval of 30m")
        if self._periods and self._periods.interval.months > 1:
            notes.append(f"these rows follow the calendar; {self._all} totals just the time ahead")
        if self._out_of:
            notes.append(f"it is a share: counts are out of {self._out_of:,.6g} in each bucket")
        if (terms := self.snapshot.unspread) and self.snapshot.closed is not None:
            end_s, start_s = self.end_s, self.snapshot.calendar.start_s
            notes += on_learning(each for each in terms if start_s(each.span.buckets[0]) < end_s)
        return notes + on_covariates(self.snapshot)

    @property
    def adjustments(self) -> list[Applied]:
        """All the series', past ones too. Only once its rows have been made."""
        factors = {term.span.of.id: term.factor for term in self.snapshot.terms}
        return [
            Applied(**as_document(each), coming=each.id in self._met, factor=factors.get(each.id))
            for each in (span.of for span in self.snapshot.spans)
        ]

    @property
    def end_s(self) -> float:
        """How far it reaches. Its last period is whole."""
        assert self.snapshot.closed is not None
        end_s = self._asked_end_s(self.snapshot.calendar.bucket(self.snapshot.closed + 1))
        return (
            self._periods.bucket(self._periods.index(end_s - 1)).end_s if self._periods else end_s
        )

    def rows(self) -> list[Ahead]:
        return list(itertools.chain.from_iterable(self.slices()))

    def slices(self) -> Iterator[list[Ahead]]:
        """The same in pieces, none of which takes much memory or holds the interpreter long."""
        waiting: list[Period] = []
        buckets = 0
        for period in self.periods():
            waiting.append(period)
            if (buckets := buckets + len(period.buckets)) >= _BUCKETS_AT_ONCE:
                yield self._forecast(waiting)
                waiting, buckets = [], 0
        if waiting:
            yield self._forecast(waiting)

    def periods(self) -> Iterator[Period]:
        if self.snapshot.closed is None:
            return
        now = self.snapshot.calendar.bucket(self.snapshot.closed + 1)
        buckets, periods = self._coming_buckets(), self._periods
        if self.in_one_row:
            if whole := list(buckets):
                yield Period(0, (whole[0].stamp, whole[-1].end_stamp), whole)
            return
        if periods is None:
            yield from (
                Period(each.index, (each.stamp, each.end_stamp), [each]) for each in buckets
            )
            return
        for number, members in itertools.groupby(buckets, lambda each: periods.index(each.start_s)):
            period = periods.bucket(number)
            # A period that is under way has a row for what is left of it.
            start = now.stamp if period.start_s < now.start_s else period.stamp
            yield Period(number, (start, period.end_stamp), list(members))

    def _coming_buckets(self) -> Iterator[Bucket]:
        end_s = self.end_s
        wanted = itertools.takewhile(lambda each: each.start_s < end_s, self.snapshot.coming())
        return filter(self._hours.include, wanted) if self._hours else wanted

    def _asked_end_s(self, now: Bucket) -> float:
        calendar = self.snapshot.calendar
        if self._ahead_s is None:
            coming = self.snapshot.coming()
            if self._hours and self._skip_closed:
                in_reach = itertools.islice(coming, calendar.interval.horizon)
                coming = filter(self._hours.include, in_reach)
            ends = (each.end_s for each in itertools.islice(coming, self._count))
            return max(ends, default=now.end_s)
        if calendar.interval.seconds > HOUR_S:  # These follow the wall clock already.
            return calendar.start_s(now.index - int(-self._ahead_s // calendar.interval.seconds))
        if self._ahead_s % DAY_S:
            return now.start_s + self._ahead_s
        return calendar.utc(now.local_s + self._ahead_s)

    def _forecast(self, periods: Sequence[Period]) -> list[Ahead]:
        buckets = [each for period in periods for each in period.buckets]
        lengths = np.array([len(each.buckets) for each in periods])
        starts, made = np.cumsum(lengths) - lengths, self.snapshot.forecast(buckets)
        stamps = [period.stamps for period in periods]
        rows = as_records(stamps, self._predicted(made, starts), [None] * len(periods))
        for row, baseline in zip(
            rows, np.add.reduceat(made.baseline, starts).tolist(), strict=True
        ):
            row.baseline = baseline
        row_of = np.repeat(np.arange(len(rows)), lengths)
        self._annotate(rows, row_of, made.ahead)
        if self.explains:
            bank, place = self.snapshot.model
            parts = bank.explain(place, made.ahead) | {"adjustment": made.factor}
            for row, factors in zip(rows, explanation.by_row(parts, starts), strict=True):
                row.factors = factors
        if self._capacity:
            staffed = made.predicted._replace(size=ordinary_size(self.snapshot, made))
            self._capacity.fill(rows, row_of, buckets, staffed)
        return rows

    def _predicted(self, made: Adjusted, starts: Ints) -> Predictions:
        """Of the rows. Doubt about a learned effect widens their range, and is not staffed."""
        unsure = list(doubts(self.snapshot.terms, made.ahead.index))
        if not (self._summed or unsure):
            return made.predicted
        mean, size = np.add.reduceat(made.predicted.mean, starts), made.predicted.size
        if self._summed:
            bank, row = self.snapshot.model
            size = bank.totals(row, exposed(made.ahead, made.factor), starts).size
        for deviations in unsure:
            spread = np.add.reduceat(made.predicted.mean * deviations, starts)
            size = 1 / (1 / size + (spread / np.where(mean > 0, mean, 1)) ** 2)
        return Predictions(mean, size, nbinom.quantiles(mean, size))

    def _annotate(self, rows: list[Ahead], row_of: Ints, ahead: Buckets) -> None:
        for term in self.snapshot.terms:
            if len(covered := np.unique(row_of[term.within(ahead.index)[0]])):
                self._met.add(term.span.of.id)
                add_note((rows[at] for at in covered), name_of(term.span.of))
        is_short = not self._summed and self._interval.seconds <= DAY_S
        note_holidays(rows, self.snapshot.calendar, ahead.local_s // DAY_S if is_short else None)
