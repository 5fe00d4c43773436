"""All that we do with aiokafka's private parts. test_internals.py pins each assumption.

Those are its names with an underscore, its connections and its classes for Kafka's wire protocol.
"""

import asyncio
import contextlib
import sys
import time
import weakref
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from functools import partial
from io import BytesIO
from itertools import islice
from typing import Any

import numpy as np
from aiokafka import TopicPartition
from aiokafka.codec import cramjam, lz4_decode, lz4_encode
from aiokafka.conn import CloseReason, collect_hosts, create_conn
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from aiokafka.errors import KafkaConnectionError, SaslAuthenticationFailed
from aiokafka.partitioner import murmur2
from aiokafka.producer.message_accumulator import MessageBatch
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.metadata import MetadataRequest, MetadataRequest_v4
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch

from countcast.streamer.kafka.client.message import Message

_PARTS = ("_sender", "_message_accumulator", "_fetcher", "_coordinator")
_BOOTSTRAP_S = 10.0
_SHUN_S = 5.0
_SMALL_BATCH_BYTES, _LARGE_BATCH_BYTES = 32 << 10, 1 << 20
_CONSUMER = _LATEST = -1
_READ_UNCOMMITTED = 0
_NO_ID = bytes(16)
_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)


def compress_quickly() -> None:
    """aiokafka has no option for lz4's level. Its own takes eight times as long to save 15%."""
    lz4_encode.__defaults__ = (1,)


def decompress_quickly() -> None:
    """aiokafka grows a buffer for each lz4 batch and then copies it, which takes twice as long."""
    vars(sys.modules[DefaultRecordBatch.__module__])["lz4_decode"] = _lz4_decode


def _lz4_decode(payload: Any) -> Any:
    if len(payload) > _SMALL_BATCH_BYTES:
        room = np.empty(_LARGE_BATCH_BYTES, np.uint8)
        with contextlib.suppress(cramjam.DecompressionError):  # It may only be larger still.
            return room[: cramjam.lz4.decompress_into(payload, room)]
    return lz4_decode(payload)


def java_hash(key: bytes) -> int:
    """The hash by which Java's and aiokafka's producers choose a partition."""
    return int(murmur2(key)) & 0x7FFFFFFF


def subscription(topics: list[str], extra: bytes) -> Any:
    """What a member tells its group's leader."""
    return ConsumerProtocolMemberMetadata(0, topics, extra)


def assignment(version: int, topic: str, numbers: list[int], extra: bytes) -> Any:
    """What a group's leader tells a member."""
    return ConsumerProtocolMemberAssignment(version, [(topic, numbers)], extra)


def network_of(client: Any) -> Any:
    """The AIOKafkaClient that holds the connections of a consumer, producer or admin client."""
    return getattr(client, "client", None) or client._client


def on_metadata(client: Any, call: Callable[[], object]) -> None:
    network_of(client).cluster.add_listener(lambda _: call())


def leader_of(client: Any, partition: TopicPartition) -> int | None:
    """As of the client's last metadata."""
    leader: int | None = network_of(client).cluster.leader_for_partition(partition)
    return leader


async def disconnect(client: Any) -> None:
    await network_of(client).close()


async def ask(client: Any, request: Any, node: int | None = None) -> Any:
    """The whole answer to a request, from that broker or else from any."""
    network = network_of(client)
    if node is None or network.cluster.broker_metadata(node) is None:
        node = network.get_random_node()
    return await network.send(node, request)


def group_offsets_request(group: str, numbers: dict[str, list[int]]) -> Any:
    return OffsetFetchRequest(group, list(numbers.items()))


def end_request(partition: TopicPartition) -> Any:
    """ListOffsets, for the end of a partition with its open transactions."""
    topic, number = partition
    return OffsetRequest(_CONSUMER, _READ_UNCOMMITTED, [(topic, [(number, _LATEST)])])


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


