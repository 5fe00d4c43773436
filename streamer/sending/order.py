"""The order in which a file's rows are sent."""

from dataclasses import replace

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.interval import DAY_S, HOUR_S
from countcast.streamer.files.order import in_time_order, rows_by_series
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings


def in_sending_order(table: Table, settings: Settings) -> Table:
    """Oldest first, with times left as written: the daemon knows each series' zone best."""
    time_s = table.time_s.copy()
    for name, rows in rows_by_series(table):
        zone_unknown = settings.for_series(name).timezone == "UTC" and table.naive[rows].all()
        if zone_unknown and not table.implied and _only_winds_back(time_s[rows]):
            time_s[rows] = np.maximum.accumulate(time_s[rows])
    numbered = replace(table, time_s=time_s, line=np.arange(len(table)))
    return table.take(in_time_order(numbered, settings).line)


def _only_winds_back(wall_s: Floats) -> bool:
    """Whether times are in order but for a night's repeated hour, which sorting would shuffle."""
    after = np.flatnonzero(np.diff(wall_s) < 0) + 1
    at_night = (wall_s[after] + HOUR_S) % DAY_S <= 4 * HOUR_S
    within_an_hour = wall_s[after - 1] - wall_s[after] < HOUR_S
    repeated = all(wall_s[row] in wall_s[max(row - HOUR_S, 0) : row] for row in after.tolist())
    return bool(at_night.all() and within_an_hour.all() and repeated)
