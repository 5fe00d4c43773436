"""A family's members as arrays, and their sums for one bucket.

Each member holds a part of each of its groups, in proportion to its normal. A group's exposure is
the sum of the parts that are accounted for, so a missing member lowers it and is no drop.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.groups.mail import Introduction
from countcast.streamer.settings.groups import GroupSettings

NEVER = -(2**62)
NO_GROUP = 0
"""Where a member is counted at a level whose labels it lacks."""
_RETENTION = 2 / 3  # Three buckets' memory: little noise, and a new incident soon fills it.
_WHOLE = 0.999  # Parts are single floats, and drift.
_TINY = 1e-6


class Totals(NamedTuple):
    """Of one bucket, for each group that had a member in it."""

    groups: Ints
    counts: Floats
    exposure: Floats
    past: Bools
    unfit: Bools
    factor: Floats
    """What its members' adjustments come to."""


def _layout(levels: int) -> np.dtype:
    return np.dtype(
        [
            ("last", "<i8"),  # The newest bucket that it has reported, in time or not.
            ("excess", "<f4"),  # Its counts over normal, and its normal, as decaying sums.
            ("normal", "<f4"),
            ("parts", "<f4", (levels,)),
            ("side", "i1"),  # 1 if its last count was above its range, and -1 if below.
            ("present", "?"),  # In the last bucket that was added up.
            ("failed", "?"),  # Its last counts were a small part of normal.
            ("forgotten", "?"),
        ]
    )


def _baseline(rows: np.ndarray) -> Floats:
    """Each member's normal without its adjustments."""
    return _short(rows["normal"] / rows["factor"] + _TINY)


def _short(values: Floats) -> Floats:
    """Single floats add up exactly as doubles, so the order in which members report is nothing."""
    return values.astype(np.float32).astype(np.float64)


