"""Positive numbers in two bytes, to a thousandth of their size."""

import math
from typing import Annotated

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline

CODE = "<u2"
Code = Annotated[int, CODE]
NOTHING = 0  # The code of a value that is missing. Zero itself has the next one.
_STEPS, _ONE, _LAST = 1000.0, 32768.0, 65535.0
_HIGH_BYTE = np.exp((256 * np.arange(256) - _ONE) / _STEPS)
_LOW_BYTE = np.exp(np.arange(256) / _STEPS)


@inline
def encode(value: float) -> int:
    return round(clip(math.log(value + 1e-300) * _STEPS + _ONE, 1.0, _LAST))


@inline
def decode(code: int) -> float:
    return float(_HIGH_BYTE[code >> 8] * _LOW_BYTE[code & 255]) if code > 1 else 0.0


def encode_all(values: Floats) -> np.ndarray:
    codes = np.clip(np.log(values + 1e-300) * _STEPS + _ONE, 1, _LAST)
    return np.where(np.isnan(values), NOTHING, codes).round().astype(CODE)


def decode_all(codes: np.ndarray) -> Floats:
    """NaN where there is nothing."""
    values = _HIGH_BYTE[codes >> 8] * _LOW_BYTE[codes & 255]
    return np.where(codes > 1, values, np.where(codes, 0.0, np.nan))
