"""What an on-call engineer expects of one series, in buckets of a minute."""

import numpy as np
import pytest

from tests.support.engine import T0, Rig, at, minutes

QUIET = {"kind": "totals", "alerts": {"false_alert_every": "3650d"}}


def told(rig):
    return [(alert.state, round(at(alert.timestamp) - T0) // 60) for alert in rig.alerts]


def test_errors_at_thirty_times_their_rate_stay_open_for_all_twelve_hours():
    rates = np.repeat([0.01, 0.3, 0.01], [3 * 1440, 720, 60])
    rig = Rig(**QUIET)
    rig.feed(minutes(np.random.default_rng(0).binomial(2000, rates), exposure=2000.0, share=True))
    (_, fired), (_, resolved) = told(rig)
    assert (fired, 0 <= resolved - fired - 720 < 15) == (3 * 1440, True)
    assert rig.alerts[1].summary.startswith("Back to normal")


@pytest.mark.parametrize("hours", [6, 49, 8 * 24])
def test_an_hours_halving_pages_at_any_age(hours):
    """Not one that starts at the very midnight of a weekday yet unseen, which may be a weekend."""
    minute = np.arange(60 * hours + 60)
    means = 1000 * np.exp(0.3 * np.sin(2 * np.pi * minute / 1440)) / (1 + (minute >= 60 * hours))
    rig = Rig(kind="totals")
    rig.feed(minutes(np.random.default_rng(0).poisson(means)))
    firing = rig.engine.series["a"].incident
    assert firing.direction == "down"
    assert 0 <= at(firing.since) - T0 - 3600 * hours < 900
