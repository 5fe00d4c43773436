"""The queueing figures, against a simulation of agents and their callers."""

import heapq
import math

import numpy as np
import pytest
from scipy import stats

from countcast.models.staffing import Workload, agents_needed

HALF_HOUR = {"interval_s": 1800, "handling_s": 180, "answer_within_s": 20}


def simulated(agents, chats, load, patience_s, calls):
    """The shares answered in 20 s and hung up, and the occupancy. A call takes 180 s."""
    rng = np.random.default_rng(round(100 * load))
    arrivals = np.cumsum(rng.exponential(180 / load, calls)).tolist()
    limits = rng.exponential(patience_s, calls) if patience_s else np.full(calls, np.inf)
    free_at, in_time, hung_up, work_s = [0.0] * (agents * chats), 0, 0, 0.0
    lengths = rng.exponential(180, calls).tolist()
    for arrival, length, limit in zip(arrivals, lengths, limits.tolist(), strict=True):
        wait = max(free_at[0] - arrival, 0)
        if wait > limit:
            hung_up += 1
            continue
        heapq.heapreplace(free_at, arrival + wait + length)
        in_time, work_s = in_time + (wait <= 20), work_s + length
    return in_time / calls, hung_up / calls, work_s / (arrivals[-1] * agents * chats)


def figures(workload, agents):
    staff = np.array([agents])
    return [f(staff)[0] for f in (workload.service_level, workload.abandoned, workload.occupancy)]


@pytest.mark.parametrize(
    ("agents", "chats", "patience_s"), [(14, 1, None), (11, 1, 120), (7, 2, None), (3, 3, 60)]
)
def test_service_abandonment_and_occupancy_agree_with_a_simulated_queue(agents, chats, patience_s):
    workload = Workload.of(100, math.inf, **HALF_HOUR, patience_s=patience_s, concurrency=chats)
    expected = simulated(agents, chats, 10, patience_s, calls=200_000)
    assert figures(workload, agents) == pytest.approx(expected, abs=0.01)


def test_they_agree_when_the_rate_differs_from_day_to_day():
    loads = stats.gamma.ppf((np.arange(60) + 0.5) / 60, 16, scale=10 / 16)
    days = np.array([simulated(12, 1, load, 120, calls=6000) for load in loads])
    expected = [*np.average(days[:, :2], axis=0, weights=loads), days[:, 2].mean()]
    workload = Workload.of(100, 16, **HALF_HOUR, patience_s=120)
    assert figures(workload, 12) == pytest.approx(expected, abs=0.01)


def test_agents_who_hold_several_chats_share_the_servers_between_them():
    needed = [
        agents_needed(100, math.inf, **HALF_HOUR, service_level=0.8, concurrency=chats)
        for chats in (1, 2, 3, 2.5)
    ]
    assert needed == [14, 7, 5, 6]


@pytest.mark.parametrize("patience_s", [None, 20])
@pytest.mark.parametrize("chats", [1, 2])
def test_a_cap_adds_the_fewest_agents_that_meet_it(patience_s, chats):
    workload = Workload.of(
        [0, 10, 1000, 9000], 1e4, **HALF_HOUR, patience_s=patience_s, concurrency=chats
    )
    free, capped = workload.agents(0.6), workload.agents(0.6, max_occupancy=0.85)
    assert (capped > free).tolist() == [False, False, True, True]
    assert (workload.occupancy(capped) <= 0.85).all()
    assert (workload.occupancy(np.maximum(capped - 1, 0))[2:] > 0.85).all()


@pytest.mark.parametrize("bad", [{"concurrency": 0.5}, {"max_occupancy": 85}])
def test_an_impossible_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        agents_needed(100, 25, **HALF_HOUR, service_level=0.8, **bad)