class Members:
    """A member's slot is its row in every array."""

    def __init__(self, table: GroupSettings) -> None:
        self.table = table
        self.directory: list[tuple[str, dict[str, str]]] = []
        """Each member's name, and the labels that place it."""
        self.slots: dict[str, int] = {}
        self.group_names, self.group_labels = [""], [dict[str, str]()]
        self.group_numbers: dict[str, int] = {}
        self._state = np.zeros(0, _layout(len(table.by)))
        self._groups = np.zeros((0, len(table.by)), np.int64)

    @property
    def state(self) -> np.ndarray:
        return self._state[: len(self.directory)]

    @property
    def groups(self) -> Ints:
        """For each member, the number of its group at each level."""
        return self._groups[: len(self.directory)]

    def introduce(
        self, news: Sequence[Introduction], closed: int, busy: Container[str]
    ) -> list[int]:
        """Gives the slots that changed. A forgotten member keeps its own while it is `busy`."""
        changed, state = [], self.state
        known = [self.slots[each.series] for each in news if each.series in self.slots]
        state["forgotten"][known] = False
        free = np.flatnonzero(state["forgotten"] & (state["last"] <= closed)).tolist()
        free = [slot for slot in free if self.directory[slot][0] not in busy]
        for each in news:
            slot = self.slots.get(each.series)
            if slot is None or self.directory[slot][1] != each.labels:
                slot = slot if slot is not None else free.pop() if free else len(self.directory)
                self.place(slot, each.series, each.labels)
                changed.append(slot)
        return changed

    def place(self, slot: int, name: str, labels: dict[str, str]) -> None:
        """Start a member afresh, in a slot that is taken or is the next."""
        if slot == len(self._state):
            self._state = np.resize(self._state, 2 * slot + 1)
            self._groups = np.resize(self._groups, (2 * slot + 1, len(self.table.by)))
        if slot < len(self.directory):
            del self.slots[self.directory[slot][0]]
        self.directory[slot : slot + 1], self.slots[name] = [(name, labels)], slot
        self._state[slot] = NEVER, 0, 0, 0, 0, False, False, False
        self._groups[slot] = [self._group(level, name, labels) for level in self.table.by]

    def forget(self, name: str) -> None:
        slot = self.slots[name]
        self._state[slot] = self._state["last"][slot], 0, 0, 0, 0, False, False, True

    def load(self, stored: bytes, by: tuple[tuple[str, ...], ...]) -> None:
        """After the directory. If the levels have changed, the parts are dealt out anew."""
        old = np.frombuffer(stored, _layout(len(by)))
        for name in old.dtype.names or ():
            if name != "parts" or by == self.table.by:
                self.state[name] = old[name]

    def by_group(self, values: Floats | Bools, slots: Ints | None = None) -> Floats:
        """Sums of one value for each of these members, or of one for each of their levels."""
        groups = self.groups if slots is None else self.groups.take(slots, axis=0)
        spread = values.ravel() if values.ndim == 2 else values.repeat(groups.shape[1])
        return np.bincount(groups.ravel(), spread, len(self.group_names)).astype(float, copy=False)

    def within(self, group: int) -> Ints:
        return np.flatnonzero((self.groups == group).any(axis=1))

    def add_up(self, rows: np.ndarray, share: bool) -> Totals:
        """Move on by one bucket, given its rows."""
        slots, fit = rows["slot"].astype(np.int64), ~rows["unfit"]
        kept, at = rows.compress(fit), slots[fit]
        reported, present = self.by_group(np.ones(len(rows)), slots), self.by_group(fit, slots)
        count, unfit = self.by_group(kept["count"], at), present == 0
        if share:
            exposure = self.by_group(kept["exposure"], at)
        else:
            exposure, moved = self._exposure(kept, at, count)
            unfit |= moved
        if len(kept) < len(rows):  # With no member that is fit, the sum is shown but not judged.
            count = np.where(present, count, self.by_group(rows["count"], slots))
            given = self.by_group(rows["exposure"], slots) if share else 1.0
            exposure = np.where(present, exposure, given)
        self._remember(kept, at)
        past = 2 * self.by_group(rows["past"], slots) > reported
        reported[NO_GROUP] = 0
        groups = np.flatnonzero(reported)
        columns = count, exposure, past, unfit, self._factor(kept, at)
        return Totals._make([groups, *(column[groups] for column in columns)])

    def _factor(self, rows: np.ndarray, at: Ints) -> Floats:
        if np.all(rows["factor"] == 1):
            return np.ones(len(self.group_names))
        plain = _baseline(rows)
        whole = self.by_group(plain, at)
        added = self.by_group(_short(plain * (rows["factor"] - 1)), at)
        factor: Floats = 1 + added / np.where(whole, whole, 1)
        return factor

    def _exposure(self, rows: np.ndarray, at: Ints, count: Floats) -> tuple[Floats, Bools]:
        """And whether those who stayed have taken over the work of those who have just left."""
        state, weight = self.state, _baseline(rows)
        parts = state["parts"]
        own, normal = parts[at], self.by_group(weight, at)
        # Newcomers get parts on the same scale as the others, until the group is whole.
        held, of_known = self.by_group(own, at), self.by_group(weight * (own[:, 0] > 0), at)
        present = np.where(of_known > 0, held * normal / (of_known + _TINY**2), 1.0)
        absent = np.ones(len(state), np.bool_)
        absent[at] = False
        # To vanish is not to recover: one that had failed is still expected.
        failed = np.flatnonzero(absent & state["failed"])
        owed = self.by_group(parts[failed], failed) if len(failed) else 0.0
        moved = np.zeros(len(count), np.bool_)
        if len(left := np.flatnonzero(absent & state["present"] & ~state["failed"])):
            lost = self.by_group(parts[left], left)
            noise = np.sqrt(self.by_group((rows["most"] - rows["normal"]) ** 2, at))
            excess = count - self.by_group(weight * rows["factor"], at)
            moved = (lost > 0) & (excess > np.maximum(normal * lost / present / 2, noise))
            present += lost * moved
        exposure = present + owed
        exposure[exposure > _WHOLE] = 1.0
        scale = np.minimum(present, 1.0) / (normal + _TINY**2)
        parts[at] = np.maximum(weight[:, None] * scale[self.groups.take(at, axis=0)], _TINY**2)
        return exposure, moved

    def _remember(self, rows: np.ndarray, at: Ints) -> None:
        state, count = self.state, rows["count"]
        excess, normal = state["excess"], state["normal"]
        retention = np.where(state["failed"], 1.0, _RETENTION)
        retention[at] = _RETENTION
        excess *= retention
        normal *= retention
        excess[at] += count - rows["normal"]
        normal[at] += rows["normal"]
        state["present"] = False
        state["present"][at] = True
        state["side"][at] = (count > rows["most"]).astype(np.int8) - (count < rows["least"])
        # A small member's range reaches zero, so its failure takes a few buckets to show.
        lately = -excess[at] > np.maximum(2 / 3 * normal[at], 3 * np.sqrt(normal[at]))
        state["failed"][at] = (count < rows["least"] / 2) | (lately & (2 * count < rows["normal"]))

    def _group(self, level: tuple[str, ...], member: str, labels: dict[str, str]) -> int:
        name = self.table.name_at(level, labels)
        if name is None or name == member:  # As where a query already sums by that level.
            return NO_GROUP
        if name not in self.group_numbers:
            self.group_numbers[name] = len(self.group_names)
            self.group_names.append(name)
            self.group_labels.append({key: labels[key] for key in level})
        return self.group_numbers[name]
