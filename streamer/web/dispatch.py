"""Taking a command to the partitions that it concerns, whichever workers have them.

The worker that was asked repeats the request to its peers. Each gives the command to its own
partitions, and reports on those that committed it.
"""

import asyncio
import contextlib
from typing import Self

import msgspec
from aiohttp import web

from countcast.streamer.engine.commands.commands import Command, Outcome, subject
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.service.service import Service
from countcast.streamer.web import peers

COMMIT_WITHIN_S = 30.0
EXCLUSIONS = "/v1/exclusions"


class Report(msgspec.Struct):
    """What some workers said. A partition with no outcome could not be heard from."""

    outcomes: dict[int, Outcome]
    troubles: list[str] = []
    exclusions: dict[str, tuple[Exclusion, set[int]]] = {}
    """In a survey, each exclusion and the partitions that hold it."""

    def add(self, other: Self | peers.Silence) -> None:
        if isinstance(other, peers.Silence):
            self.troubles.append(str(other))
            return
        self.outcomes |= other.outcomes
        self.troubles += other.troubles
        for id, (exclusion, holders) in other.exclusions.items():
            self.exclusions.setdefault(id, (exclusion, set()))[1].update(holders)

    def has(self, outcome: Outcome) -> bool:
        return outcome in self.outcomes.values()

    def doubt(self, service: Service) -> str | None:
        """Why some partition is unaccounted for, if any is."""
        unheard = [number for number in range(service.partitions) if number not in self.outcomes]
        if not (unheard or service.not_ready):
            return None
        return " and ".join(self.troubles) or "a partition is moving between workers"


async def carry_out(service: Service, request: web.Request, command: Command) -> Report:
    def is_settled() -> bool:
        found = report.has(Outcome.DONE) or report.has(Outcome.NO_INCIDENT)
        return found and subject(command) is not None

    report = await _carry_out_here(service, command)
    if is_settled() or not peers.to_ask(service, request):
        return report
    target, body = request.rel_url.raw_path_qs, await request.read()
    timeout_s = COMMIT_WITHIN_S + peers.TIMEOUT_S
    replies = peers.repeat(service, request.method, target, body, Report, timeout_s)
    async with contextlib.aclosing(replies):
        async for reply in replies:
            report.add(reply)
            if is_settled():
                break
    return report


async def survey(service: Service, request: web.Request) -> Report:
    """Which partitions can be reached, and the exclusions that they hold."""
    report = _unready(service) or Report(dict.fromkeys(service.engines, Outcome.DONE))
    for number in report.outcomes:
        for id, exclusion in service.engines[number].exclusions.held.items():
            report.exclusions.setdefault(id, (exclusion, set()))[1].add(number)
    if peers.to_ask(service, request):
        async for reply in peers.repeat(service, "GET", EXCLUSIONS, b"", Report, peers.TIMEOUT_S):
            report.add(reply)
    return report


def _unready(service: Service) -> Report | None:
    return (
        Report({}, [f"a worker is not ready ({service.not_ready})"]) if service.not_ready else None
    )


async def _carry_out_here(service: Service, command: Command) -> Report:
    if unready := _unready(service):
        return unready
    report, name = Report({}), subject(command)

    async def give(number: int) -> None:
        outcome: Outcome | None = None
        if number in service.command_queues:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(COMMIT_WITHIN_S):
                    outcome = await service.command_queues[number].submit(command)
        if outcome is None:
            report.troubles.append(f"partition {number} did not confirm it")
        else:
            report.outcomes[number] = outcome

    concerned = [
        n for n, engine in service.engines.items() if name is None or name in engine.series
    ]
    report.outcomes = dict.fromkeys(service.engines.keys() - concerned, Outcome.ABSENT)
    await asyncio.gather(*map(give, concerned))
    return report
