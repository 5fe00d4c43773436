"""An engine's part in groups: it reports on members and, at home, closes the groups' buckets."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from countcast.models.online.bank import Step
from countcast.streamer.common.limits import MAX_COUNT, MAX_EXPOSURE, MIN_EXPOSURE
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.alerts.missing import source_of
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.forecasts.forecaster import Output, sighting
from countcast.streamer.engine.series.closes import Close, CloseQueue, Closes
from countcast.streamer.engine.series.inputs import PLAIN
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.event import Event
from countcast.streamer.groups.family import Family
from countcast.streamer.groups.mail import ROW, UNDECIDED, Introduction, Kin, Mail, Report, Rulings
from countcast.streamer.groups.triage import Told
from countcast.streamer.settings.groups import edges_of

_log = logging.getLogger("countcast.groups")
_ALERTS_A_MESSAGE = 500
_PAST_AT_ONCE = 50  # Buckets. History raises no alerts, so it need not be judged one at a time.


class Grouping:
    def __init__(self, changes: Changes, closes: CloseQueue) -> None:
        self.is_home = self.is_alone = True
        """A driver with several partitions says otherwise, and carries `outgoing` to the others."""
        self.in_order = False
        """The driver gives all its input in time order, and no wall time passes."""
        self.has_ended = False
        """No more input will come, so nothing is worth waiting for."""
        self.outgoing: list[Mail] = []
        self.read_to_s: dict[str, float] = {}
        """For each source that can tell, the time up to which it has given all its buckets."""
        self._changes, self._home, self._closes = changes, changes.home, closes
        self._registry, self._series = changes.registry, changes.registry.series
        self._members: dict[Series, dict[str, str]] = {}
        self._others: dict[Series, dict[str, str]] = {}
        """The labels that each series had when it was found to be a member, or none."""
        self._judging: dict[Family, dict[str, int]] = {}
        """Those with a bucket on its way to the models, and their groups that are unusual."""
        self._readings: dict[Series, tuple[Close, np.void]] = {}
        """Each group's, of the bucket that is being judged."""
        self._warned: set[str] = set()

    @property
    def pending(self) -> bool:
        if self._changes.departed or self._home.unclaimed or self._judging:
            return True
        return any(
            self._is_due(family) or family.has_late_business(self._now_s)
            for family in self._home.families.values()
        )

    def follow_settings(self, alerts: list[Alert]) -> list[Series]:
        """Adds to `alerts` those that need ruling on again. Gives the groups that nothing feeds."""
        self._members.clear()
        self._others.clear()
        settings, orphans = self._registry.settings, []
        for series in self._series.values():
            firing = series.incident
            if series.is_group:
                if not any(table.makes(series.name, series.labels) for table in settings.groups):
                    orphans.append(series)
            elif firing and (
                firing.parent == UNDECIDED
                or (firing.parent and not settings.table_for(series.name))
            ):
                firing.parent = firing.former_severity = None
                alerts.append(firing)
        return orphans

    def receive(self, mail: Mail) -> None:
        if isinstance(mail, Report):
            self._home.receive(mail, self._registry.uptime_s)
            return
        for alert in mail.alerts:
            if (series := self._series.get(alert.series)) and incidents.amend(series, alert):
                self._changes.alerted.add(series)

    def collect(self) -> None:
        """Close the groups' next buckets. Only when no member's is waiting."""
        for family in self._home.families.values():
            for _ in range(0 if family in self._judging else _PAST_AT_ONCE):
                if not (self._is_due(family) and self._close(family)) or family.queue:
                    break

    def route(self, output: Output) -> Told:
        """The records that may be published now, of this output or earlier ones, and pages."""
        told, of_members = Told(), []
        report = self._report(output.steps) if self._registry.settings.groups else Report()
        for alert in output.alerts:
            series = self._series.get(alert.series)
            is_group = series.is_group if series else self._home.of_group(alert.series) is not None
            if is_group and (family := self._home.of_group(alert.series)):
                alert.parent = UNDECIDED
                family.triage.take(alert)
                self._judging.setdefault(family, {})
            elif not is_group and self._registry.settings.table_for(alert.series):
                alert.parent = UNDECIDED
                of_members.append(alert)
            else:
                _publish(alert, told)
        # With its rows, or the home might judge the bucket without them.
        report.alerts = of_members[:_ALERTS_A_MESSAGE]
        self._send(report)
        for start in range(_ALERTS_A_MESSAGE, len(of_members), _ALERTS_A_MESSAGE):
            self._send(Report(alerts=of_members[start : start + _ALERTS_A_MESSAGE]))
        for alert in self._home.unclaimed:
            alert.parent = None
            told.rulings.append(alert)
            _publish(alert, told)
        self._home.unclaimed.clear()
        for family in self._home.families.values():
            if not self._closes:
                self._settle(family)
            family.triage.tell(told)
        if not self._closes:
            self._readings.clear()
        for start in range(0, len(told.rulings), _ALERTS_A_MESSAGE):
            self._send(Rulings(told.rulings[start : start + _ALERTS_A_MESSAGE]))
        return told

    def _send(self, mail: Mail) -> None:
        if isinstance(mail, Rulings):
            self.receive(mail)
            self.outgoing += [] if self.is_alone else [mail]
        elif mail.names or mail.alerts or mail.forgotten or mail.introduced:
            (self.receive if self.is_home else self.outgoing.append)(mail)

    def _report(self, steps: Sequence[tuple[Closes, Step]]) -> Report:
        report, parts = Report(), []
        while self._changes.departed:
            self._members.pop(series := self._changes.departed.pop(), None)
            self._others.pop(series, None)
            report.forgotten += [] if series.is_group else [series.name]
        for closes, step in steps:
            readings, known = step.readings, self._members.get
            strangers = [series for series in closes.members if known(series) is not series.labels]
            if strangers:
                self._sort_out(strangers, report)
                for at, close in closes.of_members([each.is_group for each in closes.members]):
                    self._readings[group := self._series[close.series]] = close, readings[at]
                    self._note(group, readings[at])
                ours = np.array([series in self._members for series in closes.members])
                chosen = np.flatnonzero(ours[closes.member])
                closes, readings = closes[chosen], readings.take(chosen)
            waits = [series.wait_s for series in closes.members if series.wait.delay]
            report.wait_s = max([report.wait_s, *waits])
            names = [series.name for series in closes.members]
            report.names += map(names.__getitem__, closes.member.tolist())
            parts.append(_rows(closes, readings).tobytes())
        report.rows = b"".join(parts)
        return report

    def _sort_out(self, strangers: list[Series], report: Report) -> None:
        """Find which are members, of those that are new or have new labels."""
        for series in strangers:
            if self._others.get(series) is not series.labels:
                self._members.pop(series, None)
                self._others.pop(series, None)
                is_member = self._introduce(series, report)
                (self._members if is_member else self._others)[series] = series.labels

    def _introduce(self, series: Series, report: Report) -> bool:
        """Says whether it is a member."""
        settings = self._registry.settings
        if series.is_group or (table := settings.table_for(series.name)) is None:
            return False
        kin, source = (
            Kin(table.name, edges_of(series.settings), series.share),
            source_of(series, settings),
        )
        report.introduced.append(Introduction(series.name, kin, table.used(series.labels), source))
        report.wait_s = max(report.wait_s, series.wait.least_s)
        return True

    def _note(self, group: Series, reading: np.void) -> None:
        side = int(reading["count"] > reading["most"]) - int(reading["count"] < reading["least"])
        if side and reading["known"] and (family := self._home.of_group(group.name)):
            self._judging.setdefault(family, {})[group.name] = side

    @property
    def _now_s(self) -> float:
        return math.inf if self.has_ended else self._registry.uptime_s

    def _is_due(self, family: Family) -> bool:
        return family.is_due(self._now_s, self.read_to_s, self.in_order and not self.has_ended)

    def _close(self, family: Family) -> bool:
        """Says whether the bucket was history."""
        index, totals = family.add_up()
        self._judging.setdefault(family, {})
        columns = (column.tolist() for column in totals)
        for number, count, exposure, past, unfit, factor in zip(*columns, strict=True):
            group = self._group(family, number)
            if group is None or group.calendar.open_from(index) != index:
                continue
            if group.closed is not None and group.closed >= index:
                continue
            if exposure != 1 or group.plan:
                group.open_exposure[index] = min(max(exposure, MIN_EXPOSURE), MAX_EXPOSURE)
            if not (past or group.live):
                group.live_from = index
            group.heard_s = self._registry.uptime_s
            self._closes.append(close := group.close(index, int(min(count, MAX_COUNT)), past))
            close.excluded, close.factor, close.inputs = unfit, factor, close.inputs.times(factor)
            self._changes.changed(group)
        return bool(totals.past.all())

    def _group(self, family: Family, number: int) -> Series | None:
        members, kin = family.members, family.kin
        name = members.group_names[number]
        group = self._series.get(name)
        setup = group.model_group.setup if group else self._registry.setup_for(name)
        if name in members.slots or (group and not group.is_group):
            return self._leave_out(name, "a series has that name; rename the group")
        if edges_of(setup.settings) != kin.edges:
            cure = "give them the same interval, timezone and offset"
            return self._leave_out(name, f"some members' buckets differ from its own; {cure}")
        if group and group.share != kin.share:
            return self._leave_out(name, "only some of its members are shares; narrow its match")
        if group is None and self._registry.has_room():
            group = self._registry.admit(Event(name, 0.0), setup)
            group.is_group, group.share, group.labels = (
                True,
                kin.share,
                members.group_labels[number],
            )
            self._changes.born(group)
        return group

    def _leave_out(self, name: str, why: str) -> Series | None:
        if why not in self._warned:
            self._warned.add(why)
            _log.warning("The group %r is not summed in full: %s.", name, why)
        return None

    def _settle(self, family: Family) -> None:
        unusual = self._judging.pop(family, None)
        if unusual is None and not family.has_late_business(self._now_s):
            return
        for index, alert in family.ripe_alerts():
            family.triage.take(alert)
            if alert.no_data and alert.state == "firing":
                for name in family.silent_groups(alert.series, index):
                    self._miss(family, self._series.get(name))
        for name, cause in family.triage.common_causes().items():
            if (group := self._series.get(name)) and group in self._readings:
                self._fire_for(cause, group, family)
        family.triage.settle(unusual)

    def _fire_for(self, cause: Alert, group: Series, family: Family) -> None:
        """Open a group's incident on a member's evidence. Its own detector says when it ends."""
        (close, reading), wanted = self._readings[group], group.settings.alerts
        up, seen = (
            cause.direction == "up",
            sighting(group, close, reading, close.count - reading["normal"]),
        )
        if (
            close.muted
            or close.excluded
            or group.incident
            or not wanted.allows(seen.count, seen.normal)
        ):
            return
        if up == (seen.count > seen.normal):
            group.model_group.detector.adopt_incident(group.row, up, close.index)
            family.triage.take(
                incidents.fire(group, seen, up, seen.timestamp, cause.surprise, False)
            )
            self._changes.reshaped(group)
            self._changes.alerted.add(group)

    def _miss(self, family: Family, group: Series | None) -> None:
        """Its members have all stopped, so one page can stand for theirs."""
        if group and group.is_group and group.settings.alerts.on_missing == "fire":
            for alert in incidents.no_data(group):
                self._changes.alerted.add(group)
                self._changes.silent.add(group)
                family.triage.take(alert)


