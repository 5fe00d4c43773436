"""Keeps the counters and each query caught up, every one at its own pace."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import NamedTuple

import aiohttp

from countcast.streamer.clock.interval import Interval
from countcast.streamer.engine.commands.commands import Command
from countcast.streamer.monitoring.outgoing import RequestError, Target
from countcast.streamer.prometheus.client import Client
from countcast.streamer.prometheus.counters import CounterWalk
from countcast.streamer.prometheus.queries import Query
from countcast.streamer.prometheus.sink import Sink, Submit
from countcast.streamer.service.service import Service
from countcast.streamer.settings.monitoring import QuerySettings

_NO_TIMEOUT = aiohttp.ClientTimeout()  # The client has its own.
_QUESTIONS_AT_ONCE = 4


class Reader(NamedTuple):
    """Of one query, or of the counters."""

    target: Target
    client: Client
    catch_up: Callable[[int], Awaitable[None]]
    """Reads up to a time in milliseconds. What precedes the first such time is history."""


async def follow(service: Service, submit: Submit) -> None:
    """Run until cancelled, waiting out any failure but a selector that Prometheus refuses."""

    async def tell(command: Command) -> None:
        await service.command_queues[0].submit(command)

    async with readers(service, lambda: Sink(service, submit, tell)) as every:
        tasks = [asyncio.create_task(_poll(service, reader)) for reader in every]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


@contextlib.asynccontextmanager
async def readers(service: Service, new_sink: Callable[[], Sink]) -> AsyncIterator[list[Reader]]:
    settings, turns = service.settings.prometheus, asyncio.Semaphore(_QUESTIONS_AT_ONCE)

    def reader(query: QuerySettings | None) -> Reader:
        assert settings.url
        target = Target("prometheus", settings.url, settings.headers, session, service.meters)
        client = Client(target, turns)
        if query is None:
            return Reader(target, client, CounterWalk(service, new_sink(), client).catch_up)
        target.name = f"prometheus for the query {query.name}"
        return Reader(target, client, Query(query, service, new_sink(), client).catch_up)

    async with aiohttp.ClientSession(timeout=_NO_TIMEOUT) as session:
        yield [reader(part) for part in (*settings.queries, *[None] * bool(settings.selector))]


async def _poll(service: Service, reader: Reader) -> None:
    while True:
        try:
            # If our clock ran ahead of Prometheus', we would walk past samples still to come.
            await reader.catch_up(min(await reader.client.now_ms(), round(time.time() * 1000)))
        except RequestError as error:
            await reader.target.back_off(error)
        else:
            await asyncio.sleep(_pause_s(service))


def _pause_s(service: Service) -> float:
    """Series that are polled less often than their buckets close would seem stale."""
    intervals = (Interval.parse(each.interval) for each in service.settings.all_series_settings())
    return min(service.settings.prometheus.poll_every, *(each.seconds for each in intervals))
