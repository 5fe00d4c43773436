"""Tuned constants, as people read them and as kernels do."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from countcast.models.records import Record


class Constant(NamedTuple):
    value: float
    unit: str
    meaning: str
    origin: str


def parameter(value: float, unit: str, meaning: str, origin: str) -> float:
    """Declare a field of a record of tuned constants."""
    return cast(float, Constant(value, unit, meaning, origin))


def declared(record: type[Record]) -> dict[str, Constant]:
    return {name: each for name, each in vars(record).items() if isinstance(each, Constant)}


def as_record(constants: Mapping[str, Constant]) -> np.ndarray:
    """Kernels take the values as data, so trying others compiles nothing."""
    values = tuple(constant.value for constant in constants.values())
    return np.array([values], [(name, "<f8") for name in constants])
