"""Exclusions, maintenance, verdicts, deletion and reloads, in the engine."""

import json
import math

import pytest

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.errors import StateError
from countcast.streamer.common.limits import MAX_EXCLUSIONS
from countcast.streamer.engine.commands import corrections
from countcast.streamer.engine.commands.commands import (
    Abandon,
    Exclude,
    Forget,
    Include,
    Outcome,
    Verdict,
)
from countcast.streamer.events.decoder import Decoder, encode_event
from countcast.streamer.events.event import Event, Reason, forgetting
from countcast.streamer.events.times import to_iso
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.series import SeriesSettings
from countcast.streamer.state.portable import export_state, import_state
from countcast.streamer.web.command_bodies import read_exclusion
from tests.support.controls import CALM, SPIKE, span
from tests.support.daemon import countcast
from tests.support.engine import T0, Rig, at, minutes

N = len(CALM)
FIRST = T0 // 60
"""The index of the first minute."""


def exclude(body):
    return Exclude(read_exclusion(json.dumps(body).encode()))


def states(rig, name="a"):
    return [alert.state for alert in rig.alerts if alert.series == name]


def excluded_minutes(rig, events):
    """Feeds the events, and gives the minutes that went to the model as excluded."""
    rig.engine.ingest(events, math.inf)
    rig.advance()
    closes = rig.engine.changes.steps
    rig.drain()
    return [close.index - FIRST for close in closes if close.excluded]


@pytest.fixture
def firing():
    rig = Rig(kind="totals")
    rig.feed(minutes(CALM + SPIKE))
    assert states(rig) == ["firing"]
    return rig


@pytest.fixture
def unlearned(monkeypatch):
    """Each call of `unlearn`, in minutes."""
    calls, real = [], corrections.unlearn

    def record(series, first, last):
        calls.append((series.name, first - FIRST, last - FIRST))
        real(series, first, last)

    monkeypatch.setattr(corrections, "unlearn", record)
    return calls


@pytest.mark.parametrize(
    "command",
    [
        lambda id: exclude(span("a", N - 100, N + 2, "a test")),
        lambda id: Verdict("a", id, True),
        lambda id: Verdict("a", id, False),
        lambda id: Include(exclude(span("b", 0, 1)).exclusion.id),
        lambda id: Forget("a"),
        lambda id: Abandon("a"),
    ],
)
def test_a_command_that_is_repeated_changes_nothing(firing, unlearned, command):
    firing.tell(exclude(span("b", 0, 1)))
    given = command(firing.alerts[0].id)
    firing.tell(given)
    before = dict(firing.stored), list(firing.alerts), list(unlearned)
    firing.tell(given)
    firing.restart()
    firing.tell(given)
    assert (firing.stored, firing.alerts, unlearned) == before


def test_an_exclusion_posted_again_while_it_is_unlearned_only_replaces_the_reason(
    firing, unlearned
):
    firing.engine.obey(exclude(span("a", 10, 20, "first")))
    firing.tell(exclude(span("a", 10, 20, "second")))
    [held] = firing.engine.exclusions.held.values()
    assert (held.reason, held.pending, unlearned) == ("second", False, [("a", 10, 19)])


def test_an_exclusion_quiets_the_series_that_match_even_later_ones_and_they_still_forecast():
    rig = Rig(kind="totals")
    rig.tell(exclude(span("shop/*", N, N + len(SPIKE))))
    rig.restart()
    rig.feed(minutes(CALM + SPIKE, "shop/eu") + minutes(CALM + SPIKE, "calls"))
    assert (states(rig, "shop/eu"), states(rig, "calls")) == ([], ["firing"])
    assert rig.counts("shop/eu") == CALM + SPIKE


