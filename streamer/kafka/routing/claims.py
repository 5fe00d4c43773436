"""Noticing that one series comes in on two partitions, whichever workers hold them.

Producers hash keys in different ways, and a key need not be the series' name, so nothing about
a single message tells. Instead each partition announces its new series on a topic that all the
others follow, and whichever had the series first objects.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

import msgspec

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.writer import Outgoing

_NAMES_IN_A_CLAIM = 200


class Claim(msgspec.Struct, array_like=True):
    partition: int
    names: list[str]


_decode = msgspec.msgpack.Decoder(Claim).decode


def encode_claims(partition: int, names: list[str]) -> Iterator[Outgoing]:
    for start in range(0, len(names), _NAMES_IN_A_CLAIM):
        claim = Claim(partition, names[start : start + _NAMES_IN_A_CLAIM])
        yield 0, None, msgspec.msgpack.encode(claim)


def decode_claims(records: Iterable[Message]) -> Iterator[Claim]:
    for record in records:
        try:
            yield _decode(record.value or b"")
        except msgspec.DecodeError:
            continue


def refuse_split(claim: Claim, held: Mapping[int, Collection[str]], topic: str) -> None:
    """`held` gives the series of some partitions."""
    for partition, series in held.items():
        if partition == claim.partition:
            continue
        if name := next((name for name in claim.names if name in series), None):
            raise UserError(
                f"topic {topic} is not keyed by series: {name!r} came in on partitions "
                f"{partition} and {claim.partition}, so each would forecast only a part of it. "
                "Set kafka.repartition = true. To do without that later, key every message by "
                "its series, and have all producers use one partitioner"
            )
