"""A series' forecast with what a reader needs beside it, wherever it was made."""

import fnmatch
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.interval import DAY_S, Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.files.sheet import listed
from countcast.streamer.planning.columns import Columns
from countcast.streamer.planning.notes import Applied
from countcast.streamer.planning.question import Question
from countcast.streamer.settings.series import SeriesSettings, StaffingSettings

MAX_ROWS = 1_000_000  # A sheet of a workbook holds little more.


class Outcome(NamedTuple):
    name: str
    settings: SeriesSettings
    """Its `staffing` is the one that the rows were made with."""
    every: Interval
    rows: list[Ahead]
    notes: list[str]
    past_start_s: Ints
    past_count: Floats
    in_one_row: bool = False
    """Its row is all the time ahead, and no period of the calendar."""
    adjustments: Sequence[Applied] = ()

    def when(self, row: Ahead) -> str:
        """A row's start for a reader, no finer than it needs to be."""
        start = wall_time(row.timestamp)
        if self.every.seconds >= DAY_S and start.time() == datetime.min.time():
            return f"{start:%a} {start.date()}"
        return f"{start:%a} {start.isoformat(' ', 'seconds' if start.second else 'minutes')}"


def wall_time(stamp: str) -> datetime:
    return datetime.fromisoformat(stamp).replace(tzinfo=None)


def any_staffed(outcomes: Iterable[Outcome]) -> bool:
    return any(outcome.settings.staffing for outcome in outcomes)


def columns_of(outcomes: Sequence[Outcome]) -> Columns:
    """They all have rows."""
    return Columns(any_staffed(outcomes), outcomes[0].rows[0].factors is not None)


def cautions(stale: bool, warming_up: bool) -> list[str]:
    """Why a series' forecast should not be taken at its word."""
    return [
        *["it is stale, so this forecast follows its last count and not today"] * stale,
        *["it is warming up, so this forecast is a rough guess"] * warming_up,
    ]


def target(staffing: StaffingSettings) -> str:
    """The service target in words."""
    words = f"agents answer {staffing.service_level:.0%} within {staffing.answer_within:g} s"
    if staffing.patience:
        words += f", of callers who wait {staffing.patience:g} s on average"
    words += f", at {staffing.handling_time:.0f} s a call"
    if staffing.concurrency > 1:
        words += f" and {staffing.concurrency:g} at once"
    if staffing.max_occupancy:
        words += f", and are at most {staffing.max_occupancy:.0%} occupied"
    words += f"; scheduled allows for {staffing.shrinkage:.0%} shrinkage"
    return words + f", and full time is {staffing.fte_hours:g} hours a week"


def matching(names: Sequence[str], glob: str | None, source: str) -> list[str]:
    """A name matches itself too, whatever brackets it has."""
    found = [n for n in names if glob in (None, n) or fnmatch.fnmatchcase(n, glob or "")]
    if not found:
        cause = f"--series matches none of {listed(names)}" if names else "it has no series yet"
        raise UserError(f"{source}: {cause}")
    return found


def check_size(question: Question, intervals: Iterable[Interval]) -> None:
    """`intervals` has an entry for each series."""
    if (rows := sum(map(question.rows, intervals))) > MAX_ROWS:
        raise UserError(
            f"that is {rows:,} rows, and the limit is {MAX_ROWS:,}; give a longer --every, "
            "a shorter --ahead, or fewer --series"
        )
