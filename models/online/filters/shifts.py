"""Tell one outlier from a jump in the rate.

An outlier is winsorised before any filter learns from it. A run of them on one side is a shift,
which the offset takes over. Normal stays as it was, so the end of a shift is followed at once.
"""

import math

from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Expected, Predictive
from countcast.models.online.numerics.likelihood import surprise
from countcast.models.parts import inline, part
from countcast.models.records import Record


class Shift(Record):
    size: float  # In log rate. Zero if there is none.
    age: float  # In buckets.
    reach: float  # The highest normal at which it has been seen to hold.
    run: float  # Suspect counts in a row: positive if high.
    evidence: float
    counted: float  # The run's counts, and
    expected: float  # their normal, both weighted toward the latest.
    roughness: float  # A running mean of how far surprises go beyond the suspect.


@inline
def persistence(age: float, missing: float, tuned: Tuned) -> float:
    """The share of a shift that is left after some buckets: the older it is, the more."""
    return float(1 / (1 + (missing / (tuned.shift_life * (age + 1))) ** 2))


@part
def left(size: float, age: float, missing: float, tuned: Tuned) -> float:
    """What to expect of a shift after some buckets. A fall to nothing is no slower to pass."""
    kept = persistence(age, missing, tuned)
    return size * kept if size >= 0 or kept == 1 else math.log1p(kept * math.expm1(size))


@part
def shifted(shift: Shift, normal: float, gap: float, tuned: Tuned) -> float:
    """A count at a closed hour is a vast ratio, which must not multiply the next open one."""
    if shift.size == 0:
        return normal
    moved = min(normal, tuned.shift_reach * shift.reach) if shift.size > 0 else normal
    return normal + moved * math.expm1(left(shift.size, shift.age, gap - 1, tuned))


@part
def winsorise(shift: Shift, count: float, made: Predictive, score: float, tuned: Tuned) -> float:
    """`score` is the count's surprise beside the forecast that was made."""
    limit = tuned.winsor + tuned.leeway * math.sqrt(shift.roughness)
    if abs(score) > limit:
        root = math.sqrt(made.mean)
        count = (root + (math.sqrt(count) - root) * limit / abs(score)) ** 2
    beyond = max(min(abs(score), limit) - tuned.suspect, 0.0) * min(made.mean, 1.0)
    shift.roughness += (beyond * beyond + 1e-30 - shift.roughness) / tuned.roughness_memory
    # A count at a closed hour says nothing of the open ones.
    return min(count, tuned.most_ratio * made.mean + tuned.outlier)


@part
def inspect(
    shift: Shift, count: float, expected: Expected, dispersion: float, score: float, tuned: Tuned
) -> bool:
    """True if a shift began or ended with this count."""
    if shift.size:
        shift.age += expected.gap * min(expected.normal, 1.0)  # Empty buckets bear nothing out.
        usual = surprise(count, expected.normal, dispersion)
        if abs(usual) < tuned.suspect and score**2 - usual**2 > tuned.suspect**2:
            shift.size = shift.run = 0.0
            return True
        if abs(score) < tuned.suspect:
            shift.reach = max(shift.reach, expected.normal)
    return _follow_run(shift, count, expected.normal, score, tuned)


@part
def _follow_run(shift: Shift, count: float, normal: float, score: float, tuned: Tuned) -> bool:
    side = (score > tuned.suspect) - (score < -tuned.suspect)
    if side * shift.run <= 0:
        shift.run = shift.evidence = shift.counted = shift.expected = 0.0
    if side == 0:
        return False
    shift.run += side
    shift.evidence += min(score * score, tuned.winsor**2)
    # A count far from the rest of its run is not part of the same shift.
    ratio = (count + 1) / (normal * shift.counted / max(shift.expected, 1e-300) + 1)
    weight = tuned.run_memory if 1 / tuned.run_ratio < ratio < tuned.run_ratio else 0.0
    shift.counted = weight * shift.counted + count
    shift.expected = weight * shift.expected + normal
    if abs(shift.run) < tuned.shift_run or shift.evidence < tuned.shift_evidence or weight == 0:
        return False
    size = math.log((shift.counted + tuned.least_rate) / shift.expected)
    if size * shift.size <= 0:
        shift.age = abs(shift.run)
    shift.size, shift.reach, shift.run = size, normal, 0.0
    return True


@part
def hand_over(shift: Shift, revision: float) -> float:
    """Normal has moved by this much. Returns what of that the shift does not account for."""
    if shift.size * revision <= 0:
        return revision
    taken = revision if abs(revision) < abs(shift.size) else shift.size
    shift.size -= taken
    shift.reach *= math.exp(taken)
    return float(revision - taken)
