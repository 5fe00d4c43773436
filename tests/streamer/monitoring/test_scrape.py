import asyncio
import re
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client.parser import text_string_to_metric_families

from countcast.streamer.engine.series.series import RefitRecord
from countcast.streamer.events.event import Event
from countcast.streamer.monitoring import pacing
from countcast.streamer.monitoring.scrape import routes
from countcast.streamer.service.meters import Meters
from tests.support.docs import page
from tests.support.in_process import START_S, Driver, eventually, running
from tests.support.monitoring import run
from tests.support.needs import program

OUTAGE = [200] * 300 + [0] * 3
QUERIES = {
    "url": "http://127.0.0.1:9090",
    "queries": [
        {"name": "errors", "count": "a", "exposure": "b"},
        {"name": "requests", "count": "b"},
    ],
}
AWKWARD_NAMES = ['a"b\n<script>', "=1+1", "back\\slash\\n", '"} 1\ncountcast_ready 0', "é\r\t日本"]


async def scrape(driver, encoding="identity"):
    app = web.Application()
    app.add_routes(routes(driver.service))
    async with TestClient(TestServer(app, host="127.0.0.1")) as client:
        response = await client.get("/metrics", headers={"Accept-Encoding": encoding})
        assert response.headers.get("Content-Encoding", "identity") == encoding
        return await response.text()


def samples(text, name):
    families = text_string_to_metric_families(text)
    found = [sample for family in families for sample in family.samples]
    return [(sample.labels, sample.value) for sample in found if sample.name == f"countcast_{name}"]


def shown(text, name="forecast_mean"):
    return [labels["series"] for labels, _ in samples(text, name)]


@pytest.fixture
def everything():
    """A driver with a sample in every family."""
    rules = [{"match": "arrivals", "kind": "arrivals"}]
    driver = Driver(
        staffing={"handling_time": 180}, prometheus=QUERIES, rules=rules, metrics={"ahead": "15m"}
    )
    driver.service.failing_queries["errors"] = True
    labels = {"series": "x", "le": "1", "quantile": "2", "a.b": 'q"\n', "__name__": "n", "": "e"}
    driver.totals(AWKWARD_NAMES, OUTAGE, labels)
    for name, exposure in (("errors", 4000), ("requests", None)):
        given = {"exposure": exposure, "labels": labels | {"outcome": "ok", "query": "own"}}
        driver.take([Event(name, START_S + 60 * minute, 120, **given) for minute in range(100)])
    driver.take([Event("arrivals", START_S + 86_400)])
    driver.engine.series["=1+1"].refit = RefitRecord("adopted", time.time() - 500, 100, {})
    return driver


@pytest.mark.parametrize("encoding", ["identity", "gzip"])
async def test_a_series_metrics_equal_its_published_forecast(encoding):
    driver = Driver(staffing={"handling_time": 180})
    driver.totals(["calls"], [20, 25, 18, 31])
    text, forecast = await scrape(driver, encoding), driver.forecasts[-1]
    assert f'countcast_forecast_mean{{series="calls"}} {forecast.mean}\n' in text
    for name, value in {
        "forecast_size": forecast.size,
        "forecast_lower": forecast.quantiles.low,
        "forecast_median": forecast.quantiles.median,
        "forecast_upper": forecast.quantiles.high,
        "forecast_agents": forecast.agents,
        "forecast_timestamp_seconds": START_S + 4 * 60,
        "last_observed": 31,
        "last_expected": forecast.previous.mean,
        "last_p_value": forecast.previous.p_value,
        "stale": 0,
        "warming_up": 1,
    }.items():
        assert samples(text, name) == [({"series": "calls"}, value)]


async def test_each_series_shows_its_own_hyperparameters():
    driver = Driver(rules=[{"match": "b", "interval": "30s"}])
    for name, counts in {"a": [5, 50] * 40, "b": [9] * 80, "c": list(range(80))}.items():
        driver.totals([name], counts)
    found = samples(await scrape(driver), "hyperparameter")
    for name, series in driver.engine.series.items():
        own = {labels["parameter"]: value for labels, value in found if labels["series"] == name}
        described = series.model_group.bank.describe(series.row)["hyperparameters"]
        assert {"alpha", "W"} <= set(own)
        assert own == pytest.approx({key: described[key] for key in own}, rel=1e-5)


