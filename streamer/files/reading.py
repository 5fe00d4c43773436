"""The one reading of a file, which `replay`, `forecast`, `send` and `fit` share."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.inference.rhythm import Given, infer_settings, nests, steady_step
from countcast.streamer.files.inference.switches import with_endings
from countcast.streamer.files.inference.totals import one_row_a_bucket
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import in_time_order, rows_by_series
from countcast.streamer.files.sheet import label
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.files")
_USUAL_S = (60, 300, 600, 900, 1800, HOUR_S, DAY_S)
_MANY_ABSENT = 0.1
_NEAR_ZERO = 2  # Counts that come this low would now and then be zero.


class Reading(NamedTuple):
    table: Table
    """In time order, with one row for each bucket of totals."""
    settings: Settings
    """Their `for_series` gives each series its kind and interval."""
    doubts: list[str]
    """Ways in which the reading may not be what the file means. The user must see them."""

    def calendars(self) -> list[Calendar]:
        """Each that some series has."""
        chosen = map(self.settings.for_series, self.table.names)
        return [Calendar(each) for each in {id(each): each for each in chosen}.values()]

    def announce(self) -> None:
        """Say how the series are read, since much of it was inferred."""
        chosen = map(self.settings.for_series, self.table.names)
        for (kind, interval), series in Counter((c.kind, c.interval) for c in chosen).items():
            source = self.table.source
            _log.info("%s: %d series of %s, in buckets of %s", source, series, kind, interval)
        for doubt in self.doubts:
            _log.warning("%s", doubt)


def read_aloud(file: Path, options: FileOptions, settings: Settings) -> Table:
    """Read a file under a progress bar, and log what was assumed."""
    with progress_bar("Reading") as progress:
        table = read_table(file, options.under(settings), progress)
    for note in table.notes:
        _log.info("%s", note)
    return table


def in_buckets(
    table: Table, settings: Settings, given: Given | None = None, strict: bool = False
) -> Reading:
    """With `strict`, buckets that the rows do not fit are an error rather than a doubt."""
    settings = infer_settings(table, settings, given)
    misfit = next(_misfits(table, settings), None)
    if misfit and strict:
        raise UserError(misfit)
    in_utc = [] if given else _taken_as_utc(table, settings)
    table = one_row_a_bucket(in_time_order(table, settings), settings)
    doubts = [misfit or next(_omitted_zeros(table, settings), None)]
    table, endings = with_endings(table, settings)
    return Reading(table, settings, [*filter(None, doubts), *in_utc, *endings])


def _taken_as_utc(table: Table, settings: Settings) -> list[str]:
    if table.naive.all() or all("timezone" in settings.chosen_for(name) for name in table.names):
        return []
    return [
        f"{table.source}: its times are instants and no timezone is set, so days and results are "
        'in UTC; to follow a local clock, put timezone = "Europe/London" or the like in --config'
    ]


def _misfits(table: Table, settings: Settings) -> Iterator[str]:
    for name, rows in rows_by_series(table):
        chosen = settings.for_series(name)
        step_s = steady_step(table.time_s[rows]) if chosen.kind == "totals" else None
        if step_s and not nests(Interval(step_s), Interval.parse(chosen.interval)):
            longer = [usual for usual in _USUAL_S if usual > step_s and usual % step_s == 0]
            fitting = " or ".join(str(Interval(length)) for length in [step_s, *longer[:2]])
            yield (
                f"{table.source}: the rows of {label(name)} are totals of {Interval(step_s)}, "
                f"which do not add up to buckets of {chosen.interval}; "
                f"use an interval of {fitting}"
            )


def _omitted_zeros(table: Table, settings: Settings) -> Iterator[str]:
    """Many reports have no row for a period with no calls."""
    for name, rows in rows_by_series(table):
        chosen, counts = settings.for_series(name), table.count[rows]
        counts = counts[~np.isnan(counts)]
        if chosen.kind != "totals" or not len(counts) or not 0 < counts.min() <= _NEAR_ZERO:
            continue
        steps = np.ptp(table.time_s[rows]) / Interval.parse(chosen.interval).seconds
        if (absent := 1 - len(rows) / (round(steps) + 1)) >= _MANY_ABSENT:
            yield (
                f"{table.source}: no row of {label(name)} is zero, though {absent:.0%} of its "
                "buckets have no row. Those are read as unknown; if they had no calls, "
                "give --kind arrivals to read them as zeros"
            )
