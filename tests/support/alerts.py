"""Counts through a Bank and a Detector together, as incidents that a test can read."""

from dataclasses import dataclass

import numpy as np

from benchmarks.alerts import readings_of
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.incidents import ESCALATED, FIRED, LASTED
from countcast.models.alerting.policy import Policy

INTERVALS = [1, 60, 300, 3600]


@dataclass
class Incident:
    fired: int
    began: int
    direction: str
    expected: float
    surprise: float
    plain: bool
    excess: float
    resolved: int | None = None
    lasting: bool = False
    escalated: int | None = None


def noisy(means, seed=0):
    return np.random.default_rng(seed).poisson(means)


def incidents(counts, interval_s=300, muted_until=0, pool_s=0.0, **policy):
    readings, found = readings_of(np.asarray(counts, float), interval_s), []
    muted = np.arange(len(readings)) < muted_until
    changes = Detector(Policy(interval_s, **policy)).step(readings, muted, pool_s)
    for position, kind, side, first, plain, excess, surprise in changes.tolist():
        direction = "up" if side > 0 else "down"
        is_open = bool(found) and found[-1].resolved is None
        assert (kind == FIRED) != is_open, "firing and resolving must alternate"
        if kind == FIRED:
            normal = readings["normal"][position]
            found.append(Incident(position, first, direction, normal, surprise, plain, excess))
        elif kind == ESCALATED:
            assert (found[-1].plain, found[-1].escalated) == (False, None)
            found[-1].escalated = position
        else:
            assert direction == found[-1].direction
            found[-1].resolved, found[-1].lasting = position, kind == LASTED
            found[-1].excess = excess
    return found
