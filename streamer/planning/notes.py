"""What a plan says of its adjustments and holidays."""

from collections.abc import Iterable, Sequence
from datetime import date

import msgspec
import numpy as np

from countcast.models.arrays import Ints
from countcast.streamer.clock.calendar import EPOCH, Calendar
from countcast.streamer.engine.adjustments.factors import Term
from countcast.streamer.engine.commands.exclusions import Adjustment
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.files.sheet import label


class Applied(msgspec.Struct):
    """An adjustment as it was written, and what it does to one series' plan."""

    id: str
    match: str
    start: str
    end: str
    name: str
    effect: str
    coming: bool
    """The plan has a bucket of it."""
    factor: float | None


def per_cent(factor: float) -> str:
    return f"{factor - 1:+,.0%}".replace("-0%", "+0%")


def on_learning(terms: Iterable[Term]) -> list[str]:
    notes = []
    for term in (each for each in terms if each.span.of.kind == "learned"):
        name = label(term.span.of.reason)
        if term.factor is None:
            notes.append(f"{name} has no earlier span with counts, so it changes nothing")
        else:
            notes.append(f"{name} is learned from its earlier spans as {per_cent(term.factor)}")
    return list(dict.fromkeys(notes))


def add_note(rows: Iterable[Ahead], note: str) -> None:
    for row in rows:
        if row.note is None or f"; {note}; " not in f"; {row.note}; ":
            row.note = f"{row.note}; {note}" if row.note else note


def notes_of(rows: Iterable[Ahead]) -> list[str]:
    return list(dict.fromkeys(note for row in rows if row.note for note in row.note.split("; ")))


def name_of(adjustment: Adjustment) -> str:
    return adjustment.reason or str(adjustment.effect)


def note_holidays(rows: Sequence[Ahead], calendar: Calendar, day_of_row: Ints | None) -> None:
    """A row of days names those on which it is closed, too. Shorter rows have `day_of_row`."""
    if not calendar.has_holidays:
        return
    if day_of_row is not None:
        for day in np.unique(day_of_row).tolist():
            for name in calendar.holiday_names(day):
                add_note((rows[at] for at in np.flatnonzero(day_of_row == day).tolist()), name)
        return
    for row in rows:
        first, stop = (_day(stamp) for stamp in (row.timestamp, row.end))
        for day in range(first, max(stop, first + 1)):
            for name in calendar.holiday_names(day):
                add_note([row], name)


def _day(stamp: str) -> int:
    return date.fromisoformat(stamp[:10]).toordinal() - EPOCH.toordinal()
