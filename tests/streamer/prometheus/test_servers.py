"""What servers do besides answering, for a selector and for a query alike."""

import asyncio
import itertools
import math
import struct
import time

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from pydantic import SecretStr

from countcast.streamer.monitoring.outgoing import Target
from countcast.streamer.prometheus import client
from countcast.streamer.service.meters import Meters
from tests.support.following import Follower
from tests.support.in_process import eventually
from tests.support.monitoring import Prometheus, Relay, Stub
from tests.support.past import DELETED_S, END_S, STEADY

pytestmark = pytest.mark.xdist_group("prometheus")

BOTH = {
    "selector": STEADY,
    "queries": [{"name": "hits", "count": f"sum(increase({STEADY}[$interval]))"}],
    "history": "2h",
}


def assert_whole(driver):
    for name in (STEADY, "hits"):
        assert [driver.counts(name).get(at) for at in range(END_S - 3600, END_S, 60)] == [20] * 60


async def test_a_failed_remote_read_is_logged_and_retried_and_loses_no_history(tmp_path, caplog):
    past = {STEADY: [(END_S - 15 * ago, 5000 - 5 * ago) for ago in range(300, -1, -1)]}
    (tmp_path / "store").mkdir()
    store = Prometheus(tmp_path / "store", past=past)
    with Prometheus(tmp_path).read_from(store) as front:
        driver = Follower(front, **BOTH)
        async with driver.following():
            await eventually(lambda: caplog.text.count("its answer may lack data") == 2)
            assert (
                driver.meter("outgoing_requests_total", target="prometheus", outcome="succeeded")
                == 0
            )
            with store:
                await driver.reach(END_S)
    assert_whole(driver)
    assert "connection refused" in caplog.text
    assert "hunter2" not in caplog.text


async def test_a_remark_on_the_expression_is_logged_once_and_holds_nothing_up(prometheus, caplog):
    remark = {"warnings": ["PromQL info: metric might not be a counter"]}
    with Relay(prometheus, amend=lambda _, status, answer: (status, answer | remark)) as relay:
        assert_whole(await Follower(relay, **BOTH).caught_up())
    assert caplog.text.count("might not be a counter") == 2


async def test_a_partial_answer_from_a_cluster_is_asked_for_again(victoria):
    answers = itertools.count()

    def lose_a_store(question, status, answer):
        if "step" in question and next(answers) == 0:
            return status, answer | {"isPartial": True, "data": {"result": []}}
        return status, answer

    with Relay(victoria, amend=lose_a_store) as relay:
        assert_whole(await Follower(relay, **BOTH).caught_up())


def failure(kind, words):
    return {"status": "error", "errorType": kind, "error": words}


TIMED_OUT = 503, failure("timeout", "context deadline exceeded")


@pytest.mark.parametrize(
    "refusal",
    [
        (400, {"status": "error", "error": "the query time range exceeds the limit"}),
        TIMED_OUT,
        (504, failure("timeout", "upstream request timeout")),
        (504, "a gateway's own page"),
        (413, failure("too_large_entry", "response larger than the max message size")),
    ],
)
async def test_a_limit_or_a_time_out_halves_the_span(prometheus, refusal):
    refused = set()

    def limit(question, status, answer):
        if question.get("query") == "time()":
            return status, answer
        if "match[]" in question:
            kind, too_long = "series", float(question["end"]) - float(question["start"]) > 4 * 3600
        elif "step" in question:
            kind, too_long = "range", int(question["end"]) - int(question["start"]) > 600
        else:
            kind, too_long = "samples", len(str(answer)) > 1500
        if not too_long:
            return status, answer
        refused.add(kind)
        return refusal

    with Relay(prometheus, amend=limit) as relay:
        assert_whole(await Follower(relay, **BOTH).caught_up())
    assert refused == {"series", "range", "samples"}


async def test_a_server_that_ignores_the_time_out_is_left_and_asked_for_less(monkeypatch):
    async def answer(request):
        if request.query["query"] != "time()":
            await left.wait()
        return web.json_response({"status": "success", "data": {"result": [1, "1"]}})

    class Impatient(client.Client):
        async def now_ms(self):
            monkeypatch.undo()  # Only the slow question is hurried.
            return await super().now_ms()

    left, app = asyncio.Event(), web.Application()
    app.router.add_get("/api/v1/query", answer)
    monkeypatch.setattr(client, "_ANSWER_TIMEOUT_S", 0.01)
    async with TestServer(app) as server, aiohttp.ClientSession() as session:
        target = Target("prometheus", SecretStr(str(server.make_url(""))), {}, session, Meters())
        with pytest.raises(client.RefusedError, match="did not answer in time"):
            await Impatient(target, asyncio.Semaphore()).samples("a", 0, 1)
        left.set()


