import asyncio
import json
import time
from urllib.parse import quote

import msgspec
import pytest
from scipy.stats import nbinom

from countcast.streamer.engine.forecasts import multistep
from countcast.streamer.engine.series.series import RefitRecord
from countcast.streamer.events.event import Event
from countcast.streamer.monitoring import pacing
from countcast.streamer.web import listing
from tests.support.in_process import START_S
from tests.support.workers import AWKWARD_NAMES, serving

STEADY = [18, 22, 20, 17, 23, 21, 19, 20] * 40
STAFFED = {"match": "calls", "staffing": {"handling_time": "3m"}}


@pytest.fixture
async def worker():
    async with serving(rules=[STAFFED, {"match": "slow", "interval": "1h"}]) as worker:
        yield worker


def wire(record):
    return json.loads(msgspec.json.encode(record))


async def test_a_series_has_its_published_forecast_at_the_top_level(worker):
    worker.totals(["calls"], STEADY, labels={"site": "leeds"})
    series = await worker.get("/v1/series/calls")
    assert series.items() >= wire(worker.forecasts[-1]).items()
    assert (series["stale"], series["incident"], series["refit"]) == (False, None, None)
    assert series["buckets_seen"] == len(STEADY)
    assert sum(series["weights"].values()) == pytest.approx(1, abs=1e-3)
    assert {"alpha", "W"} <= series["hyperparameters"].keys()


async def test_a_series_with_no_closed_bucket_answers_on_every_route(worker):
    worker.take([Event("new", START_S, None, exposure=2.0)])
    assert "mean" not in await worker.get("/v1/series/new")
    assert (await worker.get("/v1/series/new/forecast"))["forecasts"] == []
    assert (await worker.get("/v1/series/new/history"))["count"] == []
    assert await worker.names() == ["new"]


async def test_an_incident_shows_while_it_fires_and_is_listed_after(worker):
    worker.totals(["a"], STEADY + [400] * 3)
    incident = (await worker.get("/v1/series/a"))["incident"]
    assert incident.pop("excess_so_far") == pytest.approx(3 * (400 - 20), abs=3)
    assert incident == wire(worker.alerts[0])
    worker.totals(["a"], STEADY)
    series = await worker.get("/v1/series/a")
    assert series["incident"] is None
    assert series["incidents"] == wire(worker.alerts)
    assert series["incidents"][-1]["state"] == "resolved"


async def test_the_last_refit_has_its_outcome_and_age(worker):
    worker.totals(["a"], STEADY)
    record = RefitRecord("no_better", time.time() - 3600, 256, {"alpha": 0.9})
    worker.engine.refitted(worker.engine.series["a"], record, None)
    worker.totals(["a"], [20])
    refit = (await worker.get("/v1/series/a"))["refit"]
    assert (refit["outcome"], refit["buckets_seen"]) == ("no_better", 256)
    assert 3600 <= refit["age_s"] < 4200


async def test_the_forecast_starts_at_the_published_one_and_has_agents(worker, monkeypatch):
    monkeypatch.setattr(multistep, "_SLICE", 10)
    worker.totals(["calls", "other"], STEADY)
    published = await worker.get("/v1/series/calls")
    ahead = (await worker.get("/v1/series/calls/forecast", horizon=30))["forecasts"]
    assert len(ahead) == 30
    differing = {key for key, value in ahead[0].items() if published.get(key) != value}
    capacity = {"handling_seconds", "occupancy", "service_level", "abandoned", "hours", "fte"}
    assert differing == {*capacity, "baseline"}
    assert not capacity & published.keys()
    assert [bucket["timestamp"] for bucket in ahead[1:]] == [bucket["end"] for bucket in ahead[:-1]]
    # Twenty calls a minute, of three minutes each, keep sixty agents busy.
    assert all(60 < bucket["agents"] < 100 for bucket in ahead)
    unstaffed = (await worker.get("/v1/series/other/forecast"))["forecasts"]
    assert len(unstaffed) == 12
    assert "agents" not in unstaffed[0]


async def test_the_horizon_reaches_64_weeks_of_hours_and_no_further(worker):
    worker.totals(["slow"], [5])
    assert len((await worker.get("/v1/series/slow/forecast", horizon="64w"))["forecasts"]) == 10752
    for horizon in ["10753", "0", "-1", "1.5", "", "soon", "9" * 5000]:
        refused = await worker.get("/v1/series/slow/forecast", 400, horizon=horizon)
        assert refused["error"].startswith("horizon is")
        assert "from 1 to 10752" in refused["error"]


async def test_the_history_has_each_count_beside_its_forecast(worker):
    worker.totals(["a"], STEADY[:60])
    history = await worker.get("/v1/series/a/history")
    closed = [forecast.previous for forecast in worker.forecasts]
    assert history["start_s"] == [START_S + 60 * minute for minute in range(60)]
    assert history["count"] == STEADY[:60]
    assert history["mean"] == pytest.approx([bucket.mean for bucket in closed], rel=1e-3)
    law = nbinom(closed[-1].size, closed[-1].size / (closed[-1].size + closed[-1].mean))
    assert [history["low"][-1], history["high"][-1]] == law.ppf([0.05, 0.95]).tolist()
    assert len(history["season"]["local_s"]) == len(history["season"]["factor"]) > 100


