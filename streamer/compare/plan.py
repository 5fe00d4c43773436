"""A saved forecast, read back from the file that `forecast --out` wrote."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S
from countcast.streamer.common.limits import MAX_COUNTER_READING
from countcast.streamer.files.cells.numbers import decimal_mark, read_numbers
from countcast.streamer.files.formats.reader import read_sheet
from countcast.streamer.files.formats.spreadsheet import from_text
from countcast.streamer.files.inference.time_column import Times, read_times
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import instants, wall_times
from countcast.streamer.files.sheet import Column, Sheet, label, listed, names_of
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.compare")
_NEEDED = ("series", "timestamp", "end", "mean")
_FIGURES = ("mean", "size", "lower", "upper")
_OFFSET = re.compile(r":\d\d(?:\.\d+)?(?: ?[AP]M)? ?(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?$")


class Plan(NamedTuple):
    """One series' rows, in order. A figure that the file lacks is NaN."""

    start_s: Ints
    end_s: Ints
    offset_s: Ints
    end_offset_s: Ints
    """Of the wall clock from UTC, at each start and each end."""
    mean: Floats
    size: Floats
    lower: Floats
    upper: Floats
    zoned: bool
    """Its offsets are known. Otherwise its times are on a wall clock, and taken as UTC."""

    def take(self, rows: Bools) -> "Plan":
        return Plan._make([*(column[rows] for column in self[:-1]), self.zoned])

    def instants(self, wall_s: Floats) -> Floats:
        """Wall times, by the offsets of the row that is under way, or else of its day's rows."""
        starts_s, ends_s = self.start_s + self.offset_s, self.end_s + self.end_offset_s
        row = np.maximum(np.searchsorted(np.maximum.accumulate(starts_s), wall_s, "right") - 1, 0)
        is_over, following = wall_s >= ends_s[row], np.minimum(row + 1, len(starts_s) - 1)
        offset_s = np.where(is_over, self.end_offset_s[row], self.offset_s[row]).astype(float)
        early = is_over & (following > row) & (wall_s // DAY_S == starts_s[following] // DAY_S)
        offset_s[early] = self.offset_s[following[early]]
        # A long row does not say when its clocks change, so the change is spread through it.
        within = ~is_over & (wall_s > starts_s[row]) & (ends_s - starts_s >= DAY_S)[row]
        rate = (self.end_offset_s - self.offset_s) / np.maximum(ends_s - starts_s, 1)
        found: Floats = wall_s - offset_s - within * rate[row] * (wall_s - starts_s[row])
        # A clock time that comes for the second time is in the hour that autumn repeats.
        for change in np.flatnonzero(np.diff(self.offset_s) < 0).tolist():
            before_s, after_s = self.offset_s[change : change + 2].tolist()
            first_s = self.start_s[change + 1] + after_s
            twice = np.flatnonzero((wall_s >= first_s) & (wall_s < first_s + before_s - after_s))
            if self.end_s[change] - self.start_s[change] <= HOUR_S:
                _, firsts = np.unique(wall_s[twice], return_index=True)
                found[twice] = wall_s[twice] - after_s
                found[twice[firsts]] = wall_s[twice[firsts]] - before_s
        return found


def read_plans(path: Path, options: FileOptions, settings: Settings) -> dict[str, Plan]:
    """Of `options`, which describe the actuals, only the order of dates applies."""
    own = FileOptions(date_order=options.date_order, time_columns=("timestamp",))
    sheet = read_sheet(path, replace(own, usual_sheet="Forecast"), lambda share: None)
    columns = {column.key: column for column in reversed(sheet.columns)}
    if absent := [name for name in _NEEDED if name not in columns]:
        raise sheet.error(
            f"a plan needs the columns {listed(absent)}, and this has {names_of(sheet.columns)}; "
            "give the file that countcast forecast --out wrote, and then the counts that came"
        )
    starts, ends = (read_times(sheet, [columns[n]], own.date_order) for n in ("timestamp", "end"))
    written_s = np.array(
        [sheet.parse(columns[n], _offset_s) for n in ("timestamp", "end")], np.int64
    )
    figures = _figures(sheet, columns)
    cells, codes = columns["series"].coded()
    names, numbers = np.unique([from_text(cell) for cell in cells], return_inverse=True)
    series, plans = numbers[codes], {}
    groups = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
    for rows in sorted(groups, key=lambda rows: rows[0]):
        if not (name := str(names[series[rows[0]]])):
            raise sheet.bad_cell(columns["series"], rows[0], "every row needs its series")
        calendar = Calendar(settings.for_series(name))
        spans_s, offsets_s = np.array(_spans(starts, ends, rows, calendar)), written_s[:, rows]
        zoned = not starts.naive[rows].all()
        if "timezone" in settings.chosen_for(name):
            local_s = np.array([wall_times(each, calendar) for each in spans_s])
            zoned, offsets_s = True, local_s - spans_s
        order = np.argsort(spans_s[0], kind="stable")
        rows = rows[order]
        plan = Plan._make([*spans_s[:, order], *offsets_s[:, order], *figures[:, rows], zoned])
        _check_order(sheet, name, plan, rows)
        plans[name] = plan
    for note in sheet.notes:
        _log.info("%s", note)
    return plans


def _figures(sheet: Sheet, columns: dict[str, Column]) -> Floats:
    present = [columns[name] for name in _FIGURES if name in columns]
    whole = [column for column in present if column.key in ("lower", "upper")]
    decimal = decimal_mark(sheet, whole, [column for column in present if column not in whole])
    figures = np.full((len(_FIGURES), len(sheet.lines)), np.nan)
    for column in present:
        values = figures[_FIGURES.index(column.key)] = read_numbers(sheet, column, decimal)
        bad = (values < 0) | (values > MAX_COUNTER_READING if column.key != "size" else values == 0)
        if (bad := bad | (np.isnan(values) & (column.key == "mean"))).any():
            wanted = "a number above 0" if column.key == "size" else "a count, from 0 up"
            raise sheet.bad_cell(column, int(bad.argmax()), f"it must be {wanted}")
    return figures


def _spans(starts: Times, ends: Times, rows: Ints, calendar: Calendar) -> tuple[Ints, Ints]:
    start_s, end_s = starts.seconds[rows], ends.seconds[rows]
    if (wall := starts.naive[rows]).any():
        start_s[wall] = instants(start_s[wall], calendar, are_arrivals=False)
    for row in np.flatnonzero(ends.naive[rows]).tolist():
        first_s, second_s = (calendar.utc(end_s[row], again) for again in (False, True))
        end_s[row] = first_s if first_s > start_s[row] else second_s
    return start_s.round().astype(np.int64), end_s.round().astype(np.int64)


def _check_order(sheet: Sheet, name: str, plan: Plan, rows: Ints) -> None:
    clocks = "; if the clocks went back then, set timezone in --config" * (not plan.zoned)
    for row in rows[plan.end_s <= plan.start_s][:1]:
        raise sheet.error(f"this row ends before it starts, or as it does{clocks}", row)
    for row in rows[1:][plan.start_s[1:] < plan.end_s[:-1]][:1]:
        raise sheet.error(f"this row overlaps another of {label(name)}; remove one{clocks}", row)


def _offset_s(cell: str) -> float:
    if not (found := _OFFSET.search(cell.strip())):
        return 0.0
    return int(found[1] + "1") * (int(found[2]) * HOUR_S + int(found[3] or 0) * 60)
