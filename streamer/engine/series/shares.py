"""The exposure of a share: how many messages its count is out of."""

from array import array

import numpy as np

from countcast.models.arrays import Floats, Ints

_KEPT = 2016


class Exposures:
    """Those of a share's latest closed buckets, which turn its charts into per cent."""

    def __init__(self, stored: bytes = b"") -> None:
        self._pairs = array("d", stored)

    def add(self, start_s: int, exposure: float) -> None:
        self._pairs.extend((start_s, exposure))
        del self._pairs[: -2 * _KEPT]

    def dump(self) -> bytes:
        return self._pairs.tobytes()

    def at(self, start_s: Ints) -> Floats:
        """NaN for a bucket that is not kept."""
        known = dict(zip(self._pairs[::2], self._pairs[1::2], strict=True))
        return np.array([known.get(each, np.nan) for each in start_s.tolist()])
