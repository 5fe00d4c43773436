"""The rules of time."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig, at, minutes


def arrivals(*seconds, name="a", **fields):
    return [Event(name, T0 + float(second), **fields) for second in seconds]


def test_arrivals_are_summed_and_empty_buckets_are_zeros():
    rig = Rig()
    assert rig.feed(arrivals(1, 2, 59, 185, 181, 250)) == []
    assert rig.by_minute() == {0: 3, 1: 0, 2: 0, 3: 2}


def test_a_bucket_waits_for_the_allowed_lateness():
    rig = Rig()
    rig.feed(arrivals(5, 69, 30))
    assert rig.counts() == []
    assert rig.feed(arrivals(70, 31)) == ["late"]
    assert rig.counts() == [2]


def test_a_third_of_a_bucket_that_comes_too_late_is_refused_and_the_rest_counts():
    rig = Rig()
    assert rig.feed(arrivals(*range(20), 100, *range(20, 30))) == ["late"] * 10
    assert rig.counts() == [20]


def test_an_event_a_year_ahead_is_refused_and_moves_nothing():
    rig = Rig()
    assert rig.feed(arrivals(0, 365 * 86400, 60), now_s=T0) == ["future"]
    rig.feed(arrivals(130), now_s=T0 + 130)
    assert rig.by_minute() == {0: 1, 1: 1}


def test_the_future_is_reckoned_from_when_a_backlog_was_written():
    events = arrivals(0, 3600, 30, sent_s=T0 + 30.0)
    assert Rig().feed(events, now_s=T0 + 86400) == ["future"]


def test_silence_becomes_zeros_while_the_driver_is_caught_up():
    rig = Rig()
    rig.feed(arrivals(5))
    rig.idle(190, from_s=T0 + 5)
    assert rig.counts() == [1, 0, 0]


def test_the_idle_watermark_can_be_switched_off_and_never_passes_the_wall_clock():
    off, ahead = Rig(stream={"idle_watermark": False}), Rig()
    for rig in (off, ahead):
        rig.feed(arrivals(50))
    off.idle(300, from_s=T0 + 50)
    ahead.engine.tick(300, now_s=T0 + 65)
    ahead.drain()
    assert off.counts() == ahead.counts() == []


def test_a_stop_of_three_hours_with_a_backlog_invents_no_zeros():
    events = arrivals(*range(0, 4 * 3600, 20))
    unbroken, broken = Rig(), Rig()
    unbroken.feed(events)
    broken.feed(events[:180])
    broken.restart()
    broken.feed(events[180:], now_s=T0 + 4 * 3600)
    assert broken.forecasts == unbroken.forecasts
    assert set(broken.counts()) == {3}


def test_buckets_that_the_embedded_daemon_was_down_for_are_missing():
    rig = Rig()
    rig.feed(arrivals(5, 65, 125))
    rig.restart()
    rig.engine.was_down(T0 + 130, T0 + 600)
    rig.idle(150, from_s=T0 + 600)
    assert rig.by_minute() == {0: 1, 1: 1, 2: 1, 10: 0, 11: 0}


def test_lost_input_is_missing_up_to_the_next_event():
    rig = Rig()
    rig.feed(arrivals(5, 119))
    rig.engine.lose_input()
    rig.feed(arrivals(600, 800))
    assert rig.by_minute() == {0: 1, 1: 1, 10: 1, 11: 0, 12: 0}


def test_decades_between_two_arrivals_cost_a_bounded_run_of_zeros():
    rig = Rig()
    rig.feed([Event("a", at("1990-01-01T00:00Z")), *arrivals(0, 100)])
    assert rig.counts() == [1] + [0] * MAX_SILENT_BUCKETS + [1]


def test_a_total_closes_its_bucket_and_an_absent_one_is_missing():
    rig = Rig(kind="totals")
    assert rig.feed([*minutes([5, None, 7]), *minutes([9], start=1)]) == ["late"]
    assert rig.by_minute() == {0: 5, 2: 7}
    assert rig.of()[-1].timestamp == "2026-03-02T00:03:00+00:00"


def test_totals_are_late_by_their_own_series_alone():
    rig = Rig(kind="totals")
    assert rig.feed([*minutes([1], "b", start=1000), *minutes([2, 3])]) == []


def test_a_missing_bucket_and_a_zero_give_different_forecasts():
    missing, zero = Rig(kind="totals"), Rig(kind="totals")
    missing.feed(minutes([5, None, 5]))
    zero.feed(minutes([5, 0, 5]))
    assert 0 < zero.of()[-1].mean < missing.of()[-1].mean < 100


def test_totals_that_stop_show_as_stale():
    rig = Rig(kind="totals")
    rig.feed(minutes([5]))
    series = rig.engine.series["a"]
    rig.idle(100, from_s=T0)
    assert not rig.engine.is_stale(series)
    rig.idle(100, from_s=T0 + 100)
    assert rig.engine.is_stale(series)
    assert rig.counts() == [5]


@pytest.mark.parametrize(
    ("readings", "counts"),
    [
        ([1000, 1010, 3, 13], {0: 10, 1: 3, 2: 10}),
        ([1000, 1010, 1009, 1020], {0: 10, 1: 0, 2: 10}),
        ([0.0, 0.6, 1.2, 1.8, 2.4], {0: 0, 1: 1, 2: 0, 3: 1}),
        ([0.0, 0.999999, 0.999999], {0: 1, 1: 0}),
        ([0, 10, None, 31], {0: 10, 1: 10, 2: 11}),
        ([0, 10, *[None] * 8, 500, 507], {0: 10, 10: 7}),
    ],
)
def test_counter_readings_become_counts(readings, counts):
    rig = Rig(kind="counter")
    assert rig.feed(minutes(readings)) == []
    assert rig.by_minute() == counts


def test_a_counter_read_several_times_a_bucket_loses_nothing_to_a_reset():
    rig = Rig(kind="counter")
    readings = [100, 110, 120, 4, 14, 24, 34, 44, 54]
    rig.feed([Event("a", T0 + 15.0 * i, float(value)) for i, value in enumerate(readings)])
    assert rig.counts() == [34, 40]


@pytest.mark.parametrize(
    ("kind", "event", "reason"),
    [
        ("totals", Event("a", T0, implied=True), "missing_count"),
        ("totals", Event("a", T0, 2.5), "fractional_count"),
        ("arrivals", Event("a", T0, 2e12), "count_too_large"),
        ("arrivals", Event("a", T0, covariates=dict.fromkeys("abcdefghi", 1.0)), None),
    ],
)
def test_a_refused_event_creates_no_series(kind, event, reason):
    rig = Rig(kind=kind)
    assert rig.feed([event]) == [reason or "too_many_covariates"]
    assert not rig.engine.series


def test_history_with_no_count_leaves_the_gap_before_it_missing_even_across_a_restart():
    rig = Rig()
    assert rig.feed(minutes([5], history=True) + minutes([7], start=2, history=True)) == []
    assert rig.feed(minutes([None], start=10, history=True)) == []
    rig.restart()
    assert rig.feed(minutes([3], start=10, history=True)) == []
    assert rig.feed(minutes([4, None], start=12, history=True)) == []
    assert rig.by_minute() == {0: 5, 1: 0, 2: 7, 10: 3, 11: 0, 12: 4}


def test_history_loads_beside_live_series_and_moves_nothing():
    rig = Rig()
    rig.feed(arrivals(60_000, name="live"))
    assert rig.feed(minutes([20] * 300 + [900] + [20] * 9, history=True)) == []
    assert rig.of("live") == []
    rig.feed(arrivals(60_001, 60_100))
    assert list(rig.by_minute()) == [*range(310), 1000]
    assert rig.of()[309].mean == pytest.approx(20, rel=0.5)
    assert [alert for alert in rig.alerts if at(alert.timestamp) < T0 + 60_000] == []
    assert rig.feed(minutes([1], start=1002, history=True)) == ["series_is_live"]


@pytest.mark.parametrize("first_day", ["2026-02-09", "2026-10-05"])
def test_a_nine_o_clock_opening_holds_across_a_change_of_the_clocks(first_day):
    zone, random = ZoneInfo("America/New_York"), np.random.default_rng(1)
    days = [datetime.fromisoformat(first_day) + timedelta(days=n) for n in range(35)]
    starts = [
        (day + timedelta(hours=9 + half / 2)).replace(tzinfo=zone)
        for day in days
        for half in range(16)
    ]
    counts = [int(random.poisson(200 if start.hour == 9 else 60)) for start in starts]
    rig = Rig(interval="30m", timezone="America/New_York", opening_hours="09:00-17:00")
    rig.feed(
        [Event("a", s.timestamp() + 60, float(n)) for s, n in zip(starts, counts, strict=True)]
    )
    assert [f.previous.timestamp for f in rig.of()] == [s.isoformat() for s in starts[:-1]]
    assert [f.timestamp for f in rig.of()] == [s.isoformat() for s in starts[1:]]
    assert rig.counts() == counts[:-1]
    assert rig.alerts == []
    assert rig.feed([Event("a", starts[-1].timestamp() + 7200)]) == ["closed"]


def test_wall_times_in_the_repeated_hour_fill_both_of_its_buckets():
    rig = Rig(kind="totals", interval="1h", timezone="America/New_York")
    hours = [at(f"2026-11-01T0{hour}:00Z") for hour in (0, 1, 1, 2)]
    assert rig.feed([Event("a", hour, 5.0, naive=True) for hour in hours]) == []
    assert [f.previous.timestamp[11:] for f in rig.of()] == [
        "00:00:00-04:00",
        "01:00:00-04:00",
        "01:00:00-05:00",
        "02:00:00-05:00",
    ]


def test_a_long_history_of_zeros_in_one_batch_closes_every_bucket():
    rig, counts = Rig(), [0] * (MAX_SILENT_BUCKETS + 500) + [1, 0, 0]
    assert rig.feed(minutes(counts, history=True)) == []
    assert rig.counts() == counts[:-2]
