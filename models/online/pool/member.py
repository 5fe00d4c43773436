"""A copy of what a pool's refit reads of one series."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from countcast.models.online.filters.moments import PARAMETERS
from countcast.models.online.normal import layout
from countcast.models.online.pool import wire
from countcast.models.online.spec import Spec
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage.table import Arrays

_READ = ("state", "years", "recent", "visited", "week", "slots", "bands")


@dataclass(frozen=True, eq=False)
class Member:
    interval_s: float
    arrays: Arrays  # One row.

    @classmethod
    def of(cls, stages: Stages, state: State, row: int) -> Self:
        own = stages.normal.caught_up(state["normal"], row)
        arrays = {name: own[name] for name in _READ}
        if not stages.spec.seasonal:  # Its record is laid out otherwise, and has no season to lend.
            arrays = _blank(stages.spec.interval_s)
        dynamics = stages.laplace.beyond_default(state["laplace"], row)
        return cls(stages.spec.interval_s, arrays | {"dynamics": dynamics[None]})

    @property
    def days(self) -> int:
        return int(self.arrays["state"]["days"][0])

    def to_bytes(self) -> bytes:
        return wire.to_bytes(self.interval_s, self.arrays)

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Raises ValueError if they are damaged."""
        return cls(*wire.from_bytes(stored, _blank))


def _blank(interval_s: float) -> Arrays:
    arrays = layout.blank(Spec(interval_s))
    return {name: arrays[name] for name in _READ} | {"dynamics": np.zeros((1, PARAMETERS))}
