import numpy as np
import pytest
from scipy import stats

from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts.multistep import MultiStepForecast
from countcast.streamer.engine.series import views
from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig, minutes


def poisson(mean, buckets, seed=0):
    return np.random.default_rng(seed).poisson(mean, buckets).tolist()


def test_previous_is_the_forecast_that_was_published_and_agrees_with_scipy():
    rig = Rig(kind="totals")
    rig.feed(minutes(poisson(30, 200)))
    for published, later in zip(rig.forecasts, rig.forecasts[1:], strict=False):
        closed = later.previous
        assert (closed.timestamp, closed.mean, closed.size) == (
            published.timestamp,
            published.mean,
            published.size,
        )
        law = stats.nbinom(closed.size, closed.size / (closed.size + closed.mean))
        tail = min(law.cdf(closed.count), law.sf(closed.count - 1))
        assert closed.p_value == pytest.approx(min(2 * tail, 1), rel=1e-6)
        bounds = published.quantiles
        assert [bounds.low, bounds.median, bounds.high] == law.ppf([0.05, 0.5, 0.95]).tolist()


def test_a_series_does_not_depend_on_its_neighbours():
    alone, crowded = Rig(kind="totals"), Rig(kind="totals")
    alone.feed(minutes(poisson(8, 60)))
    crowded.feed([*minutes(poisson(90, 60), "b"), *minutes(poisson(8, 60))])
    assert crowded.of() == alone.of()


def test_announced_inputs_shape_their_bucket_and_carry_forward():
    random, rig = np.random.default_rng(2), Rig(kind="totals")
    for minute, promo in enumerate([*random.integers(0, 2, 300).tolist(), 0]):
        count = random.poisson(150 if promo else 50)
        rig.feed(minutes([count], start=minute, covariates={"promo": float(promo)}))
    rig.feed(minutes([None], start=302, covariates={"promo": 1.0}))
    rig.feed(minutes([None], start=304, exposure=2.0))
    series = rig.engine.series["a"]
    means = [ahead.mean for ahead in MultiStepForecast(series, 5).compute()]
    assert means == pytest.approx([50, 150, 150, 300, 300], rel=0.15)
    assert means[0] == rig.of()[-1].mean
    assert views.describe(series)["effects"]["promo"] == pytest.approx(np.log(3), abs=0.1)
    rig.feed(minutes([50], start=301))
    assert rig.of()[-1].mean == pytest.approx(150, rel=0.15)


def test_inputs_can_be_announced_as_far_as_the_horizon_and_no_further():
    rig, week = Rig(), 7 * 1440
    events = [minutes([None], start=start, exposure=2.0)[0] for start in (week, week + 10)]
    assert rig.feed(events, now_s=T0) == ["future"]
    assert rig.feed(minutes([1]), now_s=T0) == []


@pytest.mark.parametrize(
    ("interval", "limit"), [("5m", 7 * 288), ("1h", 64 * 168), ("1d", 448), ("1mo", 52)]
)
def test_the_horizon_is_a_week_or_64_weeks_or_52_buckets(interval, limit):
    rig = Rig(kind="totals", interval=interval)
    rig.feed(minutes([4]))
    assert len(MultiStepForecast(rig.engine.series["a"], limit).compute()) == limit
    with pytest.raises(UserError, match=f"from 1 to {limit}"):
        MultiStepForecast(rig.engine.series["a"], limit + 1)


def test_an_incident_fires_and_resolves_under_one_id():
    rig = Rig(kind="totals")
    rig.feed(minutes([20] * 500 + [200] * 12 + [20] * 100))
    firing, resolved = rig.alerts
    assert (firing.state, resolved.state, firing.direction) == ("firing", "resolved", "up")
    assert (firing.id, firing.timestamp) == (resolved.id, resolved.since)
    assert (firing.count, firing.mean) == (200, pytest.approx(20, rel=0.1))


def test_silence_on_an_idle_stream_is_a_drop_within_three_buckets():
    rig = Rig()
    rig.feed(minutes([20] * 500))
    rig.idle(4 * 60 + 10, from_s=T0 + 499 * 60)
    assert [(alert.state, alert.direction) for alert in rig.alerts] == [("firing", "down")]


def test_a_rule_sets_what_it_names_and_inherits_the_rest():
    rule = {"match": "calls.*", "interval": "30m", "staffing": {"handling_time": "3m"}}
    rig = Rig(kind="totals", rules=[rule])
    rig.feed([Event(name, T0 + 1800.0 * i, 100.0) for i in range(300) for name in ("calls.a", "b")])
    calls, other = rig.of("calls.a")[-1], rig.of("b")[-1]
    assert (calls.end[11:16], other.end[11:16]) == ("06:30", "05:32")
    assert (calls.agents, other.agents) == (14, None)


def test_the_cap_holds_against_a_flood_of_names_and_spares_established_series(caplog):
    rig = Rig(kind="totals", stream={"max_series": 50})
    rig.feed(minutes([5] * 10))
    reasons = rig.feed([Event(f"id-{number}", T0, 1.0) for number in range(100_000)])
    assert reasons == ["too_many_series"] * (100_000 - 49)
    assert rig.feed(minutes([5], start=10)) == []
    assert rig.engine.series["a"].seen == 11
    assert caplog.text.count("The cap of 50 series is reached") == 1


def test_an_idle_series_expires_with_its_state_and_its_incident():
    rig = Rig(kind="totals", stream={"expire_after": "5m"})
    rig.feed([*minutes([20] * 500 + [400] * 3), *minutes([1], "b")])
    rig.idle(200, from_s=T0)
    rig.feed(minutes([1], "b", start=1))
    rig.restart()
    rig.idle(200, from_s=T0)
    assert list(rig.engine.series) == ["b"]
    assert [alert.state for alert in rig.alerts] == ["firing", "resolved"]
    assert not [key for key in rig.stored if key.endswith("/a")]
    rig.feed(minutes([3]))
    rig.restart()
    assert rig.engine.series["a"].seen == 1


def test_a_long_multistep_forecast_has_every_bucket_once_and_its_announced_inputs():
    rig = Rig(kind="totals")
    rig.feed([*minutes([50] * 60), *minutes([None], start=5000, exposure=10.0)])
    ahead = MultiStepForecast(rig.engine.series["a"], 9000).compute()
    assert [each.timestamp for each in ahead[1:]] == [each.end for each in ahead[:-1]]
    assert len(ahead) == 9000
    assert ahead[4940].mean / ahead[4939].mean == pytest.approx(10, rel=0.1)


def test_many_series_take_up_a_covariate_a_few_at_a_time():
    rig, names = Rig(kind="totals"), [f"s{number}" for number in range(120)]
    rig.feed([event for name in names for event in minutes([5], name)])
    promo = [minutes([5], name, start=1, covariates={"promo": 1.0})[0] for name in names]
    rig.engine.ingest(promo, T0 + 60)
    assert 0 < len(rig.engine.upcoming()) < len(names)
    rig.drain()
    assert all(rig.counts(name) == [5, 5] for name in names)
