"""What a restart must not change, and what many of them must not cost."""

import pytest

from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig


@pytest.mark.parametrize("restart", [False, True])
def test_the_later_labels_of_two_arrivals_in_a_bucket_stand(restart):
    rig = Rig()
    rig.feed([Event("a", T0, labels={"v": "1"})])
    if restart:
        rig.restart()
    rig.feed([Event("a", T0 + 1, labels={"v": "2"})])
    rig.feed([Event("a", T0 + 75)])
    assert [(each.labels, each.previous.count) for each in rig.of()] == [({"v": "2"}, 2)]


def run_between_outages(rig, runs, up_minutes):
    """Each run lasts some minutes with an arrival in each, and then three go unheard."""
    for run in range(runs):
        start_s = T0 + 60.0 * (up_minutes + 3) * run
        rig.restart()
        rig.engine.was_down(start_s - 180, start_s)
        rig.drain()
        rig.engine.tick(0.1, start_s)
        rig.feed([Event("a", start_s + 60 * minute + 59) for minute in range(up_minutes)])


def test_300_restarts_leave_only_the_recent_gaps_for_a_closing_bucket_to_search():
    rig = Rig()
    run_between_outages(rig, 300, up_minutes=2)
    rig.restart()
    assert 1 <= len(rig.engine.watermark.gaps) <= 4
    assert rig.by_minute() == {minute: 1 for minute in range(1496) if minute % 5 < 2}


def test_a_gap_is_kept_while_a_long_bucket_is_open_across_it():
    rig = Rig(rules=[{"match": "hourly", "interval": "1h"}])
    rig.feed([Event("hourly", T0 - 1800.0)])
    run_between_outages(rig, 40, up_minutes=2)
    assert rig.by_minute("hourly") == {-60: 1}


def test_a_gap_is_kept_until_a_quiet_series_has_passed_it():
    rig = Rig()
    rig.feed([Event("quiet", T0 - 200.0)])
    for start_s in range(T0, T0 + 3600, 60):  # It is never up for most of a bucket.
        rig.restart()
        rig.engine.was_down(start_s - 50, start_s)
        rig.feed([Event("a", start_s + 1.0)])
        rig.engine.tick(0.1, start_s + 1)
        rig.drain()
    rig.feed([Event("quiet", T0 + 3601.0), Event("a", T0 + 3700.0)])
    assert rig.by_minute("quiet") == {-4: 1, 59: 0, 60: 1}


def test_a_name_cannot_forge_a_line_in_the_log_of_changed_settings(caplog):
    rig = Rig()
    rig.feed([Event('a"b\n<script>', T0)])
    rig.restart(interval="5m")
    [line] = caplog.text.splitlines()
    assert """'a"b\\n<script>', changed in: interval""" in line
