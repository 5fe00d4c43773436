"""The members' records, as blocks of values for the sampler."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.normal.layout import HOLIDAY
from countcast.models.online.numerics.coding import NOTHING, decode_all
from countcast.models.online.pool.member import Member
from countcast.models.sampling.hierarchy import Block

_SHUT_AFTER = 3  # A time that was absent on so many days is closed.


class Evidence(NamedTuple):
    values: Floats  # A row for each member, over its own mean. NaN is missing.
    noises: Floats  # The relative variance of each that its member cannot help.
    scatters: Floats  # And that with which it is weighed.

    def block(self, quiet: float) -> Block:
        """A rate's variance is as its size."""
        held, values = ~np.isnan(self.values), np.nan_to_num(self.values)
        usual = values.sum(axis=0) / np.maximum(held.sum(axis=0), 1) + quiet
        return Block(values, held / (self.scatters * usual))

    def apart(self, misses: Floats, quiet: float) -> float:
        """The relative variance of a typical member's misses, beyond its noise."""
        squares = misses**2 / (np.abs(self.values - misses / 2) + quiet) - self.noises
        held = ~np.isnan(squares)
        if not held.any():
            return 0.0
        return float(np.median(np.nanmean(squares[held.any(axis=1)], axis=1)))


def gather(members: Sequence[Member], name: str) -> np.ndarray:
    return np.concatenate([member.arrays[name] for member in members])


def days(members: Sequence[Member]) -> tuple[Ints, Ints, Evidence]:
    """The days that they remember, the holiday of each by their majority, and their sizes."""
    state, years = gather(members, "state"), gather(members, "years")
    last, length = int(state["last_day"].max()), years.shape[1]
    numbers = np.arange(max(int(state["first_day"].min()), last - length + 1), last + 1)
    back = state["last_day"][:, None] - numbers
    held = (back >= 0) & (numbers >= state["first_day"][:, None])
    kept = years[:, numbers % length]
    sizes = np.where(held, np.minimum(decode_all(kept["size"]), state["cap"][:, None]), np.nan)
    held, event = ~np.isnan(sizes), state["event"][:, None]
    keys = np.sort(np.where(held, kept["holiday"], 2**15 - 1), axis=0)
    middle = keys[held.sum(axis=0) // 2 % len(keys), np.arange(len(numbers))]
    means = (np.nansum(sizes, axis=1)[:, None] + event) / np.maximum(held.sum(axis=1), 1)[:, None]
    noises = event / means + 0 * sizes
    own = gather(members, "bands")["day"]["dispersion"][:, :1]
    found = Evidence(sizes / means, noises, np.nan_to_num(noises) + own)
    return numbers, (middle * held.any(axis=0)).astype(np.int64), found


def weekdays(members: Sequence[Member], noises: Floats) -> Evidence:
    """`noises` has the relative variance of one day, for each member."""
    state = gather(members, "state")
    visits = np.where(state["visits"] > 0.5, state["visits"], np.nan).astype(float)
    noises = noises[:, None] / visits
    return Evidence(state["weekdays"][:, 0] + 0 * visits, noises, np.nan_to_num(noises) + 0.01)


def shapes(members: Sequence[Member]) -> Evidence:
    """A kind of day that a member has not yet lived through has the shape that it would guess."""
    state, week = gather(members, "state"), gather(members, "week")
    visits, shares = np.nan_to_num(decode_all(week["visits"])), decode_all(week["share"])
    lived = (gather(members, "visited")["size"] != NOTHING).sum(axis=2, keepdims=True)
    open_ = gather(members, "slots")["heard"] | (state["days"] <= _SHUT_AFTER)[:, None]
    guessed = open_[:, None] & (lived < _SHUT_AFTER)
    guessed[:, HOLIDAY] &= lived[:, HOLIDAY] > 0
    visits = np.where(visits > 0, visits, np.where(guessed, 0.1, np.nan)).reshape(len(state), -1)
    size = np.nan_to_num(decode_all(gather(members, "recent")["size"])).max(axis=1) + state["event"]
    one = state["shape_spread"]["dispersion"] + state["event"] * week.shape[2] / size
    noises = one[:, None] / visits
    values = shares.reshape(len(state), -1) + 0 * visits
    return Evidence(values, noises / 2, np.nan_to_num(noises) + 0.01)
