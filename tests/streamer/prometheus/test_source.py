import itertools
import logging
import time

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.monitoring.names import name_of, stem_of
from countcast.streamer.prometheus import client
from countcast.streamer.prometheus.source import follow
from tests.support.following import Follower
from tests.support.in_process import eventually, running
from tests.support.monitoring import Prometheus, Stub
from tests.support.past import END_S, PAST, STEADY, every_minute
from tests.support.workers import serving

pytestmark = pytest.mark.xdist_group("prometheus")


def source(server, selector, stored=None, **settings):
    return Follower(server, stored, selector=selector, **settings)


async def test_the_past_gives_exact_counts_across_resets_and_none_across_gaps(server):
    driver = await source(server, "hits_total").caught_up()
    assert driver.counts(STEADY) == every_minute(20)
    assert driver.counts('hits_total{code="reset"}') == every_minute(20)
    assert driver.counts('hits_total{code="nan"}') == every_minute(60)
    # VictoriaMetrics does not store a NaN.
    assert driver.meter("rejected_total", reason="nan") == isinstance(server, Prometheus)
    assert driver.counts('hits_total{code="gap"}') == {
        at: count for at, count in every_minute(60).items() if not 600 < END_S - at <= 1800
    }
    assert driver.engine.series[STEADY].labels == {"code": "200", "path": '/a"b'}


async def test_an_outage_in_the_past_raises_no_alert(server):
    driver = await source(server, "outage_total").caught_up()
    assert driver.counts("outage_total")[END_S - 60] == 0
    assert driver.alerts == []


async def test_overlapping_selectors_count_once_and_pass_over_series_long_gone(server):
    driver = await source(server, [STEADY, '{__name__=~".+"} # all']).caught_up()
    assert set(driver.engine.series) & set(PAST) == set(PAST) - {"long_gone_total"}
    assert sum(forecast.series == STEADY for forecast in driver.forecasts) == 180


async def test_a_load_that_is_cut_short_resumes_as_if_unbroken(server):
    selector = ["hits_total", "outage_total"]
    first = await source(server, selector).cut_short(3)
    second = await source(server, selector, first.stored).caught_up()
    unbroken = await source(server, selector).caught_up()
    assert first.forecasts
    assert second.forecasts
    for name in unbroken.engine.series:
        resumed = [f for f in first.forecasts + second.forecasts if f.series == name]
        assert resumed == [f for f in unbroken.forecasts if f.series == name]
    assert second.alerts == []


async def test_a_restart_goes_back_only_for_series_that_are_new_to_it(server):
    first = await source(server, STEADY).caught_up()
    same = await source(server, STEADY, first.stored).caught_up()
    assert same.forecasts == []
    assert same.meter("outgoing_requests_total", target="prometheus", outcome="succeeded") < 8
    wider = await source(server, "hits_total", first.stored).caught_up()
    assert wider.counts(STEADY) == {}
    assert wider.counts('hits_total{code="reset"}') == every_minute(20)


async def test_an_answer_past_the_size_limit_is_asked_for_in_parts(server, monkeypatch):
    monkeypatch.setattr(client, "MAX_ANSWER_BYTES", 2000)
    driver = await source(server, STEADY, history="4h").caught_up()
    assert driver.counts(STEADY) == every_minute(20)


async def test_a_selector_that_prometheus_refuses_stops_the_daemon_with_the_cure(prometheus):
    driver = source(prometheus, 'hits_total{code=~"("}')
    with pytest.raises(UserError, match=r"parsing regexp.*write a plain selector"):
        await follow(driver.service, driver.submit)


async def test_the_api_calls_a_followed_counter_a_counter(prometheus):
    driver = await source(prometheus, "outage_total", history="1h").caught_up()
    async with serving(stored=driver.stored, kind="arrivals") as worker:
        assert (await worker.get("/v1/series/outage_total"))["kind"] == "counter"


async def test_names_outside_the_old_character_set_are_quoted(victoria):
    driver = await source(victoria, "http.hits_total", history="1h").caught_up()
    assert list(driver.engine.series) == ['{"http.hits_total","service.name"="a"}']


@pytest.mark.parametrize(
    ("metric", "name"),
    [
        ({"__name__": "a:b", "région": "x", "z": "y"}, 'a:b{"région"="x",z="y"}'),
        ({"__name__": 'a"{b\n'}, r'{"a\"{b\n"}'),
        ({"__name__": "2xx", "a": "b"}, '{"2xx",a="b"}'),
    ],
)
def test_a_name_is_written_as_promql_writes_it(metric, name):
    assert name_of(metric) == name
    assert stem_of(name) == metric["__name__"]


@pytest.mark.parametrize(("status", "cause"), [(200, "check the URL"), (401, "credentials")])
async def test_a_wrong_server_is_explained_and_no_secret_is_logged(caplog, status, cause):
    caplog.set_level(logging.DEBUG)
    with Stub(lambda: "<html>hunter2") as wrong:
        wrong.status = status
        url = f"{wrong.url}/prom/?key=hunter2"
        driver = source(wrong, "up", url=url, headers={"X-Key": "hunter2"})
        async with running(follow(driver.service, driver.submit)):
            await eventually(lambda: cause in caplog.text)
    path, headers = wrong.requests[0]
    assert path.startswith("/prom/api/v1/query?key=hunter2&")
    assert headers["X-Key"] == "hunter2"
    assert "hunter2" not in caplog.text


async def test_following_takes_every_sample_once_through_restarts_of_both_sides(tmp_path):
    names, scrapes, taken = ["a_total"], itertools.count(), []

    def start(stored=None):
        driver = source(server, '{job="app",__name__=~".+_total"}', stored, history="1h")

        async def submit(events):
            taken.extend(events)
            return await driver.submit(events)

        return driver, running(follow(driver.service, submit))

    def seen(name, after_s=0):
        return [e for e in taken if e.series.startswith(name) and e.time_s > after_s]

    with (
        Stub(lambda: "".join(f"{name} {next(scrapes)}\n" for name in names)) as app,
        Prometheus(tmp_path).scrape(app=app.address) as server,
    ):
        first, following = start()
        async with following:
            await eventually(lambda: seen("a_total"))
            names.append("b_total")
            await eventually(lambda: seen("b_total"))
            server.process.terminate()
            server.process.wait()
            failed = {"target": "prometheus", "outcome": "failed"}
            await eventually(lambda: first.meter("outgoing_requests_total", **failed))
            back_s = time.time()
            server.start()
            await eventually(lambda: seen("b_total", back_s))
        down_at = len(app.requests)
        await eventually(lambda: len(app.requests) > down_at + 1)
        back_s = time.time()
        async with start(first.stored)[1]:
            await eventually(lambda: seen("b_total", back_s))
        for name in names:
            [stored] = server.query(f"{name}[1h]")
            readings = [(event.time_s, event.count) for event in seen(name)]
            assert readings == [(at, float(n)) for at, n in stored["values"]][: len(readings)]
    assert not any(event.history for event in taken)


def test_names_past_the_limit_are_cut_and_stay_distinct():
    names = {name_of({"__name__": "x_total", "path": "/" * 600 + end}) for end in "ab"}
    assert [len(name) for name in names] == [512, 512]
