"""The series of a partition: their admission under the cap, and their expiry."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator

from countcast.streamer.engine.series.model_group import ModelGroup, Setup
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.views import View

_log = logging.getLogger("countcast.engine")
_CHECKED_AT_ONCE = 1000
_KEPT_FOR_BUCKETS = 3


class SeriesRegistry:
    def __init__(self, settings: Settings, population: Callable[[], int] | None) -> None:
        self.series: dict[str, Series] = {}
        self.uptime_s = 0.0
        """Time spent caught up. Series age by it, so that our downtime expires none of them."""
        self.settings = settings
        self._population = population or (lambda: self.outside_views)
        self._in_view: Counter[str] = Counter()
        self._full_views: set[str] = set()
        self._setups: dict[int, Setup] = {}
        """By the identity of a rule's settings."""
        self._by_content: dict[str, Setup] = {}
        self.has_maintenance = False
        self._unchecked: list[Series] = []
        self._full = False

    def setup_for(self, name: str) -> Setup:
        settings = self.settings.for_series(name)
        if id(settings) not in self._setups:
            content = settings.model_dump_json()
            if content not in self._by_content:
                self._by_content[content] = Setup(settings)
            self._setups[id(settings)] = self._by_content[content]
            self.has_maintenance |= bool(settings.maintenance)
        return self._setups[id(settings)]

    def model_groups(self) -> Iterator[ModelGroup]:
        return (each for setup in self._by_content.values() for each in setup.model_groups.values())

    def reconfigure(self, settings: Settings) -> None:
        """Setups that are unchanged stay, so that their series need not move."""
        wanted = {each.model_dump_json() for each in settings.all_series_settings()}
        self._by_content = {key: self._by_content[key] for key in wanted & self._by_content.keys()}
        self.settings, self._setups, self.has_maintenance = settings, {}, False

    def has_room(self) -> bool:
        cap = self.settings.stream.max_series
        was_full, self._full = self._full, self._population() >= cap
        if self._full and not was_full:
            _log.warning(
                "The cap of %d series is reached, so events of new series are rejected. "
                "Raise stream.max_series, or look for an id in the series' names.",
                cap,
            )
        return not self._full

    @property
    def outside_views(self) -> int:
        """How many series count towards `stream.max_series`. Each view has a cap of its own."""
        return len(self.series) - self._in_view.total()

    def view(self, name: str) -> View | None:
        return next((view for view in self.settings.views if view.name == name), None)

    def view_has_room(self, view: View) -> bool:
        if self._in_view[view.name] < view.max_series:
            self._full_views.discard(view.name)
            return True
        if view.name not in self._full_views:
            self._full_views.add(view.name)
            _log.warning(
                "The view %r has reached its cap of %d series, so it counts no new ones. "
                "Look for an id among its by paths (%s), or raise its max_series.",
                view.name,
                view.max_series,
                ", ".join(view.by),
            )
        return False

    def join_view(self, series: Series, view: str) -> None:
        series.view = view
        self._in_view[view] += 1

    def orphans(self) -> list[Series]:
        """Those that no view can feed any longer. Left alone, they would seem to fall silent."""
        found = [each for each in self.series.values() if each.view and not self._is_fed(each)]
        for name, count in Counter(series.view for series in found).items():
            _log.warning("The view %r was changed or removed: %d series forgotten.", name, count)
        return found

    def _is_fed(self, series: Series) -> bool:
        view = self.view(series.view or "")
        return view is not None and view.makes(series.labels, series.share)

    def admit(self, event: Event, setup: Setup) -> Series:
        model_group = setup.model_group(len(setup.settings.covariates or ()))
        series = Series(event.series, model_group, model_group.add(event.series), event.counter)
        self.series[series.name] = series
        self.set_lateness(series)
        return series

    def set_lateness(self, series: Series) -> None:
        series.wait.follow(self.settings, series.name)
        series.arrivals.drop_short_cuts()  # They assumed the old wait.

    def remove(self, series: Series) -> None:
        del self.series[series.name]
        if series.view:
            self._in_view[series.view] -= 1
        series.model_group.bank.remove(series.row)
        series.arrivals.due_s = math.inf

    def expired(self) -> list[Series]:
        """Those that have long been idle, among the next few in turn."""
        self._unchecked = self._unchecked or list(self.series.values())
        checked = self._unchecked[-_CHECKED_AT_ONCE:]
        del self._unchecked[-_CHECKED_AT_ONCE:]
        cutoff_s = self.uptime_s - self.settings.stream.expire_after
        return [
            series
            for series in checked
            if series.heard_s < cutoff_s
            and self.series.get(series.name) is series
            and self.uptime_s - series.heard_s
            > _KEPT_FOR_BUCKETS * series.calendar.interval.seconds
        ]