@pytest.mark.parametrize("told", [True, False])
async def test_the_learned_week_is_blank_where_the_series_has_no_buckets(told):
    hours = ["mon-fri 09:00-17:00"] if told else []
    async with serving(interval="1h", timezone="Asia/Kolkata", opening_hours=hours) as worker:
        open_hours = [24 * day + hour for day in range(5) for hour in range(9, 17)]
        worker.take(
            [
                Event("a", START_S + 3600 * (168 * week + hour), 20, naive=True)
                for week in range(1 if told else 3)
                for hour in open_hours
            ]
        )
        factors = (await worker.get("/v1/series/a/history"))["season"]["factor"]
    assert [hour for hour, factor in enumerate(factors) if factor is not None] == open_hours


async def test_any_name_can_be_reached(worker):
    worker.totals([*AWKWARD_NAMES, ".", ".."], [5, 6])
    for view in ["", "/forecast", "/history"]:
        for name in AWKWARD_NAMES:
            assert (await worker.get(f"/v1/series/{quote(name, safe='')}{view}"))["series"] == name
        for name in [*AWKWARD_NAMES, ".", ".."]:
            assert (await worker.get(f"/v1/series/-{view}", name=name))["series"] == name
        assert (await worker.get(f"/v1/series/api/requests{view}"))["series"] == "api/requests"


async def test_only_a_slash_that_is_not_escaped_begins_a_route(worker):
    worker.totals(["queue", "queue/history", "forecast"], [5])
    assert (await worker.get("/v1/series/forecast"))["series"] == "forecast"
    assert (await worker.get("/v1/series/queue/history"))["series"] == "queue"
    assert (await worker.get("/v1/series/queue%2Fhistory"))["series"] == "queue/history"


async def test_an_unknown_series_is_not_found_unless_it_may_still_be_restoring(worker):
    assert "no series named 'nope'" in (await worker.get("/v1/series/nope", 404))["error"]
    worker.service.not_ready = "restoring"
    assert "restoring" in (await worker.get("/v1/series/nope/forecast", 503))["error"]
    assert "restoring" in (await worker.get("/v1/series"))["warnings"][0]


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("/v1/series?limit=1001", "from 1 to 1000"),
        ("/v1/series?order=size", "surprise, name"),
        ("/v1/series?status=bad", "all, firing, stale"),
        ("/v1/series?after=%C3%A9", "earlier page's next"),
        ("/v1/series?after=kwEC", "earlier page's next"),
        ("/v1/series?q=a", "'q' is not a parameter"),
        ("/v1/series?search=" + "a" * 513, "too long"),
        ("/v1/series/a/forecast?horizn=3", "use horizon"),
        ("/v1/series/%FF", "not UTF-8"),
    ],
    ids=lambda value: value[:32],
)
async def test_a_bad_request_is_told_its_cause(worker, path, cause):
    assert cause in (await worker.get(path, 400))["error"]


async def test_the_list_puts_incidents_first_then_surprises_then_the_quiet(worker):
    worker.totals(["stopped"], [*STEADY, 28])
    worker.engine.tick(3600, time.time())
    worker.totals(["calm"], [*STEADY, 20])
    worker.totals(["odd"], [*STEADY, 28])
    worker.totals(["spiking"], STEADY + [400] * 3)
    worker.take([Event("announced", START_S, None, exposure=2.0)])
    assert await worker.names() == ["spiking", "odd", "calm", "stopped", "announced"]
    assert await worker.names(status="firing") == ["spiking"]
    page = await worker.get("/v1/series", status="stale")
    assert [(entry["series"], entry["stale"]) for entry in page["series"]] == [("stopped", True)]
    assert (page["total"], page["firing"], page["stale"]) == (5, 1, 1)


async def test_search_finds_every_word_in_any_case_and_takes_no_patterns(worker):
    worker.totals(["EU/Orders", "eu/errors", "us/orders", "a.*"], [5])
    assert await worker.names(search="orders eu") == ["EU/Orders"]
    assert await worker.names(search=".*") == ["a.*"]
    assert (await worker.get("/v1/series", search="ORDERS", limit=1))["total"] == 2


async def test_pages_hold_every_series_once_and_in_order(worker, monkeypatch):
    monkeypatch.setattr(listing, "_CHUNK", 7)
    for number in range(40):
        worker.totals([f"s{number}"], [10, 10, number % 13])
    p_values = {forecast.series: forecast.previous.p_value for forecast in worker.forecasts}
    orders = {"name": sorted(p_values), "surprise": sorted(sorted(p_values), key=p_values.get)}
    for order, names in orders.items():
        pages = await worker.pages(order=order, limit=10)
        assert pages == [names[start : start + 10] for start in range(0, 40, 10)]


async def test_listing_lets_the_loop_run_and_survives_series_leaving(worker, monkeypatch):
    monkeypatch.setattr(listing, "_CHUNK", 10)
    monkeypatch.setattr(pacing, "_TURN_S", -1)
    worker.totals([f"s{number:02}" for number in range(50)], [5])
    scan = asyncio.create_task(listing.local_page(worker.service, listing.Selection.parse({})))
    await asyncio.sleep(0)
    assert not scan.done()
    for name in ["s03", "s40"]:
        worker.engine.registry.remove(worker.engine.series[name])
    assert (await scan).total == 49
