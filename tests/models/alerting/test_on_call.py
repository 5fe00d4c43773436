"""What an engineer on call needs of one series, in a pool of 300 with the default budget."""

import math

import numpy as np
import pytest

from benchmarks.alerts import readings_of
from tests.support.alerts import incidents
from tests.support.series import DAY_S, HOUR_S, WEEK_S, draw

POOL_S = 300 * WEEK_S


class Traffic:
    """A daily wave and a quieter weekend, with 7% noise. Times are in days from a Monday."""

    def __init__(self, days, interval_s=300, level=1000):
        self.interval_s = interval_s
        self.days = np.arange(days * DAY_S // interval_s) * interval_s / DAY_S
        wave = 1 - 0.5 * np.cos(2 * np.pi * (self.days - 0.1))
        self.rate = level * wave * np.where(self.days % 7 < 5, 1, 0.7)

    def at(self, day):
        return round(day * DAY_S / self.interval_s)

    def scale(self, day, hours, factor):
        self.rate[self.at(day) : self.at(day + hours / 24)] *= factor
        return self

    def incidents(self, since=0, size=200, pool_s=POOL_S, **policy):
        counts = draw(np.random.default_rng(0), self.rate, size)
        found = incidents(counts, self.interval_s, pool_s=pool_s, **policy)
        return [incident for incident in found if incident.fired >= self.at(since)]


@pytest.mark.parametrize("age", [2, 14])
@pytest.mark.parametrize("factor", [30, 0.2])
def test_a_fault_of_twelve_hours_is_open_until_it_ends(age, factor):
    traffic = Traffic(age + 2, 60, level=100).scale(age + 0.8, 12, factor)
    (fault,) = traffic.incidents(since=age)
    assert 0 <= fault.fired - traffic.at(age + 0.8) <= 1
    assert 0 < fault.resolved - traffic.at(age + 1.3) < 20
    assert not fault.lasting


@pytest.mark.parametrize("age", [2, 9, 30])
def test_an_unfixed_loss_is_not_the_new_normal_within_three_days(age):
    traffic = Traffic(age + 12).scale(age + 0.5, 12 * 24, 0.2)
    (loss,) = traffic.incidents(since=age)
    assert (loss.lasting, loss.resolved > traffic.at(age + 3.5)) == (True, True)


@pytest.mark.parametrize("day", [28.5, 30.5, 33.0])
def test_a_step_is_not_learned_as_a_difference_between_weekdays(day):
    traffic = Traffic(52, 3600).scale(day, 24 * 24, 0.2)
    normal = readings_of(draw(np.random.default_rng(0), traffic.rate, 200), 3600)["normal"]
    later = slice(traffic.at(day + 16), None)
    assert normal[later] == pytest.approx(traffic.rate[later], rel=0.15)


@pytest.mark.parametrize("factor", [0.2, 3, 0])
def test_a_change_that_is_never_normal_is_open_until_it_is_undone(factor):
    traffic = Traffic(45, 900).scale(21.5, 21 * 24, factor)
    change = traffic.incidents(since=21, new_normal_after_s=math.inf)[0]
    assert 0 < change.resolved - traffic.at(42.5) < 20
    assert not change.lasting


@pytest.mark.parametrize("factor", [0.2, 0])
def test_a_change_is_the_new_normal_after_the_time_given(factor):
    traffic = Traffic(16).scale(14.5, 36, factor)
    (change,) = traffic.incidents(since=14, new_normal_after_s=6 * HOUR_S)
    assert (change.lasting, change.resolved) == (True, traffic.at(14.75))


@pytest.mark.parametrize("interval_s", [60, 300])
@pytest.mark.parametrize("age", [0.25, 2.1, 2.5, 8.5])
def test_an_hour_at_half_pages_at_any_age(age, interval_s):
    traffic = Traffic(int(age) + 1, interval_s).scale(age, 1, 0.5)
    drop = traffic.incidents(since=age, size=1000)[0]
    assert (drop.direction, drop.fired < traffic.at(age + 0.25 / 24)) == ("down", True)


@pytest.mark.parametrize("age", [3.5, 14.5])
def test_a_group_that_loses_a_quarter_pages_within_minutes(age):
    traffic = Traffic(int(age) + 1, level=1500).scale(age, 6, 0.75)
    (loss,) = traffic.incidents(since=age, size=2500)
    assert loss.fired < traffic.at(age) + 3
    assert loss.resolved > traffic.at(age + 0.25)


@pytest.mark.parametrize("interval_s", [60, 300, 900])
def test_a_slow_sag_pages_after_a_month_of_frequent_blips(interval_s):
    traffic, rng = Traffic(32, interval_s, level=200), np.random.default_rng(1)
    for start in rng.integers(0, traffic.at(30), 60):
        traffic.rate[start : start + rng.integers(1, 3)] *= rng.choice([0, 0.3, 2, 4])
    hours = (traffic.days - 30.2) * 24
    traffic.rate *= np.interp(hours, [0, 12], [1, 0.7])
    (sag,) = traffic.incidents(since=30.2)
    assert (sag.direction, hours[sag.fired] < 18) == ("down", True)


@pytest.mark.parametrize("shift", [0.2, 0.6, 2])
@pytest.mark.parametrize("left", [0, 0.05])
def test_an_outage_a_day_after_a_lasting_shift_pages(shift, left):
    traffic = Traffic(23).scale(20.4, 72, shift).scale(21.4, 1, left)
    outage = traffic.incidents(since=21)[0]
    assert (outage.direction, outage.plain) == ("down", True)
    assert 0 <= outage.fired - traffic.at(21.4) <= 2


def test_an_outage_is_plain_at_once_in_a_pool_of_100_000():
    traffic = Traffic(16, 60, level=200).scale(15.5, 1, 0.2)
    (outage,) = traffic.incidents(pool_s=100_000 * WEEK_S)
    assert (outage.fired, outage.plain) == (traffic.at(15.5), True)


def test_a_doubtful_incident_that_grows_plain_says_so():
    traffic = Traffic(16, level=5000).scale(15.5, 2, 0.75).scale(15.52, 1, 0.1)
    (drop,) = traffic.incidents(since=15, size=2500)
    assert (drop.plain, drop.escalated) == (False, traffic.at(15.52))