async def test_a_refit_shows_its_age_and_outcome(everything):
    [(labels, age_s)] = samples(await scrape(everything), "refit_age_seconds")
    assert (labels["series"], labels["outcome"]) == ("=1+1", "adopted")
    assert 500 <= age_s < 1000


async def test_a_series_that_stops_reporting_shows_as_stale():
    driver = Driver()
    driver.totals(["gone", "here"], [5, 5])
    driver.engine.tick(600, time.time())
    driver.totals(["here"], [5])
    stale = samples(await scrape(driver), "stale")
    assert stale == [({"series": "gone"}, 1), ({"series": "here"}, 0)]


async def test_awkward_names_stay_text(everything):
    text = await scrape(everything)
    assert shown(text) == [*AWKWARD_NAMES, "errors", "requests"]
    assert sorted(shown(text, "incident_firing")) == sorted(AWKWARD_NAMES)
    assert samples(text, "ready") == [({}, 1)]


@pytest.mark.parametrize(
    ("family", "query", "usual"), [("rate", "requests", 120 / 60), ("ratio", "errors", 120 / 4000)]
)
async def test_the_range_of_normal_is_in_the_users_units_until_its_series_is_stale(
    everything, family, query, usual
):
    found = samples(await scrape(everything), f"normal_{family}")
    normal = {labels["bound"]: value for labels, value in found}
    assert normal["lower"] < normal["mean"] < normal["upper"]
    assert normal["mean"] == pytest.approx(usual, rel=0.05)
    for labels, _ in found:
        assert labels.items() >= {"query": query, "exported_query": "own", "outcome": "ok"}.items()
    everything.engine.tick(3600, time.time())
    assert samples(await scrape(everything), f"normal_{family}") == []


async def test_promtool_finds_nothing_wrong(everything):
    text = await scrape(everything)
    assert run(program("promtool"), "check", "metrics", input=text) == ""


async def test_the_docs_list_exactly_the_metrics_served(everything):
    served = set(re.findall(r"^# TYPE (\S+)", await scrape(everything), re.MULTILINE))
    documented = re.findall(r"`(countcast_\w+)`", page("monitoring.md", "Metrics"))
    assert all(name.startswith("countcast_") for name in served)
    assert set(documented) == {name for name in served if "_process_" not in name}


async def test_past_the_cap_new_series_are_counted_and_their_incidents_still_show(caplog):
    driver = Driver(metrics={"max_series": 2})
    driver.totals(["old", "older"], [5])
    driver.totals(["a", "b"], [5])
    driver.totals(["broken"], OUTAGE)
    text = await scrape(driver)
    assert shown(text) == ["old", "older"]
    assert ({"reason": "cap"}, 3) in samples(text, "series_left_out")
    assert samples(text, "series") == [({}, 5)]
    assert samples(text, "incident_firing") == [({"series": "broken", "direction": "down"}, 1)]
    assert "metrics.max_series" in caplog.text


async def test_include_chooses_the_series_before_the_cap_counts_them():
    driver = Driver(metrics={"max_series": 2, "include": ["queue.*", "x"]})
    driver.totals(["a", "xx", "queue.1", "x", "queue.2"], [5])
    text = await scrape(driver)
    assert shown(text) == ["queue.1", "x"]
    assert samples(text, "series_left_out") == [({"reason": "cap"}, 1), ({"reason": "include"}, 2)]


async def test_a_scrape_in_many_turns_is_whole_while_series_expire(monkeypatch):
    monkeypatch.setattr(pacing, "_TURN_S", 0)
    driver = Driver()
    names = [f"s{number}" for number in range(1500)]
    driver.totals(names, [5])

    async def expire_one_each_turn():
        for name in reversed(names[1000:]):
            driver.engine.registry.remove(driver.engine.series[name])
            await asyncio.sleep(0)

    async with running(expire_one_each_turn()):
        text = await scrape(driver)
    found = re.findall(r'^countcast_forecast_mean\{series="(\w+)"', text, re.MULTILINE)
    assert found == names[: len(found)]
    assert 1000 <= len(found) < 1500
    assert run(program("promtool"), "check", "metrics", input=text) == ""


async def test_a_held_event_loop_is_measured():
    meters = Meters()

    def delay_s():
        return meters.registry.get_sample_value("countcast_event_loop_delay_seconds_sum")

    async with running(meters.watch_loop()):
        await asyncio.sleep(0)
        time.sleep(0.25)
        assert await eventually(delay_s) >= 0.19
