"""A series' coming buckets as rows: one for each bucket, or for each local hour, day or week."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Fan
from countcast.models.staffing import agents_needed, scheduled_agents
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, Interval
from countcast.streamer.engine.outlook import Ahead, Snapshot, as_records
from countcast.streamer.engine.series import Series
from countcast.streamer.planning.hours import usual_hours
from countcast.streamer.planning.question import Question
from countcast.streamer.settings.series import SeriesSettings, StaffingSettings

_BUCKETS_AT_ONCE = 4096


class _Period(NamedTuple):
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
        handling_s: Floats | None = None,
        skip_closed: bool = False,
    ) -> None:
        """`observed` numbers its past buckets.

        `handling_s` is for each hour of the local day, in place of what the series has learned.
        With `skip_closed`, a number of buckets counts none of the hours that never have a count.
        """
        if handling_s is None and series.handling:
            handling_s = series.handling.by_hour()
        self._interval = interval = series.calendar.interval
        self._count, self._ahead_s = question.reach(interval)
        every = question.period(interval)
        self._periods = None if every == interval else periods_of(series.settings, every)
        learned_s = None if handling_s is None else float(handling_s.mean())
        self.staffing = question.staffed(series.settings.staffing, learned_s)
        self._handling_s = None if "handling_time" in question.staffing else handling_s
        self._snapshot = Snapshot(series)
        self._out_of = series.plan.carried.exposure if series.share and series.plan else None
        self._skip_closed = skip_closed
        as_published = self._count and not self._periods and not skip_closed
        self._hours = None if as_published else usual_hours(observed, series.calendar)

    @property
    def notes(self) -> list[str]:
        notes, interval_s = [self._hours.note] if self._hours else [], self._interval.seconds
        if self.staffing and interval_s > HOUR_S:
            notes.append("agents assume an even load through a bucket, so these miss its peaks")
        elif self.staffing and interval_s < self.staffing.handling_time:
            notes.append("calls outlast a bucket, so agents are unsteady; use an interval of 30m")
        if self._out_of:
            notes.append(f"it is a share: counts are out of {self._out_of:,.6g} in each bucket")
        return notes

    def rows(self) -> list[Ahead]:
        return list(itertools.chain.from_iterable(self.slices()))

    def slices(self) -> Iterator[list[Ahead]]:
        """The same in pieces, none of which takes much memory or holds the interpreter long."""
        waiting: list[_Period] = []
        buckets = 0
        for period in self._coming_periods():
            waiting.append(period)
            if (buckets := buckets + len(period.buckets)) >= _BUCKETS_AT_ONCE:
                yield self._forecast(waiting)
                waiting, buckets = [], 0
        if waiting:
            yield self._forecast(waiting)

    def _coming_periods(self) -> Iterator[_Period]:
        if self._snapshot.closed is None:
            return
        now = self._snapshot.calendar.bucket(self._snapshot.closed + 1)
        buckets, periods = self._coming_buckets(now), self._periods
        if periods is None:
            yield from (_Period((each.stamp, each.end_stamp), [each]) for each in buckets)
            return
        for number, members in itertools.groupby(buckets, lambda each: periods.index(each.start_s)):
            period = periods.bucket(number)
            # A period that is under way has a row for what is left of it.
            start = now.stamp if period.start_s < now.start_s else period.stamp
            yield _Period((start, period.end_stamp), list(members))

    def _coming_buckets(self, now: Bucket) -> Iterator[Bucket]:
        end_s = self._end_s(now)
        if self._periods:  # The last period is whole.
            end_s = self._periods.bucket(self._periods.index(end_s - 1)).end_s
        wanted = itertools.takewhile(lambda each: each.start_s < end_s, self._snapshot.coming())
        return filter(self._hours.include, wanted) if self._hours else wanted

    def _end_s(self, now: Bucket) -> float:
        calendar = self._snapshot.calendar
        if self._ahead_s is None:
            coming = self._snapshot.coming()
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

    def _forecast(self, periods: Sequence[_Period]) -> list[Ahead]:
        bank, row = self._snapshot.model
        ahead = self._snapshot.arrays([each for period in periods for each in period.buckets])
        starts = np.cumsum([0, *(len(period.buckets) for period in periods[:-1])])
        by_bucket = bank.forecast(row, ahead)
        fan = bank.totals(row, ahead, starts) if self._periods else by_bucket
        stamps = [period.stamps for period in periods]
        if self.staffing is None:
            return as_records(stamps, fan, [None] * len(periods))
        peaks = np.maximum.reduceat(self._agents(by_bucket, ahead.local_s, self.staffing), starts)
        rows = as_records(stamps, fan, peaks.tolist())
        if shrinkage := self.staffing.shrinkage:
            for each, people in zip(rows, scheduled_agents(peaks, shrinkage).tolist(), strict=True):
                each.scheduled = people
        return rows

    def _agents(self, fan: Fan, local_s: Ints, staffing: StaffingSettings) -> Ints:
        handling_s = np.full(len(local_s), staffing.handling_time)
        if self._handling_s is not None:
            handling_s = self._handling_s[local_s % DAY_S // HOUR_S]
        agents = np.empty(len(local_s), np.int64)
        for length_s in np.unique(handling_s).tolist():
            alike = handling_s == length_s
            agents[alike] = agents_needed(
                fan.mean[alike],
                fan.size[alike],
                interval_s=self._interval.seconds,
                handling_s=length_s,
                answer_within_s=staffing.answer_within,
                service_level=staffing.service_level,
                patience_s=staffing.patience,
            )
        return agents
