"""Log score, error and coverage of a series' forecasts, beside a seasonal-naive forecast's."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from countcast.models.arrays import Floats
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, WEEK_S
from countcast.streamer.replay.observed import Observed

_SIZES = np.geomspace(0.05, 5000, 26)
_NAIVE_FLOOR = 0.1  # Of the mean count. A forecast of zero would make any count impossible.


class Score(NamedTuple):
    log: float
    """Mean negative log probability."""
    error: float
    coverage: float
    """Of the central 90% interval. A count on its edge is covered in part."""


def score(observed: Observed, calendar: Calendar, horizon: int) -> tuple[Score, Score]:
    """Ours and the baseline's, over the last three quarters of the series."""
    kept = slice(len(observed.count) // 4, None)
    count, naive = observed.count[kept], _seasonal_naive(observed, calendar, horizon)[kept]
    mean = np.maximum(naive, _NAIVE_FLOOR * max(count.mean(), 0.1))
    size = min(_SIZES, key=lambda size: _log_score(count, mean, np.asarray(size)))
    baseline = _score(count, mean, np.asarray(size))._replace(error=np.abs(count - naive).mean())
    return _score(count, observed.mean[kept], observed.size[kept]), baseline


def _seasonal_naive(observed: Observed, calendar: Calendar, horizon: int) -> Floats:
    """The count a season before, or failing that the latest one known, or else zero."""
    index = np.array([calendar.index(start) for start in observed.start_s.tolist()])
    length_s, span = calendar.interval.seconds, index[-1] - index[0]
    seasons_s = (365.25 * DAY_S,) if length_s > DAY_S else (WEEK_S, DAY_S)
    periods = [round(season_s / length_s) for season_s in seasons_s]
    period = next((period for period in periods if 1 <= period <= span / 2), 1)
    lag = period * math.ceil(horizon / period)
    earlier = np.searchsorted(index, index - lag, "right") - 1
    latest = np.searchsorted(index, index - horizon, "right") - 1
    source = np.where((earlier >= 0) & (index[earlier] == index - lag), earlier, latest)
    return np.where(source >= 0, observed.count[source], 0.0)


def _score(count: Floats, mean: Floats, size: Floats) -> Score:
    success = size / (size + mean)
    above = special.betainc(size, count + 1, success)
    below = np.where(count > 0, special.betainc(size, np.maximum(count, 1), success), 0.0)
    inside = np.clip(above, 0.05, 0.95) - np.clip(below, 0.05, 0.95)
    covered = np.clip(inside / np.maximum(above - below, 1e-300), 0, 1)
    return Score(_log_score(count, mean, size), np.abs(count - mean).mean(), covered.mean())


def _log_score(count: Floats, mean: Floats, size: Floats) -> float:
    ways = -special.betaln(size, count + 1) - np.log(size + count)
    log_mass = ways - size * np.log1p(mean / size) - count * np.log1p(size / mean)
    return float(-log_mass.mean())
