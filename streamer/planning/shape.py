"""When a long bucket's calls come, so that a day is staffed as its half hours would be."""

from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.interval import DAY_S, WEEK_S, Interval
from countcast.streamer.settings.series import SeriesSettings

_USUAL_SLOT_S = 1800
_SHORTEST_SLOT_S = 900
_CREDIBLE_CALLS = 100.0  # A weekday with this many is halfway from the common shape to its own.


class Shape(NamedTuple):
    slot_s: int
    weights: Floats
    """The relative rate in each slot of a week, from 1970. It is zero where closed."""
    dispersion: float = 0.0
    """The squared relative spread of a slot's rate, once its day's is known."""
    learned: bool = False

    def note(self, interval: Interval) -> str:
        if self.learned:
            return (
                f"agents and hours are for each {Interval(self.slot_s)}, with the calls of "
                f"{interval} spread as in the file's last weeks"
            )
        if self.weights.all():
            return (
                "agents assume an even load through a bucket, so these miss its peaks; "
                "if it is not open all day, set opening_hours"
            )
        return "agents assume an even load through the opening hours, so these miss its peaks"

    def spread(self, start_s: int, end_s: int) -> tuple[Ints, Floats, Floats]:
        """The open slots between two wall times, the seconds in each, and the share a second."""
        edges = np.arange(start_s // self.slot_s, -(-end_s // self.slot_s) + 1)
        lengths_s = np.diff(np.clip(edges * self.slot_s, start_s, end_s))
        week = len(self.weights)
        seconds: Floats = np.bincount(edges[:-1] % week, lengths_s, week).astype(float)
        slots = np.flatnonzero(seconds * self.weights)
        return slots, seconds[slots], self.weights[slots] / (seconds @ self.weights)


def even_shape(settings: SeriesSettings) -> Shape:
    return Shape(_SHORTEST_SLOT_S, _open_slots(settings, _SHORTEST_SLOT_S).astype(float))


def learned_shape(
    local_s: Ints, counts: Floats, settings: SeriesSettings, are_calls: bool
) -> Shape | None:
    """From a file's rows, in time order. None if they are no finer than its buckets."""
    gaps_s = np.diff(np.unique(local_s))
    if not len(gaps_s) or not counts.any() or np.ptp(local_s) < DAY_S:
        return None
    step_s = int(np.median(gaps_s.astype(float)))
    if step_s >= min(Interval.parse(settings.interval).seconds, DAY_S):
        return None
    own_step = step_s >= _SHORTEST_SLOT_S and not DAY_S % step_s and not are_calls
    slot_s = step_s if own_step else _USUAL_SLOT_S
    days, place = np.unique(local_s // DAY_S, return_inverse=True)
    by_day = np.zeros((len(days), DAY_S // slot_s))
    np.add.at(by_day, (place, local_s % DAY_S // slot_s), counts)
    by_weekday = np.zeros((7, by_day.shape[1]))
    np.add.at(by_weekday, days % 7, by_day)

    is_open = _open_slots(settings, slot_s).reshape(7, -1)
    if not settings.opening_hours:
        is_open = _from_first_to_last(by_weekday > 0)
        if np.ptp(days) < 7:  # A weekday that has yet to come is not a closed one.
            is_open[~is_open.any(axis=1)] = is_open.any(axis=0)
    common = by_day.sum(axis=0) + 0.5 * bool(settings.opening_hours)
    weights = (by_weekday + _CREDIBLE_CALLS * common / common.sum()) * is_open
    # Some weekdays have come once more than others.
    weights /= np.maximum(np.bincount(days % 7, minlength=7), 1)[:, None]
    return Shape(slot_s, weights.ravel(), _dispersion(by_day, by_weekday, days % 7), learned=True)


def _open_slots(settings: SeriesSettings, slot_s: int) -> Bools:
    week = Calendar(SeriesSettings(interval=f"{slot_s}s", opening_hours=settings.opening_hours))
    slots = (week.index(start_s) for start_s in range(0, WEEK_S, slot_s))
    return np.array([week.open_from(slot) == slot for slot in slots])


def _from_first_to_last(seen: Bools) -> Bools:
    since, until = (np.logical_or.accumulate(each, axis=1) for each in (seen, seen[:, ::-1]))
    between: Bools = since & until[:, ::-1]
    return between


def _dispersion(by_day: Floats, by_weekday: Floats, weekday: Ints) -> float:
    """By moments. A day is held against the others of its weekday, whose noise is allowed for."""
    others = by_weekday[weekday] - by_day
    kept = others.any(axis=1) & by_day.any(axis=1)
    if not kept.any():
        return 0.0
    own, others = by_day[kept], others[kept]
    ratio = own.sum(axis=1, keepdims=True) / others.sum(axis=1, keepdims=True)
    excess = (own - ratio * others) ** 2 - own - ratio**2 * others
    scale = (own * ratio * others * (1 + ratio)).sum()
    return max(float(excess.sum() / scale), 0.0) if scale else 0.0
