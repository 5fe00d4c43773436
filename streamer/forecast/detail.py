"""What staffing takes from a file's own rows, which may be finer than its buckets."""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S, Interval
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.files.order import in_time_order, rows_by_series, wall_times
from countcast.streamer.files.table import Table
from countcast.streamer.planning.shape import Shape, learned_shape
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

_LOOK_BACK_S = 8 * WEEK_S


class Detail(NamedTuple):
    handling: Handling | None
    shape: Shape | None


def details(table: Table, settings: Settings, names: set[str]) -> dict[str, Detail]:
    table = in_time_order(table, settings)
    return {
        name: _detail(table, rows, settings.for_series(name))
        for name, rows in rows_by_series(table)
        if name in names
    }


def _detail(table: Table, rows: Ints, settings: SeriesSettings) -> Detail:
    calendar, handling, shape = Calendar(settings), None, None
    # A call of no length was never handled.
    if table.handling_s is not None and len(
        timed := _latest(table, rows[(table.handling_s[rows] > 0) & (table.count[rows] > 0)])
    ):
        local_s = wall_times(table.time_s[timed], calendar)
        handling = _handling(local_s, table.count[timed], table.handling_s[timed])
    if Interval.parse(settings.interval).seconds > HOUR_S and settings.kind != "counter":
        counted = _latest(table, rows[~np.isnan(table.count[rows])])
        local_s = wall_times(table.time_s[counted], calendar)
        shape = learned_shape(local_s, table.count[counted], settings, table.implied)
    return Detail(handling, shape)


def _latest(table: Table, rows: Ints) -> Ints:
    time_s = table.time_s[rows]
    recent: Ints = rows[time_s > time_s.max(initial=-np.inf) - _LOOK_BACK_S]
    return recent


def _handling(local_s: Ints, calls: Floats, mean_s: Floats) -> Handling:
    hours, hour = np.unique(local_s // HOUR_S * HOUR_S, return_inverse=True)
    sums = np.bincount(hour, calls).tolist(), np.bincount(hour, calls * mean_s).tolist()
    handling = Handling(int(hours[-1]) // DAY_S)
    for start_s, handled, work_s in zip(hours.tolist(), *sums, strict=True):
        handling.add(start_s, handled, work_s / handled)
    return handling
