"""The events that give a daemon the buckets which a replay of the file would have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from countcast.models.arrays import Bools, Floats
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_COUNT
from countcast.streamer.engine.time.strays import reach_s
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.reading import Reading, in_buckets
from countcast.streamer.files.sheet import label, listed
from countcast.streamer.files.table import Table
from countcast.streamer.sending.survey import Counting
from countcast.streamer.settings.schema import Settings


def as_counted(
    table: Table, settings: Settings, counting: Mapping[str, Counting], history: bool
) -> Reading:
    """The file in the daemon's buckets. The settings stand in for what the daemon has not said."""
    given = {name: _given(name, settings, counting.get(name)) for name in table.names}
    reading = in_buckets(table, settings, given, strict=history)
    overruled = [
        name
        for name, each in counting.items()
        if "interval" in settings.chosen_for(name)
        and settings.for_series(name).interval != each.interval
    ]
    if overruled:
        reading.doubts.append(
            f"the daemon has another interval for {listed(overruled)}, which holds"
        )
    return reading


def _given(name: str, settings: Settings, counting: Counting | None) -> dict[str, Any]:
    own, chosen = settings.for_series(name), settings.chosen_for(name)
    # A daemon does not take its buckets' edges from the rows, as a replay may.
    given: dict[str, Any] = {"offset": own.offset}
    if counting is None:
        return given
    given |= {key: getattr(counting, key) for key in ("interval", "timezone", "opening_hours")}
    # Totals add up as arrivals do, so a daemon of arrivals leaves the file to say which it holds.
    if counting.kind != "arrivals" or ("kind" in chosen and own.kind == "counter"):
        given["kind"] = counting.kind
    if "kind" in chosen and given.get("kind", own.kind) != own.kind:
        raise UserError(
            f"the daemon's kind for {label(name)} is {counting.kind}, not {own.kind}; "
            "leave out --kind, or start the daemon with it"
        )
    return given


def check_counts(reading: Reading, now_s: float) -> None:
    """Refuse now the rows that a daemon would reject, while nothing has been replaced."""
    table, settings, _ = reading
    for name, rows in rows_by_series(table):
        kind, counts = settings.for_series(name).kind, table.count[rows]
        is_ahead = table.time_s[rows] > now_s + settings.stream.max_future
        faults = {"the time is in the future; check the time zone": is_ahead & ~np.isnan(counts)}
        if kind != "counter":
            faults["counts must be whole numbers, unless the kind is counter"] = counts % 1 > 0
            faults[f"a bucket's count can be at most {MAX_COUNT:,.0f}"] = counts > MAX_COUNT
        if table.implied and kind != "arrivals":
            raise UserError(f"{table.source}: a series of kind {kind} needs a count")
        for cause, faulty in faults.items():
            if faulty.any():
                raise UserError(f"{table.source}:{table.line[rows[faulty][0]]}: {cause}")


def with_edges(reading: Reading, counting: Mapping[str, Counting], now_s: float) -> Table:
    """History, with the events that tell a daemon of arrivals where its zeros stop.

    An event of history with no count says that the empty buckets before it are missing. One goes
    after each absent stretch of totals, and one after the last bucket, which it thereby closes.
    """
    table, settings, _ = reading
    table = table.take(_says_something(table))
    counted = ~np.isnan(table.count)
    added: list[tuple[int, float, float]] = []
    calendars: dict[int, Calendar] = {}
    numbers = {name: number for number, name in enumerate(table.names)}
    newest_s = table.time_s[counted].max(initial=-np.inf)
    for name, rows in rows_by_series(table):
        chosen, time_s = settings.for_series(name), table.time_s[rows[counted[rows]]]
        closes_itself = name in counting and counting[name].kind != "arrivals"
        if closes_itself or chosen.kind == "counter" or not len(time_s):
            continue
        if id(chosen) not in calendars:
            calendars[id(chosen)] = Calendar(chosen)
        calendar = calendars[id(chosen)]
        if chosen.kind == "totals":
            edges, last = _after_gaps(time_s, calendar), calendar.index(time_s[-1])
            added += [(numbers[name], edge_s, np.nan) for edge_s in edges.tolist()]
        else:  # Every series has zeros up to the end of the file.
            last = calendar.index(newest_s)
            added += [(numbers[name], at_s, 0.0) for at_s in _second_bucket(time_s, calendar)]
            if last > calendar.index(time_s[-1]) and calendar.open_from(last) == last:
                added.append((numbers[name], newest_s, 0.0))
        # Live events may yet belong to a bucket that has not ended.
        if (end_s := calendar.start_s(last + 1)) <= now_s:
            added.append((numbers[name], end_s, np.nan))
    series, at_s, counts = np.array(added, np.float64).reshape(-1, 3).T
    # Spelled out, since the zeros have counts.
    table = replace(table, implied=table.implied and not np.any(counts == 0))
    table = table.with_rows(series.astype(np.int64), at_s, counts)
    return table.take(np.lexsort((table.line > 0, table.time_s)))


def on_the_wall(table: Table, settings: Settings) -> Table:
    """Wall times again where no zone was applied, for a daemon that may know one."""
    unzoned = np.array([settings.for_series(name).timezone == "UTC" for name in table.names])
    return replace(table, naive=unzoned[table.series])


def _says_something(table: Table) -> Bools:
    columns = [table.count, *table.covariates.values()]
    columns += [] if table.exposure is None else [table.exposure]
    said: Bools = np.logical_or.reduce([~np.isnan(column) for column in columns])
    return said


def _second_bucket(time_s: Floats, calendar: Calendar) -> list[float]:
    """Its start, if the first is so far from the next count as to pass for a stray time."""
    first = calendar.index(time_s[0])
    second_s = calendar.start_s(calendar.open_from(first + 1))
    following_s = time_s[np.searchsorted(time_s, second_s) :][:1]
    return [second_s] if np.any(following_s - calendar.start_s(first) > reach_s(calendar)) else []


def _after_gaps(time_s: Floats, calendar: Calendar) -> Floats:
    index = np.array([calendar.index(time) for time in time_s.tolist()])
    return time_s[np.diff(index, prepend=index[0] - 2) > 1]
