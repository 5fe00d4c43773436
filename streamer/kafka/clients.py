"""Starting aiokafka's clients, and being rid of them even when the broker is gone."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError
from aiokafka.producer.message_accumulator import MessageBatch

from countcast.streamer.kafka.connection import client_arguments
from countcast.streamer.settings.kafka import KafkaSettings

DEADLINE_S = 60
"""For anything asked of a broker. aiokafka itself would retry for ever."""
_GOODBYE_S = 2
_PARTS = ("_sender", "_message_accumulator", "_fetcher", "_coordinator")


@contextlib.asynccontextmanager
async def running(client: Any) -> AsyncIterator[Any]:
    """A consumer, a producer or an admin client, started and stopped under deadlines."""
    loop = asyncio.get_running_loop()
    if loop.get_exception_handler() is None:
        loop.set_exception_handler(_ignore_echoes)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await client.start()
        yield client
    finally:
        await _stop(client)


def admin_client(kafka: KafkaSettings) -> contextlib.AbstractAsyncContextManager[Any]:
    return running(AIOKafkaAdminClient(**client_arguments(kafka)))


async def patiently(call: Callable[[], Awaitable[Any]]) -> Any:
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
    # When a batch that awaits a retry is failed so, aiokafka's own callback cannot find it.
    is_lost_batch = isinstance(error, KeyError) and any(
        isinstance(each, MessageBatch) for each in error.args
    )
    if not (is_echo or is_lost_batch):
        loop.default_exception_handler(context)


async def _stop(client: Any) -> None:
    stop = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
    network = getattr(client, "client", None) or client._client
    parts = [getattr(client, name, None) for name in _PARTS]
    stopping = asyncio.create_task(stop())
    try:
        await asyncio.wait([stopping], timeout=_GOODBYE_S)
    finally:
        # With no broker, stop() waits on retries that never end, and there is no call to abort.
        tasks = {stopping, *_tasks_of([part for part in parts if part])}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(network.close(), _GOODBYE_S)


def _tasks_of(owners: list[object]) -> list[asyncio.Task[Any]]:
    """The tasks that run a method of any of these objects."""

    def owner(task: asyncio.Task[Any]) -> object:
        frame = getattr(task.get_coro(), "cr_frame", None)
        return frame and frame.f_locals.get("self")

    return [task for task in asyncio.all_tasks() if any(owner(task) is o for o in owners)]
