"""Forecasts of what follows a file."""

from pathlib import Path

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.staffing import handling_by_hour
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, Interval
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.reading import Reading, in_buckets, read_aloud
from countcast.streamer.files.table import Table
from countcast.streamer.planning.hours import LOOK_BACK_S
from countcast.streamer.planning.outcome import Outcome, cautions, check_size, matching
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.run import replayed
from countcast.streamer.settings.schema import Settings
from countcast.streamer.terminal import progress_bar


def forecast_file(
    file: Path, options: FileOptions, settings: Settings, question: Question, glob: str | None
) -> list[Outcome]:
    table = read_aloud(file, options, settings)
    reading = in_buckets(table, settings, strict=True)
    names = matching(table.names, glob, table.source)
    chosen = [reading.settings.for_series(name) for name in names]
    check_size(question, (Interval.parse(each.interval) for each in chosen))
    handling = _handling_times(reading, set(names))
    for name, each in zip(names, chosen, strict=True):  # Before the long wait, not after it.
        question.staffed(each.staffing, 1.0 if name in handling else None)
    reading.announce()

    replay = replayed(_only(reading, set(names)), "Learning")
    outcomes = []
    with progress_bar("Forecasting") as progress:
        for done, name in enumerate(names, 1):
            if name in replay.engine.series:
                outcomes.append(_outcome(replay, name, question, handling.get(name)))
            progress(done / len(names))
    return outcomes


def _only(reading: Reading, names: set[str]) -> Reading:
    """The last count stays too, since arrivals have zeros up to the end of the whole file."""
    table = reading.table
    kept = np.array([name in names for name in table.names])[table.series]
    kept[np.flatnonzero(~np.isnan(table.count))[-1:]] = True
    return reading._replace(table=table.take(kept))


def _outcome(replay: Replay, name: str, question: Question, handling_s: Floats | None) -> Outcome:
    series, closes = replay.engine.series[name], replay.closes[name]
    index = np.array([close.index for close in closes], np.int64)
    schedule = Schedule(series, question, index, handling_s)
    notes = [*cautions(False, series.warming_up), *schedule.notes]
    if schedule.staffing and handling_s is not None and "handling_time" not in question.staffing:
        notes.append(
            f"a call takes from {handling_s.min():.0f} s to {handling_s.max():.0f} s by the hour "
            "of the day, as learned from the file; --handling-time overrides that"
        )
    return Outcome(
        name,
        series.settings.model_copy(update={"staffing": schedule.staffing}),
        question.period(series.calendar.interval),
        schedule.rows(),
        notes,
        np.array([series.calendar.start_s(close.index) for close in closes], np.int64),
        np.array([close.count for close in closes], np.float64),
    )


def _handling_times(reading: Reading, names: set[str]) -> dict[str, Floats]:
    learned = {
        name: _learn(reading.table, rows, Calendar(reading.settings.for_series(name)))
        for name, rows in rows_by_series(reading.table)
        if name in names and reading.table.handling_s is not None
    }
    return {name: by_hour for name, by_hour in learned.items() if by_hour is not None}


def _learn(table: Table, rows: Ints, calendar: Calendar) -> Floats | None:
    """From the latest weeks that have any. A call of no length was never handled."""
    if table.handling_s is None:
        return None
    rows = rows[(table.handling_s[rows] > 0) & (table.count[rows] > 0)]
    if not len(rows):
        return None
    rows = rows[table.time_s[rows] > table.time_s[rows[-1]] - LOOK_BACK_S]
    local_s = np.array([calendar.local(time_s) for time_s in table.time_s[rows].tolist()])
    hours = (local_s % DAY_S // HOUR_S).astype(np.int64)
    return handling_by_hour(hours, table.handling_s[rows], table.count[rows])
