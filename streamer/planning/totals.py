"""Totals of several series' forecasts.

A total's mean is the sum of its members'. Their variances do not add up, since they are often high
or low together. So their summed past is modelled as a series of its own, and the total takes that
model's relative spread, widened by how far its mean is from the sum.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Predictions
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts.multistep import Ahead, as_records
from countcast.streamer.engine.series.inputs import CLOSED, PLAIN
from countcast.streamer.engine.series.model_group import Setup, as_arrays
from countcast.streamer.engine.series.series import Series
from countcast.streamer.planning.explanation import combined
from countcast.streamer.planning.notes import notes_of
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
    past_factor: Floats | float = 1.0
    """Of its adjustments. It is zero for a bucket that taught nothing."""


class Total(NamedTuple):
    settings: SeriesSettings
    rows: list[Ahead]
    past_start_s: Ints
    past_count: Floats


class Totals:
    """Those that a question asks for, gathered as their members are forecast."""

    def __init__(
        self, names: Sequence[str], labels: Mapping[str, Mapping[str, str]], settings: Settings
    ) -> None:
        """With no names there is none. `labels` has each series' value in each series column."""
        _check_clocks(names, settings)
        self.members = _groups_of(names, labels) if names else {}
        self._summed = set(names)
        self._parts: dict[str, Part] = {}

    def starts(self, everyone: Iterable[Series]) -> dict[str, int]:
        """Members' forecasts all start at the first time for which none of them has a count."""
        ends = {
            series.name: series.calendar.start_s(series.closed + 1)
            for series in everyone
            if series.name in self._summed and series.closed is not None
        }
        return dict.fromkeys(ends, max(ends.values(), default=0))

    def add(self, part: Part) -> None:
        self._parts[part.series.name] = part

    def __iter__(self) -> Iterator[tuple[str, Total]]:
        for name, members in self.members.items():
            if parts := [self._parts[each] for each in members if each in self._parts]:
                yield name, _total_of(parts)


def _groups_of(
    names: Sequence[str], labels: Mapping[str, Mapping[str, str]]
) -> dict[str, list[str]]:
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


def _check_clocks(names: Sequence[str], settings: Settings) -> None:
    for name in names:
        for key in _CLOCK:
            first, other = (getattr(settings.for_series(each), key) for each in (names[0], name))
            if first != other:
                raise UserError(
                    f"a total needs one {key}, but {names[0]!r} has {first} and {name!r} "
                    f"has {other}; give them the same, or choose some with --series"
                )


def _total_of(parts: Sequence[Part]) -> Total:
    """The parts share a clock, and their schedules start together."""
    unstaffed = {"staffing": None, "opening_hours": (), "closed_on_holidays": False}
    settings = parts[0].series.settings.model_copy(update=unstaffed)
    model_group = Setup(settings).model_group(0)
    bank, row, calendar = model_group.bank, model_group.add(TOTAL), model_group.setup.calendar
    usual = np.array([(part.past_count.sum() + 1) / len(part.past_count) for part in parts])
    shares: list[float] = (usual / usual.sum()).tolist()
    index, count, kept, exposure = _summed_past(parts, shares)
    fit = exposure > 0
    bank.rehearse(row, _arrays(calendar, index[fit].tolist(), exposure[fit]), kept[fit])

    rows = []
    if sums := _summed_rows(parts, shares):
        coming = [pair for each in sums for pair in sorted(each.exposures.items())]
        ahead = _arrays(calendar, [at for at, _ in coming], np.array([of for _, of in coming]))
        starts = np.cumsum([0, *(len(each.exposures) for each in sums[:-1])])
        own = (
            bank.totals(row, ahead, starts)
            if len(sums) < len(coming)
            else bank.forecast(row, ahead)
        )
        mean = np.array([each.mean for each in sums])
        # Where the two means differ, either is as likely to be the right one.
        size = 1 / (1 / own.size + np.log((own.mean + 1) / (mean + 1)) ** 2 / 2)
        predicted = Predictions(mean, size, nbinom.quantiles(mean, size))
        rows = as_records([(each.start, each.end) for each in sums], predicted, [None] * len(sums))
        for total, each in zip(rows, sums, strict=True):
            _describe(total, each.rows)
    return Total(settings, rows, calendar.each_start_s(index), count)


def _describe(total: Ahead, members: list[Ahead]) -> None:
    total.baseline = sum(row.baseline or 0 for row in members)
    total.note = "; ".join(notes_of(members)) or None
    if factors := [row.factors for row in members if row.factors]:
        total.factors = combined(factors)


def _summed_past(parts: Sequence[Part], shares: list[float]) -> tuple[Ints, Floats, Floats, Floats]:
    """The buckets, their counts, those of them that teach, and their exposure.

    A member with no count lowers the exposure by its usual share, and is no drop.
    """
    index, place = np.unique(np.concatenate([p.past_index for p in parts]), return_inverse=True)
    counts = np.concatenate([part.past_count for part in parts])
    factors = np.concatenate([np.broadcast_to(p.past_factor, len(p.past_count)) for p in parts])
    weights = np.repeat(shares, [len(part.past_count) for part in parts]) * factors
    exposure = np.bincount(place, weights).astype(np.float64)
    kept = np.bincount(place, np.where(weights > 0, counts, 0))
    return index, np.bincount(place, counts).astype(float), kept.astype(float), exposure


@dataclass
class _Sum:
    start: str
    end: str
    mean: float = 0.0
    rows: list[Ahead] = field(default_factory=list)
    exposures: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """For each of its buckets, the share of the members that are open then."""


def _summed_rows(parts: Sequence[Part], shares: list[float]) -> list[_Sum]:
    """In time order, as far as every member's forecast reaches."""
    end_s = min(part.schedule.end_s for part in parts)
    sums: dict[int, _Sum] = {}
    for part, share in zip(parts, shares, strict=True):
        for period, row in zip(part.schedule.periods(), part.rows, strict=True):
            if period.buckets[0].start_s < end_s or part.schedule.in_one_row:
                found = sums.setdefault(period.number, _Sum(row.timestamp, row.end))
                found.start, found.end = min(found.start, row.timestamp), max(found.end, row.end)
                found.mean += row.mean
                found.rows.append(row)
                adjusted = share * row.mean / row.baseline if row.baseline else share
                for bucket in period.buckets:
                    found.exposures[bucket.index] += max(adjusted, CLOSED)
    return [sums[number] for number in sorted(sums)]


def _arrays(calendar: Calendar, indices: list[int], exposure: Floats) -> Buckets:
    plain = as_arrays(list(map(calendar.bucket, indices)), [PLAIN] * len(indices), 0)
    return plain._replace(exposure=exposure)
