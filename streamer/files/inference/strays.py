"""Rows whose time is far from the rest: a slip in a year, or a date that stands for none.

Times fall into stretches, apart by gaps much longer than any in the middle of the data. Only
stretches at either end can be stray. One that has many rows, or keeps the pace of the middle, is a
season or a return after a pause, and is kept unless it is over five years away.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.clock.interval import DAY_S

_FEWEST_TIMES = 4
_ENOUGH_TIMES = 20  # With fewer, the pace is unknown, and only ages make a stray.
_OUTER_SHARE = 0.1  # Of the times, at each end. The others are the middle.
_LONGER = 10  # How many times longer than the middle's gaps an unusual one is.
_LEAST_GAP_S = 7 * DAY_S
_AGES_S = 5 * 365 * DAY_S
_LONE_TIMES = 3
_LONE_SHARE = 0.001
_MOST_LONE_STRETCHES = 5  # More of them, short of ages away, are a quiet spell.
_SPANS_AWAY = 6
_TIMES_AWAY = 1000
_NAMED = 10


class _Stretch(NamedTuple):
    times: Floats
    lines: Ints
    """Of its rows in the file, each once."""


@dataclass(frozen=True)
class _Middle:
    usual_gap_s: float
    mean_gap_s: float
    times: int
    lines: int
    ordered_lines: range
    """Where its rows are in the file, if they are in order of time."""

    def is_lone(self, stretch: _Stretch) -> bool:
        gaps = np.diff(stretch.times)
        keeps_pace = len(gaps) and np.median(gaps) <= _LONGER * self.usual_gap_s
        is_few = len(stretch.lines) <= max(_LONE_TIMES, _LONE_SHARE * self.lines)
        return is_few and len(stretch.times) <= _LONE_TIMES and not keeps_pace

    def is_too_far(self, stretch: _Stretch, gap_s: float, span_s: float) -> bool:
        """For a lone stretch. A row that is out of its place in a sorted file needs no distance."""
        return self.times >= _ENOUGH_TIMES and (
            gap_s > min(_SPANS_AWAY * span_s, _TIMES_AWAY * self.mean_gap_s)
            or all(line in self.ordered_lines for line in stretch.lines.tolist())
        )


def stray_rows(series: Ints, time_s: Floats, line: Ints) -> Bools:
    """Those that are far from the rest of the file, or from the rest of their series."""
    stray = _strays(time_s, line)
    if not len(series) or series.min() == series.max():
        return stray
    order = np.flatnonzero(~stray)
    order = order[np.argsort(series[order], kind="stable")]
    end_s = time_s[order].max()  # A rare series' last count is no surprise while others go on.
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        stray[rows] = _strays(time_s[rows], line[rows], end_s)
    return stray


def describe(time_s: Floats, line: Ints) -> str:
    lines, firsts = np.unique(line, return_index=True)
    days = time_s[firsts[:_NAMED]].astype("datetime64[s]").astype("datetime64[D]")
    named = ", ".join(f"line {each} ({day})" for each, day in zip(lines, days, strict=False))
    more = f" and {len(lines) - _NAMED:,} more" * (len(lines) > _NAMED)
    return (
        f"set aside as far in time from the rest: {named}{more}; "
        "correct the date, or give --keep-stray-times if it is right"
    )


def _strays(time_s: Floats, line: Ints, believed_to_s: float = -np.inf) -> Bools:
    """After the middle and up to `believed_to_s`, only ages make one."""
    times = np.unique(time_s)
    none = np.zeros(len(time_s), np.bool_)
    if len(times) < _FEWEST_TIMES or (gaps := np.diff(times)).max() <= _LEAST_GAP_S:
        return none
    outer = max(int(_OUTER_SHARE * len(times)), 1)
    inner, inner_gaps = times[outer:-outer], gaps[outer:-outer]
    starts = np.flatnonzero(gaps > max(_LONGER * inner_gaps.max(), _LEAST_GAP_S)) + 1
    if not len(starts):
        return none
    order = np.lexsort((line, time_s))
    lines = np.split(line[order], np.searchsorted(time_s[order], times[starts]))
    stretches = list(map(_Stretch, np.split(times, starts), map(np.unique, lines)))
    is_inner = (inner[0] <= time_s) & (time_s <= inner[-1])
    middle = _Middle(
        float(np.median(inner_gaps)),
        float(inner_gaps.mean()),
        len(times),
        len(np.unique(line)),
        _ordered_lines(time_s[is_inner], line[is_inner]),
    )
    at = int(np.searchsorted(starts, outer, side="right"))
    first = _last_believed(stretches[at::-1], middle, None)
    last = _last_believed(stretches[at:], middle, believed_to_s)
    stray: Bools = (time_s < first.times[0]) | (time_s > last.times[-1])
    return stray


def _ordered_lines(time_s: Floats, line: Ints) -> range:
    steps = np.diff(time_s[np.argsort(line, kind="stable")])
    is_ordered = np.all(steps >= 0) or np.all(steps <= 0)
    return range(line.min(), line.max() + 1) if is_ordered else range(0)


def _last_believed(
    outwards: list[_Stretch], middle: _Middle, believed_to_s: float | None
) -> _Stretch:
    """Of the middle's stretch and those to one side of it."""
    believed, doubted = outwards[0], 0
    low_s, high_s = believed.times[0], believed.times[-1]
    for stretch in outwards[1:]:
        gap_s, span_s = max(stretch.times[0] - high_s, low_s - stretch.times[-1]), high_s - low_s
        is_lone = middle.is_lone(stretch)
        if gap_s > _AGES_S and (is_lone or gap_s > span_s):
            continue
        is_covered = believed_to_s is not None and stretch.times[0] <= believed_to_s
        if is_lone and not is_covered and middle.is_too_far(stretch, gap_s, span_s):
            doubted += 1
            if doubted <= _MOST_LONE_STRETCHES:
                continue
        believed = stretch
        low_s, high_s = min(low_s, stretch.times[0]), max(high_s, stretch.times[-1])
    return believed
