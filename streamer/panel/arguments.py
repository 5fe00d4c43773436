"""Checks of the numbers and arrays that a user hands to the Python API."""

from typing import Any

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.models.online.spec import MAX_COUNT, UNNAMED_HOLIDAY

_MAX_EXPOSURE = 1e100


def counts(given: Any) -> Floats:
    """Counts as they are shaped, a number or a row, with NaN where one is missing."""
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(np.float64), np.nan)
    values = _numbers("counts", given)
    if values.ndim > 1:
        raise ValueError(f"counts has shape {values.shape}; give one series, as a flat list")
    if np.asarray(given).dtype == bool:
        raise ValueError("counts are True or False; give whole numbers from 0 up")
    whole = (values >= 0) & (values <= MAX_COUNT) & (values == np.floor(values))
    cure = f"counts must be whole numbers from 0 to {MAX_COUNT:.0e}, or None or NaN if missing"
    _refuse("counts", values, whole | np.isnan(values), cure)
    return values


def exposure(given: Any, buckets: int) -> Floats:
    values = _one_each("exposure", _numbers("exposure", given), (buckets,))
    usable = (values >= 1 / _MAX_EXPOSURE) & (values <= _MAX_EXPOSURE)
    _refuse("exposure", values, usable, "exposure must be finite and above zero")
    return values


def holiday(given: Any, buckets: int) -> Ints:
    values = _one_each("holiday", _numbers("holiday", given), (buckets,))
    _refuse("holiday", values, (values == 0) | (values == 1), "give True or False")
    return np.where(values > 0, UNNAMED_HOLIDAY, 0)


def covariates(given: Any, buckets: int, columns: int) -> Floats:
    values = _numbers("covariates", given)
    if columns == 0:
        raise ValueError("covariates were given; say how many, as in Forecaster(covariates=2)")
    if values.ndim == 1 and columns == 1:
        values = values[:, None]
    if columns > 1 and values.shape[-1:] != (columns,):
        raise ValueError(f"covariates has shape {values.shape}; give {columns} for each bucket")
    values = _one_each("covariates", values, (buckets, columns))
    _refuse("covariates", values, np.isfinite(values), "covariates must be finite")
    return values


def levels(given: Any) -> list[float]:
    values = np.ravel(_numbers("quantiles", given))
    _refuse("quantiles", values, (values > 0) & (values < 1), "give shares between 0 and 1")
    return [float(f"{value:.12g}") for value in values]  # They name columns: q0.3, not q0.30...04.


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    if isinstance(given, int | np.integer) and not isinstance(given, bool):  # noqa: SIM102
        if least <= given <= most:
            return int(given)
    raise ValueError(f"{name} is {given!r}; give a whole number from {least} to {most:,}")


def _numbers(name: str, given: Any) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "biufO":
            return np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} cannot be read as numbers; give a number, a list or an array")


def _one_each(name: str, values: Floats, shape: tuple[int, ...]) -> Floats:
    if values.ndim >= len(shape) and values.shape != shape:
        raise ValueError(
            f"{name} has shape {values.shape}; give one value, or one for each of "
            f"the {shape[0]} buckets"
        )
    return np.array(np.broadcast_to(values, shape), order="C")


def _refuse(name: str, values: Floats, good: Bools, cure: str) -> None:
    if not good.all():
        place = np.unravel_index(np.argmin(good), good.shape)
        where = f"[{', '.join(map(str, place))}]" if place else ""
        raise ValueError(f"{name}{where} is {values[place]:g}; {cure}")
