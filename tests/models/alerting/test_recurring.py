import numpy as np
import pytest

from tests.support.alerts import INTERVALS, incidents, noisy
from tests.support.series import DAY_S


def nightly(interval_s, days, height=200, minutes=0):
    time_s = np.arange(days * DAY_S // interval_s) * interval_s % DAY_S
    return np.where((time_s >= 7200) & (time_s < 7200 + max(60 * minutes, 1)), height, 20)


@pytest.mark.parametrize("interval_s", INTERVALS)
@pytest.mark.parametrize("draw", [np.asarray, noisy], ids=["exact", "noisy"])
@pytest.mark.parametrize("minutes", [0, 60])
def test_a_spike_at_two_every_night_goes_quiet_within_two_weeks(interval_s, draw, minutes):
    means = nightly(interval_s, 19, minutes=minutes)
    means[: 2 * DAY_S // interval_s] = 20
    days = [i.fired * interval_s // DAY_S - 2 for i in incidents(draw(means), interval_s)]
    assert 0 in days
    assert max(days) < 14


def test_the_same_spike_at_another_hour_still_fires():
    means = nightly(300, 15, minutes=10)
    means[-100:-97] = 200
    assert incidents(noisy(means))[-1].fired in (len(means) - 100, len(means) - 99)


def test_a_far_higher_spike_at_the_usual_hour_still_fires():
    means = nightly(300, 15, minutes=10)
    means[-288:] = nightly(300, 1, height=5000, minutes=10)
    assert incidents(noisy(means))[-1].fired > 14 * 288


def test_a_nightly_pause_goes_quiet_but_fires_when_it_overruns():
    means = nightly(300, 15, height=0, minutes=15)
    means[-288:] = nightly(300, 1, height=0, minutes=120)
    days = [incident.fired // 288 for incident in incidents(noisy(means))]
    assert [day for day in days if day > 7] == [14]
