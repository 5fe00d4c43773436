"""Whether a file is long, wide or a row for each call, and so which columns play which part."""

import re
from dataclasses import dataclass

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.interval import HOUR_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.cells.dates import looks_like_a_clock, looks_like_a_date
from countcast.streamer.files.cells.numbers import looks_like_a_number
from countcast.streamer.files.inference import vocabulary
from countcast.streamer.files.inference.columns import Columns
from countcast.streamer.files.inference.vocabulary import (
    ABOUT_A_CALL,
    COUNTED,
    NEVER_COUNTED,
    has_word,
)
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Column, Sheet, label, names_of

# A clock that goes back repeats an hour, so a few repeated times say nothing of the layout.
_NEARLY_ALL = 0.9
_NUMBER_WITH_A_UNIT = re.compile(r"[~<>$€£]?\d[\d.,]*\s*[^\d:/-]*$")


@dataclass
class Layout:
    keys: list[Column]
    """Together they name a row's series."""
    counts: list[Column]
    """None for a row for each call; several for a wide file."""


def find_layout(
    columns: Columns, time_s: Floats, options: FileOptions, viewed: list[Column]
) -> Layout:
    """`viewed` are the columns that views read. With views, no series is guessed at."""
    keys = columns.given(options.series_columns, "--series-column")
    counts = columns.given(options.count_columns, "--count-column")
    if options.views and not keys and not options.series_name:
        keys = columns.take([columns.called(vocabulary.SERIES)])
    columns.take(viewed)
    if not counts and not options.count_rows:
        counts = columns.take([_plainly_the_count(columns)])
    instants = np.unique(time_s, return_inverse=True)[1]
    if not keys and not options.series_name and not options.views:
        keys = columns.take([_series_by_name(columns, instants, counted=bool(counts))])
        if counts or (not options.count_rows and _measures(columns)):
            keys += columns.take(_separators(columns, keys, instants, counted=bool(counts)))
            keys.sort(key=columns.sheet.columns.index)
        if (keys and keys[0].key not in vocabulary.SERIES) or len(keys) > 1:
            columns.sheet.note(f"series are named by {names_of(keys)}; --series-column chooses")
    if not counts and not options.count_rows:
        counts = columns.take(_counts_by_content(columns, keys + viewed, time_s, instants))
    return Layout(keys, counts)


def _plainly_the_count(columns: Columns) -> Column | None:
    letters = [column for column in columns.left if len(column.key) == 1]
    among = [c for c in columns.left if len(letters) == 1 or c not in letters]
    return columns.called(vocabulary.COUNT, among)


