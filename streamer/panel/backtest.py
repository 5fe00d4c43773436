"""Forecasts from a few cutoffs near the end of a table, beside what came."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.files.reading import Reading
from countcast.streamer.panel.ahead import forecasts, tabled
from countcast.streamer.panel.answers import Answer, Stamps
from countcast.streamer.panel.future import announced
from countcast.streamer.panel.learner import Learner
from countcast.streamer.planning.question import Question


def backtest(
    learner: Learner, reading: Reading, horizon: int, windows: int, levels: Sequence[float]
) -> tuple[Answer, list[str]]:
    """The learner is new. All series share each cutoff, so none learns from another's future."""
    table, question = reading.table, Question(str(horizon))
    calendars = reading.calendars()
    if len({(each.interval, each.start_s(0)) for each in calendars}) > 1:
        raise ValueError(
            f"{table.source}: its series' intervals or time zones differ, so they can share no "
            "cutoff; test each kind apart"
        )
    question.reach(calendars[0].interval)  # It refuses a long horizon before the wait.
    made: dict[str, list[tuple[str, Ahead]]] = {name: [] for name in table.names}
    done, notes = 0, []
    for number, first in enumerate(_starts(reading, calendars, horizon, windows), 1):
        from_s, cutoff = calendars[0].start_s(first), calendars[0].stamp(first - 1)
        stop = int(np.searchsorted(table.time_s, from_s))
        notes += learner.learn(table.take(np.arange(done, stop)), f"Window {number} of {windows}")
        with announced(table.take(np.arange(done := stop, len(table))), learner):
            for name, rows in forecasts(learner, question, from_s):
                made[name] += [(cutoff, row) for row in rows]
    notes += learner.learn(table.take(np.arange(done, len(table))))
    paired = {name: list(_with_counts(learner, name, rows)) for name, rows in made.items() if rows}
    found = ((name, [row for _, row, _ in rows]) for name, rows in paired.items())
    answer = tabled(found, levels, bool(learner.engine.adjustments.held))
    every = [each for rows in paired.values() for each in rows]
    added = {
        "cutoff": Stamps.of(cutoff for cutoff, _, _ in every),
        "count": np.array([count for _, _, count in every], np.int64),
    }
    return answer._replace(columns={**answer.columns, **added}), notes


def _starts(reading: Reading, calendars: list[Calendar], horizon: int, windows: int) -> list[int]:
    """The first bucket of each window. The last window ends with the last count."""
    table = reading.table
    counted_s = table.time_s[~np.isnan(table.count)]
    first, last = map(calendars[0].index, counted_s[[0, -1]]) if len(counted_s) else (0, 0)
    starts, length = list[int](), 0
    for index in range(last, first, -1):
        length += any(each.open_from(index) == index for each in calendars)
        if length == horizon:
            starts, length = [index, *starts], 0
            if len(starts) == windows:
                return starts
    raise ValueError(
        f"{table.source} has room for {len(starts)} windows of {horizon} buckets after its first, "
        f"and not for {windows}; give more rows, fewer windows or a shorter horizon"
    )


def _with_counts(
    learner: Learner, name: str, rows: list[tuple[str, Ahead]]
) -> Iterator[tuple[str, Ahead, float]]:
    """Those whose bucket had one."""
    calendar = learner.engine.series[name].calendar
    index, counts = learner.past.of(name)
    later = index >= calendar.index(datetime.fromisoformat(rows[0][1].timestamp).timestamp())
    came = dict(zip(map(calendar.stamp, index[later].tolist()), counts[later], strict=True))
    return ((cutoff, row, came[row.timestamp]) for cutoff, row in rows if row.timestamp in came)
