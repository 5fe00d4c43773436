"""Totals of several series' forecasts.

A total's mean is the sum of its members'. Their variances do not add up, since they are often high
or low together. So their summed past is modelled as a series of its own, and the total takes that
model's relative spread.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Fan
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.engine.cohort import Setup, as_arrays
from countcast.streamer.engine.inputs import PLAIN
from countcast.streamer.engine.outlook import Ahead, as_records
from countcast.streamer.engine.series import Series
from countcast.streamer.errors import UserError
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

TOTAL = "total"
_CLOCK = ("interval", "timezone", "offset")


class Part(NamedTuple):
    series: Series
    schedule: Schedule
    rows: list[Ahead]
    past_index: Ints
    past_count: Floats


class Total(NamedTuple):
    settings: SeriesSettings
    rows: list[Ahead]
    past_start_s: Ints
    past_count: Floats


def groups_of(
    names: Sequence[str], labels: Mapping[str, Mapping[str, str]]
) -> dict[str, list[str]]:
    """Each total's members. `labels` has each series' value in each series column."""
    by_column: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        for column, value in labels.get(name, {}).items():
            by_column[column][f"{TOTAL}:{column}={value}"].append(name)
    groups = {TOTAL: list(names)}
    for found in by_column.values() if len(by_column) > 1 else ():
        groups |= found
    if taken := next((name for name in names if name in groups), None):
        raise UserError(
            f"a series is already called {taken!r}, so a total cannot be; rename it, or "
            "leave it out with --series"
        )
    return groups


def check_clocks(names: Sequence[str], settings: Settings) -> None:
    for name in names:
        for key in _CLOCK:
            first, other = (getattr(settings.for_series(each), key) for each in (names[0], name))
            if first != other:
                raise UserError(
                    f"a total needs one {key}, but {names[0]!r} has {first} and {name!r} "
                    f"has {other}; give them the same, or choose some with --series"
                )


def start_of(members: Iterable[Series]) -> int:
    """The first time for which none of them has a count."""
    ends = (each.calendar.start_s(each.closed + 1) for each in members if each.closed is not None)
    return max(ends)


def total_of(parts: Sequence[Part]) -> Total:
    """The parts share a clock, and their schedules start together."""
    unstaffed = {"staffing": None, "opening_hours": (), "closed_on_holidays": False}
    settings = parts[0].series.settings.model_copy(update=unstaffed)
    cohort = Setup(settings).cohort(0)
    bank, row, calendar = cohort.bank, cohort.add(TOTAL), cohort.setup.calendar
    index, count, exposure = _summed_past(parts)
    past = _arrays(calendar, index.tolist())._replace(exposure=exposure)
    bank.rehearse(row, past, count)

    means, buckets = _summed_rows(parts)
    rows = []
    if means:
        ahead = _arrays(calendar, [each for period in buckets for each in period])
        starts = np.cumsum([0, *map(len, buckets[:-1])])
        summed = len(starts) < len(ahead.index)
        size = (bank.totals(row, ahead, starts) if summed else bank.forecast(row, ahead)).size
        mean = np.array(list(means.values()))
        fan = Fan(mean, size, nbinom.quantiles(mean, size))
        rows = as_records(list(means), fan, [None] * len(means))
    return Total(settings, rows, np.array(list(map(calendar.start_s, index.tolist()))), count)


def _summed_past(parts: Sequence[Part]) -> tuple[Ints, Floats, Floats]:
    """A member with no count lowers a bucket's exposure by its usual share, and is no drop."""
    index, place = np.unique(np.concatenate([p.past_index for p in parts]), return_inverse=True)
    count = np.bincount(place, np.concatenate([part.past_count for part in parts]))
    usual = np.array([(part.past_count.sum() + 1) / len(part.past_count) for part in parts])
    shares = np.repeat(usual / usual.sum(), [len(part.past_count) for part in parts])
    return index, count.astype(np.float64), np.bincount(place, shares).astype(np.float64)


def _summed_rows(parts: Sequence[Part]) -> tuple[dict[tuple[str, str], float], list[list[int]]]:
    """In time order: the mean of each period, and the buckets of it in which any member is open."""
    end_s = min(part.schedule.end_s for part in parts)
    means: dict[int, float] = defaultdict(float)
    buckets: dict[int, set[int]] = defaultdict(set)
    stamps: dict[int, tuple[str, str]] = {}
    for part in parts:
        for period, row in zip(part.schedule.periods(), part.rows, strict=True):
            if period.buckets[0].start_s < end_s or part.schedule.in_one_row:
                means[period.number] += row.mean
                buckets[period.number].update(bucket.index for bucket in period.buckets)
                known = stamps.get(period.number, period.stamps)
                stamps[period.number] = min(known[0], row.timestamp), max(known[1], row.end)
    order = sorted(means)
    return {stamps[n]: means[n] for n in order}, [sorted(buckets[n]) for n in order]


def _arrays(calendar: Calendar, indices: list[int]) -> Buckets:
    return as_arrays(list(map(calendar.bucket, indices)), [PLAIN] * len(indices), 0)
