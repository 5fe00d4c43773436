"""Pools in a daemon, where one may span partitions and workers.

Every worker surveys all the partitions now and then, and fetches any prior that is newer than its
own. A pool's refit falls to the worker that has its first partition. Nothing here is stored or
agreed: if two workers both refit a pool, the greater version wins at the next survey.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator

from countcast.models.online.pool import Prior
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.pools.census import Candidate, Census, best
from countcast.streamer.engine.pools.pools import Pool, Version
from countcast.streamer.engine.series.model_group import seed_of
from countcast.streamer.refits.process import (
    REST_AFTER_CRASH_S,
    CrashedError,
    PoolJob,
    RefitProcess,
)
from countcast.streamer.service.service import Service
from countcast.streamer.web.exchange import ask
from countcast.streamer.web.questions import (
    AskCandidates,
    AskMembers,
    AskPrior,
    AskSurvey,
    PoolReport,
    Survey,
)

_log = logging.getLogger("countcast.refits")
_SOONEST_S, _LATEST_S = 1.0, 60.0
_SURVEYED_A_SECOND = 5000  # Series, by all the workers' surveys together: under 1% of a loop.
_PATIENCE_S = 120  # Longer than a rebalance.
_RETRY_S = 600


async def watch(service: Service) -> None:
    """Keep this worker's pools up to date with the other partitions."""
    complete_s, warned = time.monotonic(), False
    while True:
        surveys, silences = await ask(service, AskSurvey(), Survey)
        heard = {number for survey in surveys for number in survey.partitions}
        if complete := len(heard) >= service.partitions:
            complete_s, warned = time.monotonic(), False
        settled = complete or time.monotonic() > complete_s + _PATIENCE_S
        if settled and silences and not (complete or warned):
            warned = True
            _log.warning("Pools learn from only some of their series, since %s.", silences[0])
        await follow(service, surveys, settled)
        rest_s = service.population() * len(surveys) / _SURVEYED_A_SECOND
        await asyncio.sleep(min(max(rest_s, _SOONEST_S), _LATEST_S))


async def follow(service: Service, surveys: list[Survey], settled: bool) -> None:
    """Unless it is `settled`, some partition is missing from the surveys, and may soon be back."""
    reports: dict[str, PoolReport] = {}
    for survey in surveys:
        for id, report in survey.pools.items():
            reports.setdefault(id, PoolReport()).add(report)
    for id, report in reports.items():
        is_current = report.version is None or await _catch_up(service, id, report.version)
        for number, _, pool in _parts(service, id):
            if settled:
                pool.elsewhere = sum(report.members.values()) - report.members.get(number, 0)
            leads = settled and is_current and number == min(report.members, default=None)
            pool.census = report.census if leads else None


def _parts(service: Service, id: str) -> Iterator[tuple[int, Engine, Pool]]:
    engines = service.engines.items()
    return (
        (number, each, each.pools.held[id]) for number, each in engines if id in each.pools.held
    )


def _version(engine: Engine, id: str) -> Version | None:
    return newest[0] if (newest := engine.pools.newest(id)) else None


async def _catch_up(service: Service, id: str, version: Version) -> bool:
    """Says whether every partition here now has that version or a later one."""
    held = [_version(engine, id) for _, engine, _ in _parts(service, id)]
    if all(each and each >= version for each in held):
        return True
    answers, _ = await ask(service, AskPrior(id, version), bytes)
    try:
        _offer(service, id, version, Prior.from_bytes(max(answers, key=len)))
    except ValueError:  # It has been replaced or lost since the survey.
        return False
    return True


def _offer(service: Service, id: str, version: Version, prior: Prior) -> None:
    for _, engine, _ in _parts(service, id):
        engine.pools.offer(id, version, prior)


class DuePools:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._resting_to_s: dict[str, float] = {}

    async def take(self) -> tuple[Engine, Pool]:
        """The next pool to refit, once there is one. The one that has waited longest is first."""
        while True:
            due = [
                (engine, pool)
                for engine in self._service.engines.values()
                for id, pool in engine.pools.held.items()
                if pool.census
                and pool.census.is_due(pool.key, _version(engine, id))
                and self._rests_to_s(pool) <= time.monotonic()
            ]
            if due:
                return min(due, key=lambda each: self._rests_to_s(each[1]))
            await asyncio.sleep(_SOONEST_S / 4)

    async def refit(self, due: tuple[Engine, Pool], process: RefitProcess) -> float:
        """Offer the new prior to this worker's engines, and give the seconds that it took."""
        (engine, pool), service = due, self._service
        limits, id, prior, rest_s = service.settings.refit, pool.key.id, None, _RETRY_S
        try:
            await process.start()
            census, last = pool.census, _version(engine, id)
            members = await self._members(id, census) if census else []
            if census is None or len(members) < pool.key.fewest:
                pool.census = None  # Its series have moved, as the next survey will show.
                return 0.0
            prior, spent_s = await process.refit(PoolJob(members, seed_of(id)), limits.timeout)
            service.meters.seconds.labels("refit").observe(spent_s)
            outcome = "adopted" if prior else "too_little_data"
        except TimeoutError:
            outcome, spent_s = "timed_out", limits.timeout
            _log.warning(
                "The refit of pool %r took over %g s, and was stopped.", pool.name, spent_s
            )
        except CrashedError:
            outcome, spent_s = "crashed", REST_AFTER_CRASH_S * limits.cpu_share
            _log.warning("The refit of pool %r crashed. Its prior is unchanged.", pool.name)
        if prior and census:
            version, rest_s = census.version(prior, last), 0
            _offer(service, id, version, prior)
            _log.info(
                "Pool %r has prior %d, from %d series.", pool.name, version.number, prior.members
            )
        self._resting_to_s[id] = time.monotonic() + rest_s
        service.meters.refits.labels(outcome).inc()
        return spent_s

    def _rests_to_s(self, pool: Pool) -> float:
        return self._resting_to_s.get(pool.key.id, -math.inf)

    async def _members(self, id: str, census: Census) -> list[bytes]:
        lists, _ = await ask(self._service, AskCandidates(id, census.today), list[Candidate])
        names = [each.name for each in best({each for found in lists for each in found})]
        tables, _ = await ask(self._service, AskMembers(id, names), dict[str, bytes])
        members = {name: member for table in tables for name, member in table.items()}
        return [members[name] for name in names if name in members]
