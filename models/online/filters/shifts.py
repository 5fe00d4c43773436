"""Tell one wild count from a jump in the rate.

A wild count is winsorised before any filter learns from it. A run of them on one side is a shift,
which the offset takes over. Normal stays as it was, so the end of a shift is followed at once.
"""

import math
from typing import Any

import numpy as np

from countcast.models.online.numerics.likelihood import surprise
from countcast.models.parts import inline, part

SHIFT = np.dtype(
    [
        (name, "<f8")
        for name in (
            "size",  # In log rate. Zero if there is none.
            "age",  # In buckets.
            "reach",  # The highest normal at which it has been seen to hold.
            "run",  # Suspect counts in a row: positive if high.
            "evidence",
            "counted",  # The run's counts, and
            "expected",  # their normal, both weighted toward the latest.
            "roughness",  # A running mean of how far surprises go beyond the suspect.
        )
    ]
)
_RUN = 3


@inline
def persistence(age: float, missing: float) -> float:
    """The share of a shift that is left after some buckets: the older it is, the more."""
    return float(1 / (1 + (missing / (age + 1)) ** 2))


@part
def left(size: float, age: float, missing: float) -> float:
    """What to expect of a shift after some buckets. A fall to nothing is no slower to pass."""
    kept = persistence(age, missing)
    return size * kept if size >= 0 or kept == 1 else math.log1p(kept * math.expm1(size))


@part
def shifted(shift: Any, normal: float, gap: float) -> float:
    """A count at a closed hour is a vast ratio, which must not multiply the next open one."""
    if shift.size == 0:
        return normal
    moved = min(normal, 1.5 * shift.reach) if shift.size > 0 else normal
    return normal + moved * math.expm1(left(shift.size, shift.age, gap - 1))


@part
def inspect(shift: Any, cue: Any, mean: float, dispersion: float, tuned: Any) -> bool:
    """Set the cue's winsorised count. True if a shift began or ended with it."""
    count, score = cue.count, surprise(cue.count, mean, dispersion)
    wild = tuned.winsor + tuned.leeway * math.sqrt(shift.roughness)
    cue.winsorised = count
    if abs(score) > wild:
        root = math.sqrt(mean)
        cue.winsorised = (root + (math.sqrt(count) - root) * wild / abs(score)) ** 2
    # A count at a closed hour says nothing of the open ones.
    cue.winsorised = min(cue.winsorised, 30 * mean + tuned.wild)
    beyond = max(min(abs(score), wild) - tuned.suspect, 0.0) * min(mean, 1.0)
    shift.roughness += (beyond * beyond + 1e-30 - shift.roughness) / 100
    if shift.size:
        shift.age += cue.gap
        usual = surprise(count, cue.normal, dispersion)
        if abs(usual) < tuned.suspect and score**2 - usual**2 > tuned.suspect**2:
            shift.size = shift.run = 0.0
            return True
        if abs(score) < tuned.suspect:
            shift.reach = max(shift.reach, cue.normal)
    return _follow_run(shift, cue, score, tuned)


@part
def _follow_run(shift: Any, cue: Any, score: float, tuned: Any) -> bool:
    side = (score > tuned.suspect) - (score < -tuned.suspect)
    if side * shift.run <= 0:
        shift.run = shift.evidence = shift.counted = shift.expected = 0.0
    if side == 0:
        return False
    shift.run += side
    shift.evidence += min(score * score, tuned.winsor**2)
    # A count far from the rest of its run is not part of the same shift.
    ratio = (cue.count + 1) / (cue.normal * shift.counted / max(shift.expected, 1e-300) + 1)
    weight = 0.5 if 0.2 < ratio < 5 else 0.0
    shift.counted = weight * shift.counted + cue.count
    shift.expected = weight * shift.expected + cue.normal
    if abs(shift.run) < _RUN or shift.evidence < 2 * tuned.winsor**2 or weight == 0:
        return False
    size = math.log((shift.counted + 0.3) / shift.expected)
    if size * shift.size <= 0:
        shift.age = abs(shift.run)
    shift.size, shift.reach, shift.run = size, cue.normal, 0.0
    return True


@part
def hand_over(shift: Any, revision: float) -> float:
    """Normal has moved by this much. Returns what of that the shift does not account for."""
    if shift.size * revision <= 0:
        return revision
    taken = revision if abs(revision) < abs(shift.size) else shift.size
    shift.size -= taken
    shift.reach *= math.exp(taken)
    return float(revision - taken)
