"""One walk over every series: the totals, and which series get metrics of their own."""

import fnmatch
import re
from dataclasses import dataclass, field

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.series import Series
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.service.service import Service


@dataclass
class Census:
    shown: list[tuple[Engine, Series]] = field(default_factory=list)
    incidents: list[Alert] = field(default_factory=list)
    """Every firing incident, whether or not its series is shown."""
    series: int = 0
    over_cap: int = 0
    not_included: int = 0


async def take_census(service: Service) -> Census:
    """The series held longest are shown, so that a flood of new names displaces none."""
    settings = service.settings.metrics
    everything = "*" in settings.include
    included = re.compile("|".join(map(fnmatch.translate, settings.include)) or "(?!)").match
    census = Census(incidents=service.outages)
    async for chunk in in_chunks(service.all_series(), 500):
        census.series += len(chunk)
        for engine, series in chunk:
            if series.incident:
                census.incidents.append(series.incident)
            if not (everything or included(series.name)):
                census.not_included += 1
            elif len(census.shown) < settings.max_series:
                census.shown.append((engine, series))
            else:
                census.over_cap += 1
    return census