def _standing(series: Series, close: Close) -> tuple[float, float, bool, bool]:
    """A bucket's exposure and factor, and whether it is history or unfit to be added."""
    past = close.muted and (series.live_from is None or close.index < series.live_from)
    in_part = series.kind == "counter" and close.inputs.exposure < close.factor
    unfit = close.excluded or in_part or (close.muted and not past)
    return close.inputs.exposure, close.factor, past, unfit


def _rows(closes: Closes, readings: np.ndarray) -> np.ndarray:
    rows, known, count = np.zeros(len(readings), ROW), readings["known"], readings["count"]
    rows["index"], rows["count"] = readings["index"], count
    rows["exposure"] = rows["factor"] = 1.0
    for name in ("normal", "least", "most"):
        rows[name] = np.where(known, readings[name], count)
    special, inputs = closes.muted | closes.excluded, closes.inputs.tolist()
    if inputs.count(PLAIN) < len(inputs):
        special |= np.array([given.exposure != 1 for given in inputs])
    if len(at := np.flatnonzero(special)):
        some = closes[at]
        standings = map(_standing, map(some.members.__getitem__, some.member.tolist()), some)
        columns = zip(*standings, strict=True)
        for name, column in zip(("exposure", "factor", "past", "unfit"), columns, strict=True):
            rows[name][at] = column
    return rows


def _publish(alert: Alert, told: Told) -> None:
    escalates = alert.state == "firing" and alert.former_severity
    if not escalates:
        told.records.append(alert)
    if not (alert.parent or (escalates and alert.severity == alert.former_severity)):
        told.pages.append(alert)
