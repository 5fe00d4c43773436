"""A named event's effect, from the occasions on which it was seen.

This is Bühlmann and Straub's credibility estimate: a series' own ratio of counts to normal, drawn
towards its pool's as far as the pool's series have agreed. Ratios are averaged, and not their
logarithms, so that small counts bring no bias. Variances are relative to the effect's square.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

# These three are assumed, and not fitted.
_BETWEEN_OCCASIONS = 0.1**2
_BETWEEN_SERIES = 0.1**2  # The least, however well they have agreed.
_UNSEEN = 1.0  # Of an effect about no change, before any count.


class Occasion(msgspec.Struct, array_like=True, gc=False):
    """What one series has seen of one adjustment."""

    since: int
    """The first of its buckets that the series closed."""
    came: float = 0.0
    expected: float = 0.0
    """Had there been no such adjustment."""
    doubt: float = 0.0
    """The variance of the log of each bucket's normal, times what it added to `expected`."""
    factor: float | None = None
    """Of a total or a learned effect, once it is fixed."""

    def add(self, count: float, normal: float, share: float, doubt: float) -> None:
        """A bucket, of which the adjustment covers that share."""
        self.came += count - normal * (1 - share)
        self.expected += normal * share
        self.doubt += normal * share * doubt

    @property
    def precision(self) -> float:
        return 1 / (_BETWEEN_OCCASIONS + (1 + self.doubt) / self.expected)


class Evidence(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Sums over series. Each has a ratio, that ratio's variance, and a weight."""

    series: float = 0.0
    weight: float = 0.0
    ratio: float = 0.0
    square: float = 0.0
    variance: float = 0.0
    """These three are weighted."""

    @classmethod
    def of(cls, occasions: Iterable[Occasion]) -> "Evidence":
        """Those of one series."""
        if not (seen := [each for each in occasions if each.expected > 0]):
            return NONE
        precision = math.fsum(each.precision for each in seen)
        ratios = (each.precision * max(each.came, 0) / each.expected for each in seen)
        ratio, weight = math.fsum(ratios) / precision, 1 / (1 / precision + _BETWEEN_SERIES)
        return cls(1, weight, weight * ratio, weight * ratio**2, weight / precision)

    @classmethod
    def total(cls, parts: Sequence["Evidence"]) -> "Evidence":
        """The same in any order, so that a restart changes nothing."""
        return cls(*map(math.fsum, zip(*map(msgspec.structs.astuple, parts), strict=True)))


NONE = Evidence()


class Estimate(NamedTuple):
    factor: float
    doubt: float
    """Its relative variance."""


def estimate(own: Evidence, pool: Evidence) -> Estimate | None:
    """`pool` includes `own`. None if no series has seen the event."""
    if not pool.series:
        return None
    weight = max(pool.weight - own.weight, 0.0) + 1 / _UNSEEN
    factor = (max(pool.ratio - own.ratio, 0.0) + 1 / _UNSEEN) / weight
    doubt = 1 / weight + _BETWEEN_SERIES + _disagreement(pool)
    if not own.series:
        return Estimate(factor, doubt)
    credibility = doubt / (doubt + own.variance / own.weight)
    return Estimate(
        factor + credibility * (own.ratio / own.weight - factor), doubt * (1 - credibility)
    )


def _disagreement(pool: Evidence) -> float:
    """The variance between the series' ratios, beyond what their noise accounts for."""
    if pool.series < 2 or not pool.ratio:
        return 0.0
    spread = (pool.square * pool.weight / pool.ratio**2 - 1) * pool.series / (pool.series - 1)
    return max(spread - pool.variance / pool.weight, 0.0)
