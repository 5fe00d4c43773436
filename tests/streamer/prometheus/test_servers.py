"""What servers do besides answering, for a selector and for a query alike."""

import itertools
import struct
import time

import pytest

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


async def test_a_limit_reported_with_status_400_halves_the_span(prometheus):
    refused = set()

    def limit(question, status, answer):
        if "match[]" in question:
            kind, too_long = "series", float(question["end"]) - float(question["start"]) > 4 * 3600
        elif "step" in question:
            kind, too_long = "range", int(question["end"]) - int(question["start"]) > 600
        else:
            kind, too_long = "samples", len(str(answer)) > 1500
        if not too_long:
            return status, answer
        refused.add(kind)
        return 400, {"status": "error", "error": "the query time range exceeds the limit"}

    with Relay(prometheus, amend=limit) as relay:
        assert_whole(await Follower(relay, **BOTH).caught_up())
    assert refused == {"series", "range", "samples"}


async def test_an_incident_on_a_pod_that_is_then_deleted_resolves(server):
    by_pod = {"name": "jobs", "count": "sum by (pod) (increase(jobs_total[$interval])) > 0"}
    with Relay(server, DELETED_S - 600) as relay:
        driver = Follower(relay, selector="jobs_total", queries=[by_pod], history="3h")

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
