"""A file's rows in the order in which a stream would have brought them."""

import dataclasses

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings

_BLOCK_S = 900  # Clocks change on a quarter of an hour, so one look-up serves a whole block.


def rows_by_series(table: Table) -> list[tuple[str, Ints]]:
    """The positions of each series' rows, in the table's order."""
    order = np.argsort(table.series, kind="stable")
    edges = np.searchsorted(table.series[order], np.arange(1, len(table.names)))
    groups = zip(table.names, np.split(order, edges), strict=True)
    return [(name, rows) for name, rows in groups if len(rows)]


def in_time_order(table: Table, settings: Settings) -> Table:
    """Sorted, with wall times turned into instants by each series' time zone."""
    time_s = table.time_s.copy()
    for name, rows in rows_by_series(table):
        chosen, wall = settings.for_series(name), rows[table.naive[rows]]
        if chosen.timezone != "UTC" and len(wall):
            time_s[wall] = instants(time_s[wall], Calendar(chosen), chosen.kind == "arrivals")
    placed = dataclasses.replace(table, time_s=time_s, naive=np.zeros(len(table), np.bool_))
    return placed.take(np.argsort(time_s, kind="stable"))


def wall_times(time_s: Floats, calendar: Calendar) -> Ints:
    """Instants on the calendar's clock, in whole seconds."""
    blocks, block = np.unique(time_s // _BLOCK_S * _BLOCK_S, return_inverse=True)
    offsets_s = np.array([calendar.local(start) - start for start in blocks.tolist()])
    wall_s: Ints = np.floor(time_s + offsets_s[block]).astype(np.int64)
    return wall_s


def instants(wall_s: Floats, calendar: Calendar, are_arrivals: bool) -> Floats:
    blocks, block = np.unique(wall_s // _BLOCK_S * _BLOCK_S, return_inverse=True)
    first, second = (
        np.array([calendar.utc(start, again) - start for start in blocks.tolist()])[block]
        for again in (False, True)
    )
    instants: Floats = wall_s + first
    met: set[float] = set()
    latest: dict[float, float] = {}
    wound_back: set[float] = set()
    # In autumn an hour comes twice. Only the order of the rows tells which one a row is in.
    for row in np.flatnonzero(second > first).tolist():
        time_s, repeat_s = wall_s[row], second[row] - first[row]
        night = (time_s + 43_200) // 86_400
        if time_s < latest.get(night, time_s) - repeat_s / 2:
            wound_back.add(night)
        if night in wound_back if are_arrivals else time_s in met:
            instants[row] += repeat_s
        met.add(time_s)
        latest[night] = time_s
    return instants
