import math

import numpy as np
import pytest
from scipy import integrate, stats

from countcast.models import erlang, staffing
from countcast.models.staffing import agents_needed, handling_by_hour, scheduled_agents

CENTRE = {"interval_s": 1800, "handling_s": 180, "answer_within_s": 20, "service_level": 0.8}


@pytest.mark.parametrize(("target", "agents"), [(0.88834, 14), (0.88836, 15)])
def test_the_fewest_agents_who_meet_the_target_are_chosen(target, agents):
    assert agents_needed(100, math.inf, **CENTRE | {"service_level": target}) == agents


@pytest.mark.parametrize("patience", [math.inf, 0.5, 20.0])
@pytest.mark.parametrize("size", [0.05, 3.0, 50.0, 1e5])
@pytest.mark.parametrize("load", [0.3, 10.0, 5000.0])
def test_service_is_weighted_by_calls_over_the_uncertain_rate(load, size, patience):
    queue = erlang.Queue(0.11, patience)
    agents = math.ceil(load * (1 + 1 / size + 0.5 / math.sqrt(size)))
    rates = np.linspace(0, stats.gamma.isf(1e-9, size + 2, scale=load / size) ** 0.25, 20_001) ** 4
    rates = rates[1:]
    calls = rates * stats.gamma.pdf(rates, size, scale=load / size) / load
    answered = calls * [erlang.service(float(agents), rate, queue) for rate in rates]
    ours = staffing._mean_service(float(agents), load, size, queue, np.empty(8))
    assert ours == pytest.approx(integrate.trapezoid(answered, rates), abs=1e-3)


@pytest.mark.parametrize("patience_s", [None, 1.0, 120.0, 1e6])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e4, 1e14, math.inf])
def test_more_calls_never_need_fewer_agents_up_to_a_trillion(size, patience_s):
    agents = agents_needed(np.geomspace(1e-9, 1e12, 64), size, patience_s=patience_s, **CENTRE)
    assert agents[0] == 1
    assert (np.diff(agents) >= 0).all()
    assert 0.79e11 < agents[-1] < 2**52


def test_a_huge_centre_staffs_for_a_quantile_of_the_call_weighted_rate():
    expected = stats.gamma.ppf(0.8, 26, scale=1e11 / 25)
    assert agents_needed(1e12, 25, **CENTRE) == pytest.approx(expected, rel=1e-4)


def test_no_calls_need_no_agents():
    assert agents_needed([0, 100], [5, math.inf], **CENTRE).tolist() == [0, 14]
    assert agents_needed([], [], **CENTRE).tolist() == []


def test_a_target_of_answering_at_once_is_the_chance_of_not_waiting():
    at_once = CENTRE | {"answer_within_s": 0, "service_level": 1 - 0.17414}
    assert agents_needed(100, [math.inf, 1e9], **at_once).tolist() == [14, 14]


@pytest.mark.parametrize(
    "bad",
    [
        {"service_level": 80},
        {"service_level": 1},
        {"handling_s": 0},
        {"interval_s": math.inf},
        {"answer_within_s": -1},
        {"patience_s": math.nan},
        {"mean": [1, math.nan]},
        {"mean": -1},
        {"rate_size": 0},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} is "):
        agents_needed(**{"mean": 100, "rate_size": 25} | CENTRE | bad)


def test_shrinkage_rounds_people_up_but_not_for_the_error_of_a_float():
    assert scheduled_agents(np.array([0, 1, 14, 15, 21]), 0.3).tolist() == [0, 2, 20, 22, 30]


def test_an_hour_with_many_calls_keeps_its_length_and_one_with_few_takes_the_days():
    hours, calls = np.array([9, 9, 15, 20]), np.array([3000.0, 1000, 4000, 1])
    by_hour = handling_by_hour(hours, np.array([100.0, 200, 300, 900]), calls)
    assert by_hour[[9, 15, 3]] == pytest.approx([125, 300, 212.5], rel=0.01)
    assert 212 < by_hour[20] < 250
