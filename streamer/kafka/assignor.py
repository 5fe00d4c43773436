"""Sharing partitions among workers, and telling each worker where the others listen."""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from countcast.streamer.kafka.client import internals
from countcast.streamer.kafka.layout import Layout


class _Member(msgspec.Struct):
    url: str
    owned: list[int]
    parallel: bool = False
    """It runs a router for each partition, where earlier releases ran one for all."""


def share(partitions: int, owned: Mapping[str, Iterable[int]]) -> dict[str, list[int]]:
    """Even shares that leave as much as they can where it is, since a move costs a restore."""
    free = set(range(partitions))
    kept: dict[str, list[int]] = {}
    for member in sorted(owned):
        kept[member] = sorted(free.intersection(owned[member]))
        free.difference_update(kept[member])
    least, extra = divmod(partitions, len(kept))
    richest_first = sorted(kept, key=lambda member: -len(kept[member]))
    quotas = {member: least + (rank < extra) for rank, member in enumerate(richest_first)}
    spare = sorted([*free, *(each for m, quota in quotas.items() for each in kept[m][quota:])])
    for member, quota in quotas.items():
        del kept[member][quota:]
        while len(kept[member]) < quota:
            kept[member].append(spare.pop(0))
    return {member: sorted(numbers) for member, numbers in kept.items()}


class Assignor:
    """aiokafka's assignor protocol. The group's leader calls `assign`."""

    name = "countcast"

    def __init__(self, layout: Layout, url: str) -> None:
        self.owned: list[int] = []
        self.urls: list[str] = []
        """Of the workers that own partitions."""
        self.parallel = False
        """Whether every worker can read what parallel routers write."""
        self._layout = layout
        self._url = url

    def metadata(self, topics: Iterable[str]) -> Any:
        member = msgspec.msgpack.encode(_Member(self._url, self.owned, parallel=True))
        return internals.subscription(list(topics), member)

    def assign(self, cluster: object, members: Mapping[str, Any]) -> dict[str, Any]:
        known = {
            name: msgspec.msgpack.decode(metadata.user_data, type=_Member)
            for name, metadata in members.items()
        }
        shares = share(self._layout.partitions, {name: m.owned for name, m in known.items()})
        urls = msgspec.msgpack.encode([known[name].url for name in shares if shares[name]])
        # Version 1 has the same fields. An earlier release, as the leader, always gives 0.
        version = int(all(member.parallel for member in known.values()))
        return {
            name: internals.assignment(version, self._layout.input, numbers, urls)
            for name, numbers in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self.owned = [partition.partition for partition in assignment.partitions()]
        self.parallel = assignment.version >= 1
        self.urls = msgspec.msgpack.decode(assignment.user_data, type=list[str])
