"""A data frame of pandas', Polars' or Arrow's as a table, a column at a time."""

import math
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.common import limits
from countcast.streamer.files.cells.values import is_switch
from countcast.streamer.files.sheet import listed, shown
from countcast.streamer.files.table import Table
from countcast.streamer.panel.answers import Style
from countcast.streamer.panel.times import Times, moment_of, zone_named

_SERIES, _TIME, _COUNT = ("series", "unique_id"), ("timestamp", "ds"), ("count", "y")
_TEXT = (nw.String, nw.Categorical, nw.Enum)


class Frame:
    """Its rows are numbered from 0. Whatever is wrong with it raises ValueError."""

    def __init__(self, native: Any, source: str, everyone: Sequence[str] = ()) -> None:
        """With `everyone`, it needs no column of series, and each row is then for all of those."""
        self.source, self._frame = source, eager(native, source)
        self._columns, self._names = self._frame.columns, list[str]()
        has_keys = not everyone or any(name in self._columns for name in _SERIES)
        self._key = self.find(*_SERIES) if has_keys else _SERIES[0]
        self._time = self.find(*_TIME)
        if not len(self._frame):
            raise ValueError(f"{source} has no rows")
        self._everyone = [] if has_keys else list(everyone)
        if has_keys:
            self._names, self._series = self._read_names()
        self.times = self._read_times()

    def find(self, *names: str) -> str:
        """The first of these that is a column."""
        if found := next((name for name in names if name in self._columns), None):
            return found
        raise ValueError(
            f"{self.source} has no column {' or '.join(map(repr, names))}; its columns are "
            f"{listed(self._columns, most=20)}"
        )

    @property
    def style(self) -> Style:
        keys, times = self._frame.schema[self._key], self._frame.schema[self._time]
        return Style(
            library=str(self._frame.implementation),
            columns=(self._key, self._time, self.find(*_COUNT)),
            integers=type(keys).__name__ if keys.is_integer() else None,
            unit=None if times == nw.Date else getattr(times, "time_unit", "us"),
            zone=None if self.times.naive else self.times.zone or "UTC",
            large=getattr(self._frame[self._key].to_native(), "type", None) == "large_string",
        )

    def table(self, covariates: Sequence[str], counted: bool = True) -> Table:
        """With those of the covariates that it has. Unless it is `counted`, no row has a count."""
        rows = len(self._frame)
        inputs = {name: self._covariate(name) for name in covariates if name in self._columns}
        table = Table(
            names=self._names or self._everyone,
            series=self._series if self._names else np.zeros(rows, np.int64),
            time_s=self.times.seconds,
            naive=np.full(rows, self.times.naive),
            count=self._counts() if counted else np.full(rows, np.nan),
            implied=False,
            exposure=self._exposure() if "exposure" in self._columns else None,
            covariates=inputs,
            line=np.arange(rows),
            source=self.source,
            notes=[],
            switches=tuple(name for name, values in inputs.items() if is_switch(values)),
        )
        if self._everyone:
            table = table.take(np.tile(table.line, len(self._everyone)))
            table.series[:] = np.repeat(np.arange(len(self._everyone)), rows)
        return table

    def place(self, row: int) -> str:
        series = f", series {self._names[self._series[row]]!r}" if self._names else ""
        return f"{self.source}, row {row}{series}"

    def refuse(self, column: str, bad: Bools, cure: str) -> None:
        if bad.any():
            raise self._bad_cell(column, int(bad.argmax()), cure)

    def _bad_cell(self, column: str, row: int, cure: str) -> ValueError:
        values = self._frame[column][row : row + 1]
        cell = "" if values.null_count() else str(values.to_list()[0])
        written = cell if values.dtype.is_float() and cell else shown(cell)
        return ValueError(f"{self.place(row)}: {column} is {written}; {cure}")

    def _read_names(self) -> tuple[list[str], Ints]:
        column, cure = self._frame[self._key], "every row needs its series"
        self.refuse(self._key, _nulls(column), cure)
        distinct, series = _coded(column if column.dtype.is_integer() else column.cast(nw.String))
        names = list(map(str, distinct))
        lengths = np.array(list(map(len, names)))[series]
        self.refuse(self._key, lengths == 0, cure)
        most = limits.MAX_NAME_CHARS
        self.refuse(self._key, lengths > most, f"a name has at most {most} characters")
        return names, series

    def _read_times(self) -> Times:
        column = self._frame[self._time]
        self.refuse(self._time, _nulls(column), "every row needs its time")
        if column.dtype in (nw.Datetime, nw.Date):
            zone = getattr(column.dtype, "time_zone", None)
            seconds = column.dt.timestamp("ms").to_numpy() / 1000
            times = Times(seconds, zone is None, zone and zone_named(zone))
        elif column.dtype in _TEXT:
            times = self._parsed(*_coded(column.cast(nw.String)))
        else:
            times = self._parsed(column.to_list(), np.arange(len(column)))
        outside = (times.seconds < limits.MIN_TIME_S) | (times.seconds >= limits.MAX_TIME_S)
        self.refuse(self._time, outside, "times run from the year 1600 to 8999")
        return times

    def _parsed(self, cells: list[Any], codes: Ints) -> Times:
        """Text, or Python's own dates and times. Offsets in text may differ, as summer's does."""
        seconds, zones = np.empty(len(cells)), []
        for code, cell in enumerate(cells):
            try:
                seconds[code], naive = moment_of(cell)
            except (ValueError, AttributeError):
                cure = "give dates, datetimes, or text such as 2026-03-02 09:00"
                raise self._bad_cell(self._time, int((codes == code).argmax()), cure) from None
            zones.append("" if naive else str(getattr(cell, "tzinfo", "an offset")))
        mixed = np.array([zone != zones[0] for zone in zones])[codes]
        cure = f"row 0 has {zones[0] or 'no time zone'}, so convert all to one time zone"
        self.refuse(self._time, mixed, cure)
        return Times(seconds[codes], not zones[0], zone_named(zones[0]))

    def _counts(self) -> Floats:
        name = self.find(*_COUNT)
        counts, cure = self._numbers(name), "counts must be whole numbers from 0 up"
        is_boolean = self._frame.schema[name] == nw.Boolean
        self.refuse(name, (counts < 0) | np.isinf(counts) | is_boolean, cure)
        return counts

    def _exposure(self) -> Floats:
        exposure, least, most = self._numbers("exposure"), limits.MIN_EXPOSURE, limits.MAX_EXPOSURE
        cure = f"it must be from {least:g} to {most:g}, so remove a row in which nothing could come"
        self.refuse("exposure", (exposure < least) | (exposure > most), cure)
        return exposure

    def _covariate(self, name: str) -> Floats:
        values, most = self._numbers(name), limits.MAX_COVARIATE
        self.refuse(name, np.abs(values) > most, f"the limit is {most:g}, so rescale it")
        given = values[~np.isnan(values)]
        return np.nan_to_num(values) if len(given) and np.all(given == 1) else values

    def _numbers(self, name: str) -> Floats:
        """NaN where one is missing."""
        column = self._frame[name]
        if column.dtype.is_numeric() or column.dtype == nw.Boolean:
            return np.array(column.cast(nw.Float64).to_numpy(), np.float64)
        values, cells = np.full(len(column), math.nan), column.to_list()
        for row in np.flatnonzero(~_nulls(column)).tolist():
            try:
                values[row] = float(cells[row])
            except (TypeError, ValueError, OverflowError):
                raise self._bad_cell(name, row, "that is not a number") from None
        return values


