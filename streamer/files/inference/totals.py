"""A file's totals onto their buckets: rows a little early are moved up, and finer ones summed."""

import dataclasses

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.files.inference.rhythm import JITTER, MOST
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings


def one_row_a_bucket(table: Table, settings: Settings) -> Table:
    """Takes a table in time order. Rows that repeat a time are left for the engine to refuse."""
    merged = dataclasses.replace(
        table,
        time_s=table.time_s.copy(),
        count=table.count.copy(),
        exposure=None if table.exposure is None else table.exposure.copy(),
        covariates={name: values.copy() for name, values in table.covariates.items()},
        handling_s=None if table.handling_s is None else table.handling_s.copy(),
    )
    kept = np.ones(len(table), np.bool_)
    calendars: dict[int, Calendar] = {}
    for name, rows in rows_by_series(table):
        chosen = settings.for_series(name)
        rows = rows[~np.isnan(table.count[rows])]
        rows = rows[np.diff(table.time_s[rows], prepend=-np.inf) > 0]
        if chosen.kind != "totals" or len(rows) < 2:
            continue
        if id(chosen) not in calendars:
            calendars[id(chosen)] = Calendar(chosen)
        calendar, time_s = calendars[id(chosen)], table.time_s[rows]
        if not np.any(np.diff(time_s) % calendar.interval.seconds):
            continue
        if (starts := _intended_starts(time_s, calendar)) is not None:
            merged.time_s[rows] = np.maximum(time_s, starts)
        else:
            kept[_sum(merged, rows, _indices(time_s, calendar))] = False
    return merged.take(np.flatnonzero(kept))


def _intended_starts(time_s: Floats, calendar: Calendar) -> Floats | None:
    """The buckets' starts, if the rows are one to a bucket and stamped close to its start."""
    slack_s = JITTER * calendar.interval.seconds
    if calendar.interval.months or np.median(np.diff(time_s)) < slack_s:
        return None
    starts = np.array([calendar.start_s(i) for i in _indices(time_s + slack_s, calendar)], float)
    is_own = np.diff(starts, prepend=-np.inf) > 0
    return starts if np.mean(is_own & (time_s - starts <= slack_s)) >= MOST else None


def _indices(time_s: Floats, calendar: Calendar) -> list[int]:
    return [calendar.index(time) for time in time_s.tolist()]


def _sum(table: Table, rows: Ints, indices: list[int]) -> Ints:
    """Gather each bucket into its first row, and give the rows that are then spare."""
    _, firsts, sizes = np.unique(indices, return_index=True, return_counts=True)

    def mean(column: Floats, weights: Floats | float = 1.0) -> Floats:
        given = np.add.reduceat(~np.isnan(column[rows]) * weights, firsts)
        total = np.add.reduceat(np.nan_to_num(column[rows]) * weights, firsts)
        means: Floats = np.divide(total, given, out=np.full(len(firsts), np.nan), where=given > 0)
        return means

    if (handling_s := table.handling_s) is not None:
        handling_s[rows[firsts]] = mean(handling_s, table.count[rows] * (handling_s[rows] > 0))
    table.count[rows[firsts]] = np.add.reduceat(table.count[rows], firsts)
    if table.exposure is not None:
        # A share's row with no exposure had no calls. Any other's had the usual exposure.
        if table.names[table.series[rows[0]]] in table.shares:
            sizes = np.add.reduceat(~np.isnan(table.exposure[rows]) * 1, firsts)
        table.exposure[rows[firsts]] = mean(table.exposure) * sizes
    for values in table.covariates.values():
        values[rows[firsts]] = mean(values)
    return np.delete(rows, firsts)
