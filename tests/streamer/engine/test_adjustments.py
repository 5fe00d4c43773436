"""Adjustments in the engine: what is learned, what alerts, and what a restart changes."""

import math
import random
from operator import attrgetter

import numpy as np
import pytest

from countcast.streamer.adjustments.record import adjustment
from countcast.streamer.engine.adjustments.occasions import Evidence, Occasion, estimate
from countcast.streamer.engine.commands.commands import Exclude, Include, Outcome
from countcast.streamer.engine.forecasts import mornings
from countcast.streamer.events.event import Event
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.state.portable import export_state, import_state
from tests.support.adjustments import A_DAY, DAY_S, SHAPE, adjust, hours
from tests.support.engine import T0, Rig, at
from tests.support.fleet import Fleet, name_of

MONDAYS = (7, 14, 21)
OUTAGE = np.where(np.isin(np.arange(24), (12, 13, 14)), 0.4, 1)


def rig_with(*commands, **settings):
    rig = Rig(kind="totals", interval="1h", **settings)
    for command in commands:
        assert rig.tell(command) == Outcome.DONE
    return rig


def plan(rig, ahead="7d", every="1d", name="a"):
    series = rig.engine.series[name]
    return Schedule(
        series, Question(ahead, every), series.model_group.bank.history(series.row).index
    )


def days_ahead(rig, ahead="7d", name="a"):
    return [row.mean / A_DAY for row in plan(rig, ahead, name=name).rows()]


