"""Merging several partitions' messages by event time.

On a backlog, one partition can be read hours ahead of another. Passed on as they come, its
events would move the watermark, and the other's would all be rejected as late.
"""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

SETTLE_S = 1.0
"""How long a producer may take between writing to one partition and writing to another."""


class Held(NamedTuple, Generic[T]):
    time_s: float
    written_s: float
    item: T


class Merge(Generic[T]):
    def __init__(self, sources: Iterable[int]) -> None:
        self.queues: dict[int, deque[Held[T]]] = {source: deque() for source in sources}

    def release(self, empty_at_s: Mapping[int, float]) -> Iterator[T]:
        """Yield what nothing unread can precede. Each source keeps its own order.

        `empty_at_s` says when each source was last seen to have nothing more, or -inf.
        """
        heads = [(queue[0].time_s, source) for source, queue in self.queues.items() if queue]
        heapq.heapify(heads)
        dry = [empty_at_s[source] for source, queue in self.queues.items() if not queue]
        known_until_s = min(dry, default=float("inf"))
        while heads:
            source = heads[0][1]
            queue = self.queues[source]
            if queue[0].written_s + SETTLE_S > known_until_s:
                return
            yield queue.popleft().item
            if queue:
                heapq.heapreplace(heads, (queue[0].time_s, source))
            else:
                heapq.heappop(heads)
                known_until_s = min(known_until_s, empty_at_s[source])
