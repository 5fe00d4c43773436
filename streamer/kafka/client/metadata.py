"""The Metadata request up to version 10, the first that gives topic ids. aiokafka stops at 5."""

from dataclasses import dataclass
from io import BytesIO
from typing import Any

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)

_NO_ID = bytes(16)
_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)


@dataclass(frozen=True)
class Description:
    brokers: dict[int, str]
    """The address of each broker that the controller takes to be alive."""
    leaders: dict[int, int]
    """Of each partition, or -1. Empty if there is no such topic."""
    topic_id: str | None
    """It changes when a topic is deleted and made again. Brokers before 2.8 give none."""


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
    """Unlike the admin client's own call, it never lets the broker create the topic."""

    API_KEY = 3

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, version: Any) -> Any:
        if version is _Request10:
            return version([(_NO_ID, self._topic, {})], False, False, False, {})
        return version([self._topic], False)


def description(response: Any) -> Description:
    """Of the answer to `Describe`."""
    answer = response.to_object()
    [topic] = answer["topics"]
    failure = errors.for_code(topic["error_code"])
    if failure not in (errors.NoError, errors.UnknownTopicOrPartitionError):
        raise failure(topic["topic"])
    topic_id = topic.get("topic_id", _NO_ID)
    return Description(
        {each["node_id"]: address(each["host"], each["port"]) for each in answer["brokers"]},
        {each["partition"]: each["leader"] for each in topic["partitions"]},
        None if topic_id == _NO_ID else topic_id.hex(),
    )


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
