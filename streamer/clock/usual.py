"""The times of the week at which a series has counts, where its settings do not say."""

import math
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Ints
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S

LOOK_BACK_S = 8 * WEEK_S
_DENSE = 0.9
_BY_CHANCE = 1e-4


class UsualHours(NamedTuple):
    """A forecast for a time that has never had a count, such as a closed night, is only a guess."""

    slot_s: int
    seen: Bools
    """For each slot of a week or a day, from 1970."""

    @property
    def note(self) -> str:
        if len(self.seen) * self.slot_s == WEEK_S:
            return (
                "times of the week that have had no count lately are taken as closed, and left "
                "out; opening_hours in the settings overrides that"
            )
        return (
            "times of the day that have had no count lately are taken as closed, and left out; "
            "too little of the past is at hand to tell closed days, so set opening_hours for those"
        )

    def include(self, bucket: Bucket) -> bool:
        return bool(self.seen[bucket.local_s // self.slot_s % len(self.seen)])


def usual_hours(index: Ints, calendar: Calendar) -> UsualHours | None:
    """From the numbers of a series' observed buckets. None if it has no regular gaps.

    It takes two days to tell the hours of a day, and two working weeks the days of a week.
    """
    slot_s = calendar.interval.seconds
    if not len(index) or DAY_S % slot_s or not calendar.always_open:
        return None
    recent = index[index > index[-1] - LOOK_BACK_S // slot_s]
    span_s = (int(np.ptp(recent)) + 1) * slot_s
    if span_s < 2 * DAY_S:
        return None
    cycle_s = WEEK_S if span_s > 2 * WEEK_S - 3 * DAY_S else DAY_S
    local_s = calendar.each_local_s(recent)
    seen = np.zeros(cycle_s // slot_s, np.bool_)
    seen[local_s // slot_s % len(seen)] = True
    shortest, cycles = HOUR_S / slot_s, span_s / cycle_s
    if len(recent) < _DENSE * seen.sum() * cycles:
        # Rows are absent here and there, so a short stretch may have been missed by chance.
        absent = np.clip(np.mean(np.diff(recent) > 1), 0.01, 0.99)
        shortest = max(shortest, math.log(_BY_CHANCE, absent) / cycles)
    seen = _without_short_gaps(seen, shortest)
    return None if seen.all() else UsualHours(slot_s, seen)


def _without_short_gaps(seen: Bools, shortest: float) -> Bools:
    places = np.flatnonzero(seen)
    gaps = np.diff(places, append=places[0] + len(seen)) - 1
    preceding = np.searchsorted(places, np.arange(len(seen)), "right") - 1
    filled: Bools = seen | (gaps[preceding] < shortest)
    return filled
