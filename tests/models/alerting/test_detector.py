import math

import msgpack
import numpy as np
import pytest

from benchmarks.alerts import healthy, readings_of
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.incidents import ESCALATED, FIRED
from countcast.models.alerting.policy import Policy

POLICY = Policy(300, budget_s=86400)
N = 3000


class Stream:
    """A series whose readings are made once, to be judged in any pieces."""

    def __init__(self, counts):
        self.readings = readings_of(np.asarray(counts, float), 300)

    def into(self, detector, row=0, start=0, stop=None):
        readings = self.readings[start:stop].copy()
        readings["row"] = row
        changes = detector.step(readings)
        changes["position"] += start
        return changes.tolist()


@pytest.fixture(scope="module")
def bursty():
    return Stream(healthy("Pareto bursts", N, 300, seed=0))


def test_batches_neighbours_and_restarts_change_no_alert(bursty):
    expected = bursty.into(Detector(POLICY))
    neighbour, detector, found = Stream(healthy("sparse", N, 300, seed=0)), Detector(POLICY), []
    for start in range(0, N, 7):
        found += bursty.into(detector, 5, start, start + 7)
        neighbour.into(detector, 6 + start, start, start + 7)
        saved, detector = msgpack.packb(detector.dump(5)), Detector(POLICY)
        detector.load(5, msgpack.unpackb(saved))
    assert len(expected) > 4
    assert found == expected


def test_a_reset_row_is_a_new_series(bursty):
    detector = Detector(POLICY)
    first = bursty.into(detector)
    detector.reset(0)
    assert bursty.into(detector) == first


def test_an_open_incident_resolves_under_a_policy_that_would_not_have_fired_it():
    stream, detector = Stream([20] * 500 + [200] * 12 + [20] * 20), Detector(POLICY)
    assert len(stream.into(detector, stop=505)) == 1
    other = Detector(Policy(300, direction="down"))
    other.load(0, detector.dump(0))
    ((_, kind, side, *_),) = stream.into(other, start=505)
    assert (kind != FIRED, side) == (True, 1)


def test_an_adopted_incident_resolves_though_it_would_never_have_fired():
    stream, detector = Stream([20] * 600), Detector(POLICY)
    stream.into(detector, stop=500)
    detector.adopt_incident(0, up=False, first_index=490)
    ((position, kind, side, first, *_),) = stream.into(detector, start=500)
    assert (position < 510, kind != FIRED, side, first) == (True, True, -1, 490)


@pytest.mark.parametrize("damage", [None, b"", ["[('seen','<i8')]", b"short"], ["(", b""]])
def test_damaged_state_is_refused_and_changes_nothing(bursty, damage):
    detector = Detector(POLICY)
    bursty.into(detector)
    saved = detector.dump(0)
    with pytest.raises(ValueError, match="damaged"):
        detector.load(0, {"series": damage})
    assert detector.dump(0) == saved


def test_evidence_passes_the_threshold_when_an_incident_fires():
    stream, detector = Stream([20] * 500 + [200] * 2), Detector(POLICY)
    assert detector.describe(0)["evidence"] < detector.describe(0)["threshold"]
    stream.into(detector, stop=500)
    assert detector.describe(0)["evidence"] < math.log10(288) <= detector.describe(0)["threshold"]
    stream.into(detector, start=500)
    assert detector.describe(0)["evidence"] > detector.describe(0)["threshold"]


def test_a_dismissed_size_quiets_doubtful_incidents_of_its_direction_and_no_plain_one():
    def fired(height, dismissed=None, heeded=None):
        stream, detector = Stream([400] * 2000 + [height] * 2 + [400] * 20), Detector(Policy(300))
        stream.into(detector, stop=2000)
        if dismissed:
            detector.dismiss(0, dismissed, 400)
        if heeded:
            detector.heed(0, heeded, 400)
        return [plain for _, kind, _, _, plain, *_ in stream.into(detector, start=2000) if not kind]

    doubtful = next(height for height in range(450, 2000, 20) if fired(height))
    assert fired(doubtful) == fired(doubtful, dismissed=100) == [False]
    assert fired(doubtful, dismissed=doubtful) == []
    assert fired(doubtful, dismissed=doubtful, heeded=doubtful) == [False]
    assert fired(4000, dismissed=4000) == [True]


@pytest.mark.parametrize("seed", range(8))
def test_extreme_counts_leave_finite_changes_that_alternate(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 0, 1, 20, 1e6, 1e12], 40)
    detector = Detector(POLICY)
    found = Stream(np.repeat(levels, rng.choice([1, 2, 10, 400], 40))).into(detector)
    kinds = [kind for _, kind, *_ in found if kind != ESCALATED]
    assert kinds
    assert [kind == FIRED for kind in kinds] == [i % 2 == 0 for i in range(len(kinds))]
    assert np.isfinite(np.array(found, float)).all()
    assert np.isfinite(list(detector.describe(0).values())).all()


@pytest.mark.parametrize(
    "bad",
    [
        {"interval_s": 0},
        {"budget_s": math.inf},
        {"direction": "sideways"},
        {"min_change": -1},
        {"min_ratio": 0.5},
        {"new_normal_after_s": 0},
    ],
)
def test_a_bad_policy_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} is "):
        Policy(**{"interval_s": 60} | bad)
