"""A whole series beside its forecasts."""

from typing import NamedTuple

import numpy as np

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

    @property
    def unforecast(self) -> int:
        """How many buckets at the start had no forecast."""
        return int(np.isnan(self.mean).sum())

    def with_forecasts(self) -> "Observed":
        return Observed._make(column[self.unforecast :] for column in self)
