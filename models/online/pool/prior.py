"""A pool's prior. It never changes, and is known by a hash of its content."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from countcast.models.online.pool import wire
from countcast.models.online.storage.table import Arrays


@dataclass(frozen=True, eq=False)
class Prior:
    interval_s: float
    arrays: Arrays  # One row.
    stored: bytes  # As first written, so that its id outlives any change of layout.

    @classmethod
    def of(cls, interval_s: float, arrays: Arrays) -> Self:
        return cls.from_bytes(wire.to_bytes(interval_s, arrays))

    @functools.cached_property
    def id(self) -> int:
        """Of 63 bits, and never zero."""
        return int.from_bytes(hashlib.sha256(self.stored).digest()[:8]) >> 1 or 1

    @property
    def members(self) -> int:
        """How many series it was learned from."""
        return int(self.arrays["members"][0])

    def to_bytes(self) -> bytes:
        return self.stored

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Raises ValueError if they are damaged."""
        return cls(*wire.from_bytes(stored, blank), stored)


def blank(interval_s: float) -> Arrays:
    return {"members": np.zeros(1, np.int64), "days": np.zeros(1, np.int64)}
