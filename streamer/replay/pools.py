"""Pools' refits over a file: once on all that was read, or along the way as a daemon makes them."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from countcast.models.arrays import Ints
from countcast.models.online.pool import Prior, refit_pool
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.pools.census import Census, candidates, census, sources
from countcast.streamer.engine.pools.pools import Version
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.engine.series.model_group import seed_of
from countcast.streamer.engine.series.series import Series
from countcast.streamer.settings.pools import PoolKey, lent_pools

_log = logging.getLogger("countcast.replay")


def refit_pools(engine: Engine) -> dict[PoolKey, Prior]:
    """Each pool's prior, from all that it has seen so far."""
    taught = sources(engine).items() if engine.settings.refit.enabled else ()
    wanted = [(key, everyone) for key, everyone in taught if key.id in engine.pools.held]
    found = {key: _refit(key, everyone, census(everyone).today) for key, everyone in wanted}
    return {key: prior for key, prior in found.items() if prior}


def warn_of_absent_lenders(engine: Engine) -> None:
    taught = sources(engine)
    for pool in engine.pools.held.values():
        if pool.key not in taught:
            _log.warning(
                "like = %r names no series with an interval of %s, so %r borrows nothing.",
                pool.key.like,
                pool.key.clock,
                next(iter(pool.members)).name,
            )


def _refit(key: PoolKey, everyone: Sequence[Series], today: int) -> Prior | None:
    named = {series.name: series for series in everyone}
    chosen = [named[each.name] for each in candidates(everyone, today)]
    if len(chosen) < key.fewest:
        return None
    return refit_pool([each.model_group.bank.member(each.row) for each in chosen], seed_of(key.id))


@dataclass(eq=False)
class _Progress:
    """How far a pool has got."""

    key: PoolKey
    sources: dict[Series, None] = field(default_factory=dict)
    first_day: int | None = None
    end_s: float = -math.inf
    """Of the latest bucket that any source has closed."""
    version: Version | None = None
    prior: Prior | None = None
    prior_end_s: float = math.inf
    """Of the latest bucket that the prior was learned from."""


@dataclass(slots=True)
class _Place:
    """How far a series has got."""

    teaches: list[_Progress]
    follows: _Progress | None
    buckets: int
    prior: Prior | None


class _Times(NamedTuple):
    """Of each of some buckets."""

    start_s: Ints
    end_s: Ints
    day: Ints
    """Where buckets are longer than a day, each counts as one."""

    @classmethod
    def of(cls, closes: Closes) -> "_Times":
        times = cls(*np.empty((3, len(closes)), np.int64))
        for model_group, at in closes.by_model_group():
            calendar, indices = model_group.setup.calendar, closes.indices[at]
            times.start_s[at], times.end_s[at] = map(calendar.each_start_s, (indices, indices + 1))
            is_long = calendar.interval.seconds > DAY_S
            times.day[at] = indices if is_long else calendar.each_local_s(indices) // DAY_S
        return times


