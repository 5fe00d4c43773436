"""All the families, in the one engine that holds the groups, and their stored form."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import Alert
from countcast.streamer.groups.family import Family
from countcast.streamer.groups.mail import ROW, Introduction, Kin, Report
from countcast.streamer.groups.triage import Case
from countcast.streamer.settings.groups import GroupSettings
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

_NAMES_A_RECORD = 100  # Under Kafka's 1 MiB, even with the longest names and labels.
_STATES_A_RECORD = 5000


class _Head(msgspec.Struct, array_like=True):
    kin: Kin
    by: tuple[tuple[str, ...], ...]
    members: int
    closed: int
    serial: int
    wait_s: float
    sources: list[str]


class Home:
    def __init__(self, settings: Callable[[], Settings]) -> None:
        self.families: dict[int, Family] = {}
        self.unclaimed: list[Alert] = []
        """Members' records that no family can rule on, and that so stand as they are."""
        self.dropped: list[str] = []
        """The keys of stored records to delete."""
        self._settings = settings

    def receive(self, report: Report, uptime_s: float) -> None:
        for name in report.forgotten:
            self._forget(name)
        news: dict[Kin, list[Introduction]] = {}
        for each in report.introduced:
            self._forget(each.series, unless=each.kin)
            news.setdefault(each.kin, []).append(each)
        for kin, introductions in news.items():
            if family := self._family(kin):
                family.introduce(introductions)
        rows = np.frombuffer(bytearray(report.rows), ROW)
        for family in self.families.values() if report.names else ():
            members = family.members
            found = map(members.slots.get, report.names, itertools.repeat(-1))
            rows["slot"] = slots = np.fromiter(found, np.int64, len(rows))
            if (ours := (slots >= 0) & ~members.state["forgotten"][slots]).any():
                family.gather(rows.compress(ours), report.wait_s, uptime_s)
        for alert in report.alerts:
            if family := self._of_member(alert.series):
                family.enqueue(alert)
            else:
                self.unclaimed.append(alert)

    def of_group(self, name: str) -> Family | None:
        families = self.families.values()
        with_case = (family for family in families if name in family.triage.cases)
        named = (family for family in families if name in family.members.group_numbers)
        return next(itertools.chain(with_case, named), None)

    @property
    def dirty(self) -> bool:
        changed = (family.unsaved or family.triage.unsaved for family in self.families.values())
        return bool(self.dropped) or any(changed)

    def changes(self) -> Iterator[tuple[str, object | None]]:
        """The keys and bodies of records since the last call. None deletes one."""
        dropped, self.dropped = self.dropped, []
        yield from ((key, None) for key in dropped)
        for number, family in self.families.items():
            if family.unsaved or family.triage.unsaved:
                yield from _records(number, family, family.unsaved, family.triage.unsaved)
        self.forget_changes()

    def forget_changes(self) -> None:
        for family in self.families.values():
            family.unsaved.clear()
            family.triage.unsaved.clear()

    def everything(self) -> Iterator[tuple[str, object | None]]:
        for number, family in self.families.items():
            parts = {("state", 0), *(("members", slot) for slot in family.members.slots.values())}
            parts |= {("rows", key) for key in family.batches}
            parts |= {("queue", key) for key in family.queue}
            yield from _records(number, family, parts, set(family.triage.cases))

    def load(self, keys: list[str], read: Callable[[str, Any], Any], uptime_s: float) -> None:
        """`read` decodes a record as a type. A family whose table has gone is dropped."""
        for number in sorted({int(key.partition("/")[0]) for key in keys}):
            own = [key for key in keys if key.startswith(f"{number}/")]
            head: _Head = read(f"{number}/head", _Head)
            if table := self._table(head.kin):
                self.families[number] = family = self._new(head.kin, table)
                _load(family, head, own, read, uptime_s)
            else:
                self.dropped += own
                queued = (read(key, tuple[int, Alert])[1] for key in own if "/queue/" in key[:30])
                self.unclaimed += [alert for alert in queued if alert.state == "resolved"]

    def _forget(self, name: str, unless: Kin | None = None) -> None:
        for family in self.families.values():
            if name in family.members.slots and family.kin != unless:
                family.forget(name)

    def _of_member(self, name: str) -> Family | None:
        """One whose interval has changed is in two, and its open incident is in the older."""
        found = [family for family in self.families.values() if name in family.members.slots]
        return max(found, key=lambda family: family.claim_on(name), default=None)

    def _family(self, kin: Kin) -> Family | None:
        known = next((family for family in self.families.values() if family.kin == kin), None)
        if known is None and (table := self._table(kin)):
            known = self.families[max(self.families, default=-1) + 1] = self._new(kin, table)
        return known

    def _table(self, kin: Kin) -> GroupSettings | None:
        return next((table for table in self._settings().groups if table.name == kin.table), None)

    def _new(self, kin: Kin, table: GroupSettings) -> Family:
        interval, timezone, offset = kin.edges
        calendar = Calendar(SeriesSettings(interval=interval, timezone=timezone, offset=offset))
        return Family(
            kin,
            table,
            calendar,
            lambda name: self._settings().for_series(name).alerts.severity.plain,
        )


def _records(
    number: int, family: Family, parts: set[tuple[str, int]], cases: set[str]
) -> Iterator[tuple[str, object | None]]:
    members = family.members
    size, sources = len(members.directory), sorted(family.sources)
    position = family.closed, family.serial, family.wait_s
    yield f"{number}/head", _Head(family.kin, members.table.by, size, *position, sources)
    for at in {slot - slot % _NAMES_A_RECORD for kind, slot in parts if kind == "members"}:
        yield f"{number}/members/{at}", members.directory[at : at + _NAMES_A_RECORD]
    for at in range(0, size, _STATES_A_RECORD) if ("state", 0) in parts else ():
        yield f"{number}/state/{at}", members.state[at : at + _STATES_A_RECORD].tobytes()
    for kind, key in parts:
        if kind == "rows":
            rows = family.batches.get(key)
            yield f"{number}/rows/{key}", None if rows is None else rows.tobytes()
        elif kind == "queue":
            yield f"{number}/queue/{key}", family.queue.get(key)
    for name in cases:
        yield f"{number}/case/{name}", family.triage.cases.get(name)


def _load(
    family: Family, head: _Head, keys: list[str], read: Callable[[str, Any], Any], uptime_s: float
) -> None:
    def numbered(kind: str, shape: Any) -> list[tuple[int, Any]]:
        own = sorted((int(rest), key) for key, (_, its, rest) in parts.items() if its == kind)
        return [(number, read(key, shape)) for number, key in own]

    parts = {key: [*key.split("/", 2), ""][:3] for key in keys}
    members = family.members
    family.closed, family.serial = head.closed, head.serial
    family.wait_s, family.sources = head.wait_s, set(head.sources)
    for start, entries in numbered("members", list[tuple[str, dict[str, str]]]):
        for slot, entry in enumerate(entries, start):
            members.place(slot, *entry)
    members.load(b"".join(state for _, state in numbered("state", bytes)), head.by)
    if head.by != members.table.by:
        family.unsaved.add(("state", 0))
    for key, rows in numbered("rows", bytes):
        family.keep(key, np.frombuffer(rows, ROW), uptime_s)
    family.queue.update(numbered("queue", tuple[int, Alert]))
    for name, (_, kind, _) in parts.items():
        if kind == "case":
            family.triage.restore(read(name, Case))
