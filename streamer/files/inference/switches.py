"""A covariate that is on or off, such as a campaign, ends with the coming rows that turn it on."""

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.sheet import label
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings


def with_endings(table: Table, settings: Settings) -> tuple[Table, list[str]]:
    """Takes a table in time order. Adds rows that turn its switches off, with a note of each."""
    notes = []
    for switch in table.switches:
        values, series, ends_s = table.covariates[switch], [], []
        for name, rows in rows_by_series(table):
            last_s = table.time_s[rows[~np.isnan(table.count[rows])]].max(initial=-np.inf)
            rows = rows[~np.isnan(values[rows])]
            past, coming = rows[table.time_s[rows] <= last_s], rows[table.time_s[rows] > last_s]
            # One that has stayed on ever since it came on is a lasting change.
            if len(past) and values[past[-1]] and not np.any(np.diff(values[past]) < 0):
                continue
            found = _ends(table.time_s[coming], values[coming], Calendar(settings.for_series(name)))
            series += [table.series[rows[0]]] * len(found) if found else []
            ends_s += found
        if ends_s:
            table = table.with_rows(np.array(series), np.array(ends_s), np.nan)
            table.covariates[switch][-len(ends_s) :] = 0.0
            table = table.take(np.argsort(table.time_s, kind="stable"))
            notes.append(
                f"{table.source}: {label(switch)} is taken as 0 after the coming rows in which it "
                "is 1; to keep it on, add a row with 0 at its end"
            )
    return table, notes


def _ends(time_s: Floats, values: Floats, calendar: Calendar) -> list[float]:
    """A run of rows ends with its last bucket, and a row by itself with its day."""
    ends_s, index = [], [calendar.index(each) for each in time_s.tolist()]
    for row in np.flatnonzero(values).tolist():
        is_last = row + 1 == len(index)
        end_s = float(calendar.start_s(index[row] + 1))
        if index[row - 1] != index[row] - 1 and calendar.interval.seconds < DAY_S:
            end_s = calendar.utc((calendar.local(time_s[row]) // DAY_S + 1) * DAY_S)
        if is_last or (values[row + 1] and index[row + 1] > calendar.index(end_s)):
            ends_s.append(end_s)
    return ends_s
