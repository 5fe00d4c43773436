"""A frame's rows into buckets. All that can refuse a frame is here, and changes nothing."""

from typing import Any

import numpy as np

from countcast.models.arrays import Bools
from countcast.streamer.common import limits
from countcast.streamer.files.inference.rhythm import regular_step
from countcast.streamer.files.order import in_time_order
from countcast.streamer.files.reading import Reading, in_buckets
from countcast.streamer.files.sheet import listed
from countcast.streamer.files.table import Table
from countcast.streamer.panel.answers import Style
from countcast.streamer.panel.frames import Frame
from countcast.streamer.panel.learner import Learner
from countcast.streamer.panel.options import in_python
from countcast.streamer.settings.schema import Settings

_CLOCK = ("interval", "offset")


def read(frame: Frame, learner: Learner) -> Reading:
    settings, table = learner.settings, frame.table(learner.covariates)
    own = [learner.pinned.get(name) or settings.for_series(name) for name in table.names]
    for name in {name for each in own for name in each.covariates or ()}:
        frame.find(name)
    kinds = np.array([each.kind for each in own])
    _check_counts(frame, table, (kinds == "counter")[table.series])
    _check_times(frame, table.take((kinds != "arrivals")[table.series]), settings)
    if (size := len(learner.pinned.keys() | table.names)) > settings.stream.max_series:
        raise ValueError(
            f"{frame.source}: that makes {size:,} series, and the limit is "
            f"{settings.stream.max_series:,}; raise it, as in stream={{'max_series': {size}}}"
        )
    table, strays = _without_strays(frame, table)
    reading = in_buckets(table, settings, _given(table, learner), strict=True)
    return reading._replace(doubts=[*strays, *map(in_python, reading.doubts)])


def check_zone(frame: Frame, earlier: Style, has_own_zone: bool) -> None:
    """Unless the settings give the zone, the first frame did, and later ones must keep to it."""
    zone = frame.style.zone
    if zone != earlier.zone and not has_own_zone:
        now, then = (f"the time zone {z}" if z else "no time zone" for z in (zone, earlier.zone))
        raise ValueError(
            f"{frame.place(0)}: its time has {now}, and earlier rows had {then}; convert them, "
            "or give the panel a timezone"
        )


def _check_counts(frame: Frame, table: Table, is_reading: Bools) -> None:
    name, counts = frame.style.columns[2], np.nan_to_num(table.count)
    frame.refuse(name, (counts % 1 > 0) & ~is_reading, "counts must be whole numbers from 0 up")
    most = np.where(is_reading, limits.MAX_COUNTER_READING, limits.MAX_COUNT)
    frame.refuse(name, counts > most, f"the limit is {limits.MAX_COUNT:g}, or 2^64 for a counter")


def _check_times(frame: Frame, table: Table, settings: Settings) -> None:
    table = in_time_order(table, settings)
    table = table.take(np.argsort(table.series, kind="stable"))
    twice = np.flatnonzero((np.diff(table.series) == 0) & (np.diff(table.time_s) == 0))
    if len(twice):
        at = twice[table.line[twice + 1].argmin()]
        earlier, row = table.line[at : at + 2].tolist()
        cure = f'row {earlier} has that time too; remove one, or add them up with kind="arrivals"'
        if frame.times.seconds[earlier] != frame.times.seconds[row]:
            cure = f"the clocks went forward, so row {earlier} is the same instant; remove one"
        frame.refuse(frame.style.columns[1], np.arange(row + 1) == row, cure)


def _without_strays(frame: Frame, table: Table) -> tuple[Table, list[str]]:
    if not len(rows := table.strays()):
        return table, []
    note = (
        f"{frame.place(rows[0])}: set aside as far in time from the rest, as were all of the rows "
        f"{listed(rows)}; correct the dates, or if they are right give those rows apart"
    )
    return table.without(rows), [note]


def _given(table: Table, learner: Learner) -> dict[str, dict[str, Any]]:
    """A few rows say little of their clock, so a new series takes the one that the others share."""
    pinned, settings = learner.pinned, learner.settings
    distinct = {id(each): each for each in pinned.values()}.values()
    clocks = {(each.interval, each.offset) for each in distinct}
    usual = dict(zip(_CLOCK, clocks.pop(), strict=True)) if len(clocks) == 1 else {}
    given: dict[str, dict[str, Any]] = {}
    for name in table.names:
        own, chosen = settings.for_series(name), settings.chosen_for(name)
        if name in pinned:
            given[name] = {key: getattr(pinned[name], key) for key in (*_CLOCK, "kind", "timezone")}
        elif usual and ("interval" not in chosen or own.interval == usual["interval"]):
            given[name] = {key: value for key, value in usual.items() if key not in chosen}
    unknown = [
        n for n in table.names if n not in given and "interval" not in settings.chosen_for(n)
    ]
    if unknown and settings.for_series(unknown[0]).kind != "arrivals":
        _check_rhythm(table)
    return given


def _check_rhythm(table: Table) -> None:
    if regular_step(table.time_s, table.series) is None:
        raise ValueError(
            f"{table.source}: its times keep no regular step, or are too few to show one; give "
            'an interval, as in Panel(interval="1d"), and kind="arrivals" if rows are events'
        )
