"""What has changed in an engine since its last checkpoint, and the records that say so.

A model is some tens of kilobytes, too much to write for each bucket. Closed buckets go to a
journal instead, and each earns a few hundred bytes towards the snapshot that is most overdue.
So the traffic for a bucket is bounded, and so is the journal that a restore has to replay.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator

from countcast.streamer.engine.exclusions import Exclusions
from countcast.streamer.engine.outbox import Outbox
from countcast.streamer.engine.roster import Roster
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.engine.watermark import Watermark
from countcast.streamer.state.format import Head, Meta, Snapshot, encode

Record = tuple[str, bytes | None]

_EARNED_BYTES = 400
_ENTRY_CLOSES = 350  # Keeps an entry under Kafka's 1 MiB even with the longest names.
_UPTIME_EVERY_S = 60


class Ledger:
    def __init__(
        self, roster: Roster, watermark: Watermark, outbox: Outbox, exclusions: Exclusions
    ) -> None:
        self.roster, self.watermark, self.outbox = roster, watermark, outbox
        self.exclusions = exclusions
        self.touched: set[Series] = set()
        self.alerted: set[Series] = set()
        """Those whose incidents changed. A later release could not find them again by replay."""
        self.gaps_changed = False
        self.setups: set[str] = set()
        """The ids of those that are stored."""
        self.snapshots: set[str] = set()
        """The names of the series that have one stored."""
        self.journal_start = self.journal_end = 0
        self.uncovered: OrderedDict[Series, int] = OrderedDict()
        """For series that are ahead of their snapshot, the first journal entry they need."""
        self.saved_uptime_s = 0.0
        self._closes: list[Close] = []
        self._reshaped: set[Series] = set()
        self._deleted: list[str] = []
        self._credit = 0

    @property
    def dirty(self) -> bool:
        aged = self.roster.series and self.roster.uptime_s > self.saved_uptime_s + _UPTIME_EVERY_S
        changed = (
            self.touched or self.alerted or self._closes or self._deleted or self.outbox.unsaved
        )
        return bool(changed or self.exclusions.unsaved or self.gaps_changed or aged)

    def born(self, series: Series) -> None:
        series.born = self.journal_end

    def stepped(self, closes: list[Close]) -> None:
        self._closes += closes

    def reshaped(self, series: Series) -> None:
        """Its model changed in a way that the journal cannot replay."""
        self._reshaped.add(series)
        self.touched.add(series)

    def removed(self, series: Series) -> None:
        self.touched.discard(series)
        self._reshaped.discard(series)
        self.alerted.discard(series)
        self.uncovered.pop(series, None)
        self.snapshots.discard(series.name)
        if self._closes:
            self._closes = [close for close in self._closes if close.series != series.name]
        self._deleted += [f"series/{series.name}", f"model/{series.name}"]
        if series.incidents:
            self._deleted.append(f"incidents/{series.name}")
        if series.plan:
            self._deleted += [f"plan/{index}/{series.name}" for index in series.plan.stored]

    def forget(self) -> None:
        """Drop the pending changes, for a driver that stores nothing."""
        self._closes.clear()
        self.alerted.clear()
        for series in self.touched:
            if series.plan:
                series.plan.unsaved.clear()

    def checkpoint(self) -> Iterator[Record]:
        deleted, self._deleted = self._deleted, []
        for key in deleted:
            yield key, None
        yield from self._journal()
        yield from self._snapshots()
        touched, self.touched = self.touched, set()
        for series in touched:
            yield from self._head(series)
        while self.alerted:
            series = self.alerted.pop()
            yield f"incidents/{series.name}", encode(series.incidents)
        unsaved, self.outbox.unsaved = self.outbox.unsaved, set()
        for number in sorted(unsaved):
            alert = self.outbox.waiting.get(number)
            yield f"outbox/{number}", encode(alert) if alert else None
        while self.exclusions.unsaved:
            exclusion = self.exclusions.held.get(id := self.exclusions.unsaved.pop())
            yield f"exclusion/{id}", encode(exclusion) if exclusion else None
        if self.gaps_changed:
            self.gaps_changed = False
            yield "gaps", encode(self.watermark.gaps)
        self.saved_uptime_s = self.roster.uptime_s
        meta = Meta(
            self.watermark.newest_s,
            self.roster.uptime_s,
            self.journal_start,
            self.journal_end,
            len(self.roster.series),
            len(self.snapshots),
            len(self.exclusions.held),
            self.watermark.lead,
            self.watermark.leap,
        )
        yield "meta", encode(meta)

    def _journal(self) -> Iterator[Record]:
        closes, self._closes = self._closes, []
        self._credit += _EARNED_BYTES * len(closes)
        for start in range(0, len(closes), _ENTRY_CLOSES):
            entry = closes[start : start + _ENTRY_CLOSES]
            for close in entry:
                series = self.roster.series[close.series]
                self.uncovered.setdefault(series, self.journal_end)
                if series.plan and series.plan.unsaved:
                    self.touched.add(series)
            yield f"journal/{self.journal_end}", encode(entry)
            self.journal_end += 1

    def _snapshots(self) -> Iterator[Record]:
        while self._reshaped or (self._credit > 0 and self.uncovered):
            earned = not self._reshaped
            series = next(iter(self.uncovered)) if earned else self._reshaped.pop()
            self.uncovered.pop(series, None)
            self.snapshots.add(series.name)
            value = encode(snapshot_of(series, self.journal_end))
            # A debt is capped, or a change of settings would let the journal grow for days.
            self._credit = max(self._credit - len(value), -4 * len(value))
            yield f"model/{series.name}", value
        self._credit = min(self._credit, 0)
        needed = next(iter(self.uncovered.values()), self.journal_end)
        for number in range(self.journal_start, needed):
            yield f"journal/{number}", None
        self.journal_start = needed

    def _head(self, series: Series) -> Iterator[Record]:
        setup, plan = series.cohort.setup, series.plan
        if setup.id not in self.setups:
            self.setups.add(setup.id)
            yield f"setup/{setup.id}", encode(setup.described)
        yield f"series/{series.name}", encode(head_of(series))
        while plan and plan.unsaved:
            index = plan.unsaved.pop()
            if index in plan.announced:
                plan.stored.add(index)
                yield f"plan/{index}/{series.name}", encode(plan.announced[index])
            elif index in plan.stored:
                plan.stored.remove(index)
                yield f"plan/{index}/{series.name}", None


def head_of(series: Series) -> Head:
    head = Head(series.cohort.setup.id, series.born, series.heard_s, series.live_from)
    head.open, head.refit, head.labels = series.open, series.refit, series.labels
    head.counter, head.is_counter = series.counter, series.is_counter
    head.verdicts, head.missing_to = series.verdicts, series.missing_to
    head.handling, head.view = series.handling, series.view
    head.share, head.open_exposure = series.share, series.open_exposure
    head.delay, head.pause_s = series.delay, series.pause_s
    if series.history_to is not None or series.own_clock_s > -math.inf:
        head.history = (series.history_to, series.own_clock_s)
    if series.plan:
        head.inputs = (series.plan.names, series.plan.carried)
    return head


def snapshot_of(series: Series, journal_from: int) -> Snapshot:
    return Snapshot(
        journal_from=journal_from,
        covariates=series.cohort.covariates,
        closed=series.closed,
        zeros=series.zeros,
        latest=series.latest,
        incidents=series.incidents,
        model=series.cohort.bank.dump(series.row),
        detector=series.cohort.detector.dump(series.row),
        exposures=series.exposures.dump() if series.exposures else b"",
    )
