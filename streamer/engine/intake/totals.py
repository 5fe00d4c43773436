"""A table's totals, closed as columns.

A row is plain if all that it does as an event is to close a later bucket of a live series, or
nothing for want of a count. Any other row goes through intake as an event, in its turn.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from countcast.models.arrays import Bools, Ints
from countcast.streamer.clock.calendar import EARLIEST_S, LATEST_S, Calendar
from countcast.streamer.common.limits import MAX_COUNT
from countcast.streamer.engine.series.closes import Closes, renumbered
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Series
from countcast.streamer.files.table import Table

_SHORTEST_RUN = 24  # Fewer rows are quicker as events.
_NEVER = -(1 << 39)  # No bucket's number is as far from zero, though it be a second long.


class Totals:
    def __init__(self, table: Table, registry: SeriesRegistry) -> None:
        self._table, self._registry = table, registry
        self._indices = np.full(len(table), _NEVER)
        self._counted = ~np.isnan(table.count)

    def runs(self) -> Iterator[tuple[int, int, bool]]:
        """The first row of each, the row after its last, and whether its rows are plain."""
        edges = np.flatnonzero(np.diff(self._plain(), prepend=False, append=False)).reshape(-1, 2)
        cuts = [0, *edges[np.diff(edges).ravel() >= _SHORTEST_RUN].ravel().tolist()]
        for number, (start, stop) in enumerate(itertools.pairwise([*cuts, len(self._table)])):
            if start < stop:
                yield start, stop, bool(number % 2)

    def close(self, start: int, stop: int) -> Closes | None:
        """A plain run's buckets, unless the rows before it have left a series unfit for them."""
        table, known = self._table, self._registry.series
        rows = start + np.flatnonzero(self._counted[start:stop])
        numbers, member = renumbered(table.series[rows])
        # A series with only empty rows here has been heard from, which takes an event.
        if not np.isin(table.series[start:stop][~self._counted[start:stop]], numbers).all():
            return None
        found = (known.get(table.names[number]) for number in numbers.tolist())
        members = [each for each in found if each and each.live and self._is_plain(each)]
        if len(members) < len(numbers):
            return None
        counts = table.count[rows].astype(np.int64)
        closes = Closes.plain(members, member, self._indices[rows], counts)
        closes.move_past()
        return closes

    def _is_plain(self, series: Series) -> bool:
        return (
            series.kind == "totals"
            and not (series.plan or series.arrivals.open or series.share or series.is_group)
            and (self._table.labels.get(series.name) or series.labels) == series.labels
        )

    def _plain(self) -> Bools:
        table, plain = self._table, np.zeros(len(self._table), np.bool_)
        has_inputs = table.covariates or table.exposure is not None or table.handling_s is not None
        if has_inputs or table.implied or table.naive.any() or len(table) < _SHORTEST_RUN:
            return plain
        numbers, member = renumbered(table.series)
        calendars: dict[Calendar, list[int]] = {}
        closed = np.full(len(numbers), _NEVER)
        for place, name in enumerate(map(table.names.__getitem__, numbers.tolist())):
            series = self._registry.series.get(name)
            setup = series.model_group.setup if series else self._registry.setup_for(name)
            fits = self._is_plain(series) if series else setup.kind == "totals"
            if fits and not (table.views.get(name) or name in table.shares):
                calendars.setdefault(setup.calendar, []).append(place)
                if series and series.live and series.closed is not None:
                    closed[place] = series.closed
        in_range = (table.time_s > EARLIEST_S) & (table.time_s < LATEST_S)
        for calendar, places in calendars.items():
            rows = np.flatnonzero(np.isin(member, places) & in_range)
            indices = self._indices[rows] = calendar.each_index(table.time_s[rows])
            plain[rows] = calendar.each_open_from(indices) == indices
        plain &= ~self._counted | ((table.count % 1 == 0) & (table.count <= MAX_COUNT))
        reached = _reached(member, np.where(plain & self._counted, self._indices, _NEVER), closed)
        return plain & (reached > _NEVER) & (self._indices > reached)


def _reached(member: Ints, indices: Ints, closed: Ints) -> Ints:
    """For each row, the highest index among its series' earlier rows and closed buckets."""
    order = np.argsort(member, kind="stable")
    apart = member[order] * 2 * -_NEVER  # So that one running maximum serves all the series.
    highest = np.maximum.accumulate(indices[order] + apart)
    reached = np.empty_like(indices)
    reached[order] = np.concatenate([[_NEVER], highest[:-1]]) - apart
    return np.maximum(reached, closed[member])
