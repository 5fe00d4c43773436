"""A file of counts as arrays, with a row for each event."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.events.event import Event
from countcast.streamer.files.inference.strays import stray_rows


@dataclass(frozen=True)
class Table:
    names: list[str]
    series: Ints
    """Each row's position in `names`."""
    time_s: Floats
    naive: Bools
    count: Floats
    """NaN is no observation."""
    implied: bool
    """There is no count column: each row is one call."""
    exposure: Floats | None
    covariates: dict[str, Floats]
    """As for exposure, NaN is a value that was not given."""
    line: Ints
    source: str
    notes: list[str]
    """What was assumed or passed over. The user must see them."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """Of each series that has some."""
    history: Bools | None = None
    """The rows of a JSON file that are marked as history. Only `send` heeds it."""
    handling_s: Floats | None = None
    """The mean length of a row's calls."""
    views: dict[str, str] = field(default_factory=dict)
    """If rows were put through views or `mapping.where`, each series' view, or else ""."""
    shares: frozenset[str] = frozenset()
    switches: tuple[str, ...] = ()
    """The covariates that are 0 or 1, in a table. JSON has events, whose values carry forward."""

    def __len__(self) -> int:
        return len(self.series)

    def take(self, order: Ints | Bools | slice) -> Self:
        return replace(
            self,
            series=self.series[order],
            time_s=self.time_s[order],
            naive=self.naive[order],
            count=self.count[order],
            exposure=None if self.exposure is None else self.exposure[order],
            covariates={name: column[order] for name, column in self.covariates.items()},
            line=self.line[order],
            history=None if self.history is None else self.history[order],
            handling_s=None if self.handling_s is None else self.handling_s[order],
        )

    def without(self, rows: Ints) -> Self:
        """A series that has no other rows goes too."""
        kept = self.take(np.delete(np.arange(len(self)), rows))
        left, series = np.unique(kept.series, return_inverse=True)
        return replace(kept, series=series, names=[self.names[each] for each in left.tolist()])

    def strays(self) -> Ints:
        """A row with no count may announce inputs far ahead, and does no harm anywhere."""
        rows = np.flatnonzero(~np.isnan(self.count))
        found: Ints = rows[stray_rows(self.series[rows], self.time_s[rows], self.line[rows])]
        return found

    def with_rows(self, series: Ints, time_s: Floats, count: Floats | float) -> Self:
        """With further rows at its end, which have no line in the file and no inputs."""

        def padded(column: NDArray[Any], value: object) -> NDArray[Any]:
            return np.concatenate([column, np.full(len(series), value, column.dtype)])

        return replace(
            self,
            series=padded(self.series, series),
            time_s=padded(self.time_s, time_s),
            naive=padded(self.naive, False),
            count=padded(self.count, count),
            exposure=None if self.exposure is None else padded(self.exposure, np.nan),
            covariates={name: padded(column, np.nan) for name, column in self.covariates.items()},
            line=padded(self.line, 0),
            history=None if self.history is None else padded(self.history, False),
            handling_s=None if self.handling_s is None else padded(self.handling_s, np.nan),
        )

    def events(self, start: int, stop: int) -> list[Event]:
        rows = slice(start, stop)
        events = [
            Event(self.names[series], time_s, count, self.implied and count == 1, naive=naive)
            for series, time_s, count, naive in zip(
                self.series[rows].tolist(),
                self.time_s[rows].tolist(),
                _optional(self.count[rows]),
                self.naive[rows].tolist(),
                strict=True,
            )
        ]
        if self.exposure is not None:
            for event, exposure in zip(events, _optional(self.exposure[rows]), strict=True):
                event.exposure = exposure
        if self.handling_s is not None:
            for event, seconds in zip(events, _optional(self.handling_s[rows]), strict=True):
                event.handling_s = seconds
        for name, column in self.covariates.items():
            for event, value in zip(events, _optional(column[rows]), strict=True):
                if value is not None:
                    event.covariates = {**(event.covariates or {}), name: value}
        if self.views:
            for event in events:
                event.view, event.share = self.views[event.series], event.series in self.shares
        if self.labels:
            for event in events:
                event.labels = self.labels.get(event.series)
        return events


def _optional(numbers: Floats) -> list[float | None]:
    missing = np.isnan(numbers)
    boxed = numbers.astype(object)
    boxed[missing] = None
    listed: list[float | None] = boxed.tolist()
    return listed
