import random

import pytest

from countcast.streamer.engine.commands.commands import Exclude, Forget
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.events.event import Event, Reason
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.portable import export_state, import_state
from tests.support.engine import T0, Rig, minutes
from tests.support.fleet import GROUPS, Fleet, name_of

EU, US, PAY = 'requests{region="eu"}', 'requests{region="us"}', 'requests{service="pay"}'
ONE = name_of("eu", "pay", "a")


def test_a_group_is_the_sum_of_its_members_however_their_events_are_batched():
    fleet = Fleet(warm=3)
    for _ in range(5):
        for event in fleet.events():
            fleet.feed([event])
    for group, part in ((EU, '"eu"'), (PAY, '"pay"'), ("requests", "")):
        sums = [
            sum(n for (s, m), n in fleet.sent.items() if m == at and part in s) for at in range(8)
        ]
        assert fleet.counts(group) == sums
    assert fleet.engine.series[EU].labels == {"region": "eu"}
    assert fleet.feed([Event(EU, T0 + 600, 5.0)]) == [Reason.BAD_SERIES]


def test_a_dead_region_is_one_page_that_stays_open_when_its_targets_vanish():
    fleet = Fleet()
    fleet.run(5, {'"eu"': 0})
    fleet.run(60, {'"eu"': None})
    assert fleet.told == [("firing", EU)]
    others = [alert for alert in fleet.alerts if alert.series != EU]
    assert {alert.parent for alert in others} == {EU}
    assert sum("endpoint" in alert.series for alert in others) == 8
    assert fleet.engine.series[ONE].incident.parent == EU
    fleet.run(30)
    assert fleet.told == [("firing", EU), ("resolved", EU)]
    assert not any(series.incident for series in fleet.engine.series.values())


def test_members_that_fail_and_then_vanish_are_no_recovery_of_their_group():
    fleet, half = Fleet(), '"a",region="eu"'
    fleet.run(5, {half: 0})
    fleet.run(30, {half: None})
    assert fleet.told == [("firing", EU)]


def test_an_outage_of_everything_is_one_page_for_the_whole():
    fleet = Fleet()
    fleet.run(1, {"": 0.7})
    fleet.run(10, {"": 0})
    assert {series for _, series in fleet.told} == {"requests"}


def test_the_page_for_one_failed_endpoint_names_it_and_its_share():
    fleet = Fleet(mean=4000, groups=[GROUPS[0] | {"by": [["region", "service"], ["service"], []]}])
    fleet.run(30, {ONE: 0})
    (page,) = fleet.pages
    assert page.series == 'requests{region="eu",service="pay"}'
    assert page.members[0].series == ONE
    assert page.members[0].share > 0.9
    assert f"Most of it is {ONE} (" in page.summary


def test_a_member_that_stays_broken_when_its_group_recovers_gets_a_page():
    fleet = Fleet()
    fleet.run(5, {'"eu"': 0})
    fleet.run(30, {ONE: 0, '"eu"': 8 / 7})
    assert fleet.told == [("firing", EU), ("resolved", EU), ("firing", ONE)]


@pytest.mark.parametrize(
    "factors",
    [{'"a"': None}, {'"a"': None, '"b"': 2}, {'"pay"': None, '"web"': None, '"eu"': None}],
)
def test_missing_members_are_no_drop_nor_a_spike_if_the_others_take_their_work(factors):
    fleet = Fleet(rules=[{"match": "*endpoint*", "alerts": {"enabled": False}}])
    fleet.run(40, factors)
    assert fleet.counts("requests")[-1] == sum(
        count for (_, minute), count in fleet.sent.items() if minute == fleet.minute - 1
    )
    fleet.run(20)
    assert fleet.alerts == []


def test_a_late_member_is_waited_for_and_then_left_out_with_no_drop():
    fleet = Fleet()
    for wait_s, members in ((20, 24), (60, 16)):
        events = fleet.events()
        fleet.feed(events[8:])
        fleet.idle(wait_s, T0 + 60 * fleet.minute)
        fleet.feed(events[:8])
        assert fleet.counts("requests")[-1] == sum(event.count for event in events[-members:])
    assert fleet.of("requests")[-1].previous.mean == pytest.approx(16 * 400, rel=0.03)
    fleet.run(3)
    assert fleet.of("requests")[-1].previous.mean == pytest.approx(24 * 400, rel=0.03)
    assert fleet.alerts == []


def test_an_excluded_member_is_no_incident_of_its_group():
    fleet = Fleet()
    fleet.tell(Exclude(Exclusion("x", '*"a"*', T0 + 60 * 200, T0 + 60 * 220, False, "")))
    fleet.run(20, {'"a"': 30})
    fleet.run(5)
    assert fleet.alerts == []


def test_a_group_of_shares_sums_counts_and_exposures():
    rig = Rig(kind="totals", groups=[{"name": "errors", "match": "errors:*"}])
    rig.feed(minutes([1] * 3, "errors:a", exposure=100.0, share=True))
    rig.feed(minutes([9] * 3, "errors:b", exposure=300.0, share=True))
    rig.idle(11, T0)
    group = rig.engine.series["errors"]
    assert (rig.counts("errors"), group.share, group.plan.carried.exposure) == ([10] * 3, True, 400)


