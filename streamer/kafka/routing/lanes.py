"""An engine's partition of the repartition topic, as one lane for each router.

The lanes share a log, but are merged by event time. One that is far ahead of the others is passed
over once it holds enough, and that stretch of the log is read again later. So memory is bounded,
and the position is a cursor for each lane.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.routing.envelope import Envelope, Part, foreign, unseal
from countcast.streamer.kafka.routing.merge import Held, Merge

Cursor = tuple[int, int, int]
"""A router, the offset of its next envelope, and how many parts of that are already counted."""

HELD_BYTES = 4 << 20
_BANKED_IDLE_S = 2.0


class Piece(NamedTuple):
    """A part of an envelope or, after the last of those, its end."""

    source: int
    offset: int
    number: int
    envelope: Envelope
    part: Part | None


@dataclass
class _Lane:
    unread: int
    """The offset from which its records have yet to be taken."""
    counted: int = 0
    """How many parts of the record at that offset were counted before a restart."""
    sizes: deque[int] = field(default_factory=deque)
    held_bytes: int = 0
    empty_at_s: float = -math.inf
    idle_s: float = 0.0


class Lanes:
    def __init__(self, topic: str, offset: int, cursors: Sequence[Cursor], sources: int) -> None:
        """Lanes with no cursor start at `offset`."""
        self._topic = topic
        self._lanes = {source: _Lane(offset) for source in range(sources)}
        self._lanes |= {source: _Lane(at, counted) for source, at, counted in cursors}
        self._merge = Merge[Piece](self._lanes)
        self._begun = bool(cursors)
        self.waiting = 0
        """How many events are held."""

    def widen(self, sources: int) -> None:
        for source in set(range(sources)) - self._lanes.keys():
            self._lanes[source] = _Lane(self.position()[0])
            self._merge.queues[source] = deque()

    @property
    def wanted(self) -> int:
        """The offset to read next: the earliest that a lane with nothing in hand still needs."""
        lanes, queues = self._lanes, self._merge.queues
        hungry = [lane for source, lane in lanes.items() if not queues[source]]
        return min(lane.unread for lane in hungry or lanes.values())

    def position(self) -> tuple[int, list[Cursor]]:
        """Where to read from after a restart, and each lane's cursor once any router has sent."""
        cursors = []
        for source, lane in self._lanes.items():
            queue = self._merge.queues[source]
            at = queue[0].item[1:3] if queue else (lane.unread, lane.counted)
            cursors.append((source, *at))
        return min(cursor[1] for cursor in cursors), cursors if self._begun else []

    def take(self, records: Sequence[Message], start: int, end: int) -> None:
        """These are all the routers' records from offset `start` to just before `end`."""
        sources = [self._source(record) for record in records]
        self._begun |= bool(records)
        self.widen(max(sources, default=-1) + 1)
        open_lanes = {source for source, lane in self._lanes.items() if lane.unread >= start}
        for source, record in zip(sources, records, strict=True):
            lane = self._lanes[source]
            if source not in open_lanes or record.offset < lane.unread:
                continue
            if lane.held_bytes < HELD_BYTES:
                self._hold(source, lane, record)
            else:
                lane.unread = record.offset
                open_lanes.remove(source)
        for lane in map(self._lanes.__getitem__, open_lanes):
            if end > lane.unread:
                lane.unread, lane.counted = end, 0

    def skip_to(self, offset: int, lost: int) -> None:
        """The log no longer has the offset `lost`, and now starts at `offset`."""
        for lane in self._lanes.values():
            if lane.unread < offset or offset < lost:
                lane.unread, lane.counted = offset, 0

    def release(self) -> Iterator[Piece]:
        """What nothing unread can precede, in order of time."""
        lanes = self._lanes
        for piece in self._merge.release({n: lane.empty_at_s for n, lane in lanes.items()}):
            if piece.part is None:
                lane = lanes[piece.source]
                lane.held_bytes -= lane.sizes.popleft()
                # Or one router's long silence would vouch for it after it had stopped.
                lane.idle_s = min(lane.idle_s + piece.envelope.idle_s, _BANKED_IDLE_S)
            else:
                self.waiting -= piece.part.events
            yield piece

    def spend_idle(self) -> float:
        """The further time for which every router has been caught up."""
        idle_s = min(lane.idle_s for lane in self._lanes.values())
        for lane in self._lanes.values():
            lane.idle_s -= idle_s
        return idle_s

    def _source(self, record: Message) -> int:
        if not (record.key and record.key.isdigit() and len(record.key) <= 5):
            raise foreign(record, self._topic)
        return int(record.key)

    def _hold(self, source: int, lane: _Lane, record: Message) -> None:
        envelope = unseal(record, self._topic, Envelope)
        counted = lane.counted if record.offset == lane.unread else 0
        queue = self._merge.queues[source]
        for number, part in enumerate(envelope.parts[counted:], counted):
            piece = Piece(source, record.offset, number, envelope, part)
            queue.append(Held(part.place_s, envelope.read_s, piece))
            self.waiting += part.events
        end = Piece(source, record.offset, len(envelope.parts), envelope, None)
        queue.append(Held(envelope.through_s, envelope.read_s, end))
        lane.sizes.append(len(record.value or b""))
        lane.held_bytes += lane.sizes[-1]
        lane.empty_at_s = max(lane.empty_at_s, envelope.empty_at_s)
        lane.unread, lane.counted = record.offset + 1, 0
