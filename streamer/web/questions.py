"""What workers ask each other. Each question answers itself from one worker's engines."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import msgspec

from countcast.models.online.pool import MOST_MEMBERS
from countcast.streamer.engine.adjustments.occasions import Evidence
from countcast.streamer.engine.pools import census
from countcast.streamer.engine.pools.census import Candidate, Census
from countcast.streamer.engine.pools.pools import Version
from countcast.streamer.engine.series.series import Series
from countcast.streamer.service.service import Service

_READ_AT_ONCE = 2000


class PoolReport(msgspec.Struct):
    census: Census = msgspec.field(default_factory=Census)
    members: dict[int, int] = {}
    """How many each partition has, if any."""
    version: Version | None = None
    """The newest."""

    def add(self, other: "PoolReport") -> None:
        self.census.add(other.census)
        self.members |= other.members
        self.version = max(filter(None, (self.version, other.version)), default=None)


class Survey(msgspec.Struct):
    partitions: list[int]
    pools: dict[str, PoolReport]


class AskSurvey(msgspec.Struct, tag="survey"):
    async def answer(self, service: Service) -> Survey:
        survey = Survey(list(service.engines), {})
        for number, engine in service.engines.items():
            for id, pool in engine.pools.held.items():
                newest = engine.pools.newest(id)
                own = PoolReport(
                    Census(), {number: len(pool.members)}, newest[0] if newest else None
                )
                survey.pools.setdefault(id, PoolReport()).add(own)
        async for id, some in _sources(service):
            survey.pools.setdefault(id, PoolReport()).census.add(census.census(some))
        return survey


class AskPrior(msgspec.Struct, tag="prior"):
    pool: str
    version: Version

    async def answer(self, service: Service) -> bytes:
        """Empty if it does not have that version."""
        held = filter(None, (each.pools.newest(self.pool) for each in service.engines.values()))
        return next((prior.to_bytes() for version, prior in held if version == self.version), b"")


class AskCandidates(msgspec.Struct, tag="candidates"):
    pool: str
    today: int

    async def answer(self, service: Service) -> list[Candidate]:
        found: list[Candidate] = []
        async for id, some in _sources(service):
            if id == self.pool:
                found = census.best(found + census.candidates(some, self.today))
        return found


class AskMembers(msgspec.Struct, tag="members"):
    pool: str
    names: list[str]

    async def answer(self, service: Service) -> dict[str, bytes]:
        found, wanted = {}, set(self.names[:MOST_MEMBERS])
        async for id, some in _sources(service):
            for series in some if id == self.pool else ():
                if series.name in wanted:
                    found[series.name] = series.model_group.bank.member(series.row).to_bytes()
        return found


Seen = dict[int, list[tuple[str, str, Evidence]]]
"""By partition: the ids of a pool and of an event, and what the one has seen of the other."""


class AskEvidence(msgspec.Struct, tag="evidence"):
    async def answer(self, service: Service) -> Seen:
        found: Seen = {}
        for number, engine in list(service.engines.items()):
            found[number] = []
            for event in [each for each in engine.adjustments.held if each.kind == "learned"]:
                await asyncio.sleep(0)
                for id, pool in engine.pools.held.items():
                    if (evidence := engine.adjustments.pooled(pool, event)).series:
                        found[number].append((id, event.id, evidence))
        return found


QUESTIONS: Any = AskSurvey | AskPrior | AskCandidates | AskMembers | AskEvidence


async def _sources(service: Service) -> AsyncIterator[tuple[str, list[Series]]]:
    """The series that each pool learns from, a slice at a time so that the stream goes on."""
    for engine in list(service.engines.values()):
        for key, everyone in census.sources(engine).items():
            for start in range(0, len(everyone), _READ_AT_ONCE):
                await asyncio.sleep(0)
                some = everyone[start : start + _READ_AT_ONCE]
                yield key.id, [each for each in some if engine.series.get(each.name) is each]
