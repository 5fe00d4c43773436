"""Forecasts at fixed leads, for an autoscaler."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.adjustments.adjusting import adjusted
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.inputs import PLAIN
from countcast.streamer.engine.series.model_group import as_arrays
from countcast.streamer.engine.series.series import Series
from countcast.streamer.monitoring.normal import Range
from countcast.streamer.settings.monitoring import lead_seconds


class Leads:
    """A forecast is dear and scrapes are frequent, so each is kept until its buckets move on."""

    def __init__(self) -> None:
        self._kept: dict[Series, tuple[object, dict[str, Range]]] = {}
        self._older = self._kept

    def next_scrape(self) -> None:
        """Those that the last one did not ask for are forgotten."""
        self._older, self._kept = self._kept, {}

    def of(self, engine: Engine, series: Series, now_s: float) -> dict[str, Range]:
        """By each lead as the settings write it."""
        drop = series.incident if series.incident and series.incident.direction == "down" else None
        if series.closed is None or series.warming_up:
            return {}
        if engine.is_stale(series, now_s) and not drop:
            return {}
        calendar = series.calendar
        from_s = max(calendar.start_s(series.closed + 1), engine.watermark.newest_s)
        wanted = {
            lead: index
            for lead in engine.settings.metrics.ahead
            if lead_seconds(lead) <= calendar.interval.horizon * calendar.interval.seconds
            and (index := calendar.index(from_s + lead_seconds(lead))) > series.closed
        }
        key = series.closed, series.model_group, drop, wanted, engine.exclusions.changes
        kept = self._older.get(series)
        self._kept[series] = kept if kept and kept[0] == key else (key, _at(series, wanted, drop))
        return self._kept[series][1]


def _at(series: Series, wanted: dict[str, int], drop: Alert | None) -> dict[str, Range]:
    calendar = series.calendar
    indices = sorted({index for index in wanted.values() if calendar.open_from(index) == index})
    found: dict[int, list[float]] = {}
    if buckets := [calendar.bucket(index) for index in indices]:
        inputs = list(series.plan.ahead(indices)) if series.plan else [PLAIN] * len(indices)
        inputs = adjusted(series, (series.closed or 0) + 1, indices, inputs)
        predicted = series.model_group.bank.forecast(
            series.row, as_arrays(buckets, inputs, series.model_group.covariates)
        )
        ranges = np.column_stack(
            [predicted.quantiles[:, 0], predicted.mean, predicted.quantiles[:, -1]]
        )
        if drop and not drop.no_data:
            ranges = np.maximum(ranges, _without(drop, series, buckets))
        found = dict(zip(indices, ranges.tolist(), strict=True))
    return {lead: Range(*found.get(index, (0, 0, 0))) for lead, index in wanted.items()}


def _without(drop: Alert, series: Series, buckets: Sequence[Bucket]) -> Floats:
    """What was normal when a drop fired, carried along the season to these buckets."""
    calendar = series.calendar
    fired = calendar.bucket(calendar.index(datetime.fromisoformat(drop.since).timestamp()))
    local_s = np.array([bucket.local_s for bucket in (fired, *buckets)])
    season = series.model_group.bank.season(series.row, local_s)
    return np.outer(season[1:] / season[0], [drop.low or 0, drop.mean, drop.high or drop.mean])
