import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.demo.run import demo_settings
from countcast.streamer.demo.traffic import STREAMS, Simulation
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.engine.series import views
from tests.support.daemon import Daemon, until
from tests.support.in_process import START_S, Driver
from tests.support.workers import serving


def test_the_demo_is_warm_has_an_incident_and_leaves_nothing_behind(tmp_path):
    temporary, here = tmp_path / "temporary", tmp_path / "here"
    temporary.mkdir()
    here.mkdir()
    with Daemon(tmp_path, command="demo", env={"TMPDIR": str(temporary)}, cwd=here) as demo:
        until(lambda: f"dashboard is at {demo.url}/" in demo.log)
        until(lambda: demo.get("/v1/series")["total"] == len(STREAMS) + 3)  # With its groups.
        centre = demo.get("/v1/series/call-centre/support")
        assert centre["buckets_seen"] > 2000
        assert centre["agents"] > 0
        assert list(temporary.glob("countcast-demo-*"))
        assert until(lambda: demo.get("/v1/series/shop/orders")["incident"], 120)
        assert demo.stop() == 0
        assert "refused" not in demo.log
    assert not list(temporary.glob("countcast-demo-*"))
    assert not list(here.iterdir())


ALONE = [stream for stream in STREAMS if not stream.labels]
LIVE = [stream for stream in ALONE if any(each.begins_s > 0 for each in stream.mishaps)]


@pytest.mark.parametrize("hours", [3, 140.3])
@pytest.mark.parametrize("stream", LIVE, ids=lambda stream: stream.name)
def test_at_any_hour_a_mishap_fires_as_the_chart_shows_it_and_resolves(tmp_path, stream, hours):
    started_s, [mishap] = START_S + hours * 3600, stream.mishaps
    driver = Driver(rules=demo_settings(None, tmp_path).rules)
    simulation = Simulation(stream, started_s, seed=4)
    assert driver.take(simulation.until(started_s + mishap.begins_s - stream.interval_s)) == []
    assert driver.alerts == []
    series = driver.engine.series[stream.name]
    assert not standing(series).young
    line = views.past(series).mean[-30:].mean()
    assert driver.take(simulation.until(started_s + mishap.begins_s + 20)) == []
    [firing] = driver.alerts
    assert firing.direction == ("up" if mishap.factor > 1 else "down")
    assert firing.mean == pytest.approx(line, rel=0.15, abs=0.5)
    assert driver.take(simulation.until(started_s + mishap.begins_s + mishap.lasts_s + 60)) == []
    assert driver.alerts[-1].summary.startswith("Back to normal")
    assert len(driver.alerts) == 2


async def test_the_regions_outage_is_one_entry_with_its_members_beneath_it(tmp_path):
    settings, started_s = demo_settings(None, tmp_path), START_S + 60 * 3600
    members = [Simulation(each, started_s, n) for n, each in enumerate(STREAMS) if each.labels]
    async with serving(rules=settings.rules, groups=settings.groups) as worker:

        def run(until_s):
            events = [event for each in members for event in each.until(started_s + until_s)]
            assert worker.take(sorted(events, key=lambda event: event.time_s)) == []
            worker.engine.tick(60, started_s + until_s)
            worker.take([])

        for until_s in range(0, 50, 5):
            run(until_s)
        [page] = (await worker.get("/v1/incidents"))["incidents"]
        assert page["series"] == 'web{region="eu"}'
        assert [each["incident"]["labels"].get("service") for each in page["members"]][:3] == [
            "search",
            "basket",
            "pay",
        ]
        assert page["members"][0]["share"] == pytest.approx(900 / 1500, abs=0.05)
        run(200)
        assert (await worker.get("/v1/incidents"))["incidents"] == []


def test_each_bucket_comes_once_and_a_long_sleep_makes_up_only_the_recent_past():
    stream = STREAMS[-1]
    simulation = Simulation(stream, START_S, seed=0)
    times = [event.time_s for now in [0, 7, 3, 7, 60] for event in simulation.until(START_S + now)]
    assert times == sorted(set(times))
    assert times[0] == START_S - stream.past_s
    assert times[-732:] == list(range(START_S - 3600, START_S + 60, stream.interval_s))
    assert len(simulation.until(START_S + 10**7)) == sum(time < START_S for time in times)


def test_the_demo_keeps_its_counts_from_the_users_own_systems(tmp_path, monkeypatch):
    monkeypatch.setenv("COUNTCAST_KAFKA__BOOTSTRAP", "127.0.0.1:9092")
    monkeypatch.setenv("COUNTCAST_STATE_DIR", str(tmp_path / "real"))
    monkeypatch.setenv("COUNTCAST_TOKEN", "sesame")
    settings = demo_settings(None, tmp_path)
    assert not settings.kafka.bootstrap
    assert settings.state_dir == tmp_path
    assert settings.token.get_secret_value() == "sesame"


def test_a_bad_address_is_told_its_cure(tmp_path):
    with pytest.raises(UserError, match="is not an address"):
        demo_settings("nowhere", tmp_path)