class _Response10(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    _BROKER = Schema(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    _PARTITION = Schema(
        ("error_code", Int16),
        ("partition", Int32),
        ("leader", Int32),
        ("leader_epoch", Int32),
        ("replicas", CompactArray(Int32)),
        ("isr", CompactArray(Int32)),
        ("offline_replicas", CompactArray(Int32)),
        _TAGS,
    )
    _TOPIC = Schema(
        ("error_code", Int16),
        ("topic", _TEXT),
        ("topic_id", _Uuid),
        ("is_internal", Boolean),
        ("partitions", CompactArray(_PARTITION)),
        ("authorized_operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(_BROKER)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(_TOPIC)),
        ("authorized_operations", Int32),
        _TAGS,
    )


class _Request10(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _Response10
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class Describe(Request[MetadataRequest_v4 | _Request10]):  # type: ignore[misc]
    """Metadata up to version 10, the first that gives topic ids. aiokafka stops at 5.

    Unlike the admin client's own call, it never lets the broker create the topic.
    """

    API_KEY = 3

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, version: Any) -> Any:
        if version is _Request10:
            return version([(_NO_ID, self._topic, {})], False, False, False, {})
        return version([self._topic], False)


def hosts_of(addresses: str | None) -> list[tuple[str, int]]:
    """The hosts and ports in a list of bootstrap servers, read as a client reads them."""
    return [(host, port) for host, port, _ in collect_hosts(addresses)]


@contextlib.asynccontextmanager
async def connected(host: str, port: int, **options: Any) -> AsyncIterator[Any]:
    """A bare connection to one broker, whose errors no client hides."""
    connection = await create_conn(host, port, **options)
    try:
        yield connection
    finally:
        connection.close()


async def greet(host: str, port: int, **options: Any) -> None:
    """Return if the broker answers and accepts us, or else raise its own error."""

    async def send(request: object) -> Any:
        async with connected(host, port, **options) as connection:
            return await connection.send(request)

    brokers = (await send(MetadataRequest([]))).brokers
    if not brokers and "sasl_oauth_token_provider" in options:
        # aiokafka takes the refusal of a token for success, and then gets empty answers. The broker
        # gives its verdict only when the client acknowledges that refusal (RFC 7628, 3.2.3).
        answer = await send(SaslAuthenticateRequest(b"\x01"))
        if answer.error_code == SaslAuthenticationFailed.errno:
            raise SaslAuthenticationFailed(answer.error_message)


def tasks_of(client: Any) -> list[asyncio.Task[Any]]:
    """Its background tasks. There is no call to abort them."""
    parts = [part for name in _PARTS if (part := getattr(client, name, None))]

    def owner(task: asyncio.Task[Any]) -> object:
        frame = getattr(task.get_coro(), "cr_frame", None)
        return frame and frame.f_locals.get("self")

    return [task for task in asyncio.all_tasks() if any(owner(task) is part for part in parts)]


def is_lost_batch(error: object) -> bool:
    """When a batch that awaits a retry is failed, aiokafka's own callback cannot find it."""
    return isinstance(error, KeyError) and any(isinstance(a, MessageBatch) for a in error.args)


class Connections:
    """One client's connections, taken in hand before it starts.

    A frozen broker accepts connections and answers nothing. Left alone, aiokafka waits 40 s for
    each request to it, and opens no connection to any other broker while it waits for one.
    """

    def __init__(self, client: Any) -> None:
        self._network = network = network_of(client)
        self.bootstrap: str = network._bootstrap_servers
        self._opening: dict[asyncio.Timeout, int] = {}
        self._shunned_until: dict[int, float] = {}
        self._get_conn, network._get_conn = network._get_conn, self._connect

    def start_from(self, addresses: Iterable[str]) -> None:
        """Have the client try these in order, in place of its bootstrap servers."""
        network, bootstrap = self._network, self._network.bootstrap

        async def try_each() -> None:
            for address in addresses:
                network._bootstrap_servers = address
                with contextlib.suppress(KafkaConnectionError, TimeoutError):
                    async with asyncio.timeout(_BOOTSTRAP_S):
                        await bootstrap()
                    return
            raise KafkaConnectionError(f"no broker of {self.bootstrap} answers")

        network.bootstrap = try_each

    def cut(self, nodes: Collection[int]) -> None:
        """Fail what waits on these brokers, so that the client looks for the new leaders."""
        # Until the client has new metadata, it would go straight back to them.
        self._shunned_until |= dict.fromkeys(nodes, time.monotonic() + _SHUN_S)
        self._network.force_metadata_update()  # An idle client would not ask for minutes.
        for deadline, node in self._opening.items():
            if node in nodes and not deadline.expired():
                deadline.reschedule(0)
        for (node, _), connection in list(self._network._conns.items()):
            if node in nodes:
                connection.close(reason=CloseReason.CONNECTION_BROKEN)

    async def _connect(self, node: int, **options: Any) -> Any:
        if time.monotonic() >= self._shunned_until.get(node, 0.0):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None) as deadline:
                    self._opening[deadline] = node
                    try:
                        return await self._get_conn(node, **options)
                    finally:
                        del self._opening[deadline]
        self._network.force_metadata_update()
        return None


def yield_messages(consumer: Any) -> None:
    """Have a started consumer, and no other, give Messages and pass over empty control batches.

    Building ConsumerRecords is half the cost of `getmany`. Checksums, aborted transactions and
    positions are still aiokafka's own work.
    """
    consumer._fetcher._records = _Fetches()


class _Fetches(dict[TopicPartition, Any]):
    def __setitem__(self, partition: TopicPartition, fetch: Any) -> None:
        if isinstance(fetch, FetchResult):
            fetch.getall = partial(_get_all, weakref.proxy(fetch))
            fetch._partition_records._consumer_record = _message
            fetch._partition_records._contains_abort_marker = _is_abort
        super().__setitem__(partition, fetch)


def _get_all(fetch: Any, max_records: int | None = None) -> list[Message]:
    """aiokafka's `getall`, less its two steps of Python for each record."""
    if not (fetch.check_assignment(fetch._topic_partition) and fetch.has_more()):
        return []
    messages = list(islice(fetch._partition_records._records_iterator, max_records))
    fetch._update_position()
    if len(messages) != max_records:
        fetch._partition_records = None
    return messages


def _message(source: TopicPartition, record: Any) -> Message:
    return Message(
        source.partition, record.offset, record.timestamp, record.key, record.value, record.headers
    )


def _is_abort(control_batch: Any) -> bool:
    """Compaction can leave the batch without its marker (KAFKA-7467), and aiokafka then raises."""
    marker = next(control_batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)
