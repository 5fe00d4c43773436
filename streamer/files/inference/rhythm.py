"""The kind, interval and offset of a file's series, where the user has not set them."""

import functools
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, MONTH_S, WEEK_S, Interval
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.table import Table
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

Given = Mapping[str, Mapping[str, Any]]
"""By series, settings that are known from elsewhere and so are not to be inferred."""

JITTER = 0.1  # Of a step: how far from its place a regular row may be.
MOST = 0.9
_ENOUGH_GAPS = 12  # With fewer, a series is taken to be like the rest of its file.
_ZONES_AHEAD_S = 14 * HOUR_S
_ROUND_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [HOUR_S * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY_S, WEEK_S]
)


class _Rhythm(NamedTuple):
    step_s: int | None
    """None if the rows keep no regular step."""
    one_each: bool
    """Rows seldom share a time."""


def infer_settings(table: Table, settings: Settings, given: Given | None = None) -> Settings:
    """Settings whose `for_series` suits each series of the table."""
    groups = rows_by_series(table)
    gaps = {name: np.diff(np.sort(table.time_s[rows])) for name, rows in groups}
    common = _rhythm(np.concatenate([np.zeros(0), *gaps.values()]))
    if table.implied and np.any(table.time_s % 60):
        common = common._replace(step_s=None)  # Any step that a few such calls keep is chance.
    shared: dict[tuple[Any, ...], SeriesSettings] = {}
    pinned = {}
    for name, rows in groups:
        is_finer = np.any(gaps[name] < (common.step_s or 0) / 2)
        own = _rhythm(gaps[name]) if is_finer or len(gaps[name]) >= _ENOUGH_GAPS else common
        # Calls say nothing of their own step: a rare kind of call just has longer gaps.
        rhythm = own if own.step_s and not table.implied else common
        base, chosen = settings.for_series(name), settings.chosen_for(name)
        if known := (given or {}).get(name):
            base, chosen = _shared(shared, base, dict(known)), chosen | known.keys()
        found = _choose(rhythm, table.implied, base, chosen)
        inferred = _shared(shared, base, found)
        is_native = rhythm.step_s == Interval.parse(inferred.interval).seconds
        if is_native and inferred.kind != "counter" and "offset" not in chosen:
            sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), 25)).astype(int)]
            offset = _phase(table.time_s[sample], table.naive[sample].tolist(), inferred)
            inferred = _shared(shared, base, found | {"offset": offset}) if offset else inferred
        pinned[name] = inferred
    return settings.pinning(pinned)


def regular_step(time_s: Floats, series: Ints | None = None) -> int | None:
    """The step that the times of each series keep, however many are absent."""
    series = np.zeros(len(time_s), np.int64) if series is None else series
    order = np.lexsort((time_s, series))
    gaps = np.diff(time_s[order])[np.diff(series[order]) == 0]
    gaps = gaps[gaps > 0]
    return _rhythm(gaps).step_s if len(gaps) else None


def steady_step(time_s: Floats) -> int | None:
    """The step between rows, where there are enough of them and most are one step apart."""
    gaps = np.diff(np.unique(time_s))
    step_s = _rhythm(gaps).step_s if len(gaps) >= _ENOUGH_GAPS else None
    return step_s if step_s and np.mean(np.abs(gaps / step_s - 1) <= JITTER) >= 0.5 else None


def nests(short: Interval, long: Interval) -> bool:
    """Whether each long bucket is a whole number of short ones."""
    if long.months and not short.months:
        return DAY_S % short.seconds == 0
    return long.seconds % short.seconds == 0


def _shared(
    made: dict[tuple[Any, ...], SeriesSettings], base: SeriesSettings, changes: dict[str, Any]
) -> SeriesSettings:
    """One object for equal settings, so that their series share a model's arrays."""
    key = (id(base), *changes.items())
    if key not in made:
        made[key] = base.model_copy(update=changes)
    return made[key]


def _choose(
    rhythm: _Rhythm, implied: bool, base: SeriesSettings, chosen: set[str]
) -> dict[str, Any]:
    kind = base.kind
    if "kind" not in chosen:
        kind = "totals" if rhythm.step_s and rhythm.one_each and not implied else "arrivals"
    found: dict[str, Any] = {"kind": kind}
    if "interval" not in chosen and rhythm.step_s and (kind != "arrivals" or rhythm.step_s > 60):
        found["interval"] = str(Interval(rhythm.step_s))
    return found


def _rhythm(gaps: Floats) -> _Rhythm:
    return _rhythm_of(np.asarray(gaps, np.float64).tobytes())


@functools.lru_cache(1)  # The series of a file often have the same times.
def _rhythm_of(packed: bytes) -> _Rhythm:
    gaps = np.frombuffer(packed)
    apart = gaps[gaps > 0]
    one_each = len(apart) >= 0.75 * len(gaps)
    if not len(apart):
        return _Rhythm(60, one_each)
    short_s = float(np.quantile(apart, 0.1, method="lower"))
    divisor = int(np.gcd.reduce(apart.astype(np.int64))) if np.all(apart % 1 == 0) else 0
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / short_s)).argmin()])
    steps = [divisor, nearest] if divisor == short_s else [nearest, round(short_s), divisor]
    # Times are often written to the second or the minute. Any other grid is the rows' own.
    on_a_grid = divisor > 60 or (1 < divisor < 60 and len(apart) >= _ENOUGH_GAPS)
    sparse_steps = [divisor] if on_a_grid else []
    in_days = divisor and len(apart) > 1 and not (divisor % WEEK_S and divisor % (30 * DAY_S))
    if not in_days:
        steps.insert(0, round(short_s / MONTH_S) * MONTH_S)
        sparse_steps.insert(0, MONTH_S)
    fitting = [step for step in steps if _fits(apart, step) and _often_adjacent(apart, step)]
    fitting += [step for step in sparse_steps if _fits(apart, step)]
    return _Rhythm(fitting[0] if fitting else None, one_each)


def _fits(gaps: Floats, step_s: int) -> bool:
    if not 1 <= step_s <= 12 * MONTH_S:
        return False
    steps = gaps / step_s
    return bool(np.mean((np.abs(steps - np.round(steps)) <= JITTER) & (steps > 0.5)) >= MOST)


def _often_adjacent(gaps: Floats, step_s: int) -> bool:
    # Times to the second always fit a step of one second, so short steps need more proof.
    return bool(np.mean(np.abs(gaps / step_s - 1) <= JITTER) >= (0.5 if step_s < 60 else 0.05))


def _phase(time_s: Floats, naive: list[bool], settings: SeriesSettings) -> int:
    """How far into the usual buckets the rows fall, as in weeks that start on a Sunday."""
    calendar = Calendar(settings)
    length_s = calendar.interval.seconds
    if calendar.interval.months:
        # Midnight on the first, written with an eastern offset, is still last month in UTC.
        zoned = [time for time, is_wall in zip(time_s, naive, strict=True) if not is_wall]
        early = [calendar.start_s(calendar.index(time) + 1) - int(time) for time in zoned]
        return -max((s for s in early if s <= _ZONES_AHEAD_S and s % 900 == 0), default=0)
    instants = [
        calendar.utc(time) if is_wall else time
        for time, is_wall in zip(time_s.tolist(), naive, strict=True)
    ]
    phases = Counter(round(time - calendar.start_s(calendar.index(time))) for time in instants)
    phase, rows = phases.most_common(1)[0]
    is_jitter = rows < MOST * len(instants) and min(phase, length_s - phase) <= JITTER * length_s
    return 0 if is_jitter else phase % length_s
