"""The running service: its parts started in order, and stopped by a signal or by a failure."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from countcast.streamer.common.errors import UserError
from countcast.streamer.daemon import reload
from countcast.streamer.embedded.driver import Driver, UnavailableError
from countcast.streamer.embedded.store import Store
from countcast.streamer.events.event import Event, Refusal
from countcast.streamer.notify import sender
from countcast.streamer.prometheus.source import follow
from countcast.streamer.refits import scheduler
from countcast.streamer.refits.evidence import share_evidence
from countcast.streamer.refits.pools import watch
from countcast.streamer.service.service import Service
from countcast.streamer.settings.schema import Settings
from countcast.streamer.warm import warm_stream
from countcast.streamer.web.app import listening

Submit = Callable[[Sequence[Event]], Awaitable[list[Refusal]]]
Source = Callable[[Service, Submit], Coroutine[Any, Any, None]]

_log = logging.getLogger("countcast")


async def serve(
    settings: Settings, *sources: Source, load: Callable[[], Settings] | None = None
) -> None:
    """Run until SIGTERM or SIGINT.

    `sources` feed the embedded daemon, beside HTTP. `load` reads the settings again on SIGHUP.
    """
    if settings.prometheus.url:
        if settings.kafka.bootstrap:
            raise UserError("prometheus.url and Kafka are both set; run one daemon for each source")
        sources = (*sources, follow)
    service, stop = Service(settings), asyncio.Event()
    _on_signal(lambda: os._exit(0))  # Nothing is written yet, and a compiler cannot be stopped.
    hung_up = asyncio.Event()
    if load:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    async with contextlib.AsyncExitStack() as stack:
        driver = None
        if not settings.kafka.bootstrap:
            driver = Driver(service, stack.enter_context(Store(settings.state_dir)))
        await stack.enter_async_context(listening(service, driver))
        _log.info("Listening on http://%s", settings.listen)
        service.not_ready = "loading the model kernels"
        await asyncio.to_thread(warm_stream, settings)
        calm_the_collector()
        if driver:
            await driver.restore()
            _log.info("Ready, with %d series in %s", service.population(), settings.state_dir)
            main = driver.run(stop)
            helpers = [_feed(source, service, driver) for source in sources]
        else:
            from countcast.streamer.kafka import worker

            main, helpers = worker.run(service, stop), []
        _on_signal(stop.set)
        helpers.append(service.meters.watch_loop())
        helpers.append(reload.following(service, "refit", scheduler.run))
        helpers.append(reload.following(service, "notify", sender.run, sender.has_work))
        helpers += watch(service), share_evidence(service)
        if load:
            helpers.append(reload.on_request(service, load, hung_up))
        await _supervise(main, helpers, stop)
    _log.info("Stopped")


def _on_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, action)


def calm_the_collector() -> None:
    """A full collection holds the loop for as long as it takes to visit every object."""
    gc.freeze()
    gc.set_threshold(20_000, 10, 1000)


async def _feed(source: Source, service: Service, driver: Driver) -> None:
    with contextlib.suppress(UnavailableError):  # The driver has stopped, and says why.
        await source(service, driver.submit)


async def _supervise(
    main: Coroutine[Any, Any, None], helpers: list[Coroutine[Any, Any, None]], stop: asyncio.Event
) -> None:
    """Await the driver. If a helper fails, the driver is let finish its commit first."""

    def stop_if_failed(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            stop.set()

    tasks = [asyncio.create_task(helper) for helper in helpers]
    for task in tasks:
        task.add_done_callback(stop_if_failed)
    try:
        await main
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
