"""What the API, the metrics and the report read of a series' model."""

from typing import Any, NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.interval import DAY_S, WEEK_S
from countcast.streamer.engine.series.series import Series

_MONDAY_S = 1_704_067_200  # 2024-01-01, which starts a year as well as a week.
_MOST_POINTS = 2016


class Past(NamedTuple):
    start_s: Ints
    count: Floats  # type: ignore[assignment]
    mean: Floats
    size: Floats
    low: Floats
    high: Floats


class Shape(NamedTuple):
    local_s: Ints
    factor: Floats


def describe(series: Series) -> dict[str, Any]:
    described = series.model_group.bank.describe(series.row)
    names = series.plan.names if series.plan else []
    return described | {
        "effects": dict(zip(names, described["effects"], strict=False)),
        "alerting": series.model_group.detector.describe(series.row),
        "buckets_seen": series.seen,
    }


def past(series: Series) -> Past:
    """Its latest buckets, each beside its forecast and its range of normal."""
    history = series.model_group.bank.history(series.row)
    starts = [series.calendar.start_s(index) for index in history.index.tolist()]
    return Past(np.array(starts, np.int64), *history[1:])


def week(series: Series) -> Shape:
    """The learned season over a week from Monday, or over a year if buckets are days or longer."""
    length_s = series.calendar.interval.seconds
    span_s = WEEK_S if length_s < DAY_S else 365 * DAY_S
    step_s = max(length_s, span_s // _MOST_POINTS)
    local_s = np.arange(_MONDAY_S, _MONDAY_S + span_s, step_s, dtype=np.int64)
    return Shape(local_s, series.model_group.bank.season(series.row, local_s))
