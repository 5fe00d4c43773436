"""A reading's rows as a count for each bucket, by the same rules of time as a replay."""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.models.offline.loglinear import MAX_BUCKETS
from countcast.streamer.clock.calendar import EARLIEST_S, LATEST_S, Calendar
from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.series.counter import Counter
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings


class Bucketed(NamedTuple):
    """One series, with an entry for each bucket that was observed."""

    index: Ints  # type: ignore[assignment]
    counts: Floats
    exposure: Floats
    covariates: dict[str, Floats]


class _Counts(NamedTuple):
    index: Ints  # type: ignore[assignment]
    counts: Floats
    share: Floats | float = 1.0  # Of the bucket, that the count covers.


def into_buckets(table: Table, settings: Settings, calendar: Calendar) -> dict[str, Bucketed]:
    """Each series that has any count. Arrivals run from the table's first count to its last."""
    _check_rows(table, settings)
    index = np.array([calendar.index(time) for time in table.time_s.tolist()], np.int64)
    counted = ~np.isnan(table.count)
    found = {}
    for name, rows in rows_by_series(table):
        chosen, own = settings.for_series(name), rows[counted[rows]]
        if not len(own):
            continue
        hours = Calendar(chosen)
        if chosen.kind == "counter":
            counts = _increases(table, own, hours)
        else:
            is_open = _is_open(index[own], hours)
            _leave_out(table, own[~is_open], "outside opening hours")
            own = own[is_open]
            if chosen.kind == "totals":
                counts = _totals(table, own, index[own])
            else:
                counts = _arrivals(table, own, index[own], _open_span(index[counted], hours))
        if len(counts.index) > MAX_BUCKETS:
            raise _too_many(hours)
        if len(counts.index):
            found[name] = _with_inputs(table, rows, index[rows], counts)
    return found


def _check_rows(table: Table, settings: Settings) -> None:
    _refuse(
        table,
        np.flatnonzero((table.time_s <= EARLIEST_S) | (table.time_s >= LATEST_S)),
        "the time is outside the years 3 to 9899",
    )
    for name, rows in rows_by_series(table):
        kind = settings.for_series(name).kind
        if table.implied and kind != "arrivals":
            raise UserError(f"{table.source}: --kind {kind} needs a column of counts")
        if kind != "counter":
            cause = "the count is fractional; counts must be whole numbers, unless --kind counter"
            _refuse(table, rows[table.count[rows] % 1 > 0], cause)


def _totals(table: Table, rows: Ints, index: Ints) -> _Counts:
    first = np.diff(index, prepend=index[:1] - 1) > 0
    why = "in a bucket that already has a count (to add them up, use --kind arrivals)"
    _leave_out(table, rows[~first], why)
    return _Counts(index[first], table.count[rows[first]])


def _arrivals(table: Table, rows: Ints, index: Ints, span: Ints) -> _Counts:
    sums = np.bincount(np.searchsorted(span, index), table.count[rows], minlength=len(span))
    return _Counts(span, sums.astype(np.float64))


def _increases(table: Table, rows: Ints, calendar: Calendar) -> _Counts:
    later = np.diff(table.time_s[rows], prepend=-np.inf) > 0
    _leave_out(table, rows[~later], "at the time of another reading")
    (value, time_s), *readings = np.column_stack([table.count, table.time_s])[rows[later]].tolist()
    counter = Counter(value, time_s, time_s)
    closed = [rise for value, time_s in readings for rise in counter.read(value, time_s, calendar)]
    index, counts, share = np.array(closed, np.float64).reshape(-1, 3).T
    is_open = _is_open(index.astype(np.int64), calendar)
    return _Counts(index[is_open].astype(np.int64), counts[is_open], share[is_open])


def _is_open(index: Ints, calendar: Calendar) -> Bools:
    numbers, which = np.unique(index, return_inverse=True)
    is_open = [calendar.open_from(number) == number for number in numbers.tolist()]
    return np.array(is_open, np.bool_)[which]


def _open_span(index: Ints, calendar: Calendar) -> Ints:
    span, number, last = [], int(index.min()), int(index.max())
    while (number := calendar.open_from(number)) <= last:
        span.append(number)
        number += 1
        if len(span) > MAX_BUCKETS:
            raise _too_many(calendar)
    return np.array(span, np.int64)


def _with_inputs(table: Table, rows: Ints, index: Ints, counts: _Counts) -> Bucketed:
    """A bucket takes the last exposure and covariates given in it, or before it."""

    def carried(name: str, column: Floats) -> Floats | None:
        given = ~np.isnan(column[rows])
        if not given.any():
            return None
        latest = np.searchsorted(index[given], counts.index, side="right") - 1
        if latest[0] < 0:
            cure = "use --no-exposure" if column is table.exposure else "leave the covariate out"
            _refuse(table, rows, f"{name} is empty, with no earlier value; fill it in, or {cure}")
        values: Floats = column[rows[given]][latest]
        return values

    exposure = None if table.exposure is None else carried("exposure", table.exposure)
    covariates = {name: carried(name, column) for name, column in table.covariates.items()}
    return Bucketed(
        counts.index,
        counts.counts,
        counts.share * (np.ones(len(counts.index)) if exposure is None else exposure),
        {name: values for name, values in covariates.items() if values is not None},
    )


def _too_many(calendar: Calendar) -> UserError:
    return UserError(
        f"a fit takes {MAX_BUCKETS:,} buckets, and this series has more of {calendar.interval}; "
        "give a longer --interval"
    )


def _refuse(table: Table, rows: Ints, cause: str) -> None:
    if len(rows):
        raise UserError(f"{table.source}:{table.line[rows[0]]}: {cause}")


def _leave_out(table: Table, rows: Ints, why: str) -> None:
    if len(rows):
        others = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        table.notes.append(f"{table.source}:{table.line[rows[0]]}{others}: left out, being {why}")
