"""Outliers, and jumps in the rate."""

import numpy as np

from tests.support.reference.laws import surprise


def shifted(shift, normal, gap, t):
    """A rise fades in the log and holds only up to its reach. A fall fades as a share."""
    kept = 1 / (1 + ((gap - 1) / (t.shift_life * (shift.age + 1))) ** 2)
    if shift.size > 0:
        return normal + min(normal, t.shift_reach * shift.reach) * np.expm1(kept * shift.size)
    return normal * (1 + kept * np.expm1(shift.size))


def winsorised(roughness, count, mean, dispersion, t):
    """The count drawn in on the root scale, and the new roughness."""
    score, limit = abs(surprise(count, mean, dispersion)), t.winsor + t.leeway * np.sqrt(roughness)
    root = np.sqrt(mean) + (np.sqrt(count) - np.sqrt(mean)) * limit / max(score, limit)
    beyond = max(min(score, limit) - t.suspect, 0) * min(mean, 1)
    roughness += (beyond**2 - roughness) / t.roughness_memory
    return min(root**2, t.most_ratio * mean + t.outlier), roughness


def inspected(shift, count, normal, mean, dispersion, t):
    """The shift's size, the run of suspect counts, and whether a shift has begun or ended."""
    score, usual = surprise(count, mean, dispersion), surprise(count, normal, dispersion)
    if shift.size and abs(usual) < t.suspect and score**2 - usual**2 > t.suspect**2:
        return 0.0, 0, True
    if abs(score) <= t.suspect:
        return shift.size, 0, False
    if score * shift.run <= 0:
        run, evidence, counted, expected = np.sign(score), 0, 0, 1e-300
    else:
        run, evidence = shift.run + np.sign(score), shift.evidence
        counted, expected = shift.counted, shift.expected
    alike = abs(np.log((count + 1) / (normal * counted / expected + 1))) < np.log(t.run_ratio)
    evident = evidence + min(score**2, t.winsor**2) >= t.shift_evidence
    if not (alike and evident and abs(run) >= t.shift_run):
        return shift.size, run, False
    came = t.run_memory * counted + count + t.least_rate
    return np.log(came / (t.run_memory * expected + normal)), 0, True


def settled(size, departure, expected, alpha, usual, t):
    """The shift and the departure, once each has given up what is normal's or the other's."""
    taken = np.clip(expected.revision, min(size, 0), max(size, 0))
    size, (slow, fast) = size - taken, departure
    slow -= t.handover * (expected.revision - taken) * (not expected.scored)
    if size == 0 and abs(slow) < t.shift_sd * usual + t.least_shift:
        return 0.0, (slow, fast)
    whole = size + slow + (1 - alpha) * fast
    lasts = abs(whole) >= usual and whole * size >= 0
    return (whole, (0, alpha * fast)) if lasts else (0.0, (whole, alpha * fast))
