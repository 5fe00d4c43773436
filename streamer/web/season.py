"""The learned season, for drawing."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from countcast.models.arrays import Bools, Ints
from countcast.streamer.clock.hours import parse_hours
from countcast.streamer.clock.interval import DAY_S, WEEK_S, Interval
from countcast.streamer.engine.series import views
from countcast.streamer.engine.series.series import Series

_FINEST_SLOT_S = 900
_LOOK_BACK_S = 5 * WEEK_S


def season(series: Series, start_s: Ints) -> dict[str, Any]:
    """`start_s` are its past buckets. Where it has none the model only guesses, so that is null."""
    local_s, factor = views.week(series)
    settings = series.settings
    interval_s = Interval.parse(settings.interval).seconds
    if interval_s < DAY_S:
        known = _observed(local_s, start_s, interval_s, ZoneInfo(settings.timezone))
        known &= _open(local_s - local_s[0], interval_s, settings.opening_hours)
        factor = np.where(known, factor, np.nan)
    return {"local_s": local_s, "factor": factor.round(4)}


def _observed(local_s: Ints, start_s: Ints, interval_s: int, zone: ZoneInfo) -> Bools:
    """False at times of the week, or else of the day, that came round twice with no bucket."""
    span_s = int(np.ptp(start_s)) if len(start_s) else 0
    if span_s < 2 * DAY_S:
        return np.ones(len(local_s), bool)
    period_s = WEEK_S if span_s >= 2 * WEEK_S else DAY_S
    slot_s = max(interval_s, _FINEST_SLOT_S)
    recent = start_s[start_s >= start_s[-1] - _LOOK_BACK_S]
    _, firsts = np.unique(recent // slot_s, return_index=True)
    seen_s = np.array([_wall_clock_s(time_s, zone) for time_s in recent[firsts].tolist()])
    return np.isin(local_s % period_s // slot_s, seen_s % period_s // slot_s)


def _wall_clock_s(time_s: int, zone: ZoneInfo) -> int:
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return time_s + (int(offset.total_seconds()) if offset else 0)


def _open(from_monday_s: Ints, interval_s: int, opening_hours: tuple[str, ...]) -> Bools:
    is_open = np.full(len(from_monday_s), not opening_hours)
    for day, spans in enumerate(parse_hours(opening_hours)):
        for opens_s, closes_s in spans:
            until_closing_s = (day * DAY_S + closes_s - 1 - from_monday_s) % WEEK_S
            is_open |= until_closing_s < closes_s - opens_s + interval_s - 1
    return is_open
