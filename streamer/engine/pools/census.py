"""What a pool's refit needs to know of its series: whether it is due, and which ones to read.

Censuses of several partitions add up, and their candidates merge by sorting.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np

from countcast.models.online.pool import MOST_MEMBERS, Prior, is_due
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.pools.pools import Version
from countcast.streamer.engine.series.model_group import ModelGroup, seed_of
from countcast.streamer.engine.series.series import Series
from countcast.streamer.settings.pools import PoolKey, lent_pools

_LONG_AGO = -(1 << 40)
_STOPPED_AFTER_DAYS = 7


class Census(msgspec.Struct):
    """Of one pool. Where buckets are longer than a day, each counts as a day."""

    interval_s: int = 0
    sources: int = 0
    """The series that the prior can be learned from."""
    oldest: int = 0
    """The most days that one of those has."""
    today: int = _LONG_AGO

    def add(self, other: Self) -> None:
        self.interval_s = self.interval_s or other.interval_s
        self.sources += other.sources
        self.oldest, self.today = max(self.oldest, other.oldest), max(self.today, other.today)

    def days(self, last: Version | None) -> int:
        """The pool's age, which grows even while its oldest series stop or are replaced."""
        return max(self.oldest, last.days + max(self.today - last.today, 0) if last else 0)

    def is_due(self, key: PoolKey, last: Version | None) -> bool:
        before = (last.days, last.sources) if last else None
        enough = self.sources >= key.fewest
        return enough and is_due(self.interval_s, self.days(last), self.sources, before)

    def version(self, prior: Prior | None, last: Version | None) -> Version:
        number = last.number + 1 if last else 1
        return Version(number, prior.id if prior else 0, self.days(last), self.sources, self.today)


class Candidate(NamedTuple):
    """They sort in the order in which a refit takes them."""

    has_stopped: bool
    youth: int
    """It falls by one as a series' age doubles, so that the hash chooses among like ages."""
    hash: int
    name: str


def sources(engine: Engine) -> dict[PoolKey, list[Series]]:
    """For each pool, the series here that its prior is learned from."""
    pools = engine.pools.held.values()
    found = {pool.key: list(pool.members) for pool in pools if not pool.key.like}
    lent = lent_pools(engine.settings).items()
    return found | {key: [engine.series[name]] for name, key in lent if name in engine.series}


def day_of(calendar: Calendar, bucket: Bucket) -> int:
    return bucket.index if calendar.interval.seconds > DAY_S else bucket.local_s // DAY_S


def census(everyone: Sequence[Series]) -> Census:
    found = Census()
    for model_group, members, days in _with_days(everyone):
        calendar = model_group.setup.calendar
        today = _today(calendar, max(map(_closed, members)))
        found.add(Census(calendar.interval.seconds, len(members), max(days), today))
    return found


def candidates(everyone: Sequence[Series], today: int) -> list[Candidate]:
    return best(
        Candidate(
            _today(series.calendar, _closed(series)) < today - _STOPPED_AFTER_DAYS,
            -age.bit_length(),
            seed_of(series.name),
            series.name,
        )
        for _, members, days in _with_days(everyone)
        for series, age in zip(members, days, strict=True)
    )


def best(found: Iterable[Candidate]) -> list[Candidate]:
    return heapq.nsmallest(MOST_MEMBERS, found)


def _closed(series: Series) -> int:
    return _LONG_AGO if series.closed is None else series.closed


def _today(calendar: Calendar, closed: int) -> int:
    return closed if closed == _LONG_AGO else day_of(calendar, calendar.bucket(closed + 1))


def _with_days(everyone: Sequence[Series]) -> Iterator[tuple[ModelGroup, list[Series], list[int]]]:
    """By model group, those that have finished a day."""
    model_groups: dict[ModelGroup, list[Series]] = defaultdict(list)
    for series in everyone:
        model_groups[series.model_group].append(series)
    for model_group, members in model_groups.items():
        days = model_group.bank.days(np.array([series.row for series in members], np.int64))
        if places := np.flatnonzero(days).tolist():
            yield model_group, [members[place] for place in places], days[places].tolist()
