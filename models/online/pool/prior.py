"""A pool's prior. It never changes, and is known by a hash of its content."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from countcast.models.online.normal.layout import Pool
from countcast.models.online.pool import wire


@dataclass(frozen=True, eq=False)
class Prior:
    interval_s: float
    pool: np.ndarray  # One `Pool` record.
    stored: bytes  # As first written, so that its id outlives any change of layout.

    @classmethod
    def of(cls, interval_s: float, pool: np.ndarray) -> Self:
        return cls.from_bytes(wire.to_bytes(interval_s, {"pool": pool}))

    @functools.cached_property
    def id(self) -> int:
        """Of 63 bits, and never zero."""
        return int.from_bytes(hashlib.sha256(self.stored).digest()[:8]) >> 1 or 1

    @property
    def members(self) -> int:
        """How many series it was learned from."""
        return int(self.pool["members"][0])

    def to_bytes(self) -> bytes:
        return self.stored

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Raises ValueError if they are damaged."""
        interval_s, arrays = wire.from_bytes(stored, lambda _: {"pool": Pool.zeros(1)})
        return cls(interval_s, arrays["pool"], stored)
