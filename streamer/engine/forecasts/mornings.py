"""Each day's forecast as it stood before the day's first count, to set the day against."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.adjustments.adjusting import adjusted
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.series.closes import Close, Closes
from countcast.streamer.engine.series.inputs import Plan
from countcast.streamer.engine.series.model_group import as_arrays
from countcast.streamer.engine.series.series import Series

SHORTEST_INTERVAL_S = 300
"""The history holds a whole day of these."""
MOST_SERIES = 2_000
"""In one engine. With more, these forecasts and their snapshots would hold up midnight."""
ROW = np.dtype([("start_s", "<i8"), ("mean", "<f8"), ("low", "<f4"), ("high", "<f4")])


def screen(closes: Closes, changes: Changes) -> Iterator[Closes]:
    """The same buckets in runs, each of which must be stepped before the next is asked for."""
    known, start = changes.registry.series, 0
    waiting: dict[Series, int] = {}  # The last bucket of each series in the run.
    each = list(closes) if len(known) <= MOST_SERIES else []
    for position, close in enumerate(each):
        series = known[close.series]
        if series.share or not SHORTEST_INTERVAL_S <= series.calendar.interval.seconds < DAY_S:
            continue
        if _begins_latest_day(series, close.index, waiting.get(series)):
            if series in waiting:
                yield closes[start:position]
                start, waiting = position, {}
            series.morning = _forecast(series, each[position:])
            changes.reshaped(series)
        waiting[series] = close.index
    yield closes[start:]


def day_of(series: Series, index: int) -> int:
    return int((series.calendar.bucket(index).local_s - series.settings.offset) // DAY_S)


def read(series: Series) -> np.ndarray:
    """The `ROW`s of the day of its last bucket. There are none if that day's were not kept."""
    rows, calendar = np.frombuffer(series.morning, ROW), series.calendar
    if series.closed is None or calendar.start_s(series.closed) not in rows["start_s"]:
        return rows[:0]
    # A change of interval or of zone makes other buckets.
    same = rows["start_s"].tolist() == [
        calendar.start_s(each) for each in _day(series, series.closed)
    ]
    return rows if same else rows[:0]


def _begins_latest_day(series: Series, index: int, before: int | None) -> bool:
    """History may bring many days at once, and only the last of them is wanted."""
    if series.closed is None or (day := day_of(series, index)) != day_of(series, series.closed):
        return False
    if before is None and series.latest:
        stamp = datetime.fromisoformat(series.latest.previous.timestamp)
        before = series.calendar.index(stamp.timestamp())
    return before is not None and day_of(series, before) < day


def _day(series: Series, index: int) -> list[int]:
    """The open buckets of this one's day."""
    day = day_of(series, index)

    def within(others: Iterator[int]) -> list[int]:
        return list(itertools.takewhile(lambda each: day_of(series, each) == day, others))

    whole = within(itertools.count(index - 1, -1))[::-1] + within(itertools.count(index))
    return [each for each in whole if series.calendar.open_from(each) == each]


def _forecast(series: Series, coming: Sequence[Close]) -> bytes:
    """`coming` starts with the day's first bucket. The series' plan has already moved past it."""
    indices, model_group = _day(series, coming[0].index), series.model_group
    buckets = list(map(series.calendar.bucket, indices))
    closed = {each.index: each.inputs for each in coming if each.series == series.name}
    planned = list((series.plan or Plan()).ahead(indices))
    planned = adjusted(series, coming[0].index, indices, planned)
    inputs = [closed.get(index, given) for index, given in zip(indices, planned, strict=True)]
    predicted = model_group.bank.forecast(
        series.row, as_arrays(buckets, inputs, model_group.covariates)
    )
    rows = np.empty(len(buckets), ROW)
    rows["start_s"], rows["mean"] = [bucket.start_s for bucket in buckets], predicted.mean
    rows["low"], _, rows["high"] = predicted.quantiles.T
    return rows.tobytes()
