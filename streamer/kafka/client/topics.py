"""Finding, creating and growing topics."""

import asyncio
import contextlib
import logging
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.clients import DEADLINE_S, admin_client, patiently
from countcast.streamer.kafka.client.connection import (
    DENIED,
    TRANSIENT,
    Unreachable,
    denied,
    explain,
    reach,
)
from countcast.streamer.kafka.client.internals import Describe, ask
from countcast.streamer.kafka.client.metadata import Description, description
from countcast.streamer.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_MOST_REPLICAS = 3
_ESSENTIAL = {"cleanup.policy"}
"""Our other topic settings only tune."""
_REFUSALS = (
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
    errors.PolicyViolationError,
)


class TooFewBrokers(Unreachable):
    """The daemon waits for more, and a command gives up."""


async def ensure_events_topic(kafka: KafkaSettings) -> int:
    """Create the events topic if it is absent, and count its partitions. Raises UserError."""
    await reach(kafka)
    try:
        async with admin_client(kafka) as admin:
            return await Catalogue(admin, kafka).ensure(kafka.topics.events, kafka.partitions)
    except TooFewBrokers:
        raise
    except DENIED as error:
        raise denied(error) from None
    except TRANSIENT as error:
        raise Unreachable(f"Kafka at {kafka.bootstrap}: {explain(error)}") from None


class Catalogue:
    def __init__(self, admin: Any, kafka: KafkaSettings) -> None:
        self._admin = admin
        self._kafka = kafka

    async def partitions(self, topic: str) -> int:
        """0 if there is no such topic."""
        return len((await self._describe(topic)).leaders)

    async def ids(self, topics: Iterable[str]) -> dict[str, str]:
        """Of topics that exist, where the brokers give ids."""
        found = {topic: (await self._await_partitions(topic, 1)).topic_id for topic in topics}
        return {topic: each for topic, each in found.items() if each}

    async def ensure(
        self, topic: str, partitions: int, configuration: Mapping[str, object] | None = None
    ) -> int:
        """Create a topic if it is absent. Returns how many partitions it really has."""
        if found := await self.partitions(topic):
            return found
        await self._create(topic, partitions, {k: str(v) for k, v in (configuration or {}).items()})
        return len((await self._await_partitions(topic, 1)).leaders)

    async def grow(self, topic: str, partitions: int) -> None:
        # Another worker may have been first, or the broker that gave the count may lag.
        with contextlib.suppress(errors.InvalidPartitionsError):
            await self._admin.create_partitions({topic: NewPartitions(partitions)})
        await self._await_partitions(topic, partitions)

    async def configuration(self, topic: str) -> dict[str, str]:
        # The broker that is asked may not yet have heard of a new topic.
        return await patiently(lambda: self._configuration(ConfigResourceType.TOPIC, topic))

    async def _create(self, topic: str, partitions: int, settings: dict[str, str]) -> None:
        # Kafka lists only the brokers that are up, but will place a replica on one that is down.
        replicas = self._kafka.replication or _MOST_REPLICAS
        while True:
            new = NewTopic(topic, partitions, replicas, topic_configs=settings)
            _, code, message = (await self._admin.create_topics([new])).topic_errors[0]
            failure, optional = errors.for_code(code), settings.keys() - _ESSENTIAL
            if failure in (errors.NoError, errors.TopicAlreadyExistsError):
                break
            if failure.retriable:
                raise failure(message)
            if failure is errors.InvalidReplicationFactorError and self._may_lower(replicas):
                replicas = await self._fewer_replicas(topic, replicas)
            elif failure in _REFUSALS and optional:
                refused = {name for name in optional if name in (message or "")} or optional
                names = ", ".join(sorted(refused))
                log.warning("Creating topic %s without %s: Kafka said %r", topic, names, message)
                settings = {name: text for name, text in settings.items() if name not in refused}
            else:
                raise UserError(
                    f"topic {topic} is absent, and cannot be created: {message} Create it as "
                    "docs/kafka.md describes, or check kafka.replication and permissions"
                )
        if failure is errors.NoError and not self._kafka.replication and replicas < _MOST_REPLICAS:
            level = logging.WARNING if replicas > 1 else logging.INFO
            log.log(level, "Created topic %s on only %d broker(s), all there are", topic, replicas)

    def _may_lower(self, replicas: int) -> bool:
        return replicas > 1 and not self._kafka.replication

    async def _fewer_replicas(self, topic: str, refused: int) -> int:
        """One less, unless the brokers' own settings show that more of them are to come."""
        brokers = (await self._describe(topic)).brokers
        try:
            own = await self._configuration(ConfigResourceType.BROKER, str(min(brokers)))
        except (*DENIED, *_REFUSALS):
            own = {}
        hints = ["default.replication.factor", "min.insync.replicas"]
        if len(brokers) > 1:  # On a lone broker, its default of 3 is often left by mistake.
            hints.append("offsets.topic.replication.factor")
        for name in hints:
            if int(own.get(name) or 1) >= refused:
                raise TooFewBrokers(
                    f"topic {topic} needs {refused} brokers, since the cluster has {name}="
                    f"{own[name]}, but finds {len(brokers)}; start the others, or set "
                    "kafka.replication"
                )
        return refused - 1

    async def _configuration(self, kind: Any, name: str) -> dict[str, str]:
        [response] = await self._admin.describe_configs([ConfigResource(kind, name)])
        code, *_, entries = response.resources[0]
        if code:
            raise errors.for_code(code)(name)
        return {key: value for key, value, *_ in entries}

    async def _describe(self, topic: str) -> Description:
        return description(await ask(self._admin, Describe(topic)))

    async def _await_partitions(self, topic: str, least: int) -> Description:
        async with asyncio.timeout(DEADLINE_S):
            while len((found := await self._describe(topic)).leaders) < least:
                await asyncio.sleep(0.05)
        return found