@pytest.mark.parametrize(
    ("start", "end", "wanted"),
    [
        ("2026-03-02T00:02:00Z", "2026-03-02T00:04:00Z", [2, 3]),
        ("2026-03-02T00:02:59Z", "2026-03-02T00:04:01Z", [2, 3, 4]),
        ("2026-03-02T09:01:00", "2026-03-02T09:02:00", [1]),
        ("1600-01-01T00:00:00", "8999-01-01T00:00:00", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_it_takes_each_bucket_it_overlaps_and_no_offset_means_the_series_clock(start, end, wanted):
    rig = Rig(kind="totals", timezone="Asia/Tokyo")
    rig.tell(exclude({"match": "a", "start": start, "end": end}))
    assert excluded_minutes(rig, minutes([5] * 6)) == wanted


def test_a_withdrawn_exclusion_covers_no_more_buckets():
    rig, command = Rig(kind="totals"), exclude(span("*", 0, 100))
    rig.tell(command)
    assert excluded_minutes(rig, minutes([5])) == [0]
    assert rig.tell(Include(command.exclusion.id)) == Outcome.DONE
    assert excluded_minutes(rig, minutes([5], start=1)) == []
    rig.restart()
    assert rig.tell(Include(command.exclusion.id)) == Outcome.ABSENT


def test_maintenance_in_a_rule_quiets_its_series_alone():
    rig = Rig(kind="totals", rules=[{"match": "a", "maintenance": "mon 05:20-06:00"}])
    rig.feed(minutes(CALM + SPIKE) + minutes(CALM + SPIKE, "b"))
    assert (states(rig), states(rig, "b")) == ([], ["firing"])


@pytest.mark.parametrize(
    ("interval", "window", "instant", "wanted"),
    [
        ("1h", "sun 02:00-04:00", "2026-03-01T01:30-05:00", False),
        ("1h", "sun 02:00-04:00", "2026-03-01T03:30-05:00", True),
        ("1h", "sun 02:00-04:00", "2026-03-01T04:30-05:00", False),
        ("1h", "sun 02:00-04:00", "2026-07-05T02:30-04:00", True),
        ("1h", "sun 23:00-00:05", "2026-03-02T00:30-05:00", True),
        ("1d", "sun 02:00-04:00", "2026-03-01T03:00-05:00", False),
        ("1d", "sun 00:00-24:00", "2026-03-01T03:00-05:00", True),
        ("1w", "sun 00:00-24:00", "2026-03-01T03:00-05:00", False),
    ],
)
def test_maintenance_is_local_and_takes_a_long_bucket_only_by_half(
    interval, window, instant, wanted
):
    settings = SeriesSettings(interval=interval, timezone="America/New_York", maintenance=window)
    calendar = Calendar(settings)
    assert calendar.in_maintenance(calendar.index(at(instant))) == wanted


def test_adding_maintenance_is_no_change_to_stored_series(firing, caplog):
    firing.restart(kind="totals", maintenance="sun 02:00-04:00")
    assert caplog.text == ""
    assert firing.engine.series["a"].incident


def test_an_incident_resolves_where_a_window_begins_whatever_the_batches_and_restarts():
    events = minutes(CALM + SPIKE * 3 + CALM[:20])
    whole, broken = (Rig(kind="totals", maintenance="mon 05:24-05:40") for _ in "12")
    whole.feed(events)
    broken.feed(events[:N])
    for event in events[N:]:
        broken.feed([event])
        broken.restart()
    assert states(whole)[:2] == ["firing", "resolved"]
    assert whole.alerts[1].summary == "Closed: a maintenance window began."
    assert (broken.alerts, broken.forecasts) == (whole.alerts, whole.forecasts)


def test_an_exclusion_added_over_an_incident_resolves_it_and_unlearns_what_has_closed(
    firing, unlearned
):
    firing.tell(exclude(span("a", N, N + 100, "load test")))
    fired, resolved = firing.alerts
    assert resolved.id == fired.id
    assert resolved.summary == "Closed: an exclusion covers it (load test)."
    firing.restart()
    assert firing.engine.series["a"].incident is None
    assert unlearned == [("a", N, N + 3)]


@pytest.mark.parametrize(
    ("body", "wanted"),
    [(span("a", 5, 9), [("a", 5, 8)]), (span("a", N + 4, N + 9), []), (span("b", 0, N + 9), [])],
)
def test_an_exclusion_of_another_time_or_series_leaves_an_incident(firing, unlearned, body, wanted):
    firing.tell(exclude(body))
    assert (states(firing), unlearned) == (["firing"], wanted)


def test_many_series_unlearn_in_slices_and_a_crash_between_them_misses_none(unlearned):
    rig, names = Rig(kind="totals"), {f"s{number}" for number in range(70)}
    rig.feed([event for name in names for event in minutes([5, 6], name)])
    rig.engine.obey(exclude(span("s*", 0, 1)))
    rig.advance()
    rig.commit()
    assert 0 < len(unlearned) < len(names)
    rig.restart()
    assert {name for name, *_ in unlearned} == names
    unlearned.clear()
    rig.restart()
    assert unlearned == []


def test_exclusions_stop_at_their_limit_but_one_can_be_given_again():
    rig = Rig()
    commands = [exclude(span("*", 0, end + 1)) for end in range(MAX_EXCLUSIONS + 1)]
    outcomes = [rig.tell(command) for command in [*commands, commands[0]]]
    assert outcomes == [Outcome.DONE] * MAX_EXCLUSIONS + [Outcome.FULL, Outcome.DONE]


def test_a_lost_exclusion_is_damage(firing):
    command = exclude(span("b", 0, 1))
    firing.tell(command)
    del firing.stored[f"exclusion/{command.exclusion.id}"]
    with pytest.raises(StateError, match="exclusions are missing"):
        firing.restart()


def test_only_a_real_incident_is_unlearned_and_only_once(firing, unlearned):
    id = firing.alerts[0].id
    assert firing.tell(Verdict("a", id, False)) == Outcome.DONE
    assert unlearned == []
    for _ in range(2):
        firing.tell(Verdict("a", id, True))
        firing.restart()
    assert unlearned == [("a", round(at(firing.alerts[0].since) - T0) // 60, N + 3)]
    assert firing.engine.series["a"].verdicts == {id: True}
    assert firing.tell(Verdict("a", "0" * 16, True)) == Outcome.NO_INCIDENT


def test_an_export_gives_every_partition_the_exclusions_and_a_series_its_verdicts(firing, tmp_path):
    id = firing.alerts[0].id
    firing.tell(Verdict("a", id, False))
    firing.tell(exclude(span("new", 1, 2)))
    export_state(tmp_path / "all", [firing.stored.items()], firing.settings)
    shares = import_state(tmp_path / "all", firing.settings, 2, lambda _: 1)
    rigs = [Rig(share, kind="totals") for share in shares]
    assert [excluded_minutes(rig, minutes([5] * 3, "new")) for rig in rigs] == [[1], [1]]
    assert rigs[1].engine.series["a"].verdicts == {id: False}


def test_a_deleted_series_resolves_its_incident_and_leaves_no_record(firing):
    assert firing.tell(Forget("a")) == Outcome.DONE
    assert firing.alerts[-1].summary == "Closed: the series was deleted."
    assert [key for key in firing.stored if key.endswith("/a") or "journal" in key] == []
    firing.restart()
    assert firing.tell(Forget("a")) == Outcome.ABSENT


@pytest.mark.parametrize("kind", ["totals", "arrivals"])
def test_history_after_a_forgetting_event_gives_what_it_gives_a_new_daemon(kind):
    history, live = minutes(CALM[:30], history=True), minutes([7] * 3, start=60)
    fresh, used = Rig(kind=kind), Rig(kind=kind)
    used.feed([Event("a", T0 + 3000, 9.0), Event("a", T0 + 3600, None, exposure=3.0)])
    assert used.feed(history[:1]) == [Reason.SERIES_IS_LIVE]
    used.forecasts.clear()
    assert used.feed([Event("a", T0 + 3060, 9.0), forgetting("a"), *history]) == []
    fresh.feed(history)
    for rig in (fresh, used):
        rig.restart()
        rig.feed(live)
    assert used.forecasts == fresh.forecasts
    assert len(fresh.forecasts) > 30


def test_a_series_that_is_deleted_and_comes_back_is_not_expired_for_its_earlier_life():
    rig = Rig(kind="totals", stream={"expire_after": 1000})
    rig.feed([Event(f"s{number}", T0, None) for number in range(1001)])
    rig.idle(1, T0)  # The check for expiry has yet to reach s0.
    rig.engine.registry.uptime_s += 2000
    rig.feed([forgetting("s0"), *minutes([5], "s0")])
    rig.idle(1, T0)
    assert "s0" in rig.engine.series


@pytest.mark.parametrize("mapping", [{}, {"series": "queue.name"}, {"count": ""}])
def test_the_forgetting_event_is_read_under_any_mapping_and_no_other_field_forgets(mapping):
    others = [{"forget": True}, {"countcast_forget": False}, {"countcast_forget": "true"}]
    messages = [json.dumps({"series": "a", **other}).encode() for other in others]
    messages.append(encode_event(forgetting("a")))
    events = Decoder(MappingSettings(**mapping)).decode(messages, [T0] * 4).events
    assert [(event.series, event.forget) for event in events] == [("a", False)] * 3 + [("a", True)]


@pytest.mark.parametrize(
    "change",
    [
        {"interval": "5m"},
        {"kind": "totals"},
        {"offset": 20},
        {"filters": "gamma"},
        {"staffing": {"handling_time": 180}},
        {"maintenance": "mon 05:00-06:00"},
        {"alerts": {"direction": "down"}},
        {"stream": {"lateness": 200}},
    ],
    ids=str,
)
def test_a_reload_does_what_a_restart_does(change):
    reloaded, restarted, _ = rigs = Rig(), Rig(), Rig()
    for rig in rigs:
        rig.feed(minutes(CALM))
    reloaded.reload(**change)
    restarted.restart(**change)
    for rig in rigs:
        rig.feed([Event("a", T0 + 60 * N - 5), *minutes(SPIKE * 5, start=N)])
    outputs = [(rig.forecasts, rig.alerts) for rig in rigs]
    assert outputs[0] == outputs[1] != outputs[2]
    reloaded.restart()
    assert reloaded.engine.series["a"].latest == restarted.forecasts[-1]


def test_a_reload_rewrites_only_the_series_whose_settings_changed(caplog):
    rig = Rig(kind="totals")
    rig.feed(minutes([5], "a") + minutes([5], "b"))
    before = dict(rig.stored)
    rig.reload(kind="totals", rules=[{"match": "b", "staffing": {"handling_time": 60}}])
    assert rig.stored.get("model/a") is before.get("model/a")
    assert "1 series, such as 'b', changed in: staffing. All their state is kept" in caplog.text


def test_replay_keeps_to_maintenance(tmp_path):
    rows = [f"{to_iso(event.time_s, False)},{event.count:.0f}\n" for event in minutes(CALM + SPIKE)]
    (tmp_path / "calls.csv").write_text("timestamp,count\n" + "".join(rows))
    for window, fires in [("tue 05:20-06:00", True), ("mon 05:20-06:00", False)]:
        settings = {"COUNTCAST_MAINTENANCE": window, "COUNTCAST_REFIT__ENABLED": "false"}
        done = countcast("replay", "calls.csv", "--alerts", "out.csv", env=settings, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert ("firing" in (tmp_path / "out.csv").read_text()) == fires
