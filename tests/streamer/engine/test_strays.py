"""One stray time among a stream's events, beside the same stream without it."""

import pytest

from countcast.streamer.engine.commands.commands import Forget
from countcast.streamer.engine.time.strays import NEAR_BUCKETS, reach_s
from countcast.streamer.events.event import Event
from countcast.streamer.state.portable import export_state, import_state
from tests.support.engine import T0, Rig, at, minutes

DAY_S = 86_400
COUNTS = [40 + minute % 7 for minute in range(20)]
SOON_S = T0 + 60.0 * len(COUNTS)
LATER_S = T0 + 900.0 * DAY_S
"""A present from which T0 is long ago."""


def fed(events, now_s, restarts=False, **settings):
    rig = Rig(**settings)
    for batch in ([event] for event in events) if restarts else [events]:
        assert rig.feed(batch, now_s) == []
        if restarts:
            rig.restart()
    return rig


def recent(rig):
    return [each for each in rig.of() if at(each.timestamp) >= T0]


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("kind", ["arrivals", "totals", "counter"])
def test_a_timestamp_of_1_is_rejected(kind, history):
    rig = Rig(kind=kind)
    assert rig.feed([Event("a", 1.0, 5.0, history=history)], SOON_S) == ["bad_timestamp"]
    assert not rig.engine.series
    for event in minutes(COUNTS[:3], history=history):
        assert len(rig.feed([event, Event("a", 1.0, 5.0, history=history)], SOON_S)) == 1


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize(
    ("kind", "dates"),
    [
        ("arrivals", ["1970-01-01"]),
        ("arrivals", ["1900-01-01", "1970-08-23"]),
        ("arrivals", ["2026-02-03"]),
        ("totals", ["1970-01-01"]),
    ],
)
def test_a_first_event_from_long_ago_is_given_up_and_named(caplog, kind, dates, history, restarts):
    clean = minutes(COUNTS, history=history)
    strays = [Event("a", at(f"{date}T00:00Z"), 40.0, history=history) for date in dates]
    rig = fed(strays + clean, SOON_S, restarts, kind=kind)
    assert recent(rig) == fed(clean, SOON_S, kind=kind).of()
    assert len(rig.of()) <= len(COUNTS) + len(dates)
    assert rig.alerts == []
    assert all(f"'a' dated {date}T00:00:00Z is set aside" in caplog.text for date in dates)


def test_a_new_daemons_first_event_from_long_ago_raises_no_silence_in_any_series():
    rig = fed([Event("stray", at("1990-01-01T00:00Z"), 5000.0)], SOON_S)
    for _ in range(60):
        rig.engine.tick(60, SOON_S)
        rig.drain()
    rig.feed(minutes(COUNTS), SOON_S)
    assert rig.alerts == []
    assert list(rig.engine.series) == ["a"]
    assert rig.of() == fed(minutes(COUNTS), SOON_S).of()


@pytest.mark.parametrize(("place", "restarts"), [(1, True), (15, False)])
@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("kind", ["arrivals", "totals", "counter"])
def test_an_event_a_year_ahead_of_its_neighbours_is_set_aside(
    caplog, kind, history, place, restarts
):
    clean = minutes(COUNTS, history=history)
    stray = Event("a", T0 + 365.0 * DAY_S, 40.0, history=history)
    rig = fed([*clean[:place], stray, *clean[place:]], LATER_S, restarts, kind=kind)
    assert rig.of() == fed(clean, LATER_S, kind=kind).of()
    assert "'a' dated 2027-03-02T00:00:00Z is set aside" in caplog.text


def test_a_new_series_with_a_stray_time_makes_no_other_late():
    clean = minutes(COUNTS)
    rig = fed([*clean[:9], Event("b", T0 + 365.0 * DAY_S), *clean[9:]], LATER_S)
    assert rig.forecasts == fed(clean, LATER_S).forecasts
    assert rig.engine.changes.strays.take_count() == 1


@pytest.mark.parametrize("place", [0, 15, len(COUNTS)])
def test_history_outlasts_one_event_dated_far_later_wherever_it_is(place):
    clean, live = minutes(COUNTS, history=True), [Event("a", LATER_S - 100), Event("a", LATER_S)]
    stray = Event("a", T0 + 365.0 * DAY_S, history=True)
    rig = fed([*clean[:place], stray, *clean[place:]], LATER_S)
    rig.idle(20, LATER_S)
    assert rig.feed(live, LATER_S) == []
    assert rig.of() == fed(clean + live, LATER_S).of()


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize(
    ("settings", "days"),
    [
        ({"interval": "1d"}, [*range(90), *range(365, 455), *range(730, 820)]),
        ({"interval": "1h", "kind": "totals"}, [*range(30), *range(400, 403)]),
        ({"interval": "1h"}, [0, 1, 2, 310, 311]),
        ({"interval": "1mo"}, [-20_513, -20_000, -19_000, -15_000, -14_000, -9000, -4000, 0]),
        ({"interval": "1m", "kind": "totals"}, [0, 100, 200, 300, 301]),
    ],
)
def test_a_real_absence_is_read_whole(caplog, settings, days, history):
    events = [
        Event(name, T0 + float(DAY_S) * d, 9.0, history=history) for d in days for name in "ab"
    ]
    replayed = Rig(**settings)  # With no clock, nothing is doubted.
    replayed.feed(events)
    rig = fed(events, LATER_S, **settings)
    assert [rig.of(name) for name in "ab"] == [replayed.of(name) for name in "ab"]
    assert "stray" not in caplog.text


def test_a_sparse_series_loses_no_more_than_its_first_event():
    days = (0, 15, 30, 30.1)
    rig = fed([Event("a", T0 + DAY_S * day, history=True) for day in days], LATER_S, interval="30s")
    assert sum(rig.counts()) + sum(rig.engine.series["a"].arrivals.open.values()) == len(days) - 1


def test_a_live_event_at_the_present_never_waits():
    rig = fed([*minutes(COUNTS), Event("a", LATER_S, 7.0)], LATER_S, kind="totals")
    assert rig.counts() == [*COUNTS, 7]


@pytest.fixture
def holding():
    rig = fed([*minutes(COUNTS), Event("a", T0 + 365.0 * DAY_S, 7.0)], LATER_S, kind="totals")
    assert rig.counts() == COUNTS
    return rig


def test_a_held_event_counts_if_nothing_speaks_against_it_even_after_an_export(holding, tmp_path):
    export_state(tmp_path / "export", [holding.stored.items()], holding.settings)
    [records] = import_state(tmp_path / "export", holding.settings, 1, lambda _: 0)
    rig = Rig(dict(records), kind="totals")
    rig.idle(10, LATER_S)
    assert rig.counts() == [7]


def test_a_held_event_is_deleted_with_its_series(holding):
    holding.tell(Forget("a"))
    holding.restart()
    holding.idle(20, LATER_S)
    assert not holding.engine.series


@pytest.mark.parametrize("interval", ["1s", "1m", "1h", "1d", "1w", "1mo", "1y"])
def test_the_short_cut_for_totals_stays_within_reach(interval):
    calendar = Rig(interval=interval).engine.registry.setup_for("a").calendar
    assert (NEAR_BUCKETS + 1) * calendar.interval.seconds < reach_s(calendar)
