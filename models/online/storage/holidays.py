"""The holidays in a stored record, under the keys that the calendar now gives them."""

from collections.abc import Callable

import numpy as np

from countcast.models.arrays import Ints
from countcast.models.online.spec import UNNAMED_HOLIDAY

KeysOf = Callable[[int, int], Ints]
"""Gives the key of each day from the first of two up to the second."""


def rename(normal: dict[str, np.ndarray], row: int, keys_of: KeysOf) -> None:
    """A day that was learned as a holiday stays one, and so does an ordinary day."""
    state, ring = normal["state"][row], normal["years"]["holiday"][row]
    if state["days"]:
        end = int(state["last_day"]) + 1
        start = max(int(state["first_day"]), end - len(ring))
        places = np.arange(start, end) % len(ring)
        ring[places] = _renamed(ring[places], keys_of(start, end))
    if state["day"] > 0 and state["seen"]:
        day = int(state["day"])
        stored = np.array([state["holiday"], state["next_holiday"]])
        state["holiday"], state["next_holiday"] = _renamed(stored, keys_of(day, day + 2))


def _renamed(stored: np.ndarray, now: Ints) -> np.ndarray:
    return np.where(((stored > 0) == (now > 0)) & (stored != UNNAMED_HOLIDAY), now, stored)
