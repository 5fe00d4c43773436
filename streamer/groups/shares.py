"""Which part of a family accounts for which, going by its members' recent counts.

After Adtributor (Bhagwan and others, 2014): a cause has explanatory power, which is its share of
the excess, and surprise, which is that it has moved much further than the rest.
"""

import functools

import numpy as np

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.common.records import Member
from countcast.streamer.groups.members import NO_GROUP, Members

FAR_WORSE = 3.0
"""A member that moves this many times as far as its group has a trouble of its own."""
_CLEAR = 4.0  # Poisson standard deviations.
_LISTED = 5
_POWER = 0.5  # The least share of the excess that a cause has.
_SURPRISE = 2.0  # And how many times as far as the rest it has moved.


class Shares:
    """For incidents on one side of normal. Excess on that side is positive."""

    def __init__(self, members: Members, side: int) -> None:
        self._members = members
        self._excess: Floats = side * members.state["excess"].astype(float)
        self._normal: Floats = members.state["normal"].astype(float)

    @functools.cached_property
    def totals(self) -> Floats:
        """For each group, its excess, its normal and its number of members."""
        return self.overlap(np.arange(len(self._excess)))

    def overlap(self, slots: Ints) -> Floats:
        """The same, of these members alone."""
        columns = self._excess[slots], self._normal[slots], ~self._members.state["forgotten"][slots]
        return np.array([self._members.by_group(column, slots) for column in columns])

    def explained_by(self, slots: Ints) -> Bools:
        """For each group, whether these members account for what it has done."""
        return _explains(self.overlap(slots), self.totals)

    def explaining(self, slots: Ints) -> Bools:
        """For each group, whether it accounts for what these members have done."""
        size = np.count_nonzero(~self._members.state["forgotten"][slots])
        whole = [[self._excess[slots].sum()], [self._normal[slots].sum()], [size]]
        return _explains(self.overlap(slots), np.array(whole))

    def stands_out(self, member: str, slots: Ints) -> bool:
        """Whether one of these members accounts for what they have all done."""
        slot, excess, normal = self._members.slots[member], self._excess, self._normal
        part, whole = (
            [excess[slot], normal[slot], 1],
            [excess[slots].sum(), normal[slots].sum(), len(slots)],
        )
        return bool(_explains(np.array(part), np.array(whole)))

    def carrying(self, slot: int) -> int | None:
        """Of a member's groups, that whose rest has moved furthest with it, if any has."""
        groups = self._members.groups[slot]
        excess = self.totals[0, groups] - self._excess[slot]
        normal = np.maximum(self.totals[1, groups] - self._normal[slot], 1e-9)
        together = (groups != NO_GROUP) & (excess > _CLEAR * np.sqrt(normal))
        together &= FAR_WORSE * excess * self._normal[slot] >= self._excess[slot] * normal
        return int(groups[np.argmax(together * excess / normal)]) if together.any() else None

    def is_clear(self, slots: Ints) -> bool:
        """Whether their excess is beyond the noise of counting."""
        return bool(self._excess[slots].sum() > _CLEAR * np.sqrt(self._normal[slots].sum()))

    def change(self, slots: Ints) -> float:
        """Their excess, as a share of their normal."""
        return float(self._excess[slots].sum() / max(self._normal[slots].sum(), 1e-9))

    def largest(self, slots: Ints) -> list[Member]:
        excess = self._excess[slots]
        least = max(np.sort(excess)[-_LISTED:].min(initial=np.inf), 1e-9)
        directory = self._members.directory
        found = [(-excess[at], directory[slots[at]][0]) for at in np.flatnonzero(excess >= least)]
        top = sorted(found)[:_LISTED]
        # Members that moved the other way could otherwise make the shares add up to more than 1.
        total = max(excess.sum(), -sum(each for each, _ in top))
        return [Member(name, round(float(-each / total), 4)) for each, name in top]


def _explains(part: Floats, whole: Floats) -> Bools:
    excess, normal, size = part
    rest_excess, rest_normal, rest_size = whole - part
    has_power = (excess > 0) & (excess >= _POWER * whole[0])
    surprises = excess * rest_normal >= _SURPRISE * rest_excess * normal
    explains: Bools = (size > 0) & ((rest_size == 0) | (has_power & surprises))
    return explains
