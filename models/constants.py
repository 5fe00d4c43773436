"""Tuned constants, as people read them and as kernels do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Constant(NamedTuple):
    value: float
    unit: str
    meaning: str
    origin: str


def as_record(constants: Mapping[str, Constant]) -> np.ndarray:
    """Kernels take the values as data, so trying others compiles nothing."""
    values = tuple(constant.value for constant in constants.values())
    return np.array([values], [(name, "<f8") for name in constants])
