"""Measuring the time for which the input is known to have been read to its end."""

import math
import time
from collections.abc import Collection

from aiokafka import TopicPartition

from countcast.streamer.kafka.client.reader import Reader

_LONGEST_WAIT_S = 2.0
_LONGEST_WITH_INPUT_S = 0.25


class IdleClock:
    """It runs in laps, from one answer of the broker that left nothing unread to the next.

    Our downtime is not the user's outage, so a lap with a long wait in it does not count: the
    broker was away, or this process was frozen. Time spent computing does count. A lap in which
    messages came counts for a moment at most, as it may have been spent behind.
    """

    def __init__(self, reader: Reader, partitions: Collection[TopicPartition]) -> None:
        self._reader = reader
        self._partitions = partitions
        self._heard_s = -math.inf
        self._offsets: list[int] = []
        self._mark: tuple[float, float] | None = None
        self._unconfirmed_s = 0.0

    def read(self) -> float:
        """The seconds since it was last read. To be called straight after a poll."""
        reader = self._reader
        heard_s = min(map(reader.heard_s, self._partitions))
        if heard_s == self._heard_s or any(reader.lag(each) != 0 for each in self._partitions):
            return 0.0
        offsets = [reader.offsets[each] for each in self._partitions]
        limit_s = math.inf if offsets == self._offsets else _LONGEST_WITH_INPUT_S
        self._heard_s, self._offsets = heard_s, offsets
        # This answer may have lain in the socket for a while, so the next one vouches for it.
        confirmed_s, self._unconfirmed_s = self._unconfirmed_s, min(self._lap(), limit_s)
        return min(confirmed_s, limit_s)

    def _lap(self) -> float:
        before, self._mark = self._mark, (time.monotonic(), time.thread_time())
        if before is None:
            return 0.0
        wall_s, computing_s = self._mark[0] - before[0], self._mark[1] - before[1]
        return wall_s if wall_s - computing_s < _LONGEST_WAIT_S else 0.0
