"""Membership of the consumer group, which decides only who should own each partition.

This consumer reads no events and commits no offsets. Safety comes from the transactional ids, so
a partition that stays with its worker goes on through a rebalance with no restore.
"""

import asyncio
import logging
import socket
from collections.abc import Callable
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, errors

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.assignor import Assignor
from countcast.streamer.kafka.client.clients import DEADLINE_S, running
from countcast.streamer.kafka.client.connection import client_arguments
from countcast.streamer.kafka.client.internals import hosts_of
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.settings.schema import Settings

log = logging.getLogger(__name__)

HEARTBEAT_S = 0.5
_REBALANCE_S = 30


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, layout: Layout, url: str, changed: Callable[[], None]) -> None:
        self.settled = asyncio.Event()
        """Clear while `owned` is in doubt."""
        self.owned: list[int] | None = None
        self.peers: list[str] = []
        self.parallel = False
        self._layout = layout
        self._url = url
        self._changed = changed
        self._assignor = Assignor(layout, url)
        self._consumer: Any = None

    async def belong(self) -> None:
        """Until cancelled, when it leaves the group so that the others need not wait."""
        kafka = self._layout.kafka
        self._consumer = AIOKafkaConsumer(
            **client_arguments(kafka),
            group_id=kafka.group,
            enable_auto_commit=False,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(1000 * kafka.session_timeout),
            heartbeat_interval_ms=int(1000 * HEARTBEAT_S),
            rebalance_timeout_ms=1000 * _REBALANCE_S,
        )
        self._consumer.subscribe([self._layout.input], listener=self)
        try:
            async with running(self._consumer):
                while True:
                    # Polling brings out the group's errors, and keeps us from being thought stuck.
                    async with asyncio.timeout(DEADLINE_S):
                        await self._consumer.getmany(timeout_ms=1000)
        except errors.InconsistentGroupProtocolError:
            raise UserError(
                f"group {kafka.group!r} is in use by another program; set kafka.group to a new name"
            ) from None
        except errors.InvalidSessionTimeoutError:
            raise UserError(
                f"Kafka refused a session time-out of {kafka.session_timeout:g} s; set "
                "kafka.session_timeout within the broker's limits, by default 6s to 30m"
            ) from None
        finally:
            self.settled.clear()

    # aiokafka only logs what a listener raises, so these two do nothing that can fail.
    def on_partitions_revoked(self, revoked: object) -> None:
        self.settled.clear()

    def on_partitions_assigned(self, assigned: set[object]) -> None:
        self._consumer.pause(*assigned)
        self.owned, urls = self._assignor.owned, self._assignor.urls
        self.peers = sorted(set(urls) - {self._url})
        log.info("Joined group %s with partitions %s", self._layout.kafka.group, self.owned)
        self.parallel = self._assignor.parallel
        if self._layout.kafka.repartition and not self.parallel:
            log.warning("This worker routes nothing until those of earlier releases have left")
        if urls.count(self._url) > 1:
            log.warning(
                "Several workers are at %s, so the API cannot list all series; "
                "set listen or kafka.advertise to an address that the others can reach",
                self._url,
            )
        self.settled.set()
        self._changed()


def own_url(settings: Settings) -> str:
    """Where the other workers can reach this one. It may block on a name lookup."""
    if settings.kafka.advertise:
        return settings.kafka.advertise
    host, port = settings.address
    if host in ("0.0.0.0", "::"):
        host = _address_towards(settings.kafka.bootstrap)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _address_towards(bootstrap: str | None) -> str:
    for host, port in hosts_of(bootstrap):
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            family, kind, _, _, address = min(found)  # IPv4 first
            # Connecting a datagram socket picks a route and sends nothing.
            with socket.socket(family, kind) as probe:
                probe.connect(address)
                return str(probe.getsockname()[0])
        except OSError:
            continue
    return socket.gethostname()
