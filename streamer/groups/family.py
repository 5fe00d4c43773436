"""The members of one `[[groups]]` table: their buckets are gathered, and added up in order."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import Alert
from countcast.streamer.groups.mail import ROW, Introduction, Kin
from countcast.streamer.groups.members import NEVER, Members, Totals
from countcast.streamer.groups.triage import Stage, Triage
from countcast.streamer.settings.groups import GroupSettings

_LEAST_PATIENCE_S = 30  # Long enough for Kafka to give a dead worker's partition to another.
_FAST_CLOCK_S = 120
_MOST_ROWS = 1_000_000
_ROWS_A_RECORD = 5000


@dataclass
class _Gathering:
    heard_s: float
    """The engine's uptime at its latest row."""
    rows: list[np.ndarray] = field(default_factory=list)


class Family:
    def __init__(
        self, kin: Kin, table: GroupSettings, calendar: Calendar, gravest: Callable[[str], str]
    ) -> None:
        self.kin, self.calendar = kin, calendar
        self.members = Members(table)
        self.triage = Triage(self.members, calendar.interval.seconds, gravest)
        self.closed = NEVER
        """The last bucket that was added up. Rows for it and before it are late."""
        self.sources: set[str] = set()
        self.wait_s = 0.0
        self.batches: dict[int, np.ndarray] = {}
        """The rows as they came, until all of a batch's buckets are added up. These are stored."""
        self.queue: dict[int, tuple[int, Alert]] = {}
        """Members' alerts, until their buckets are added up."""
        self.serial = 0
        """The next key of either."""
        self.unsaved: set[tuple[str, int]] = set()
        self._open: dict[int, _Gathering] = {}
        self._order: list[int] = []
        self._spent: list[tuple[int, int]] = []
        self._held = 0
        self._heard_s = -math.inf

    def introduce(self, news: list[Introduction]) -> None:
        busy = self.triage.cases.keys() | {alert.series for _, alert in self.queue.values()}
        changed = self.members.introduce(news, self.closed, busy)
        self.unsaved |= {("members", slot) for slot in changed}
        self.sources |= {each.source for each in news}
        self.unsaved.add(("state", 0))

    def forget(self, name: str) -> None:
        self.members.forget(name)
        self.unsaved.add(("state", 0))

    def gather(self, rows: np.ndarray, wait_s: float, uptime_s: float) -> None:
        self.wait_s, self._heard_s = max(self.wait_s, wait_s), uptime_s
        for start in range(0, len(rows), _ROWS_A_RECORD):
            self.keep(self._next("rows"), rows[start : start + _ROWS_A_RECORD], uptime_s)

    def keep(self, key: int, rows: np.ndarray, uptime_s: float) -> None:
        np.maximum.at(self.members.state["last"], rows["slot"], rows["index"])
        self.batches[key], indices = rows, rows["index"]
        heapq.heappush(self._spent, (newest := int(indices.max()), key))
        parts = [rows]
        if indices.min() < newest:
            rows = rows.take(np.argsort(indices, kind="stable"))
            parts = np.split(rows, np.flatnonzero(np.diff(rows["index"])) + 1)
        for part in parts:
            if (index := int(part["index"][0])) <= self.closed:
                continue
            if index not in self._open:
                self._open[index] = _Gathering(uptime_s)
                heapq.heappush(self._order, index)
            self._open[index].rows.append(part)
            self._open[index].heard_s = uptime_s
            self._held += len(part)

    def enqueue(self, alert: Alert) -> None:
        index = self.calendar.index(datetime.fromisoformat(alert.timestamp).timestamp())
        last = self.members.state["last"][self.members.slots[alert.series]]
        self.queue[self._next("queue")] = min(index, int(last)), alert

    def claim_on(self, member: str) -> tuple[bool, bool]:
        forgotten = self.members.state["forgotten"][self.members.slots[member]]
        return member in self.triage.cases, not forgotten

    def is_due(self, uptime_s: float, read_to_s: dict[str, float], in_order: bool) -> bool:
        """Whether the oldest open bucket has all the rows that it is going to get.

        If the input comes `in_order`, time alone decides, so the answer is exact.
        """
        if not self._order:
            return False
        index, last = self._order[0], self.members.state["last"]
        whole_to_s = min(read_to_s.get(source, -math.inf) for source in self.sources)
        if self._held > _MOST_ROWS or self.calendar.start_s(index + 1) <= whole_to_s:
            return True
        if in_order:
            return bool(last.max() > index + 2)
        quiet_s = uptime_s - self._open[index].heard_s
        if self.closed == NEVER:  # Nobody knows yet who the members are.
            return quiet_s > self.wait_s
        awaited = np.count_nonzero((last >= self.closed) & (last < index))
        # A few that run ahead must not make all the others late.
        is_early = bool(awaited > np.count_nonzero(last >= index))
        return not awaited or quiet_s > self._patience_s(is_early)

    def add_up(self) -> tuple[int, Totals]:
        self.closed = heapq.heappop(self._order)
        rows = np.frombuffer(b"".join(p.tobytes() for p in self._open.pop(self.closed).rows), ROW)
        self._held -= len(rows)
        while self._spent and self._spent[0][0] <= self.closed:
            del self.batches[key := heapq.heappop(self._spent)[1]]
            self.unsaved.add(("rows", key))
        self.unsaved.add(("state", 0))
        return self.closed, self.members.add_up(rows, self.kin.share)

    def has_late_business(self, uptime_s: float) -> bool:
        """Alerts that no coming bucket will bring to a decision."""
        if any(map(self._is_ripe, self.queue.values())):
            return True
        return uptime_s - self._heard_s > self._patience_s(is_early=True) and any(
            case.stage == Stage.WAITING for case in self.triage.undecided.values()
        )

    def ripe_alerts(self) -> Iterator[tuple[int, Alert]]:
        for key in [key for key, entry in self.queue.items() if self._is_ripe(entry)]:
            self.unsaved.add(("queue", key))
            yield self.queue.pop(key)

    def silent_groups(self, member: str, since: int) -> list[str]:
        """Of a member's groups, those in which nobody has reported since about that bucket."""
        members = self.members
        heard = members.by_group(members.state["last"] > since + 1)
        groups = members.groups[members.slots[member]] if member in members.slots else ()
        return [members.group_names[group] for group in groups if not heard[group]]

    def _is_ripe(self, entry: tuple[int, Alert]) -> bool:
        return not self._order or entry[0] < self._order[0]

    def _patience_s(self, is_early: bool) -> float:
        length_s = self.calendar.interval.seconds
        usual_s = max(_LEAST_PATIENCE_S, length_s / 2)
        return self.wait_s + (2 * length_s + _FAST_CLOCK_S if is_early else usual_s)

    def _next(self, kind: str) -> int:
        self.unsaved.add((kind, self.serial))
        self.serial += 1
        return self.serial - 1
