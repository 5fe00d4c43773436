"""Which of a family's incidents are pages, and which page explains each of the others.

An incident that open pages explain joins one of them. Of the rest, the largest group's goes first,
under the narrowest firing group that explains it, and so on until each has its page.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum

import msgspec
import numpy as np
from msgspec.structs import replace

from countcast.models.arrays import Ints
from countcast.streamer.common.records import RECOVERIES, Alert, Member
from countcast.streamer.groups.members import Members
from countcast.streamer.groups.shares import FAR_WORSE, Shares

_SIDES = {"up": 1, "down": -1}
_TOGETHER = 2  # Buckets. Incidents with one cause fire about this far apart.
_LONGEST_WAIT_S = 600
_GRACE = 3  # Buckets that an incident has to recover in, once its page has.
_NAMED = 3
_FIGURES = ("timestamp", "count", "mean", "low", "high", "excess", "summary")


class Stage(IntEnum):
    WAITING, PAGE, EXPLAINED, ORPHANED = range(4)


class Case(msgspec.Struct, array_like=True):
    """An open incident."""

    alert: Alert
    latest: str
    """The bucket in which it fired, or became plain."""
    change: float
    """How far that bucket was from normal, as a share of it."""
    stage: Stage = Stage.WAITING
    buckets: int = 0
    """How long it has been waiting, or orphaned."""
    published: bool = False


@dataclass
class Told:
    records: list[Alert] = field(default_factory=list)
    """For the alerts topic."""
    pages: list[Alert] = field(default_factory=list)
    rulings: list[Alert] = field(default_factory=list)
    """Every record that has changed since its series made it."""


class Triage:
    def __init__(self, members: Members, interval_s: int, gravest: Callable[[str], str]) -> None:
        """`gravest` gives the severity of a series' plain incidents."""
        self.cases: dict[str, Case] = {}
        self.unsaved: set[str] = set()
        self.undecided: dict[str, Case] = {}
        """Those that are waiting or orphaned."""
        self._members, self._interval_s, self._gravest = members, interval_s, gravest
        self._told = Told()
        self._parents: set[str | None] = set()

    def restore(self, case: Case) -> None:
        self._parents.add(case.alert.parent)
        self.cases[case.alert.series] = case
        if case.stage in (Stage.WAITING, Stage.ORPHANED):
            self.undecided[case.alert.series] = case

    def tell(self, told: Told) -> None:
        """Add all that has been decided since the last call."""
        new, self._told = self._told, Told()
        told.records += new.records
        told.pages += new.pages
        told.rulings += new.rulings

    def take(self, alert: Alert) -> None:
        case = self.cases.get(alert.series)
        if alert.state == "resolved":
            self._resolve(case, alert)
        elif case and case.alert.id == alert.id:
            if alert.plain and not case.alert.plain:
                case.latest, case.change = alert.timestamp, _change(alert)
                self._escalate(case, alert)
                if case.stage == Stage.EXPLAINED:  # Its page may no longer do for it.
                    self._enter(case, Stage.WAITING)
            self._told.rulings += [case.alert] * case.published
        else:
            case = self.cases[alert.series] = Case(
                replace(alert, parent=None, former_severity=None), alert.timestamp, _change(alert)
            )
            self._enter(case, Stage.WAITING)

    def common_causes(self) -> dict[str, Alert]:
        """Groups that are not firing, each with a member's doubtful incident that is part of it.

        A sum keeps the noise that its members share, so its own detector can be the last to fire.
        """
        members, found = self._members, dict[str, Alert]()
        for direction, side in _SIDES.items():
            waiting = [c.alert for c in self._at(Stage.WAITING, direction) if not c.alert.plain]
            shares = Shares(members, side) if waiting else None
            for alert in waiting:
                slot = members.slots.get(alert.series)
                if shares and slot is not None and (group := shares.carrying(slot)):
                    found.setdefault(members.group_names[group], alert)
        return {name: alert for name, alert in found.items() if name not in self.cases}

    def settle(self, unusual: dict[str, int] | None) -> None:
        """`unusual` has the side of each group that is outside its range in a bucket just judged.

        Without it, no further bucket is worth waiting for.
        """
        for direction, side in _SIDES.items():
            if any(case.alert.direction == direction for case in self.undecided.values()):
                shares = Shares(self._members, side)
                if unusual is not None:
                    self._recall_orphans(direction, shares, unusual)
                suspects = [name for name, its in (unusual or {}).items() if its == side]
                self._decide(direction, shares, [n for n in suspects if n not in self.cases])

    def _decide(self, direction: str, shares: Shares, suspects: list[str]) -> None:
        numbers = self._members.group_numbers
        waiting = self._join_pages(self._at(Stage.WAITING, direction), shares)
        held: list[Case] = []
        while groups := [case for case in waiting if case.alert.series in numbers]:
            widest = max(groups, key=lambda case: self._extent(case, shares))
            waiting = [case for case in waiting if case is not widest]
            if self._may_wait(widest, shares, suspects):
                held.append(widest)
                continue
            page = self._narrowest(widest, shares)
            self._page(page, shares)
            if page is not widest:
                self._join(widest, page, shares)
            waiting = self._join_pages([c for c in waiting if c is not page], shares)
        held = self._join_pages([case for case in held if case.stage == Stage.WAITING], shares)
        coming = {slot for case in held for slot in self._slots(case).tolist()}
        for case in waiting:
            is_covered = self._members.slots.get(case.alert.series) in coming
            if is_covered or self._may_wait(case, shares, suspects):
                held.append(case)
            else:
                self._page(case, shares)
        for case in held:
            case.buckets += 1
            self.unsaved.add(case.alert.series)

    def _extent(self, group: Case, shares: Shares) -> tuple[bool, float, str]:
        excess, _, size = shares.totals[:, self._members.group_numbers[group.alert.series]]
        return group.alert.no_data, size if group.alert.no_data else excess, group.alert.series

    def _narrowest(self, widest: Case, shares: Shares) -> Case:
        if widest.alert.no_data:
            return widest
        explaining, names = shares.explaining(self._slots(widest)), self._members.group_names
        found = [
            (shares.totals[2, number], names[number])
            for number in np.flatnonzero(explaining)
            if (case := self.cases.get(names[number]))
            and case.alert.direction == widest.alert.direction
            and case.stage != Stage.PAGE
        ]
        return self.cases[min(found)[1]] if found else widest

    def _may_wait(self, case: Case, shares: Shares, suspects: list[str]) -> bool:
        """Whether a group that would make a better page looks about to fire."""
        if not suspects or case.buckets >= min(_TOGETHER, _LONGEST_WAIT_S // self._interval_s):
            return False
        slots, numbers = self._slots(case), self._members.group_numbers
        narrower = shares.totals[2] < len(slots)
        better = shares.explaining(slots) & (narrower | ~shares.explained_by(slots))
        return bool(better[[numbers[name] for name in suspects]].any())

    def _join_pages(self, waiting: list[Case], shares: Shares) -> list[Case]:
        """Gives those that no open page explains."""
        pages = self._at(Stage.PAGE, waiting[0].alert.direction) if waiting else []
        if not pages:
            return waiting
        members, left = self._members, []
        # For each member, the narrowest page that it is under.
        under, scopes = np.full(len(members.directory), -1), [self._slots(page) for page in pages]
        for place in sorted(range(len(pages)), key=lambda place: -len(scopes[place])):
            under[scopes[place]] = place
        explained = shares.explained_by(np.flatnonzero(under >= 0))
        changes = [
            page.change if page.alert.no_data else shares.change(scope)
            for page, scope in zip(pages, scopes, strict=True)
        ]
        for case in waiting:
            slots, number = self._slots(case), members.group_numbers.get(case.alert.series)
            places = under[slots][under[slots] >= 0]
            if len(places) and (number is None or explained[number]):
                place = int(np.bincount(places).argmax())
                if not self._is_news(case, pages[place], changes[place], shares):
                    self._join(case, pages[place], shares)
                    continue
            left.append(case)
        return left

    def _is_news(self, case: Case, page: Case, its_change: float, shares: Shares) -> bool:
        """A plain failure in the middle of a mild incident is, unless it is that one's cause."""
        apart = datetime.fromisoformat(case.latest) - datetime.fromisoformat(page.alert.since)
        if not case.alert.plain or apart.total_seconds() <= _TOGETHER * self._interval_s:
            return False
        number = self._members.group_numbers.get(page.alert.series)
        return case.change > FAR_WORSE * its_change and (
            number is None or not shares.explained_by(self._slots(case))[number]
        )

    def _recall_orphans(self, direction: str, shares: Shares, unusual: dict[str, int]) -> None:
        """One that goes on after its page has recovered needs another."""
        for case in self._at(Stage.ORPHANED, direction):
            alert, slots = case.alert, self._slots(case)
            if case.buckets < _GRACE:
                case.buckets += 1
                self.unsaved.add(alert.series)
                continue
            side = unusual.get(alert.series, 0)
            if alert.series not in self._members.group_numbers and len(slots):
                state = self._members.state[slots[0]]
                # The traffic of one that dropped and vanished is back, if its group's is.
                side = state["side"] * (state["present"] or direction == "up")
            goes_on = side == _SIDES[direction] and shares.change(slots) > case.change / 2
            if goes_on and (alert.plain or shares.is_clear(slots)):
                self._enter(case, Stage.WAITING)

    def _page(self, case: Case, shares: Shares) -> None:
        case.alert = replace(case.alert, parent=None)
        if members := self._list_members(case, shares):
            words = _in_words(members, shares.stands_out(members[0].series, self._slots(case)))
            case.alert = replace(case.alert, summary=f"{case.alert.summary} {words}")
        self._enter(case, Stage.PAGE)
        self._publish(case)
        self._told.pages.append(case.alert)

    def _join(self, case: Case, page: Case, shares: Shares) -> None:
        case.alert = replace(case.alert, parent=page.alert.series)
        self._parents.add(page.alert.series)
        self._list_members(case, shares)
        self._enter(case, Stage.EXPLAINED)
        if case.published:
            self._told.rulings.append(case.alert)
        else:
            self._publish(case)
        if case.alert.plain:
            self._escalate(page, replace(page.alert, timestamp=case.latest))

    def _list_members(self, case: Case, shares: Shares) -> list[Member] | None:
        if case.alert.series in self._members.group_numbers and not case.alert.no_data:
            case.alert = replace(case.alert, members=shares.largest(self._slots(case)))
        return case.alert.members

    def _publish(self, case: Case) -> None:
        case.published = True
        self._told.records.append(case.alert)
        self._told.rulings.append(case.alert)

    def _escalate(self, case: Case, now: Alert) -> None:
        """A page is as grave as the gravest incident under it. `now` has its latest figures."""
        old = case.alert
        if old.plain:
            return
        new = replace(old, plain=True, severity=self._gravest(old.series))
        if any(old is page for page in self._told.pages):  # Nobody has heard of it yet.
            for told in (self._told.records, self._told.pages):
                told[:] = [new if each is old else each for each in told]
        elif case.stage == Stage.PAGE and new.severity != old.severity:
            new.former_severity = old.severity
            self._told.pages.append(replace(new, **{name: getattr(now, name) for name in _FIGURES}))
        case.alert = new
        self.unsaved.add(old.series)
        if case.published:
            self._told.rulings.append(new)

    def _resolve(self, case: Case | None, alert: Alert) -> None:
        if case and not case.published:
            self.settle(None)
        alert = replace(alert, parent=alert.parent or None)
        if case:
            kept = ("plain", "severity", "parent", "members", "former_severity")
            alert = replace(alert, **{name: getattr(case.alert, name) for name in kept})
            del self.cases[alert.series]
            self.undecided.pop(alert.series, None)
            self.unsaved.add(alert.series)
        self._told.records.append(alert)
        self._told.rulings.append(alert)
        if alert.parent is None:
            self._told.pages.append(alert)
        if alert.series in self._parents and alert.summary.startswith(RECOVERIES):
            self._parents.remove(alert.series)
            for child in self.cases.values():
                if child.alert.parent == alert.series:
                    self._enter(child, Stage.ORPHANED)

    def _enter(self, case: Case, stage: Stage) -> None:
        name, case.stage, case.buckets = case.alert.series, stage, 0
        self.unsaved.add(name)
        if stage in (Stage.WAITING, Stage.ORPHANED):
            self.undecided[name] = case
        else:
            self.undecided.pop(name, None)

    def _at(self, stage: Stage, direction: str) -> list[Case]:
        among: Iterable[Case] = (self.cases if stage == Stage.PAGE else self.undecided).values()
        found = [c for c in among if c.stage == stage and c.alert.direction == direction]
        return sorted(found, key=lambda case: case.alert.series)

    def _slots(self, case: Case) -> Ints:
        members, name = self._members, case.alert.series
        if name in members.group_numbers:
            return members.within(members.group_numbers[name])
        return np.array([members.slots[name]] if name in members.slots else [], np.int64)


def _change(alert: Alert) -> float:
    return 1.0 if alert.no_data else abs(alert.count - alert.mean) / max(alert.mean, 1e-9)


def _in_words(members: list[Member], first_stands_out: bool) -> str:
    if first_stands_out:
        return f"Most of it is {members[0].series} ({members[0].share:.0%})."
    named = (f"{each.series} ({each.share:.0%})" for each in members[:_NAMED])
    return f"The largest shares: {', '.join(named)}."
