"""Results as a data frame of the kind that was given, with the same names and types of keys."""

import contextlib
import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec
import narwhals.stable.v2 as nw
import numpy as np

from countcast.models.arrays import Ints

_LIBRARIES = ("pandas", "polars", "pyarrow")


class Style(msgspec.Struct, frozen=True):
    library: str = _LIBRARIES[0]
    columns: tuple[str, str, str] = ("series", "timestamp", "count")
    integers: str | None = None
    """The type of the series' names, if they are whole numbers."""
    unit: str | None = "us"
    """Of the times. None for dates."""
    zone: str | None = None
    """None for times on the series' wall clock."""
    large: bool = False
    """The names are of Arrow's `large_string`, which does not join with its `string`."""


class Stamps(NamedTuple):
    """A column of times: for each row, a position among some ISO 8601 stamps."""

    texts: Sequence[str | None]
    rows: Ints

    @classmethod
    def of(cls, stamps: Iterable[str | None]) -> "Stamps":
        codes: dict[str | None, int] = {}
        rows = np.fromiter((codes.setdefault(stamp, len(codes)) for stamp in stamps), np.int64)
        return cls(list(codes), rows)


class Answer(NamedTuple):
    names: Sequence[str]
    series: Ints
    """Each row's position in `names`."""
    times: Stamps
    columns: Mapping[str, Any]
    """Each is an array of numbers, a list of texts, or `Stamps`."""


def as_frame(answer: Answer, style: Style) -> Any:
    library: Any = _installed(style.library)
    key, time, _ = style.columns
    names = nw.new_series(key, list(answer.names), nw.String, backend=library)
    if style.large and library == "pyarrow":
        names = nw.from_native(names.to_native().cast("large_string"), series_only=True).alias(key)
    if style.integers:
        with contextlib.suppress(ValueError):  # A total has no number.
            numbers = list(map(int, answer.names))
            names = nw.new_series(key, numbers, getattr(nw, style.integers), backend=library)
    frame = nw.maybe_reset_index(names.to_frame()[answer.series])
    columns = {time: answer.times, **answer.columns}.items()
    return frame.with_columns(_column(*each, style, library) for each in columns).to_native()


def _installed(library: str) -> str:
    """A saved panel may be opened where its library is not."""
    if found := next(filter(importlib.util.find_spec, (library, *_LIBRARIES)), None):
        return found
    raise ImportError("results are data frames, so install pandas, polars or pyarrow")


def _column(name: str, values: Any, style: Style, library: Any) -> "nw.Series[Any]":
    if not isinstance(values, Stamps):
        kind = nw.String if isinstance(values, list) else None
        return nw.new_series(name, values, kind, backend=library)
    moments = np.array([_moment(text, style.zone is None) for text in values.texts], "M8[us]")
    column = nw.new_series(name, moments[values.rows], backend=library)
    known = moments[~np.isnat(moments)]
    if style.unit is None and np.all(known == known.astype("M8[D]")):
        with contextlib.suppress(NotImplementedError):  # pandas' own columns hold no dates.
            return column.dt.date()
    unit: Any = style.unit or "us"
    column = column.cast(nw.Datetime(unit))
    if style.zone is None:
        return column
    return column.dt.replace_time_zone("UTC").dt.convert_time_zone(style.zone)


def _moment(stamp: str | None, on_the_wall: bool) -> datetime | None:
    if stamp is None:
        return None
    moment = datetime.fromisoformat(stamp)
    if on_the_wall:
        return moment.replace(tzinfo=None)
    return moment.astimezone(UTC).replace(tzinfo=None)
