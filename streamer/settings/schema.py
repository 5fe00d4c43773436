"""All the settings. The top-level keys of a series are the defaults for every series."""

import fnmatch
import functools
import re
from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_VIEWS
from countcast.streamer.settings.base import PositiveSeconds, Seconds, Section
from countcast.streamer.settings.groups import Edges, GroupSettings, edges_of
from countcast.streamer.settings.kafka import KafkaSettings
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.monitoring import (
    MetricsSettings,
    NotifySettings,
    PrometheusSettings,
)
from countcast.streamer.settings.series import Rule, SeriesSettings
from countcast.streamer.settings.views import View


class StreamSettings(Section):
    lateness: Seconds = 10
    max_lateness: Seconds = 300
    max_future: Seconds = 120
    idle_watermark: bool = True
    expire_after: PositiveSeconds = 35 * DAY_S
    max_series: int = Field(125_000, ge=1)

    @property
    def learns(self) -> bool:
        """A `lateness` that the user set is obeyed, even if it is the default."""
        return "lateness" not in self.model_fields_set and self.max_lateness > self.lateness


class RefitSettings(Section):
    enabled: bool = True
    workers: int = Field(1, ge=1, le=64)
    cpu_share: float = Field(0.25, gt=0, le=1)
    timeout: PositiveSeconds = 30


class Settings(SeriesSettings):
    listen: str = "127.0.0.1:8470"
    token: SecretStr | None = None
    state_dir: Path = Path("countcast-state")
    rules: tuple[Rule, ...] = ()
    stream: StreamSettings = StreamSettings()
    refit: RefitSettings = RefitSettings()
    mapping: MappingSettings = MappingSettings()
    views: tuple[View, ...] = Field((), max_length=MAX_VIEWS)
    kafka: KafkaSettings = KafkaSettings()
    metrics: MetricsSettings = MetricsSettings()
    notify: NotifySettings = NotifySettings()
    prometheus: PrometheusSettings = PrometheusSettings()
    groups: tuple[GroupSettings, ...] = Field((), max_length=MAX_VIEWS)

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, text: str) -> str:
        host, _, port = text.rpartition(":")
        if not (port.isdecimal() and int(port) < 65_536):
            raise ValueError(f"{text!r} is not an address; write one such as 127.0.0.1:8470")
        return f"{host or '127.0.0.1'}:{port}"

    @field_validator("views")
    @classmethod
    def _distinct_names(cls, views: tuple[View, ...]) -> tuple[View, ...]:
        names = [view.name for view in views]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two views are called {twice!r}; rename one")
        return views

    @field_validator("groups")
    @classmethod
    def _distinct_groups(cls, tables: tuple[GroupSettings, ...]) -> tuple[GroupSettings, ...]:
        names = [table.name for table in tables]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two groups are called {twice!r}; put their levels in one `by`")
        return tables

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    def for_series(self, name: str) -> SeriesSettings:
        """The settings of the first rule that matches. One rule always gives the same object."""
        if pinned := self._pinned.get(name):
            return pinned
        merged = self._match(name)[1]
        if self._pinned and (edges := self._group_edges.get(name.partition("{")[0])):
            key = id(merged), edges
            update = dict(zip(("interval", "timezone", "offset"), edges, strict=True))
            return self._for_groups.setdefault(key, merged.model_copy(update=update))
        viewed = any(view.could_name(name) for view in self.views)
        return self._as_arrivals.get(id(merged), merged) if viewed else merged

    def table_for(self, member: str) -> GroupSettings | None:
        """The first `[[groups]]` that matches."""
        return next((each for each in self.groups if fnmatch.fnmatchcase(member, each.match)), None)

    def lateness_for(self, name: str) -> tuple[float, bool]:
        """The least that a series' buckets wait, and whether it may learn to wait longer."""
        own = self._match(name)[0].lateness if self.rules else None
        return (self.stream.lateness, self.stream.learns) if own is None else (own, False)

    @property
    def least_lateness(self) -> float:
        own = [rule.lateness for rule in self.rules if rule.lateness is not None]
        return min([self.stream.lateness, *own])

    def all_series_settings(self) -> list[SeriesSettings]:
        """Those of each rule, and last those of a series that matches none."""
        for_views = list(self._as_arrivals.values()) if self.views else []
        return for_views + [merged for _, _, merged in self._resolved]

    def chosen_for(self, name: str) -> set[str]:
        """The keys of a series' settings that the user set, at the top level or in its rule."""
        return self.model_fields_set | self._match(name)[0].model_fields_set

    def pinning(self, by_series: dict[str, SeriesSettings]) -> "Settings":
        """A copy in which these series have these settings, whatever the rules say."""
        twin = self.model_copy()
        twin.__dict__["_pinned"] = by_series
        tables = ((self.table_for(name), own) for name, own in reversed(by_series.items()))
        twin.__dict__["_group_edges"] = {
            table.name: edges_of(own) for table, own in tables if table
        }
        return twin

    def _match(self, name: str) -> tuple[Rule, SeriesSettings]:
        return next((rule, merged) for glob, rule, merged in self._resolved if glob.match(name))

    @functools.cached_property
    def _pinned(self) -> dict[str, SeriesSettings]:
        return {}

    @functools.cached_property
    def _group_edges(self) -> dict[str, Edges]:
        """Where series are pinned, groups take the buckets of their first member."""
        return {}

    @functools.cached_property
    def _for_groups(self) -> dict[tuple[int, Edges], SeriesSettings]:
        return {}

    @functools.cached_property
    def _as_arrivals(self) -> dict[int, SeriesSettings]:
        """A view adds messages up, whatever the kind of their own series."""
        return {
            id(merged): merged.model_copy(update={"kind": "arrivals"})
            for _, _, merged in self._resolved
            if merged.kind != "arrivals"
        }

    @functools.cached_property
    def _resolved(self) -> list[tuple[re.Pattern[str], Rule, SeriesSettings]]:
        resolved = []
        queries = "|".join(query.name for query in self.prometheus.queries)
        for rule in (*self.rules, Rule(match="*")):
            glob, merged = fnmatch.translate(rule.match), rule.over(self)
            if queries:  # A Prometheus query gives totals, whatever the kind.
                totals = merged.model_copy(update={"kind": "totals"})
                resolved.append((re.compile(rf"(?=(?:{queries})(?:\{{|\Z)){glob}"), rule, totals))
            resolved.append((re.compile(glob), rule, merged))
        return resolved
