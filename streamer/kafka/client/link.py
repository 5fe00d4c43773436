"""Watching the cluster: whether it answers, which brokers are alive, and the events topic."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.brokers import brokers_at
from countcast.streamer.kafka.client.connection import (
    DENIED,
    TRANSIENT,
    Unreachable,
    client_arguments,
    denied,
    explain,
    reach,
)
from countcast.streamer.kafka.client.internals import Describe, connected, hosts_of
from countcast.streamer.kafka.client.metadata import Description, description
from countcast.streamer.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_EVERY_S = 1.0
_ANSWER_MS = 5000
"""Under the 9 s in which Kafka notices a frozen broker, so that another can tell us of it."""
_REMIND_S = 60.0


class Link:
    def __init__(self, kafka: KafkaSettings, changed: Callable[[], None]) -> None:
        self.up = asyncio.Event()
        self.trouble: str | None = f"connecting to Kafka at {kafka.bootstrap}"
        self.events_partitions = 0
        """0 until it is known."""
        self.events_id: str | None = None
        self._kafka = kafka
        self._brokers = brokers_at(kafka.bootstrap)
        self._answered = False
        self._changed = changed
        self._logged_at = -math.inf

    async def watch(self) -> None:
        """Raises UserError if the broker is there but will not have us."""
        while True:
            self._answered = False
            try:
                await self._follow(await self._first_to_answer())
            except Unreachable as error:
                self._went_down(str(error))
            except DENIED as error:
                raise denied(error) from None
            except TRANSIENT as error:
                if self._answered:
                    continue  # Another broker may do.
                self._went_down(f"Kafka at {self._kafka.bootstrap} was lost: {explain(error)}")
            await asyncio.sleep(_EVERY_S)

    async def _first_to_answer(self) -> str:
        """All are asked at once, since one that is frozen takes long to fail."""

        async def probe(address: str) -> str:
            await reach(self._kafka.model_copy(update={"bootstrap": address}))
            return address

        probes = {each: asyncio.create_task(probe(each)) for each in self._brokers.addresses}
        try:
            for finished in asyncio.as_completed(probes.values()):
                with contextlib.suppress(UserError, *TRANSIENT):
                    return await finished
        finally:
            for task in probes.values():
                task.cancel()
            failures = await asyncio.gather(*probes.values(), return_exceptions=True)
        for failure in failures:
            if isinstance(failure, UserError) and not isinstance(failure, Unreachable):
                raise failure
        # They all failed, so tell of an address that the user knows.
        return probes[str(self._kafka.bootstrap).split(",")[0]].result()

    async def _follow(self, address: str) -> None:
        topic, arguments = self._kafka.topics.events, client_arguments(self._kafka)
        del arguments["bootstrap_servers"]
        arguments["request_timeout_ms"] = _ANSWER_MS
        [(host, port)] = hosts_of(address)
        async with connected(host, port, **arguments) as connection:
            while True:
                found = description(await connection.send(Describe(topic)))
                self._answered = True
                for node in sorted(self._brokers.heard(address, found.brokers)):
                    log.warning("Broker %d has left the cluster", node)
                if self.events_partitions and not found.leaders:
                    self._went_down(
                        f"topic {topic} is gone; create it again, or restart this worker"
                    )
                else:
                    self._came_up(found)
                await asyncio.sleep(_EVERY_S)

    def _came_up(self, events: Description) -> None:
        if self.trouble:
            log.info("Connected to Kafka at %s", self._kafka.bootstrap)
        self.trouble, self._logged_at = None, -math.inf
        self.events_partitions, self.events_id = len(events.leaders), events.topic_id
        self.up.set()
        self._changed()

    def _went_down(self, why: str) -> None:
        self.trouble = f"waiting for a broker: {why}"
        self.up.clear()
        self._changed()
        if time.monotonic() - self._logged_at > _REMIND_S:
            log.warning("Waiting for a broker: %s", why)
            self._logged_at = time.monotonic()
