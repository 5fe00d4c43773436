"""Starting aiokafka's clients, and being rid of them even when the broker is gone."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from countcast.streamer.kafka.client.brokers import brokers_at
from countcast.streamer.kafka.client.connection import client_arguments
from countcast.streamer.kafka.client.internals import (
    Connections,
    disconnect,
    is_lost_batch,
    tasks_of,
)
from countcast.streamer.settings.kafka import KafkaSettings

DEADLINE_S = 60
"""For anything asked of a broker. aiokafka itself would retry for ever."""
_GOODBYE_S = 2
T = TypeVar("T")


@contextlib.asynccontextmanager
async def running(client: Any) -> AsyncIterator[Any]:
    """A consumer, a producer or an admin client, started and stopped under deadlines."""
    loop = asyncio.get_running_loop()
    if loop.get_exception_handler() is None:
        loop.set_exception_handler(_ignore_echoes)
    connections = Connections(client)
    brokers = brokers_at(connections.bootstrap)
    connections.start_from(brokers.addresses)
    brokers.clients.add(connections)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await client.start()
        yield client
    finally:
        brokers.clients.remove(connections)
        await _stop(client)


def admin_client(kafka: KafkaSettings) -> contextlib.AbstractAsyncContextManager[Any]:
    return running(AIOKafkaAdminClient(**client_arguments(kafka)))


async def patiently(call: Callable[[], Awaitable[T]]) -> T:
    """The admin client does not retry, and a group's coordinator takes a moment to appear."""
    async with asyncio.timeout(DEADLINE_S):
        while True:
            try:
                return await call()
            except KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(0.1)


def _ignore_echoes(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A client that fails sets its error on every future it has. We report the one we await."""
    error = context.get("exception")
    is_echo = "future" in context and isinstance(error, KafkaError)
    if not (is_echo or is_lost_batch(error)):
        loop.default_exception_handler(context)


async def _stop(client: Any) -> None:
    stop = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
    stopping = asyncio.create_task(stop())
    try:
        await asyncio.wait([stopping], timeout=_GOODBYE_S)
    finally:
        # With no broker, stop() waits on retries that never end, and there is no call to abort.
        tasks = {stopping, *tasks_of(client)}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(disconnect(client), _GOODBYE_S)
