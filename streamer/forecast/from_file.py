"""Forecasts of what follows a file."""

from pathlib import Path

import numpy as np

from countcast.streamer.clock.interval import Interval
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import Reading, in_buckets, read_aloud
from countcast.streamer.forecast.detail import Detail, details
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
    found = details(table, reading.settings, set(names))
    for name, each in zip(names, chosen, strict=True):  # Before the long wait, not after it.
        question.staffed(each.staffing, 1.0 if name in found and found[name].handling else None)
    reading.announce()

    replay = replayed(_only(reading, set(names)), "Learning")
    outcomes = []
    with progress_bar("Forecasting") as progress:
        for done, name in enumerate(names, 1):
            if name in replay.engine.series:
                outcomes.append(_outcome(replay, name, question, found[name]))
            progress(done / len(names))
    return outcomes


def _only(reading: Reading, names: set[str]) -> Reading:
    """The last count stays too, since arrivals have zeros up to the end of the whole file."""
    table = reading.table
    kept = np.array([name in names for name in table.names])[table.series]
    kept[np.flatnonzero(~np.isnan(table.count))[-1:]] = True
    return reading._replace(table=table.take(kept))


def _outcome(replay: Replay, name: str, question: Question, detail: Detail) -> Outcome:
    series, closes = replay.engine.series[name], replay.closes[name]
    index = np.array([close.index for close in closes], np.int64)
    schedule = Schedule(series, question, index, detail.handling, detail.shape)
    notes = [*cautions(False, series.warming_up), *schedule.notes]
    if detail.handling and "handling_time" not in question.staffing:
        handling_s = detail.handling.by_weekday_and_hour()
        notes.append(
            f"a call takes from {handling_s.min():.0f} s to {handling_s.max():.0f} s by the "
            "weekday and hour, as learned from the file; --handling-time overrides that"
        )
    return Outcome(
        name,
        series.settings.model_copy(update={"staffing": schedule.staffing}),
        question.period(series.calendar.interval),
        schedule.rows(),
        notes,
        np.array([series.calendar.start_s(close.index) for close in closes], np.int64),
        np.array([close.count for close in closes], np.float64),
        question.in_one_row,
    )
