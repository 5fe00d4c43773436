import functools

import numpy as np
import pytest

from tests.support import alerts
from tests.support.alerts import INTERVALS, noisy
from tests.support.series import DAY_S

# A budget so long that noise spends none of it here.
incidents = functools.partial(alerts.incidents, pool_s=3650 * DAY_S)

every_interval = pytest.mark.parametrize("interval_s", INTERVALS)
exact_and_noisy = pytest.mark.parametrize("draw", [np.asarray, noisy], ids=["exact", "noisy"])


@every_interval
@exact_and_noisy
def test_the_first_spike_is_not_learned_as_normal(interval_s, draw):
    first, second = incidents(draw([20] * 500 + [200] * 12 + [20] * 100 + [200] * 12), interval_s)
    assert (first.fired, first.direction, first.lasting) == (500, "up", False)
    assert 512 < first.resolved < 530
    assert second.fired in (612, 613)
    assert second.expected == pytest.approx(20, rel=0.15)


@every_interval
@exact_and_noisy
def test_a_lasting_shift_is_one_incident_which_resolves(interval_s, draw):
    counts = draw([20] * 500 + [60] * 500)
    (shift,) = incidents(counts, interval_s, new_normal_after_s=min(288 * interval_s, 4 * DAY_S))
    assert 500 <= shift.fired <= 502
    assert shift.resolved > shift.fired + 15


def test_a_shift_that_lasts_resolves_as_the_new_normal():
    (shift,) = incidents(noisy([20] * 8064 + [60] * 1500))
    assert (shift.lasting, shift.resolved - shift.fired) == (True, pytest.approx(4 * 288, abs=5))


@every_interval
@exact_and_noisy
def test_flapping_is_one_incident(interval_s, draw):
    (flapping,) = incidents(draw([20] * 500 + [60, 20] * 30), interval_s)
    assert flapping.resolved is None


@every_interval
@exact_and_noisy
def test_silence_is_a_drop_within_three_buckets(interval_s, draw):
    (silence,) = incidents(draw([20] * 500 + [0] * 3), interval_s)
    assert silence.direction == "down"
    assert silence.fired >= 500


@every_interval
@exact_and_noisy
def test_the_later_zeros_of_a_long_silence_raise_no_alert(interval_s, draw):
    found = incidents(draw([20] * 100 + [0] * 10_000 + [20] * 20), interval_s)
    assert [incident.fired < 103 for incident in found if incident.fired < 10_100] == [True]


def test_an_outage_stays_open_for_longer_than_a_shift_and_its_end_is_no_spike():
    (outage,) = incidents(noisy([20] * 500 + [0] * 1000 + [20] * 100))
    assert 1500 < outage.resolved < 1530
    assert not outage.lasting


def test_silence_on_a_sparse_series_is_caught_once_enough_counts_are_missing():
    (silence,) = incidents(noisy([0.2] * 3000 + [0] * 200))
    assert silence.direction == "down"
    assert 5 < 0.2 * (silence.fired - 3000) < 25


@pytest.mark.parametrize("interval_s", [60, 300, 3600])
def test_a_sag_too_slow_for_any_one_bucket_is_caught(interval_s):
    hour = 3600 // interval_s
    means = np.r_[[100] * 504 * hour, np.linspace(100, 65, 12 * hour), [65] * 6 * hour]
    (sag,) = incidents(noisy(means), interval_s)
    assert sag.direction == "down"
    assert sag.fired > 504 * hour


def test_a_sag_is_caught_under_a_daily_wave():
    means = 200 * np.exp(np.sin(2 * np.pi * np.arange(288 * 16) / 288))
    means[-220:] *= np.r_[np.linspace(1, 0.7, 150), [0.7] * 70]
    found = [incident for incident in incidents(noisy(means)) if incident.fired > 288 * 8]
    assert [(i.direction, i.fired > len(means) - 220) for i in found] == [("down", True)]


def test_an_outage_straight_after_a_spike_is_its_own_incident():
    spike, outage = incidents([20] * 500 + [200] * 12 + [0] * 12)
    assert outage.direction == "down"
    assert spike.resolved <= outage.fired < 515


@every_interval
def test_a_young_series_can_alert(interval_s):
    (spike,) = incidents(noisy([20] * 60 + [200] * 3 + [20] * 40), interval_s)
    assert 60 <= spike.fired < 63 < spike.resolved


def test_a_dozen_plain_incidents_in_a_month_all_fire():
    faults = [[300] * 6, [0] * 6, [5] * 12]
    means = np.concatenate([[50] * (600 + 37 * i) + faults[i % 3] for i in range(12)])
    assert len(incidents(noisy(means))) == 12


def test_a_larger_spike_is_more_surprising():
    small, large = (incidents([20] * 500 + [height] * 2)[0] for height in (150, 5000))
    assert np.log10(30 * 288) < small.surprise < large.surprise < 308


def test_a_change_of_a_few_percent_in_a_huge_count_is_no_incident():
    assert incidents(noisy([1e9] * 8064 + [1.03e9] * 100)) == []
    assert len(incidents(noisy([1e9] * 8064 + [1.25e9] * 100))) == 1


@pytest.mark.parametrize(
    ("direction", "wanted"), [("both", ["up", "down"]), ("up", ["up"]), ("down", ["down"])]
)
def test_direction_chooses_which_incidents_fire(direction, wanted):
    counts = noisy([50] * 500 + [300] * 10 + [50] * 100 + [0] * 10 + [50] * 100)
    assert [incident.direction for incident in incidents(counts, direction=direction)] == wanted


@pytest.mark.parametrize("least", [{"min_change": 1500}, {"min_ratio": 2.5}])
def test_an_incident_fires_only_once_it_reaches_the_minimum_size(least):
    counts = noisy([1000] * 500 + [2000] * 20 + [3000] * 20)
    assert [incident.fired for incident in incidents(counts)] == [500]
    assert [incident.fired for incident in incidents(counts, **least)] == [520]


def test_a_minimum_ratio_holds_downward_too():
    assert incidents(noisy([1000] * 500 + [600] * 20), min_ratio=2) == []
    assert len(incidents(noisy([1000] * 500 + [400] * 20), min_ratio=2)) == 1


def test_a_muted_incident_fires_later_only_if_it_is_still_going_on():
    counts = noisy([20] * 500 + [200] * 12 + [20] * 100)
    assert [incident.fired for incident in incidents(counts, muted_until=505)] == [505]
    assert incidents(counts, muted_until=513) == []


@pytest.mark.parametrize("later", [5, 7])
def test_a_busy_bucket_soon_after_an_outage_is_no_spike(later):
    counts = [*noisy([44] * 2000), *[0] * 10, *[44] * later, 71, *[44] * 20]
    assert [incident.direction for incident in incidents(counts, 900)] == ["down"]
