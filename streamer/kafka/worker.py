"""A worker: it keeps one task running for each partition that the group gives it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from countcast.streamer.kafka.client.connection import DENIED, TRANSIENT, denied, explain
from countcast.streamer.kafka.client.link import Link
from countcast.streamer.kafka.client.topics import TooFewBrokers
from countcast.streamer.kafka.group import HEARTBEAT_S, Group, own_url
from countcast.streamer.kafka.input.preflight import check_backlog
from countcast.streamer.kafka.layout import Layout, partitions_changed, prepare, remade_smaller
from countcast.streamer.kafka.partition import run_partition
from countcast.streamer.kafka.routing.router import router_name, run_router
from countcast.streamer.service.service import Service

log = logging.getLogger(__name__)
T = TypeVar("T")

_RETRY_S = 3 * HEARTBEAT_S
"""Long enough for a fenced worker to learn that it has lost its place, and not fence back."""
_LAST_COMMIT_S = 10


async def run(service: Service, stop: asyncio.Event) -> None:
    """Return after a last commit once `stop` is set. Raises UserError for what must be cured."""
    await _Worker(service, stop).run()


class _Worker:
    def __init__(self, service: Service, stop: asyncio.Event) -> None:
        self._service = service
        self._stop = stop
        self._changed = asyncio.Event()
        self._link = Link(service.settings.kafka, self._changed.set)
        service.schema_registry.changed = self._changed.set
        self._layout: Layout | None = None
        self._group: Group | None = None
        self._chores: list[asyncio.Task[Any]] = []
        self._jobs: dict[int | str, asyncio.Task[None]] = {}
        """The partitions that we own, by number, and their routers, by name."""
        self._routed_partitions = 0
        self._retired_ids: set[str] = set()
        """Those that the events topic had before, which a broker that lags may still give."""
        self._shortage: str | None = None

    async def run(self) -> None:
        self._chores += map(self._spawn, (self._stop.wait(), self._link.watch(), self._join()))
        try:
            while not self._stop.is_set():
                self._changed.clear()
                self._raise_failure()
                await self._reconcile()
                self._service.not_ready = self._why_not_ready()
                await self._changed.wait()
            await self._finish()
        finally:
            self._service.not_ready = "stopping"
            # In this order, so that we leave the group only when we write no more.
            await _cancel(self._jobs.values())
            await _cancel(self._chores)

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self._changed.set())
        return task

    def _raise_failure(self) -> None:
        for task in [*self._chores, *self._jobs.values()]:
            if task.done():
                task.result()

    async def _join(self) -> None:
        settings = self._service.settings
        create = partial(
            prepare, settings.kafka, views=bool(settings.views), groups=bool(settings.groups)
        )
        self._layout = await self._persist("Creating topics", create)
        sample = partial(check_backlog, self._layout, self._service)
        self._shortage = None
        await self._persist("Sampling the events", sample)
        url = await asyncio.to_thread(own_url, settings)
        self._group = Group(self._layout, url, self._changed.set)
        await self._persist("Group membership", self._group.belong)

    async def _persist(self, what: str, attempt: Callable[[], Awaitable[T]]) -> T:
        while True:
            await self._link.up.wait()
            try:
                return await attempt()
            except DENIED as error:
                raise denied(error) from None
            except TooFewBrokers as error:
                if self._shortage != str(error):
                    log.warning("Waiting for brokers: %s", error)
                self._shortage = str(error)
                self._changed.set()
            except TRANSIENT as error:
                log.warning("%s failed, and starts again: %s", what, explain(error))
            await asyncio.sleep(_RETRY_S)

    async def _reconcile(self) -> None:
        layout, group = self._layout, self._group
        if layout is None or group is None or group.owned is None:
            return
        layout = self._layout = await self._follow_topic_id(layout)
        self._follow_partition_count(layout)
        self._service.peers, self._service.partitions = group.peers, layout.partitions
        wanted: list[int | str] = [*group.owned, *self._routers(layout, group)]
        # What they have not committed, the new owner does again.
        await _cancel([self._jobs.pop(name) for name in list(self._jobs) if name not in wanted])
        self._raise_failure()
        for name in wanted:
            if name not in self._jobs or self._jobs[name].done():
                what = f"Partition {name}" if isinstance(name, int) else name.capitalize()
                attempt = partial(self._work_on, name, layout, group)
                self._jobs[name] = self._spawn(self._persist(what, attempt))

    def _sources(self, layout: Layout) -> int:
        return self._routed_partitions or layout.counts[layout.kafka.topics.events]

    def _routers(self, layout: Layout, group: Group) -> dict[str, int]:
        """Ours, each with its partition of the events topic."""
        sources = range(self._sources(layout) if layout.kafka.repartition and group.parallel else 0)
        return {router_name(n): n for n in sources if n % layout.partitions in (group.owned or ())}

    async def _work_on(self, name: int | str, layout: Layout, group: Group) -> None:
        await group.settled.wait()
        routers = self._routers(layout, group)
        if self._stop.is_set() or name not in (*(group.owned or ()), *routers):
            # Starting would fence the rightful owner.
            return
        if isinstance(name, int):
            sources = partial(self._sources, layout)
            await run_partition(self._service, layout, name, self._stop, self._changed.set, sources)
        else:
            await run_router(self._service, layout, routers[name], self._stop)

    async def _follow_topic_id(self, layout: Layout) -> Layout:
        """If the events topic was made again, every job starts anew and finds its offset void."""
        topic, now = layout.kafka.topics.events, self._link.events_id
        before = layout.events_id
        if not (before and now) or now == before or now in self._retired_ids:
            return layout
        if self._link.events_partitions < self._sources(layout):
            raise remade_smaller(topic, self._sources(layout), self._link.events_partitions)
        self._retired_ids.add(before)
        counts = {**layout.counts, topic: self._sources(layout)}
        await _cancel([self._jobs.pop(name) for name in list(self._jobs)])
        return replace(layout, counts=counts, ids={**layout.ids, topic: now})

    def _follow_partition_count(self, layout: Layout) -> None:
        topic, now = layout.kafka.topics.events, self._link.events_partitions
        before = self._sources(layout)
        # A broker that has just started can give a lower count for a moment.
        if now <= before:
            return
        if not layout.kafka.repartition:
            raise partitions_changed(topic, before, now)
        log.info("Topic %s has grown from %d partitions to %d", topic, before, now)
        self._routed_partitions = now

    def _why_not_ready(self) -> str | None:
        if self._link.trouble:
            return self._link.trouble
        if self._service.schema_registry.trouble:
            return self._service.schema_registry.trouble
        if self._shortage:
            return f"waiting for brokers: {self._shortage}"
        if self._group is None or self._group.owned is None:
            return "joining the consumer group"
        if restoring := sorted(set(self._group.owned) - self._service.engines.keys()):
            return f"restoring partitions {', '.join(map(str, restoring))}"
        return None

    async def _finish(self) -> None:
        self._service.not_ready = "stopping"
        working = [
            job
            for name, job in self._jobs.items()
            if isinstance(name, str) or name in self._service.engines
        ]
        if working and self._link.up.is_set():
            _, unfinished = await asyncio.wait(working, timeout=_LAST_COMMIT_S)
            if unfinished:
                log.warning("The last commit did not finish; its events will be read again")


async def _cancel(tasks: Iterable[asyncio.Task[Any]]) -> None:
    cancelled = list(tasks)
    for task in cancelled:
        task.cancel()
    await asyncio.gather(*cancelled, return_exceptions=True)
