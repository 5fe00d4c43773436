"""Forecasts of what follows a file."""

import logging
from pathlib import Path

import numpy as np

from countcast.streamer.adjustments.table import AdjustmentTable, met_in_the_past
from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import Reading, in_buckets, read_aloud
from countcast.streamer.forecast.detail import Detail, details
from countcast.streamer.planning.outcome import Outcome, cautions, check_size, matching
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.planning.totals import Part, Total, Totals
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.run import replayed
from countcast.streamer.settings.pools import pool_of
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.forecast")


def forecast_file(
    file: Path,
    options: FileOptions,
    settings: Settings,
    question: Question,
    glob: str | None,
    adjustments: AdjustmentTable | None = None,
) -> list[Outcome]:
    table = read_aloud(file, options, settings)
    reading = in_buckets(table, settings, strict=True)
    names = matching(table.names, glob, table.source)
    chosen = [reading.settings.for_series(name) for name in names]
    counted = [name for name in names if name not in table.shares] if question.total else []
    totals = Totals(counted, table.labels, reading.settings)
    everyone = chosen + chosen[:1] * len(totals.members)
    check_size(question, (Interval.parse(each.interval) for each in everyone))
    may_staff = question.staffing or table.handling_s is not None or any(c.staffing for c in chosen)
    found = details(table, reading.settings, set(names)) if may_staff else {}
    found = dict.fromkeys(names, Detail(None, None)) | found
    for name, each in zip(names, chosen, strict=True):  # Before the long wait, not after it.
        question.staffed(each.staffing, 1.0 if found[name].handling else None)
    reading.announce()

    needed = _only(reading, _needed(reading, names, bool(adjustments)))
    replay = replayed(needed, "Learning", pools_as_it_goes=False, adjustments=adjustments)
    names = [name for name in names if name in replay.engine.series]
    from_s = totals.starts(replay.engine.series.values())
    outcomes = []
    with replay.pooled(), progress_bar("Forecasting") as progress:
        for name in names:
            outcome, part = _outcome(replay, name, question, found[name], from_s.get(name))
            outcomes.append(outcome)
            if name in from_s:
                totals.add(part)
            elif question.total and name in table.shares:
                outcome.notes.append("it is a share, so it is in no total")
            progress(len(outcomes) / len(everyone))
        for name, total in totals:
            outcomes.append(_total(name, total, question))
            progress(len(outcomes) / len(everyone))
    if adjustments:
        used = {each.id for outcome in outcomes for each in outcome.adjustments if each.coming}
        for name in names:
            used |= met_in_the_past(replay.engine, name, replay.closes[name].indices)
        for note in adjustments.unused({*table.names, *replay.engine.series}, names, used):
            _log.warning("%s", note)
    return outcomes


def _needed(reading: Reading, names: list[str], is_adjusted: bool) -> set[str]:
    """Those series, and the others that their pools learn from."""
    settings = reading.settings
    if not (settings.refit.enabled or is_adjusted):
        return set(names)
    pools = {key for name in names if (key := pool_of(settings, name))}
    own = {key for key in pools if not key.like}
    siblings = (name for name in reading.table.names if pool_of(settings, name) in own)
    return {*names, *siblings, *(key.like for key in pools if key.like)}


def _only(reading: Reading, names: set[str]) -> Reading:
    """The last count stays too, since arrivals have zeros up to the end of the whole file."""
    table = reading.table
    kept = np.array([name in names for name in table.names])[table.series]
    kept[np.flatnonzero(~np.isnan(table.count))[-1:]] = True
    return reading._replace(table=table.take(kept))


def _outcome(
    replay: Replay, name: str, question: Question, detail: Detail, from_s: int | None
) -> tuple[Outcome, Part]:
    series, closes = replay.engine.series[name], replay.closes[name]
    index = closes.indices
    schedule = Schedule(series, question, index, detail.handling, detail.shape, from_s=from_s)
    notes = [*cautions(False, series.warming_up), *schedule.notes]
    if from_s and series.calendar.open_from(closes[-1].index + 1) < series.calendar.index(from_s):
        notes.append(
            "its counts end before the others'; it is forecast and totalled as if it goes on"
        )
    if detail.handling and "handling_time" not in question.staffing:
        handling_s = detail.handling.by_weekday_and_hour()
        notes.append(
            f"a call takes from {handling_s.min():.0f} s to {handling_s.max():.0f} s by the "
            "weekday and hour, as learned from the file; --handling-time overrides that"
        )
    outcome = Outcome(
        name,
        series.settings.model_copy(update={"staffing": schedule.staffing}),
        question.period(series.calendar.interval),
        schedule.rows(),
        notes,
        series.calendar.each_start_s(index),
        closes.counts.astype(np.float64),
        question.in_one_row,
        schedule.adjustments,
    )
    schedule.snapshot.drop_model()
    factor = closes.factors * ~closes.excluded
    return outcome, Part(series, schedule, outcome.rows, index, outcome.past_count, factor)


def _total(name: str, total: Total, question: Question) -> Outcome:
    settings, rows, start_s, count = total
    every = question.period(Interval.parse(settings.interval))
    return Outcome(name, settings, every, rows, [], start_s, count, question.in_one_row)
