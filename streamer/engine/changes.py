"""What has changed in an engine since its last checkpoint."""

from collections import OrderedDict
from collections.abc import Iterable

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.adjustments.adjustments import Adjustments
from countcast.streamer.engine.alerts.budgets import Budgets
from countcast.streamer.engine.alerts.outbox import Outbox
from countcast.streamer.engine.commands.exclusions import Exclusions
from countcast.streamer.engine.pools.pools import Lean, Pools, Version
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.strays import Strays
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.groups.home import Home

_UPTIME_EVERY_S = 60


class Changes:
    def __init__(
        self, registry: SeriesRegistry, watermark: Watermark, outbox: Outbox, exclusions: Exclusions
    ) -> None:
        self.registry, self.watermark, self.outbox = registry, watermark, outbox
        self.exclusions, self.strays = exclusions, Strays(registry, watermark)
        self.pools, self.budgets = Pools(registry), Budgets(registry)
        self.adjustments = Adjustments(exclusions, registry.series)
        self.home = Home(lambda: registry.settings)
        self.departed: list[Series] = []
        """Those removed, until the groups have been told."""
        self.silent: set[Series] = set()
        """Those that have had a "No data" incident since their last bucket."""
        self.outages: dict[str, Alert] = {}
        """The "No data" incident of each source that has one."""
        self.unsaved_outages: set[str] = set()
        self.versions: dict[str, Version] = {}
        """The pools' that are stored."""
        self.priors: dict[int, int | None] = {}
        """Those stored, by id. One out of use has the first journal entry that is free of it."""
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
        self.steps: list[Close | Lean] = []
        """What the models have been through, in order, for the journal."""
        self.unreplayable: set[Series] = set()
        """Those whose model changed in a way that the journal cannot replay."""
        self.deleted: list[str] = []
        """The keys of records to delete."""
        self.credit = 0
        """The bytes that closed buckets have earned towards snapshots."""
        self.terms: dict[str, int] = {}
        self.digest = 0
        """The sum of `terms`, which has one for each stored record."""

    @property
    def dirty(self) -> bool:
        aged = (
            self.registry.series and self.registry.uptime_s > self.saved_uptime_s + _UPTIME_EVERY_S
        )
        changed = self.touched or self.alerted or self.steps or self.deleted or self.outbox.unsaved
        rarer = self.exclusions.unsaved or self.gaps_changed or aged or self.owes_snapshots
        rarer = rarer or self.home.dirty or self.unsaved_outages
        return bool(changed or rarer or self.strays.unsaved or self.pools.changed)

    @property
    def owes_snapshots(self) -> bool:
        return self.credit > 0 and bool(self.uncovered)

    def born(self, series: Series) -> None:
        series.born = self.journal_end
        self.place(series)

    def place(self, series: Series) -> None:
        """A group has no pool's prior: its members have taught it the same already."""
        if not series.is_group:
            self.stepped(self.pools.place([series]))
        self.budgets.place(series)
        series.adjustments = self.adjustments

    def stepped(self, steps: Iterable[Close | Lean]) -> None:
        self.steps += steps

    def changed(self, series: Series) -> None:
        self.touched.add(series)

    def reshaped(self, series: Series) -> None:
        self.unreplayable.add(series)
        self.touched.add(series)

    def removed(self, series: Series) -> None:
        self.strays.forget(series.name)
        self.touched.discard(series)
        self.unreplayable.discard(series)
        self.alerted.discard(series)
        self.uncovered.pop(series, None)
        self.snapshots.discard(series.name)
        self.pools.leave(series)
        self.budgets.leave(series)
        self.silent.discard(series)
        if self.registry.settings.groups:
            self.departed.append(series)
        if self.steps:
            self.steps = [step for step in self.steps if step.series != series.name]
        self.deleted += [f"series/{series.name}", f"model/{series.name}"]
        if series.incidents:
            self.deleted.append(f"incidents/{series.name}")
        if series.plan:
            self.deleted += [f"plan/{index}/{series.name}" for index in series.plan.stored]

    def forget(self) -> None:
        """Drop the pending changes, for a driver that stores nothing."""
        self.steps.clear()
        self.alerted.clear()
        self.home.forget_changes()
        for id in self.pools.unsaved.keys() - self.pools.priors.keys():
            del self.pools.unsaved[id]
        for series in self.touched:
            if series.plan:
                series.plan.unsaved.clear()
