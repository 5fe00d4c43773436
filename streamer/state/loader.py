"""Series into a registry, each from its head, its setup and its snapshot."""

from typing import Any

from pydantic import ValidationError

from countcast.streamer.engine.series.inputs import Plan
from countcast.streamer.engine.series.model_group import ModelGroup, Setup
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.series.shares import Exposures
from countcast.streamer.settings.series import SeriesSettings
from countcast.streamer.state.format import Head, Snapshot, damaged, decode
from countcast.streamer.state.preload import Placed
from countcast.streamer.state.upgrade import Upgrade


class Loader:
    """Takes records in any order. Snapshots are large, so each is loaded as soon as it can be."""

    def __init__(self, registry: SeriesRegistry, placed: dict[str, Placed] | None = None) -> None:
        self.upgrade = Upgrade()
        self.setups: dict[str, Setup] = {}
        self.snapshots: set[str] = set()
        self.journal_from: dict[str, int] = {}
        """The first journal entry that applies to each series that is loaded."""
        self.waiting: dict[str, Head] = {}
        self._models: dict[str, bytes] = {}
        self._registry, self._placed = registry, placed or {}

    def take(self, kind: str, name: str, value: bytes) -> None:
        if kind == "setup":
            self.setups[name] = _setup(name, value)
        elif kind == "series":
            self.waiting[name] = decode(f"series/{name}", value, Head)
        else:
            self.snapshots.add(name)
            self._models[name] = value
            if name in self.waiting and self.waiting[name].setup in self.setups:
                self.load(name)

    def load(self, name: str) -> None:
        """Add a waiting series to the registry. With no snapshot, it starts from its birth."""
        head, model = self.waiting.pop(name), self._models.pop(name, None)
        if head.setup not in self.setups:
            raise damaged(f"setup/{head.setup}", "it is missing")
        current = self._registry.setup_for(name)
        setup = current if current.id == self.setups[head.setup].id else self.setups[head.setup]
        if model is None:
            model_group = setup.model_group(len(setup.settings.covariates or ()))
            series, journal_from = Series(name, model_group, model_group.add(name)), head.born
        else:
            placed = self._place(name, setup, model)
            series, journal_from = _from_snapshot(name, *placed), placed.snapshot.journal_from
        _follow_head(series, head)
        if head.view:
            self._registry.join_view(series, head.view)
        self._registry.series[name], self.journal_from[name] = series, journal_from

    def check_none_is_left(self) -> None:
        """Once all series are loaded, each snapshot must have found its own."""
        for name, value in self._models.items():
            if name not in self._placed:
                decode(f"model/{name}", value, object)
            raise damaged(f"model/{name}", "its series is missing")

    def _place(self, name: str, setup: Setup, value: bytes) -> Placed:
        key, placed = f"model/{name}", self._placed.pop(name, None)
        if placed and placed.model_group.setup is setup:
            placed.model_group.follow_holidays(placed.row)
            return placed
        snapshot = placed.withdraw() if placed else decode(key, value, Snapshot)
        model_group = setup.model_group(snapshot.covariates)
        try:
            if snapshot.judge is None:
                row, _ = model_group.load(snapshot.model)
                model_group.detector.load(row, snapshot.detector)
            else:
                row = self.upgrade.convert(name, model_group, snapshot.model, snapshot.judge)
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(key, str(error)) from None
        return Placed(model_group, row, snapshot)


def _setup(name: str, value: bytes) -> Setup:
    key = f"setup/{name}"
    try:
        return Setup(SeriesSettings.model_validate(decode(key, value, dict[str, Any])))
    except ValidationError as error:
        raise damaged(key, error.errors()[0]["msg"]) from None


def _from_snapshot(name: str, model_group: ModelGroup, row: int, snapshot: Snapshot) -> Series:
    series = Series(name, model_group, row)
    series.closed, series.zeros = snapshot.closed, snapshot.zeros
    series.latest, series.incidents = snapshot.latest, snapshot.incidents
    series.last_count = snapshot.latest.previous.count if snapshot.latest else 0
    series.morning = snapshot.morning
    series.exposures = Exposures(snapshot.exposures) if snapshot.exposures else None
    return series


def _follow_head(series: Series, head: Head) -> None:
    series.born, series.heard_s, series.live_from = head.born, head.heard_s, head.live_from
    series.arrivals.open, series.refit, series.labels = head.open, head.refit, head.labels
    series.counter, series.is_counter = head.counter, head.is_counter
    series.verdicts, series.arrivals.missing_to = head.verdicts, head.missing_to
    series.handling, series.share = head.handling, head.share
    series.open_exposure = head.open_exposure
    series.wait.delay, series.pause_s = head.delay, head.pause_s
    series.opening, series.is_group = head.opening, head.is_group
    series.occasions = head.occasions
    if head.whole_from_s is not None:
        series.arrivals.whole_from_s = head.whole_from_s
    if head.history:
        series.arrivals.history_to, series.wait.own_clock_s = head.history
    if head.inputs:
        series.plan = Plan(*head.inputs)