def test_restarts_and_an_export_at_any_point_change_no_record(tmp_path):
    script = [{'"eu"': 0}] * 3 + [{'"eu"': None}] * 3 + [{ONE: 0}] * 14 + [{'"a"': None}] * 3
    plain, broken, rng = Fleet(warm=60), Fleet(warm=60), random.Random(1)
    for factors in script:
        plain.run(1, factors)
        events = broken.events(factors)
        cut = rng.randrange(len(events))
        broken.feed(events[:cut])
        if broken.minute == 61:
            export_state(tmp_path / "x", [broken.stored.items()], broken.settings)
            broken.stored = dict(import_state(tmp_path / "x", broken.settings, 1, lambda _: 0)[0])
        broken.restart()
        broken.feed(events[cut:])
        broken.engine.tick(60, T0 + 60 * broken.minute)
        broken.drain()
    assert len(plain.pages) >= 2
    assert (broken.records(), broken.pages) == (plain.records(), plain.pages)


def test_without_its_table_a_group_is_forgotten_and_its_members_page_for_themselves():
    fleet = Fleet()
    fleet.run(3, {'"eu"': 0})
    fleet.restart(kind="totals")
    assert sorted(fleet.told[1:]) == sorted(
        [("resolved", EU), *(("firing", name) for name in fleet.members if '"eu"' in name)]
    )
    assert not [key for key in fleet.stored if key.startswith("groups/")]
    assert fleet.engine.series.keys() == fleet.members.keys()


def test_a_deleted_member_is_not_waited_for_long_and_gives_its_place_to_a_new_one():
    fleet = Fleet()
    fleet.tell(Forget(ONE))
    fleet.members[name_of("eu", "pay", "c")] = fleet.members.pop(ONE)
    fleet.run(30)
    fleet.restart()
    (family,) = fleet.engine.changes.home.families.values()
    assert family.members.slots.keys() == fleet.members.keys()
    assert fleet.alerts == []


@pytest.mark.parametrize(
    ("policy", "after_a_drop", "healthy"),
    [
        (None, ["firing"], []),
        ("fire", ["firing"], ["firing"]),
        ("resolve", ["firing", "resolved"], []),
    ],
)
def test_on_missing_says_what_becomes_of_a_series_that_stops(policy, after_a_drop, healthy):
    rig = Rig(kind="totals", alerts={"on_missing": policy})
    rig.feed(minutes([200] * 300 + [0] * 3, "dropped") + minutes([200] * 303, "healthy"))
    rig.idle(290, T0)
    assert len(rig.alerts) == 1
    rig.idle(20, T0)
    rig.restart()
    for name, states in (("dropped", after_a_drop), ("healthy", healthy)):
        assert [alert.state for alert in rig.alerts if alert.series == name] == states
    rig.feed(minutes([200], "healthy", 310))
    summaries = [alert.summary for alert in rig.alerts if alert.no_data]
    told = ["No data: nothing has come since 2026-03-02 05:03 UTC.", "Data again: 200 came."]
    assert summaries == told * len(healthy)


def test_a_region_that_stops_reporting_is_one_no_data_page():
    fleet = Fleet(alerts={"on_missing": "fire"})
    fleet.run(10, {'"eu"': None})
    assert [(page.series, page.no_data) for page in fleet.pages] == [(EU, True)]
    fleet.run(10)
    assert fleet.told == [("firing", EU), ("resolved", EU)]


def test_a_pool_shares_one_budget_with_its_groups():
    fleet = Fleet(warm=3, rules=[{"match": ONE, "pool": False}])
    peers = {
        close.series: close.peers
        for close in [s.close(9, 1, False) for s in fleet.engine.series.values()]
    }
    assert peers.pop(ONE) == 0
    assert sum(1 / count for count in peers.values()) == pytest.approx(1)
    assert peers[EU] == 2 * (3 + 4 + 1)


def test_levels_that_are_not_lists_are_refused_with_an_example():
    with pytest.raises(ValueError, match="list of lists"):
        Settings(groups=[{"name": "a", "match": "*", "by": ["region"]}])


SAG = 0.75


def sagging():
    """Its region's incident has just fired."""
    fleet = Fleet(mean=40, warm=1200)
    while not fleet.pages and fleet.minute < 3360:
        fleet.run(1, {'"eu"': SAG})
    return fleet


def test_a_failure_in_the_middle_of_a_milder_incident_and_one_elsewhere_are_pages_too():
    fleet = sagging()
    fleet.run(10, {'"eu"': SAG})
    fleet.run(3, {ONE: 0, '"eu"': SAG})
    assert fleet.told == [("firing", EU), ("firing", ONE)]
    fleet = Fleet()
    fleet.run(5, {'"eu"': 0})
    fleet.run(5, {'"eu"': 0, '"us"': 0})
    assert fleet.told == [("firing", EU), ("firing", US)]


def test_a_page_is_as_grave_as_the_gravest_incident_under_it():
    fleet = sagging()
    assert [page.severity for page in fleet.pages] == ["warning"]
    fleet.run(1, {'"eu"': 0})
    assert [(page.severity, page.former_severity) for page in fleet.pages[1:]] == [
        ("critical", "warning")
    ]
    assert sum(alert.id == fleet.pages[0].id for alert in fleet.alerts) == 1


@pytest.mark.parametrize(("others", "page"), [(0.8, EU), (1, ONE)])
def test_a_members_doubtful_incident_is_its_groups_page_if_the_rest_moved_too(others, page):
    fleet = Fleet(warm=600)
    fleet.run(1)
    for name in (EU, PAY, "requests"):  # As if their own noise had hidden it.
        group = fleet.engine.series[name]
        group.model_group.detector.reset(group.row)
    for _ in range(3):
        fleet.run(1, {ONE: 0.72, '"eu"': others})
    assert fleet.told == [("firing", page)]
    fleet.restart()
    fleet.run(20)
    assert fleet.told == [("firing", page), ("resolved", page)]
