"""What a broker says of a topic."""

from dataclasses import dataclass
from typing import Any

from aiokafka import errors


@dataclass(frozen=True)
class Description:
    brokers: dict[int, str]
    """The address of each broker that the controller takes to be alive."""
    leaders: dict[int, int]
    """Of each partition, or -1. Empty if there is no such topic."""
    topic_id: str | None
    """It changes when a topic is deleted and made again. Brokers before 2.8 give none."""


def description(response: Any) -> Description:
    """Of the answer to `internals.Describe`."""
    answer = response.to_object()
    [topic] = answer["topics"]
    failure = errors.for_code(topic["error_code"])
    if failure not in (errors.NoError, errors.UnknownTopicOrPartitionError):
        raise failure(topic["topic"])
    topic_id = topic.get("topic_id", b"")
    return Description(
        {each["node_id"]: address(each["host"], each["port"]) for each in answer["brokers"]},
        {each["partition"]: each["leader"] for each in topic["partitions"]},
        topic_id.hex() if any(topic_id) else None,
    )


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
