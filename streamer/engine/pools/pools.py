"""An engine's part of each pool: its own members, and the prior that they lean on.

A prior is an input, like an event. It is made elsewhere and offered. Each series' change of prior
is journaled among its buckets, so that a restore makes the change at the same place.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import msgspec

from countcast.models.online.bank import Bank
from countcast.models.online.pool import Prior
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.settings.pools import PoolKey, pool_of

if TYPE_CHECKING:
    from countcast.streamer.engine.pools.census import Census


class Version(msgspec.Struct, array_like=True, frozen=True, order=True):
    """One refit of a pool. The greater wins, so workers that both made one come to agree."""

    number: int
    prior: int
    days: int
    """The pool's age at the refit,"""
    sources: int
    """how many of its series had finished a day,"""
    today: int
    """and the number of the day that they had reached."""


class Lean(msgspec.Struct, gc=False):
    """A series' change of prior. Zero is none."""

    series: str
    prior: int


@dataclass(eq=False)
class Pool:
    key: PoolKey
    members: dict[Series, None] = field(default_factory=dict)
    """Those of this engine."""
    version: Version | None = None
    elsewhere: int = 0
    """How many members other partitions had, when last heard from."""
    census: "Census | None" = None
    """Of all partitions, if the next refit falls to this engine's worker."""

    @property
    def name(self) -> str:
        return self.key.name

    @property
    def size(self) -> int:
        return len(self.members) + self.elsewhere


class Pools:
    def __init__(self, registry: SeriesRegistry) -> None:
        self._registry = registry
        self.held: dict[str, Pool] = {}
        """By id, those that have a member here."""
        self.priors: dict[int, Prior] = {}
        """Those in use."""
        self.unsaved: dict[int, Prior] = {}
        """Those taken since the last checkpoint, which its journal needs even if they have gone."""
        self.restored: dict[str, Version] = {}
        """Stored versions, until their pools' members have joined."""
        self.offered: dict[str, tuple[Version, Prior]] = {}
        self.changed = False
        """Since the last checkpoint."""

    def offer(self, pool: str, version: Version, prior: Prior) -> None:
        """Safe at any time: it waits for the driver's next call."""
        newest = self.newest(pool)
        if newest is None or version > newest[0]:
            self.offered[pool] = version, prior

    def newest(self, pool: str) -> tuple[Version, Prior] | None:
        version = self.held[pool].version if pool in self.held else None
        return self.offered.get(pool, (version, self.priors[version.prior]) if version else None)

    def take_offers(self) -> list[Lean]:
        leans = []
        while self.offered:
            id, (version, prior) = self.offered.popitem()
            if pool := self.held.get(id):
                pool.version, self.changed = version, True
                self.unsaved[prior.id] = self.priors.setdefault(prior.id, prior)
                leans += self._align(pool.members)
                self.drop_unused()
        return leans

    def place(self, everyone: list[Series]) -> list[Lean]:
        """Put series in the pools that the settings give them, and on those pools' priors."""
        for series in everyone:
            key = pool_of(self._registry.settings, series.name)
            if series.pool and series.pool.key != key:
                self.leave(series)
            if key and not series.pool:
                if key.id not in self.held:
                    self.held[key.id] = Pool(key, version=self.restored.pop(key.id, None))
                series.pool = self.held[key.id]
                series.pool.members[series] = None
        return self._align(everyone)

    def leave(self, series: Series) -> None:
        if pool := series.pool:
            series.pool = None
            del pool.members[series]
            if not pool.members:
                del self.held[pool.key.id]
                if pool.version:
                    self.changed = True
                    self.drop_unused()

    def drop_unused(self) -> None:
        """Only once every series has been placed."""
        self.changed |= bool(self.restored)
        self.restored.clear()
        used = {version.prior for version in self.versions().values()}
        for id in self.priors.keys() - used:
            del self.priors[id]
            self.changed = True
            self.release(id)

    def release(self, prior_id: int) -> None:
        for model_group in self._registry.model_groups():
            model_group.release(prior_id)

    def versions(self) -> dict[str, Version]:
        return self.restored | {id: pool.version for id, pool in self.held.items() if pool.version}

    def _align(self, everyone: Iterable[Series]) -> list[Lean]:
        behind: dict[tuple[ModelGroup, Prior | None], list[Series]] = defaultdict(list)
        for series in everyone:
            version = series.pool and series.pool.version
            wanted = self.priors[version.prior] if version else None
            if series.prior is not wanted:
                series.prior = wanted
                behind[series.model_group, wanted].append(series)
        leans = []
        for (model_group, prior), members in behind.items():
            model_group.lean([series.row for series in members], prior)
            leans += [Lean(series.name, prior.id if prior else 0) for series in members]
        return leans


class Standing(msgspec.Struct):
    """A series' place in its pool."""

    name: str | None
    size: int
    version: int
    leaning: float
    young: bool
    like: str | None

    @property
    def note(self) -> str | None:
        if not self.young:
            return None
        if not self.leaning:
            return "it is young and has no other series to lean on, so this forecast is rough"
        lender = repr(self.like) if self.like else f"the {self.size:,} series of pool {self.name!r}"
        return f"it is young, so this forecast leans on {lender}"


def standing(series: Series, copy: tuple[Bank, int] | None = None) -> Standing:
    """`copy` is a bank and a row to read in place of the series' own."""
    (bank, row), pool = copy or (series.model_group.bank, series.row), series.pool
    leaning, young = bank.leaning(row), bank.is_young(row)
    if pool is None:
        return Standing(None, 1, 0, leaning, young, None)
    number = pool.version.number if pool.version else 0
    return Standing(pool.name, pool.size, number, leaning, young, pool.key.like)
