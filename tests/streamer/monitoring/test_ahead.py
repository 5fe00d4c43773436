import math

import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client.parser import text_string_to_metric_families

from countcast.streamer.monitoring.scrape import routes
from countcast.streamer.settings.load import load_settings
from tests.support.in_process import Driver, eventually
from tests.support.monitoring import DEPLOY, Prometheus, Stub

NAME = 'requests{service="api"}'
MORNING = 8 * 1440 + 300


def wave(minute):
    return round(6000 - 4000 * math.cos(2 * math.pi * minute / 1440))


async def scrape(driver):
    app = web.Application()
    app.add_routes(routes(driver.service))
    async with TestClient(TestServer(app, host="127.0.0.1")) as client:
        return await (await client.get("/metrics")).text()


async def means(driver):
    families = text_string_to_metric_families(await scrape(driver))
    (family,) = (each for each in families if each.name == "countcast_ahead")
    return {s.labels["lead"]: s.value for s in family.samples if s.labels["bound"] == "mean"}


def learned(leads):
    driver = Driver(metrics={"ahead": leads})
    driver.totals([NAME], map(wave, range(MORNING)), {"service": "api"})
    return driver


async def test_it_is_the_count_at_each_lead_and_an_open_drop_does_not_lower_it():
    driver = learned(["15m", "3h", "1000d"])
    expected = {"15m": wave(MORNING + 15), "3h": wave(MORNING + 180)}
    assert await means(driver) == pytest.approx(expected, rel=0.1)
    driver.totals([NAME], [50] * 120)
    assert driver.engine.series[NAME].latest.mean < 1000
    expected = {"15m": wave(MORNING + 135), "3h": wave(MORNING + 300)}
    assert await means(driver) == pytest.approx(expected, rel=0.1)


async def test_the_keda_query_gives_one_rate_from_a_pair_of_replicas(tmp_path):
    scaled = yaml.safe_load((DEPLOY / "keda/scaled-object.yaml").read_text())
    query = scaled["spec"]["triggers"][0]["metadata"]["query"]
    text = await scrape(
        learned(load_settings(DEPLOY / "settings/service-metrics.toml").metrics.ahead)
    )
    with (
        Stub(lambda: text) as replica,
        Prometheus(tmp_path).scrape(a=replica.address, b=replica.address) as server,
    ):
        await eventually(lambda: len(server.query('countcast_ahead{bound="mean"}')) == 2)
        (answer,) = server.query(query)
    assert 1 <= float(answer["value"][1]) / (wave(MORNING + 15) / 60) < 1.3