class PoolRefits:
    """It goes by the order of the closed buckets alone, so the number of cores changes nothing.

    Series do not close their buckets in step. So each takes a prior only at its first bucket that
    starts after all that the prior was learned from, and none sees another's future.
    """

    def __init__(self, engine: Engine, enabled: bool) -> None:
        self._engine, self._enabled = engine, enabled and engine.settings.refit.enabled
        self._pools: dict[PoolKey, _Progress] = {}
        self._places: dict[str, _Place] = {}
        self._made: set[int] = set()
        self._lent = lent_pools(engine.settings)
        self.leans: dict[str, dict[int, Prior]] = defaultdict(dict)
        """By series, and the number of buckets that it has seen when it takes that prior."""

    def runs(self, closes: Closes) -> Iterator[Closes]:
        """The buckets between refits. Each run must be stepped before the next is asked for."""
        if not self._enabled:
            yield closes
            return
        times, start = _Times.of(closes), 0
        for position, pool, size, end_s in self._moments(closes, times):
            series = closes.members[closes.member[position]]
            if found := self._due(pool, series, size, int(times.day[position])):
                yield self._leaning(closes[start:position], times.start_s[start:position])
                start = position
                self._refit(pool, found, end_s)
        yield self._leaning(closes[start:], times.start_s[start:])

    def store(self) -> None:
        """Make the latest priors part of the engine's state."""
        for key, pool in self._pools.items():
            if pool.version and pool.prior:
                version = replace(pool.version, prior=pool.prior.id)
                self._engine.pools.offer(key.id, version, pool.prior)
        self._engine.apply_refits()
        for id in self._made - self._engine.pools.priors.keys():
            self._engine.pools.release(id)
        self._made.clear()

    def _moments(self, closes: Closes, times: _Times) -> list[tuple[int, _Progress, int, float]]:
        """The buckets before which a pool may fall due: it gets further, into a new day or with
        more sources. With each, the pool, its number of sources, and how far it had got.
        """
        taught: dict[_Progress, list[tuple[Series, Ints]]] = defaultdict(list)
        for series, positions in closes.positions().items():
            for pool in (self._places.get(series.name) or self._place(series)).teaches:
                taught[pool].append((series, positions))
        moments = []
        for pool, members in taught.items():
            own = np.sort(np.concatenate([positions for _, positions in members]))
            joined = [positions[0] for series, positions in members if series not in pool.sources]
            reached_s = np.maximum.accumulate(np.concatenate([[pool.end_s], times.end_s[own]]))
            further = np.flatnonzero(reached_s[1:] > reached_s[:-1])
            at = own[further]
            sizes = len(pool.sources) + np.searchsorted(joined, at, "right")
            news = np.ones(len(at), np.bool_)
            news[1:] = (np.diff(times.day[at]) != 0) | (np.diff(sizes) != 0)
            columns = at[news].tolist(), sizes[news].tolist(), reached_s[further[news]].tolist()
            moments += [(a, pool, n, s) for a, n, s in zip(*columns, strict=True)]
            pool.sources |= dict.fromkeys(series for series, _ in members)
            pool.end_s = float(reached_s[-1])
        return sorted(moments, key=lambda moment: moment[0])

    def _leaning(self, run: Closes, start_s: Ints) -> Closes:
        """Note where in the run each series takes its pool's latest prior."""
        for series, positions in run.positions().items():
            place = self._places[series.name]
            if (own := place.follows) and own.prior and own.prior is not place.prior:
                early = int(np.searchsorted(start_s[positions], own.prior_end_s))
                if early < len(positions):
                    place.prior = self.leans[series.name][place.buckets + early] = own.prior
            place.buckets += len(positions)
        return run

    def _place(self, series: Series) -> _Place:
        name = series.name
        follows = self._progress(series.pool.key) if series.pool else None
        teaches = [follows] if follows and not follows.key.like else []
        teaches += [self._progress(self._lent[name])] if name in self._lent else []
        place = self._places[name] = _Place(teaches, follows, series.seen, series.prior)
        return place

    def _progress(self, key: PoolKey) -> _Progress:
        if key not in self._pools:
            self._pools[key] = self._resumed(key)
        return self._pools[key]

    def _resumed(self, key: PoolKey) -> _Progress:
        """A restored engine has a past."""
        stepped = [series for series in sources(self._engine).get(key, ()) if series.seen]
        pool = _Progress(key, dict.fromkeys(stepped))
        if stepped:
            found = census(stepped)
            pool.first_day = found.today - found.oldest if found.sources else None
            pool.end_s = max(map(_end_s, stepped))
        if newest := self._engine.pools.newest(key.id):
            (pool.version, pool.prior), pool.prior_end_s = newest, -math.inf
            pool.first_day = newest[0].today - newest[0].days
        return pool

    @staticmethod
    def _due(pool: _Progress, series: Series, size: int, today: int) -> Census | None:
        pool.first_day = today if pool.first_day is None else pool.first_day
        interval_s = series.calendar.interval.seconds
        found = Census(interval_s, size, today - pool.first_day, today)
        return found if found.is_due(pool.key, pool.version) else None

    def _refit(self, pool: _Progress, found: Census, end_s: float) -> None:
        prior = _refit(pool.key, list(pool.sources)[: found.sources], found.today)
        pool.version = found.version(prior, pool.version)
        if prior:
            pool.prior, pool.prior_end_s = prior, end_s
            self._made.add(prior.id)
            for model_group in self._engine.registry.model_groups():
                model_group.hold(prior)


def _end_s(series: Series) -> int:
    """Of the last bucket that its model has taken. Later ones may have closed."""
    return series.calendar.start_s(int(series.model_group.bank.history(series.row).index[-1]) + 1)
