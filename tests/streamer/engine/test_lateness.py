"""Learning how late a series runs, and what becomes of buckets that late data leaves short."""

import pytest
from msgspec.structs import replace

from countcast.streamer.engine.commands import corrections
from countcast.streamer.events.event import Event
from countcast.streamer.settings.review import doubts
from countcast.streamer.settings.schema import Settings
from tests.support.engine import T0, Rig, at, minutes
from tests.support.producers import beside_a_punctual_one, in_order, produced, run_live, true_counts

FAULTS = [*({"clock_s": off_s} for off_s in (-30, -60, -90, 90)), {"flush_s": 60}]
WARM = 60


class Watched(Rig):
    """It notes the minutes that reach the model as excluded, or as muted alone."""

    def __init__(self, **settings):
        self.excluded, self.muted = set(), set()
        super().__init__(**settings)

    def advance(self):
        before = len(self.engine.changes.steps)
        super().advance()
        closes = self.engine.changes.steps[before:]
        self.excluded |= {close.index - T0 // 60 for close in closes if close.excluded}
        self.muted |= {close.index - T0 // 60 for close in closes if close.muted} - self.excluded

    def warmed(self, count=120):
        """An hour of the past, so that the series could alert from minute zero."""
        counts = [count + (-11, 4, 15, -6, 0, -2)[n % 6] for n in range(WARM)]
        self.feed([Event("a", T0 - 60.0 * (WARM - n), float(c)) for n, c in enumerate(counts)], T0)
        self.feed([Event("a", T0 - 0.5, 0.0)], T0)
        return self

    def live(self, sent, minutes, first=0):
        return run_live(self, sent, T0 + 60 * first, T0 + 60 * minutes)

    def drops(self):
        return [each for each in self.alerts if (each.direction, each.state) == ("down", "firing")]

    def wait_s(self, name="a"):
        return self.engine.series[name].wait_s


@pytest.mark.parametrize("name", ["a", "b"], ids=["one series", "a series each"])
@pytest.mark.parametrize("fault", FAULTS, ids=str)
def test_after_five_minutes_a_faulty_producer_loses_under_one_per_cent(fault, name):
    rig, sent = (
        Watched().warmed(120 if name == "a" else 60),
        beside_a_punctual_one(20, name, **fault),
    )
    refused = rig.live(sent, 20)
    assert sum(at_s > T0 + 300 for at_s in refused) < 0.01 * 120 * 15
    assert rig.drops() == []
    for each in {"a", name}:
        closed, truth = rig.by_minute(each), true_counts(sent, each)
        assert [closed[n] for n in range(5, 17)] == [truth[n] for n in range(5, 17)]
    assert max(rig.excluded, default=0) < 5
    if name == "b":
        assert rig.wait_s("a") == 10


def both_producers(minutes, **fault):
    """As through one buffer, so that a batch is in order and shows no lag within itself."""
    sent = produced(minutes, **fault) + produced(minutes, seed=1, **fault)
    return sorted(sent, key=lambda each: (each[0], each[1].time_s))


@pytest.mark.parametrize("since", [2, 2.2, 2.4])
@pytest.mark.parametrize("flush_at_s", [12, 14, 25])
def test_a_series_whose_producers_all_begin_to_flush_each_minute_raises_no_drop(flush_at_s, since):
    rig, sent = (
        Watched().warmed(),
        both_producers(10, flush_s=60, flush_at_s=flush_at_s, since=since),
    )
    assert max(rig.live(sent, 10), default=0) < T0 + 300
    assert rig.alerts == []
    assert [rig.by_minute()[n] for n in range(4, 8)] == [true_counts(sent)[n] for n in range(4, 8)]


def test_a_flushing_producer_raises_no_drop_straight_after_history():
    rig = Watched()
    rig.feed(minutes([109, 124, 135, 114, 120, 118] * 10, start=-62, history=True), T0)
    rig.idle(100, T0 - 100)
    rig.live(both_producers(8, flush_s=60, flush_at_s=14, start_s=T0 - 46), 7)
    assert rig.by_minute()[0] < 50
    assert rig.alerts == []


@pytest.mark.parametrize(
    ("stops_at", "stream", "muted"),
    [(5, {}, set()), (5.2, {}, {5}), (5.2, {"lateness": 10}, set())],
    ids=["between buckets", "within one", "with a fixed wait"],
)
def test_the_page_for_an_outage_waits_one_bucket_at_most_for_a_flush(stops_at, stream, muted):
    rig = Watched(stream=stream).warmed()
    rig.live(both_producers(stops_at), 6.2)
    assert (max(rig.by_minute()), rig.muted) == (5, muted)
    rig.live([], 8.2, first=6.2)
    assert len(rig.drops()) == 1


@pytest.mark.parametrize(("idles", "muted"), [(True, {5}), (False, set())])
def test_a_pause_on_the_wall_clock_excuses_nothing_with_the_idle_watermark_off(idles, muted):
    rig = Watched(stream={"idle_watermark": idles}).warmed()
    rig.live(in_order(both_producers(5.2), produced(7, "b")), 6.5)
    assert (max(rig.by_minute()), rig.muted) == (5, muted)


def test_a_sender_that_always_pauses_is_judged_at_once_even_after_a_restart():
    rig = Watched().warmed()
    sent = [
        (T0 + 60 * n + 15, Event("a", T0 + 60.0 * n + 15, 120.0 if n < 4 else 20.0))
        for n in range(6)
    ]
    rig.live(sent, 4.5)
    rig.restart()
    rig.live(sent, 6.5, first=4.5)
    assert (rig.by_minute()[4], rig.muted) == (20, set())


def test_a_slow_producers_first_events_after_history_raise_no_drop():
    rig = Watched()
    rig.feed(minutes([109, 124, 135, 114, 120, 118] * 10, start=-62, history=True), T0)
    rig.feed([Event("b", T0 - 0.5), Event("a", T0 - 90.5)], T0)
    rig.live(beside_a_punctual_one(6, clock_s=-90), 6)
    assert rig.by_minute()[-2] < 50
    assert rig.alerts == []


def test_history_is_learned_though_a_slow_first_event_comes_in_the_same_batch():
    rig, live = Watched(), [Event("b", T0 + 100.0), Event("a", T0 + 65.0)]
    rig.feed(minutes([120] * 60, start=-60, history=True) + live)
    assert rig.excluded <= {-2, -1}  # History left these open.
    assert rig.of()[-1].mean == pytest.approx(120, rel=0.05)


def test_a_stream_that_follows_history_from_the_middle_of_a_bucket_raises_no_drop():
    rig = Watched()
    rig.feed(minutes([109, 124, 135, 114, 120, 118] * 10, start=-62, history=True), T0)
    rig.live(both_producers(4, start_s=T0 + 45), 4)
    assert (rig.excluded, rig.alerts, rig.wait_s()) == ({0}, [], 10)


def test_a_rules_lateness_holds_for_its_history_too():
    history = [Event("a", T0 + at_s, history=True) for at_s in (1.0, 100.0, 2.0)]
    assert Rig().feed(history) == ["late"]
    assert Rig(rules=[{"match": "a", "lateness": 60}]).feed(history) == []


@pytest.mark.parametrize("since", [3, 3.3, 3.7])
@pytest.mark.parametrize("clock_s", [-90, -30, 30, 90])
def test_each_bucket_that_a_jump_of_a_clock_leaves_short_is_excluded(clock_s, since):
    rig, sent = Watched().warmed(), beside_a_punctual_one(12, clock_s=clock_s, since=since)
    rig.live(sent, 12)
    right = true_counts(beside_a_punctual_one(12))
    skipped = range(3, int(since + clock_s / 60 - 0.01) + 1) if clock_s > 0 else ()
    short = {n for n, count in rig.by_minute().items() if n >= 0 and count < 0.75 * right[n]}
    assert short | set(skipped) <= rig.excluded <= set(range(2, 7))
    assert rig.alerts == []


@pytest.mark.parametrize("fault", [{"clock_s": -30}, {"clock_s": -90}], ids=str)
def test_putting_a_slow_clock_right_raises_no_drop(fault):
    rig, slow = Watched().warmed(), both_producers(8.5, since=1, **fault)
    rig.live(slow + [each for each in both_producers(16) if each[0] > T0 + 510], 16)
    short = {n for n, count in rig.by_minute().items() if n > 5 and count < 80}
    assert set() < short <= rig.excluded
    assert rig.alerts == []


def test_a_slow_producer_that_stops_pages_though_a_punctual_one_goes_on():
    rig = Watched().warmed()
    rig.live(in_order(both_producers(8, clock_s=-90), produced(14, seed=5)[::10]), 14)
    [drop] = rig.drops()
    assert 6 <= (at(drop.timestamp) - T0) / 60 <= 9


def test_a_punctual_series_closes_when_it_did_with_a_fixed_wait_despite_strays():
    strays = [(T0 + s, Event("a", T0 + s - 100.5)) for s in range(200, 1200, 150)]
    sent = in_order(beside_a_punctual_one(20, delay_s=7), strays)
    learning, fixed = Watched(), Watched(stream={"lateness": 10})
    for second in range(0, 1200, 5):
        batch = [event for at_s, event in sent if second <= at_s - T0 < second + 5]
        assert learning.feed(batch, T0 + second + 5) == fixed.feed(batch, T0 + second + 5)
        assert learning.forecasts == fixed.forecasts
    assert (len(learning.forecasts), learning.excluded) == (19, set())


@pytest.mark.parametrize("stream", [{}, {"lateness": 10}], ids=str)
def test_a_fast_clock_makes_nobody_late_and_delays_nothing_even_once_it_stops(stream):
    rig = Watched(stream=stream)
    sent = in_order(produced(8, seed=1), produced(4, "b", clock_s=90))
    for minute in range(1, 8):
        assert run_live(rig, sent, T0 + 60 * minute - 45, T0 + 60 * minute + 15) == []
        assert list(rig.by_minute()) == list(range(minute))
    assert rig.engine.watermark.lead is None


@pytest.mark.parametrize(
    "settings", [{"stream": {"lateness": 10}}, {"rules": [{"match": "a", "lateness": 10}]}], ids=str
)
def test_a_lateness_that_was_set_is_obeyed_and_the_short_buckets_are_excluded(settings):
    rig = Watched(**settings).warmed()
    assert len(rig.live(beside_a_punctual_one(10, clock_s=-90), 10)) > 500
    assert (rig.wait_s(), rig.drops()) == (10, [])
    assert rig.excluded >= set(range(9))
    assert rig.engine.series["a"].incomplete


def test_the_wait_stops_at_the_cap_and_a_lag_past_the_cap_lengthens_nothing():
    for clock_s, wait_s in [(-90, 100), (-200, 10)]:
        rig = Watched(stream={"max_lateness": 100}).warmed()
        rig.live(beside_a_punctual_one(6, clock_s=clock_s), 6)
        assert (rig.wait_s(), rig.drops()) == (wait_s, [])
    assert rig.excluded == set(range(5))


def test_the_wait_lapses_once_the_stream_has_been_punctual_for_three_hours():
    rig = Watched()
    rig.live(beside_a_punctual_one(4, clock_s=-90), 4)
    assert 90 < rig.wait_s() < 135
    rig.feed([Event("a", T0 + 60.0 * n, 120.0) for n in range(4, 170)])
    assert rig.wait_s() > 90
    rig.feed([Event("a", T0 + 60.0 * n, 120.0) for n in range(170, 200)])
    assert rig.wait_s() == 10
    assert rig.engine.series["a"].wait.delay is None
    assert list(rig.by_minute())[-198:] == list(range(198))


def test_rows_that_name_their_minute_and_come_just_after_it_are_punctual():
    rig = Watched()
    sent = [(T0 + 60 * n + 65, Event("rows", T0 + 60.0 * n, 50.0)) for n in range(5)]
    assert rig.live(in_order(sent, produced(6)), 6) == []
    assert rig.wait_s("rows") == 10


@pytest.mark.parametrize("stream", [{}, {"lateness": 10}], ids=str)
def test_an_outage_still_pages_on_a_stream_that_runs_late(stream):
    rig = Watched(stream=stream).warmed()
    rig.live(beside_a_punctual_one(8, clock_s=-60), 16)
    [drop] = rig.drops()
    assert 7 <= (at(drop.timestamp) - T0) / 60 <= 12
    assert rig.excluded.isdisjoint(range(9, 16))


def test_a_slow_series_does_not_delay_the_page_for_a_punctual_one_that_stops():
    rig = Watched().warmed(60)
    rig.live(in_order(produced(5), produced(7, "b", clock_s=-200, seed=1)), 6.5)
    assert rig.by_minute()[5] == 0


def test_a_drop_that_the_late_arrivals_cannot_explain_is_judged():
    rig = Watched(stream={"lateness": 10}).warmed()
    trickle = produced(10, clock_s=-90, seed=5)[::3]
    rig.live(in_order(beside_a_punctual_one(4), trickle), 10)
    assert len(rig.drops()) == 1
    assert rig.excluded
    assert max(rig.excluded) < 4


def test_a_loss_that_goes_on_is_excluded_then_muted_and_at_last_taken_as_normal():
    rig = Watched(stream={"lateness": 10}).warmed()
    for minute in range(200):
        now_s = T0 + 60.0 * minute + 15
        rig.feed([Event("a", now_s, 60.0), Event("a", now_s - 91, 60.0)])
    assert (rig.excluded, rig.muted) == (set(range(30)), set(range(30, 180)))
    assert rig.drops() == []
    rig.feed([Event("a", T0 + 60.0 * 206)])
    assert len(rig.drops()) == 1


def test_buckets_that_closed_before_a_delay_showed_are_unlearned(monkeypatch):
    unlearned, unlearn = [], corrections.unlearn
    monkeypatch.setattr(
        corrections, "unlearn", lambda of, *span: (unlearned.append(span), unlearn(of, *span))
    )
    rig = Watched().warmed()
    rig.live(produced(14, delay_s=270, since=2) + produced(14, delay_s=270, since=2, seed=1), 15)
    assert [(first - T0 // 60, last - T0 // 60) for first, last in unlearned] == [(2, 5)]
    assert [alert.state for alert in rig.alerts] == ["firing", "resolved"]
    assert "only been delayed" in rig.alerts[1].summary


def test_what_a_slow_producer_sent_while_the_daemon_was_down_leaves_its_buckets_excluded():
    rig, sent = Watched().warmed(), beside_a_punctual_one(14, clock_s=-90)
    rig.live(sent, 6)
    rig.restart()
    rig.engine.was_down(T0 + 360, T0 + 540)
    rig.live(sent, 14, first=9)
    truth = true_counts(sent)
    short = {n for n, count in rig.by_minute().items() if n > 2 and count < truth[n]}
    assert {4, 5} <= short <= rig.excluded | rig.muted


@pytest.mark.parametrize("name", ["a", "b"])
@pytest.mark.parametrize("fault", FAULTS, ids=str)
def test_a_restart_on_a_backlog_gives_the_buckets_of_an_unbroken_run(fault, name):
    sent = beside_a_punctual_one(22, name, **fault)
    unbroken, broken = Watched(), Watched()
    unbroken.live(sent, 22)
    broken.live(sent, 5)
    waits = broken.wait_s(), broken.wait_s(name)
    broken.restart()
    assert (broken.wait_s(), broken.wait_s(name)) == waits
    backlog = [event for at_s, event in sent if T0 + 300 < at_s <= T0 + 1080]
    assert broken.feed(backlog, T0 + 1080) == []
    broken.live(sent, 22, first=18)
    assert (broken.of("a"), broken.of(name)) == (unbroken.of("a"), unbroken.of(name))


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_clock_that_jumps_ahead_within_a_backlog_makes_nobody_late(name):
    rig, sent = Watched(), beside_a_punctual_one(10, name, clock_s=90, since=4.5)
    assert rig.feed([event for _, event in sent], T0 + 9000) == []
    truth = true_counts(sent)
    assert [rig.by_minute()[n] for n in range(8)] == [truth[n] for n in range(8)]


@pytest.mark.parametrize("stream", [{}, {"lateness": 10}], ids=str)
def test_neither_batches_nor_restarts_change_what_is_learned_or_marked(stream):
    sent = in_order(beside_a_punctual_one(15, delay_s=100, since=4), produced(9, "b", flush_s=200))
    events, outcomes = [event for _, event in sent], []
    for size in (7, 450, len(events)):
        rig, refused = Watched(stream=stream).warmed(), []
        for start in range(0, len(events), size):
            refused += rig.feed(events[start : start + size])
            if start % 9 == 0:
                rig.restart()
        outcomes.append((refused, rig.of("a"), rig.of("b"), rig.excluded, rig.alerts))
    assert outcomes[0] == outcomes[1] == outcomes[2]
    assert refused
    assert rig.excluded


@pytest.mark.parametrize("stream", [{}, {"lateness": 45}, {"max_lateness": 50}], ids=str)
def test_the_short_cut_for_lagging_events_changes_nothing(stream):
    faults = [{}, {"clock_s": -30}, {"delay_s": 70, "since": 3}, {"flush_s": 150, "since": 6}]
    sent = in_order(*(produced(12, seed=seed, **fault) for seed, fault in enumerate(faults)))
    # Covariates, though there are none in them, send an event the long way.
    plain = [(at_s, replace(event, covariates={})) for at_s, event in sent]
    quick, slow = Watched(stream=stream).warmed(240), Watched(stream=stream).warmed(240)
    assert quick.live(sent, 18) == slow.live(plain, 18)
    assert quick.engine.series["a"].arrivals.trail
    assert (quick.forecasts, quick.excluded) == (slow.forecasts, slow.excluded)
    assert quick.wait_s() == slow.wait_s()


def test_yesterdays_batch_counts_with_lateness_in_its_rule_beside_minute_series():
    daily = {"match": "daily", "interval": "1d"}
    for rule, refused, counts in [(daily, ["late"], []), (daily | {"lateness": "8h"}, [], [5000])]:
        rig = Rig(rules=[rule])
        rig.feed([Event("a", T0 + 6 * 3600.0), Event("a", T0 + 6 * 3600 + 70.0)])
        assert rig.counts() == [1]
        assert rig.feed([Event("daily", T0 - 86_400.0, 5000.0)]) == refused
        rig.feed([Event("a", T0 + 8 * 3600.0)])
        assert rig.counts("daily") == counts


def test_a_reload_applies_a_new_lateness_or_cap_and_restarts_nothing(caplog):
    rig = Watched()
    rig.live(beside_a_punctual_one(4, clock_s=-90), 4)
    for settings, wait_s in [
        ({"stream": {"max_lateness": 60}}, 60),
        ({"rules": [{"match": "a", "lateness": 20}]}, 20),
        ({"stream": {"lateness": 10}}, 10),
    ]:
        rig.reload(**settings)
        assert rig.wait_s() == wait_s
    assert "changed in" not in caplog.text


def test_check_says_that_a_cap_does_nothing_beside_a_fixed_lateness():
    [doubt] = doubts(Settings(stream={"lateness": 10, "max_lateness": 60}))
    assert doubt.startswith("stream.max_lateness does nothing")
