"""Rows called Total. Those with a time are a series, unless they only add up the other rows."""

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.files.cells.dates import looks_like_a_clock, looks_like_a_date, month_of
from countcast.streamer.files.cells.numbers import looks_like_a_number

_KINDS = (looks_like_a_number, looks_like_a_date, looks_like_a_clock, lambda c: month_of(c.lower()))


def is_like(cells: list[str], data: list[str]) -> bool:
    """Whether a row has a number, a date, a time or a month wherever a row of data has."""
    return len(cells) == len(data) and all(
        test(cell.strip())
        for cell, other in zip(cells, data, strict=True)
        for test in _KINDS
        if test(other.strip())
    )


def mere_sums(called_total: Bools, series: Ints, time_s: Floats, count: Floats) -> Bools:
    """The rows of each such series that is the sum of the others, or that stands only once."""
    moment = np.unique(time_s, return_inverse=True)[1]
    others = np.bincount(moment, np.nan_to_num(count) * ~called_total)
    differs = called_total & (np.nan_to_num(count) != others[moment])
    is_own = (np.bincount(series, differs) > 0) & (np.bincount(series) > 1)
    found: Bools = called_total & ~is_own[series]
    return found