async def test_a_gateway_that_times_out_on_everything_is_an_outage_and_halves_nothing(
    prometheus, caplog
):
    asked, down = [], 0

    def outage(question, status, answer):
        nonlocal down
        if "step" in question:
            asked.append((question["start"], question["end"]))
            down = 2 * (len(asked) == 1)
        down -= 1
        return (504, "no upstream") if down >= 0 else (status, answer)

    with Relay(prometheus, END_S + 30, outage) as relay:
        await Follower(relay, queries=BOTH["queries"], history="2h").caught_up(END_S - 60)
    assert asked[0] == asked[1]
    assert "will be retried: it answered with HTTP status 504" in caplog.text


@pytest.mark.parametrize(("time_outs", "count"), [(1, 20), (math.inf, None)])
async def test_a_bucket_is_given_up_only_if_it_times_out_again(prometheus, time_outs, count):
    slow_s, alone = END_S - 1800, itertools.count()

    def overload(question, status, answer):
        start_s, end_s = int(question.get("start", 0)), int(question.get("end", 0))
        if start_s <= slow_s <= end_s and (start_s < end_s or next(alone) < time_outs):
            return TIMED_OUT
        return status, answer

    with Relay(prometheus, amend=overload) as relay:
        driver = await Follower(relay, queries=BOTH["queries"], history="1h").caught_up()
    assert [driver.counts("hits").get(slow_s + s) for s in (-120, -60, 0)] == [20, count, 20]


def mimir(limit, spans):
    """It warns of its limit on `/series` whether or not an answer reaches it."""
    warning = "results may be truncated due to querier.max-series-query-limit"

    def amend(question, status, answer):
        if "match[]" not in question:
            return status, answer
        spans.append(float(question["end"]) - float(question["start"]))
        gone = [{"__name__": "gone_total", "pod": str(n)} for n in range(int(spans[-1] // 21_600))]
        return status, answer | {
            "data": (gone + answer["data"])[:limit],
            "warnings": [f"{warning} (requested limit: 0, enforced: {limit})"],
        }

    return amend


@pytest.mark.parametrize(("limit", "searches"), [(1000, 1), (4, 3)])
async def test_mimirs_warning_of_a_limit_counts_only_if_it_is_reached(prometheus, limit, searches):
    spans = []
    with Relay(prometheus, amend=mimir(limit, spans)) as relay:
        assert_whole(await Follower(relay, **BOTH).caught_up())
    assert len(spans) == searches


async def test_more_live_series_than_mimir_lists_is_logged_with_the_cure(prometheus, caplog):
    with Relay(prometheus, amend=mimir(0, [])) as relay:
        async with Follower(relay, selector=STEADY).following():
            await eventually(lambda: "will be retried" in caplog.text)
    assert "at most 0 series; narrow prometheus.selector" in caplog.text


async def test_an_incident_on_a_pod_that_is_then_deleted_resolves(server):
    by_pod = {"name": "jobs", "count": "sum by (pod) (increase(jobs_total[$interval])) > 0"}
    with Relay(server, DELETED_S - 600) as relay:
        rules = [{"match": "jobs{*", "alerts": {"on_missing": "resolve"}}]
        source = {"selector": "jobs_total", "queries": [by_pod], "history": "3h"}
        driver = Follower(relay, None, {"rules": rules}, **source)

        def alerts(state):
            return {alert.series: alert.summary for alert in driver.alerts if alert.state == state}

        async with driver.following():
            await driver.reach(DELETED_S - 700)
            relay.now_s = DELETED_S + 120
            await driver.reach(DELETED_S + 60)
            assert (len(alerts("firing")), alerts("resolved")) == (2, {})
            relay.now_s = DELETED_S + 600
            await eventually(lambda: len(alerts("resolved")) == 2)
    assert set(alerts("resolved").values()) == {"Closed: the series has stopped reporting."}


def native_histogram(count):
    """A MetricFamily in Prometheus' protobuf format, with every observation in the zero bucket."""

    def nested(field, body):
        return bytes([field << 3 | 2, len(body)]) + body

    number = bytes([count & 127 | 128, count >> 7])
    zero_bucket = bytes([6 << 3 | 1]) + struct.pack("<d", 0.001) + bytes([7 << 3]) + number
    histogram = bytes([1 << 3]) + number + zero_bucket
    family = nested(1, b"wait_seconds") + bytes([3 << 3, 4]) + nested(4, nested(7, histogram))
    return bytes([len(family)]) + family


async def test_a_native_histogram_counts_its_observations(tmp_path):
    began_s = time.time()
    with Stub(lambda: native_histogram(int(20 * (time.time() - began_s)))) as app:
        app.content_type = (
            "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; "
            "encoding=delimited"
        )
        flag = "--enable-feature=native-histograms"
        with Prometheus(tmp_path, flag).scrape(app=app.address) as server:
            driver = Follower(server, settings={"interval": "1s"}, selector="wait_seconds")
            async with driver.following():
                await eventually(lambda: driver.forecasts)
            [stored] = server.query("wait_seconds[1h]")
    [series] = driver.engine.series.values()
    counts = {at_s: float(histogram["count"]) for at_s, histogram in stored["histograms"]}
    assert series.counter.highest == counts[series.last_reading_s]
    assert driver.forecasts[0].previous.count > 0
