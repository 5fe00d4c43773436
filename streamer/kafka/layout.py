"""The topics that a group works with, and how its series are spread over partitions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from aiokafka import TopicPartition, errors

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.clients import admin_client
from countcast.streamer.kafka.client.reader import end_offsets
from countcast.streamer.kafka.client.topics import Catalogue
from countcast.streamer.settings.kafka import KafkaSettings

MOVE_STATE = (
    "stop the workers and, with these settings, run `countcast state export FILE` "
    "and then `countcast state import FILE --replace`"
)

_KAFKA_MESSAGE_BYTES = 1 << 20
# A message at our own limit must still fit once it is wrapped or given headers.
_ROOMY = {"max.message.bytes": 8 << 20}
# Kafka never compacts the open segment, and by default that one holds a week or a gigabyte.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": 64 << 20,
    "segment.ms": 600_000,
    "min.cleanable.dirty.ratio": 0.3,
    "delete.retention.ms": 3_600_000,
}


@dataclass(frozen=True)
class Layout:
    kafka: KafkaSettings
    partitions: int
    """How many engines there are: one for each partition of `input` and of the state topic."""
    counts: Mapping[str, int]
    """The partitions of each topic."""
    rejected_bytes: int
    """The largest message that the rejected topic takes."""
    ids: Mapping[str, str] = field(default_factory=dict)
    """Of the topics in which we keep offsets."""

    @property
    def events_id(self) -> str | None:
        return self.ids.get(self.kafka.topics.events)

    @property
    def input(self) -> str:
        topics = self.kafka.topics
        return topics.repartition if self.kafka.repartition else topics.events

    @property
    def can_split(self) -> bool:
        """Whether the producers could send one series to two engines."""
        return self.partitions > 1 and not self.kafka.repartition


def routing(kafka: KafkaSettings, views: bool, events: int) -> KafkaSettings:
    """Whatever the producers' key, a view's series draw on all the partitions of events."""
    return kafka.model_copy(update={"repartition": True}) if views and events > 1 else kafka


async def prepare(
    kafka: KafkaSettings, *, views: bool = False, groups: bool = False, regrow: bool = False
) -> Layout:
    """Create what is absent. `regrow` is for a caller that will rewrite all the state."""
    topics = kafka.topics
    async with admin_client(kafka) as admin:
        catalogue = Catalogue(admin, kafka)
        events = await catalogue.ensure(topics.events, kafka.partitions)
        kafka = routing(kafka, views, events)
        partitions = await _prepare_state(catalogue, kafka, events, regrow)
        counts = {
            topics.events: events,
            topics.forecasts: await catalogue.ensure(topics.forecasts, partitions),
            topics.alerts: await catalogue.ensure(topics.alerts, partitions),
            topics.rejected: await catalogue.ensure(topics.rejected, partitions, _ROOMY),
        }
        if kafka.repartition:
            await _at_least(catalogue, topics.repartition, partitions)
        elif partitions > 1:
            await catalogue.ensure(topics.claims, 1)
        if groups and partitions > 1:
            await _at_least(catalogue, topics.groups, partitions)
        room = await _largest_message(catalogue, topics.rejected)
        layout = Layout(kafka, partitions, counts, room)
        read = {topics.events, layout.input, *([topics.claims] if layout.can_split else [])}
        return replace(layout, ids=await catalogue.ids(sorted(read)))


async def _at_least(catalogue: Catalogue, topic: str, partitions: int) -> None:
    if await catalogue.ensure(topic, partitions, _ROOMY) < partitions:
        await catalogue.grow(topic, partitions)


def remade_smaller(topic: str, before: int, now: int) -> UserError:
    return UserError(
        f"topic {topic} was deleted and made again with {now} partitions, but the state was kept "
        f"for {before}. Add partitions until it has {before}; or {MOVE_STATE}"
    )


def partitions_changed(topic: str, before: int, now: int) -> UserError:
    return UserError(
        f"topic {topic} has {now} partitions, but the state was kept for {before}, so series have "
        f"moved. Nothing is lost. Either {MOVE_STATE}; or, if events from before the change are "
        "still unread, set kafka.repartition = true and do the same"
    )


def partitions_wanted(kafka: KafkaSettings, events: int, state: int) -> int:
    """The engines for topics with these partition counts, if the state may be laid out anew."""
    return max(events, kafka.partitions, state) if kafka.repartition else events


async def _prepare_state(
    catalogue: Catalogue, kafka: KafkaSettings, events: int, regrow: bool
) -> int:
    topic = kafka.topics.state
    wanted = partitions_wanted(kafka, events, state=0)
    found = await catalogue.ensure(topic, wanted, _COMPACTED)
    await _require_compaction(catalogue, topic)
    if found < wanted and (regrow or await never_written(kafka, topic, found)):
        await catalogue.grow(topic, wanted)
        found = wanted
    if kafka.repartition:
        return found
    if found < events:
        raise partitions_changed(kafka.topics.events, found, events)
    return events


async def _require_compaction(catalogue: Catalogue, topic: str) -> None:
    try:
        policy = (await catalogue.configuration(topic)).get("cleanup.policy", "unknown")
    except errors.TopicAuthorizationFailedError:
        raise UserError(
            f"Kafka denied access to the settings of topic {topic}, which must be checked to be "
            "compacted; grant DescribeConfigs on it"
        ) from None
    if policy != "compact":
        raise UserError(
            f"topic {topic} has cleanup.policy={policy}, so Kafka would delete state that is "
            "still needed; set its cleanup.policy to compact"
        )


async def _largest_message(catalogue: Catalogue, topic: str) -> int:
    try:
        configuration = await catalogue.configuration(topic)
    except errors.TopicAuthorizationFailedError:
        return _KAFKA_MESSAGE_BYTES
    return int(configuration.get("max.message.bytes", _KAFKA_MESSAGE_BYTES))


async def never_written(kafka: KafkaSettings, topic: str, partitions: int) -> bool:
    ends = await end_offsets(kafka, [TopicPartition(topic, n) for n in range(partitions)])
    return not any(ends.values())
