"""Which pool a series belongs to. That follows from its name and the settings alone."""

import fnmatch
from typing import NamedTuple

from countcast.streamer.settings.schema import Settings

DEFAULT_POOL = "default"


class PoolKey(NamedTuple):
    name: str
    clock: str
    """Series whose buckets or days differ cannot share a prior, whatever their pool is called."""
    like: str | None = None
    """The one series that the prior is learned from, in place of the members."""

    @property
    def id(self) -> str:
        return f"{self.clock}/{self.name}"

    @property
    def fewest(self) -> int:
        """The series that a refit needs. One alone would only lean on itself."""
        return 1 if self.like else 2


def pool_of(settings: Settings, series: str) -> PoolKey | None:
    """The pool whose prior a series leans on."""
    own = settings.for_series(series)
    if own.like and own.like != series:
        return _like(own.like, own.interval)
    if own.pool is False:
        return None
    clock = f"{own.interval} {own.timezone} {own.offset:.0f}"
    return PoolKey(own.pool or _origin(settings, series), clock)


def lent_pools(settings: Settings) -> dict[str, PoolKey]:
    """For each series that a `like` names, the pool of those that can borrow from it."""
    names = {each.like for each in (settings, *settings.rules) if each.like}
    return {name: _like(name, settings.for_series(name).interval) for name in sorted(names)}


def _like(series: str, interval: str) -> PoolKey:
    return PoolKey(f"like {series}", interval, series)


def _origin(settings: Settings, series: str) -> str:
    for view in settings.views:
        if view.could_name(series):
            return view.name
    for query in settings.prometheus.queries:
        if query.name == series.partition("{")[0]:
            return query.name
    globs = (rule.match for rule in settings.rules)
    return next((glob for glob in globs if fnmatch.fnmatchcase(series, glob)), DEFAULT_POOL)