def fired(rig):
    """The day, the hour and the direction of each incident."""
    firing = (alert for alert in rig.alerts if alert.state == "firing")
    return [(*divmod(int(at(a.timestamp) - T0) // 3600, 24), a.direction) for a in firing]


@pytest.mark.parametrize("effect", ["+150%", f"={2.5 * A_DAY:.0f}", ""])
@pytest.mark.parametrize(("day", "alerts"), [(2.5, []), (2.5 * OUTAGE, [(28, 12, "down")])])
def test_a_planned_campaign_raises_no_alert_and_an_outage_during_it_does(effect, day, alerts):
    rig = rig_with(adjust(20, ""), adjust(28, effect))
    rig.feed(hours(30, {20: 2.5, 28: day}))
    assert fired(rig) == alerts
    published = [each.mean for each in rig.of()[28 * 24 - 1 : 28 * 24 + 11]]
    assert published == pytest.approx(2.5 * SHAPE[:12], rel=0.06)


def test_the_same_campaign_unplanned_is_a_spike():
    rig = rig_with()
    rig.feed(hours(30, {28: 2.5}))
    assert fired(rig) == [(28, 0, "up")]


@pytest.mark.parametrize(
    ("effect", "came"), [("+60%", 1.6), ("", 1.6), ("closed", 0), ("ignore", 3)]
)
def test_past_adjustments_teach_the_week_nothing_and_raise_no_alert(effect, came):
    rig = rig_with(*(adjust(day, effect) for day in MONDAYS))
    rig.feed(hours(28, dict.fromkeys(MONDAYS, came)))
    assert days_ahead(rig) == pytest.approx([1] * 7, abs=0.02)
    assert fired(rig) == []


def test_those_mondays_would_be_learned_otherwise():
    rig = rig_with()
    rig.feed(hours(28, dict.fromkeys(MONDAYS, 1.6)))
    assert days_ahead(rig)[0] > 1.3


def test_a_closed_bucket_is_published_with_no_counts_and_no_agents():
    rig = rig_with(adjust(7.5, "closed", days=1 / 24), staffing={"handling_time": 60})
    rig.feed(hours(8))
    closed, after = rig.of()[7 * 24 + 11 : 7 * 24 + 13]
    assert (closed.mean < 0.01, closed.quantiles.high, closed.agents) == (True, 0, 0)
    assert after.agents > 10


def test_a_long_event_with_no_past_is_watched_for_a_day_and_then_judged():
    rig = rig_with(adjust(21, "", days=7))
    rig.feed(hours(26, {21: 2, 22: 2, 23: 2, 24: 2 * OUTAGE, 25: 2}))
    assert fired(rig) == [(24, 12, "down")]
    assert days_ahead(rig, "4d") == pytest.approx([2, 2, 1, 1], rel=0.04)


def test_an_event_is_learned_from_the_pool_until_a_series_has_its_own():
    def learned(**settings):
        rig = rig_with(adjust(14, "", match="[ab]"), adjust(22, ""), **settings)
        events = hours(21, {14: 1.5}, "a") + hours(21, {14: 1.5}, "b", seed=1) + hours(21, {}, "c")
        rig.feed(sorted(events, key=attrgetter("time_s")))
        return days_ahead(rig, "2d", "c")[1], plan(rig, name="c").notes

    assert learned()[0] == pytest.approx(1.5, abs=0.03)
    factor, notes = learned(pool=False)
    assert factor == pytest.approx(1, abs=0.02)
    assert "campaign has no earlier span with counts, so it changes nothing" in notes


def test_a_span_learns_from_those_with_a_stated_effect_and_never_from_later_ones():
    rig = rig_with(adjust(10, ""), adjust(14, "+10%"), adjust(22, ""), adjust(23, "", "another"))
    rig.feed(hours(21, {10: 1.5, 14: 1.5}))
    assert [each.mean for each in rig.of()[239:245]] == pytest.approx(SHAPE[:6], rel=0.1)
    assert days_ahead(rig, "3d") == pytest.approx([1, 1.5, 1], abs=0.04)


def test_an_event_told_after_its_counts_is_unlearned_measured_and_ends_its_spike():
    rig = rig_with()
    rig.feed(hours(22, {14: 2, 21: 2}))
    assert rig.engine.series["a"].incident
    for day in (14, 21, 23):
        rig.tell(adjust(day, ""))
    assert rig.alerts[-1].summary == "Closed: an adjustment covers it (campaign)."
    assert days_ahead(rig) == pytest.approx([1, 2, 1, 1, 1, 1, 1], rel=0.04)


def test_a_campaign_is_no_excuse_for_a_drop():
    rig = rig_with()
    rig.feed(hours(22, {21: 0.2}))
    rig.tell(adjust(21, "+30%"))
    assert rig.engine.series["a"].incident.direction == "down"


def test_a_total_given_at_noon_leaves_the_afternoon_its_usual_share():
    rig = rig_with()
    rig.feed(hours(22)[:-12])
    rig.tell(adjust(21, "=30000"))
    (rest,) = plan(rig, "12h").rows()
    assert rest.mean == pytest.approx(30_000 * SHAPE[12:].sum() / A_DAY, rel=0.01)


def test_a_repeat_changes_nothing_another_effect_replaces_and_a_deletion_withdraws():
    rig = rig_with(adjust(7, "+50%"), adjust(15, "+50%"))
    rig.feed(hours(14, {7: 1.5}))
    stored = dict(rig.stored)
    rig.tell(adjust(7, "+50%"))
    assert rig.stored == stored
    rig.tell(coming := adjust(15, "-50%"))
    assert days_ahead(rig, "2d") == pytest.approx([1, 0.5], abs=0.02)
    rig.tell(Include(coming.exclusion.id))
    assert days_ahead(rig, "2d") == pytest.approx([1, 1], abs=0.02)


def test_the_mornings_forecast_has_the_days_adjustments():
    rig = rig_with(adjust(14.5, "+100%", days=0.5))
    rig.feed(hours(15)[:-23])
    morning = mornings.read(rig.engine.series["a"])["mean"]
    assert morning == pytest.approx(SHAPE * np.repeat([1, 2], 12), rel=0.08)


def test_a_share_follows_its_exposure_and_is_not_scaled():
    rig = rig_with(adjust(3, "+100%"))
    rig.feed([Event("a", T0 + 3600.0 * n, 50.0, exposure=1000.0, share=True) for n in range(90)])
    assert rig.of()[-1].mean == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize(("came", "pages"), [(4, 0), (1, 1)])
def test_a_members_campaign_is_normal_for_its_groups(came, pages):
    fleet, member = Fleet(), name_of("eu", "pay", "a")
    fleet.tell(Exclude(adjustment(member, T0 + 60 * 205, T0 + 60 * 215, False, "", "+300%")))
    fleet.run(5)
    fleet.run(10, {member: came})
    fleet.run(10)
    assert [state for state, _ in fleet.told].count("firing") == pages


def test_a_groups_adjusted_forecasts_do_not_depend_on_the_order_of_its_members_counts():
    def of_the_whole(order):
        fleet = Fleet(warm=50)
        for match, effect in (("*mail*", "+70%"), (name_of("eu", "pay", "a"), "closed")):
            fleet.tell(Exclude(adjustment(match, T0 + 3060, T0 + 4800, False, "", effect)))
        for _ in range(30):
            fleet.feed(fleet.events({"mail": 1.7})[::order])
        return fleet.of("requests")

    assert of_the_whole(1) == of_the_whole(-1)


MIXED = [
    adjust(3, "", days=1.5),
    adjust(5.25, "=9000", "launch", "a", 0.75),
    adjust(5.5, "closed", "training", days=0.1),
    adjust(6, "+40%", match="b"),
    adjust(7, ""),
    adjust(8, ""),
]


@pytest.mark.parametrize("seed", range(3))
def test_records_are_the_same_in_any_batches_and_through_restarts(seed):
    factors, rng = dict.fromkeys((3, 6, 7, 8), 1.4), random.Random(seed)
    events = hours(10, factors, "a") + hours(10, factors, "b", seed=1)
    events.sort(key=attrgetter("time_s"))
    whole, broken = rig_with(*MIXED), rig_with(*MIXED)
    whole.feed(events)
    while events:
        batch, events = events[: (size := rng.choice([1, 3, 20, 70]))], events[size:]
        broken.engine.ingest(batch, math.inf)
        while broken.engine.busy:
            broken.advance(rng.choice([1, 7, 2000]))
        broken.commit()
        if rng.random() < 0.5:
            broken.restart()
            broken.tell(rng.choice(MIXED))
    assert broken.records() == whole.records()
    assert broken.engine.series["a"].occasions == whole.engine.series["a"].occasions != {}


def test_an_export_keeps_the_adjustments_and_what_they_have_shown(tmp_path):
    rig = rig_with(adjust(7, ""), adjust(15, ""))
    rig.feed(hours(14, {7: 1.5}))
    export_state(tmp_path / "state", [rig.stored.items()], rig.settings)
    (records,) = import_state(tmp_path / "state", rig.settings, 1, lambda _: 0)
    assert days_ahead(Rig(records, kind="totals", interval="1h")) == days_ahead(rig)
    assert days_ahead(rig)[1] == pytest.approx(1.5, abs=0.05)


def test_a_month_with_one_closed_day_is_lowered_by_that_day_and_still_learned():
    rig = Rig(kind="totals", interval="1mo", opening_hours="mon-fri 09:00-17:00")
    for month in range(1, 13):
        start_s = at(f"2025-{month:02}-02T00:00Z")
        rig.tell(Exclude(adjustment("*", start_s, start_s + DAY_S, True, "", "closed")))
    rig.feed([Event("a", at(f"2025-{month:02}-01T00:00Z"), 900.0) for month in range(1, 12)])
    (december,) = plan(rig, "1", None).rows()
    assert rig.engine.series["a"].seen == 11
    assert december.mean / december.baseline == pytest.approx(22 / 23)


@pytest.mark.parametrize(("expected", "between"), [(0.5, 0.05), (500, 0.05), (500, 0.5)])
def test_estimates_are_unbiased_and_beat_a_series_own_ratio_and_its_pools(expected, between):
    rng = np.random.default_rng(0)
    truth = 1.5 * rng.gamma(between**-2, between**2, 400)
    came = rng.poisson(expected * truth[:, None] * rng.gamma(100, 0.01, (400, 3)))
    own = [Evidence.of(Occasion(0, count, expected) for count in row) for row in came.tolist()]
    pool = Evidence.total(own)
    found = np.array([estimate(each, pool).factor for each in own])
    assert found.mean() == pytest.approx(came.mean() / expected, rel=0.01)
    rivals = came.mean(axis=1) / expected, np.full(400, came.mean() / expected)
    worst, best = sorted((np.abs(each - truth).mean() for each in rivals), reverse=True)
    assert np.abs(found - truth).mean() < min(1.4 * best, worst)