def eager(native: Any, source: str) -> "nw.DataFrame[Any]":
    frame = nw.from_native(_with_index(native), pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame
    cure = "collect it" if isinstance(frame, nw.LazyFrame) else "give a data frame"
    raise TypeError(f"{source} is a {type(native).__name__}; {cure} of pandas', Polars' or Arrow's")


def _with_index(native: Any) -> Any:
    """The levels of a pandas index that name the series or give the time become columns."""
    if not hasattr(native, "reset_index") or not hasattr(native, "columns"):
        return native
    index, columns = native.index, set(native.columns)
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name not in _TIME and (hasattr(values, "tz") or hasattr(values, "start_time")):
            name = None if columns & set(_TIME) else _TIME[bool(columns & {"unique_id", "y"})]
        if name in (*_SERIES, *_TIME) and name not in columns:
            native = native.assign(**{name: values})
    return native.reset_index(drop=True)


def _nulls(column: "nw.Series[Any]") -> Bools:
    return np.asarray(column.is_null().to_numpy(), np.bool_)


def _coded(column: "nw.Series[Any]") -> tuple[list[Any], Ints]:
    """Its distinct values in order of appearance, and the position among them of each row's."""
    distinct = column.unique(maintain_order=True).to_list()
    codes = column.replace_strict(distinct, range(len(distinct)), return_dtype=nw.Int64)
    return distinct, np.array(codes.to_numpy(), np.int64)
