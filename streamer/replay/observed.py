"""A whole series beside its forecasts."""

from typing import NamedTuple

from countcast.models.arrays import Floats, Ints


class Observed(NamedTuple):
    start_s: Ints
    count: Floats  # type: ignore[assignment]
    mean: Floats
    size: Floats
    p_value: Floats
    low: Floats
    high: Floats
    """The range of normal that alerts were judged by."""