def _series_by_name(columns: Columns, instants: Ints, counted: bool) -> Column | None:
    if column := columns.called(vocabulary.SERIES):
        return column
    repeats = not _nearly_unique(instants)
    for key in vocabulary.GROUP:
        column = columns.called([key])
        # A column of numbers called `service` is a wide file's series, unless times repeat.
        if not column or not column.sample or (_is_numeric(column) and not repeats):
            continue
        if key == "id" and not (counted or _measures(columns)):
            continue
        if len(column.coded()[0]) <= max(len(instants) // 2, 0 if key == "id" else 3):
            return column
    texts = [c for c in columns.left if not c.titled and not _is_numeric(c)]
    headerless = not any(column.titled for column in columns.sheet.columns)
    return texts[0] if headerless and len(texts) == 1 else None


def _separators(
    columns: Columns, keys: list[Column], instants: Ints, counted: bool
) -> list[Column]:
    """The further columns that give each series one row for each time, if some do."""
    if _nearly_unique(_groups(keys, instants)):
        return []
    measures = _measures(columns)
    spare = [c for c in columns.left if c.sample and (counted or [c] != measures)][:20]
    spare = [c for c in spare if not (c.mostly(looks_like_a_date) or c.mostly(looks_like_a_clock))]
    texts = [column for column in spare if not _is_numeric(column)]
    for extra in [*([column] for column in sorted(spare, key=_is_numeric)), texts]:
        series = _groups([*keys, *extra], np.zeros_like(instants))
        # Durations and ids also make rows unique, but leave each "series" nearly empty.
        fill = len(instants) / ((series.max() + 1) * (instants.max() + 1))
        dense = fill > 0.5 or (counted and fill > 0.1 and not any(map(_is_numeric, extra)))
        if dense and _nearly_unique(_groups([*keys, *extra], instants)):
            return extra
    return []


def _counts_by_content(
    columns: Columns, keys: list[Column], time_s: Floats, instants: Ints
) -> list[Column]:
    sheet, measures = columns.sheet, _measures(columns)
    counted = [column for column in measures if has_word(column.key, COUNTED)]
    about_calls = [c for c in columns.left if has_word(c.key, ABOUT_A_CALL) and c not in counted]
    gaps = np.diff(np.unique(time_s))
    on_a_grid = _is_even(gaps) or not (about_calls or np.any(gaps % 60))
    bucketed = on_a_grid and _nearly_unique(_groups(keys, instants))
    only_about_calls = set(measures) <= set(about_calls)
    if not measures or (about_calls and not bucketed and not counted):
        if bucketed:
            _refuse_hidden_counts(columns, hourly=len(gaps) > 1 and not np.any(gaps % HOUR_S))
        sheet.note("no column holds counts, so each row counts as one; --count-column names one")
        return []
    if only_about_calls:
        raise _ambiguous(sheet, measures)
    if bucketed and not keys:
        chosen = [column for column in measures if not column.mostly(_is_fraction)] or measures
    elif len(counted) == 1 or (bucketed and len(measures) == 1):
        chosen = counted or measures
    elif counted == measures and not keys:
        chosen = measures
    else:
        raise _ambiguous(sheet, measures)
    sheet.note(f"counts are read from {names_of(chosen)}; --count-column chooses")
    return chosen


def _ambiguous(sheet: Sheet, columns: list[Column]) -> UserError:
    return sheet.error(
        f"it is ambiguous whether the counts are in {names_of(columns)}; give --count-column NAME "
        "for each column of counts, or --count-rows if each row is one call"
    )


def _is_even(gaps: Floats) -> bool:
    """Loosely, so that months and a poller's jitter pass."""
    return not len(gaps) or float(np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.11)) >= 0.5


def _refuse_hidden_counts(columns: Columns, hourly: bool) -> None:
    """Counts such as `12 calls`, or with an odd name, must not become one call a bucket."""
    for column in columns.left:
        if hourly and _is_numeric(column) and not _numbers_the_rows(column):
            raise _ambiguous(columns.sheet, [column])
        empty = not column.sample and (hourly or has_word(column.key, COUNTED))
        if (empty or column.mostly(_NUMBER_WITH_A_UNIT.match)) and not _describes_a_row(column):
            raise columns.sheet.error(
                f"{label(column.name)} does not hold plain numbers; correct it, "
                "or give --count-rows if each row is one call"
            )


def _measures(columns: Columns) -> list[Column]:
    """The columns of numbers that might be counts."""
    return [c for c in columns.left if _is_numeric(c) and not _describes_a_row(c)]


def _describes_a_row(column: Column) -> bool:
    if not column.key:
        return _numbers_the_rows(column)
    last = column.key.rpartition("_")[2]
    counts_something = has_word(column.key, COUNTED) and last not in NEVER_COUNTED
    never = has_word(column.key, NEVER_COUNTED) and not (counts_something or last.isdecimal())
    return never or column.key in vocabulary.BOOKKEEPING


def _numbers_the_rows(column: Column) -> bool:
    """Like the index that a data frame writes, even after its rows have been shuffled."""
    if column.key:
        return column.key in vocabulary.BOOKKEEPING or column.key.endswith("id")
    cells, rows = column.coded()
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 12]
    return len(numbers) == len(rows) and max(numbers) <= len(numbers)


def _is_numeric(column: Column) -> bool:
    return column.mostly(looks_like_a_number)


def _is_fraction(cell: str) -> bool:
    return re.search(r"[.,](\d\d?|\d{4,})$", cell) is not None and not re.search(r"[.,]0+$", cell)


def _groups(keys: list[Column], within: Ints) -> Ints:
    """A number from 0 for each distinct combination."""
    for key in keys:
        values, codes = key.coded()
        within = np.unique(within * len(values) + codes, return_inverse=True)[1]
    return within


def _nearly_unique(groups: Ints) -> bool:
    return bool(groups.max() + 1 >= _NEARLY_ALL * len(groups))
