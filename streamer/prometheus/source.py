"""Keeps the counters and each query caught up, every one at its own pace."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import aiohttp

from countcast.streamer.clock.interval import Interval
from countcast.streamer.monitoring.outgoing import RequestError, Target
from countcast.streamer.prometheus.client import Client
from countcast.streamer.prometheus.counters import CounterWalk
from countcast.streamer.prometheus.queries import Query
from countcast.streamer.prometheus.sink import Sink, Submit
from countcast.streamer.service import Service
from countcast.streamer.settings.monitoring import QuerySettings

_NO_TIMEOUT = aiohttp.ClientTimeout()  # The client has its own.
_QUESTIONS_AT_ONCE = 4


async def follow(service: Service, submit: Submit) -> None:
    """Run until cancelled, waiting out any failure but a selector that Prometheus refuses."""
    settings, turns = service.settings.prometheus, asyncio.Semaphore(_QUESTIONS_AT_ONCE)

    async def read(query: QuerySettings | None) -> None:
        assert settings.url
        target = Target("prometheus", settings.url, settings.headers, session, service.meters)
        client, sink = Client(target, turns), Sink(service, submit)
        if query is None:
            await _poll(service, target, client, CounterWalk(service, sink, client).catch_up)
        else:
            target.name = f"prometheus for the query {query.name}"
            await _poll(service, target, client, Query(query, service, sink, client).catch_up)

    async with aiohttp.ClientSession(timeout=_NO_TIMEOUT) as session:
        parts = [*settings.queries, *[None] * bool(settings.selector)]
        tasks = [asyncio.create_task(read(part)) for part in parts]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _poll(
    service: Service, target: Target, client: Client, catch_up: Callable[[int], Awaitable[None]]
) -> None:
    while True:
        try:
            # If our clock ran ahead of Prometheus', we would walk past samples still to come.
            await catch_up(min(await client.now_ms(), round(time.time() * 1000)))
        except RequestError as error:
            await target.back_off(error)
        else:
            await asyncio.sleep(_pause_s(service))


def _pause_s(service: Service) -> float:
    """Series that are polled less often than their buckets close would seem stale."""
    intervals = (Interval.parse(each.interval) for each in service.settings.all_series_settings())
    return min(service.settings.prometheus.poll_every, *(each.seconds for each in intervals))
