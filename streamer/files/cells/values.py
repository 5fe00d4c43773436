"""A file's counts, exposure and covariates, within the limits that events have."""

import numpy as np

from countcast.models.arrays import Bools, Floats
from countcast.streamer.common import limits
from countcast.streamer.files.cells.numbers import read_numbers
from countcast.streamer.files.sheet import Column, Sheet, label, listed


def read_counts(sheet: Sheet, column: Column, decimal: str) -> Floats:
    counts = read_numbers(sheet, column, decimal)
    _refuse(sheet, column, counts < 0, "counts must be whole numbers from 0 up")
    too_large = counts > limits.MAX_COUNTER_READING
    _refuse(sheet, column, too_large, f"the limit is {limits.MAX_COUNT:g}, or 2^64 for a counter")
    return counts


def read_exposure(sheet: Sheet, column: Column, decimal: str) -> Floats:
    exposure = read_numbers(sheet, column, decimal)
    _refuse(
        sheet,
        column,
        (exposure < limits.MIN_EXPOSURE) | (exposure > limits.MAX_EXPOSURE),
        f"exposure must be from {limits.MIN_EXPOSURE:g} to {limits.MAX_EXPOSURE:g}, "
        "so remove a row in which nothing could be counted",
    )
    if not sheet.is_json:
        note_rows(sheet, np.isnan(exposure), "no exposure, so the last one carries forward")
    return exposure


def read_covariate(sheet: Sheet, column: Column, decimal: str) -> Floats:
    values = read_numbers(sheet, column, decimal, switches=True)
    too_large = np.abs(values) > limits.MAX_COVARIATE
    _refuse(sheet, column, too_large, f"the limit is {limits.MAX_COVARIATE:g}, so rescale it")
    empty = np.isnan(values)
    if sheet.is_json or empty.all():
        return values
    if (values[~empty] == 1).all():
        note_rows(sheet, empty, f"an empty {label(column.name)}, which is read as 0")
        return np.where(empty, 0.0, values)
    note_rows(sheet, empty, f"an empty {label(column.name)}, so the last one carries forward")
    return values


def is_switch(values: Floats) -> bool:
    return np.array_equal(np.unique(values[~np.isnan(values)]), [0, 1])


def read_switch(sheet: Sheet, column: Column) -> Bools:
    return read_numbers(sheet, column, ".", switches=True) > 0


def note_rows(sheet: Sheet, rows: Bools, what: str) -> None:
    if lines := [sheet.lines[row] for row in np.flatnonzero(rows)[:3].tolist()]:
        total = int(rows.sum())
        subject = f"line {lines[0]} has"
        if total > 1:
            subject = f"{total} rows (lines {listed(lines)}{', …' * (total > 3)}) have"
        sheet.note(f"{subject} {what}")


def _refuse(sheet: Sheet, column: Column, bad: Bools, cure: str) -> None:
    if bad.any():
        raise sheet.bad_cell(column, int(bad.argmax()), cure)
