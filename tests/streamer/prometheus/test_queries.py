import pytest

from countcast.streamer.prometheus import queries
from tests.support.following import Follower
from tests.support.in_process import eventually
from tests.support.monitoring import Relay
from tests.support.past import END_S, TIMES

pytestmark = pytest.mark.xdist_group("prometheus")


def by_service(matchers=""):
    return f"sum by (service) (increase(calls_total{{{matchers}}}[$interval]))"


REQUESTS = {"name": "requests", "count": by_service()}
ERRORS = {"name": "errors", "count": by_service('code=~"5.."'), "exposure": by_service()}
API, WEB = 'requests{service="api"}', 'requests{service="web"}'
HOUR = range(END_S - 3600, END_S, 60)


def asking(server, *queries, stored=None, history="2h", **settings):
    return Follower(server, stored, settings, queries=queries, history=history)


def last_hour(driver, name):
    counts = driver.counts(name)
    return [counts.get(start_s) for start_s in HOUR]


async def test_a_sum_over_pods_gives_each_service_its_totals_and_labels(server):
    driver = await asking(server, REQUESTS, history="4h").caught_up()
    assert [driver.counts(API)[start_s] for start_s in TIMES[4:-1:4]] == [200] * 179
    assert last_hour(driver, WEB) == [40] * 60
    series = driver.engine.series[API]
    assert (series.kind, series.labels, series.live) == ("totals", {"service": "api"}, False)


async def test_no_errors_is_zero_where_there_are_requests_and_missing_where_there_are_none(server):
    driver = await asking(server, ERRORS).caught_up()
    assert last_hour(driver, 'errors{service="api"}') == [8] * 60
    assert last_hour(driver, 'errors{service="web"}') == [0] * 60
    assert 'errors{service="idle"}' not in driver.engine.series
    assert driver.engine.series['errors{service="api"}'].share
    assert driver.service.failing_queries == {"errors": False}


async def test_fractions_carry_over(server):
    driver = await asking(server, {"name": "quarter", "count": "vector(0.25)"}).caught_up()
    assert sorted(last_hour(driver, "quarter")) == [0] * 45 + [1] * 15


async def test_rules_give_a_querys_series_their_own_intervals_and_hours(server):
    rules = [
        {"match": '*"web"*', "interval": "5m", "offset": "2m"},
        {"match": '*"idle"*', "opening_hours": [f"{h:02}:00-{h:02}:30" for h in range(24)]},
    ]
    driver = await asking(server, REQUESTS, rules=rules).caught_up()
    assert last_hour(driver, API) == [200] * 60
    whole = [start_s for start_s in HOUR[:-4] if start_s % 300 == 120]
    assert [driver.counts(WEB)[start_s] for start_s in whole] == [200] * len(whole)
    open_hours = [0 if start_s % 3600 < 1800 else None for start_s in HOUR]
    assert last_hour(driver, 'requests{service="idle"}') == open_hours


async def test_a_day_on_which_the_clocks_change_is_evaluated_over_its_own_length(prometheus):
    after_s = 1_773_187_200  # 2026-03-11T00:00Z. New York's clocks went forward on the 8th.
    seconds = {"name": "seconds", "count": "count_over_time(vector(1)[$interval:1h] offset 1s)"}
    with Relay(prometheus, after_s) as relay:
        driver = asking(relay, seconds, history="4d", interval="1d", timezone="America/New_York")
        await driver.caught_up(after_s - 60)
    assert list(driver.counts("seconds").values()) == [24, 24, 23, 24]


async def test_a_load_that_is_cut_short_resumes_with_every_bucket_once(server, monkeypatch):
    monkeypatch.setattr(queries, "EVENTS_A_BATCH", 20)
    first = await asking(server, REQUESTS).cut_short(4)
    second = await asking(server, REQUESTS, stored=first.stored).caught_up()
    assert max(first.counts(API)) + 60 == min(second.counts(API))
    second.forecasts += first.forecasts
    assert last_hour(second, API) == [200] * 60


async def test_a_widened_query_loads_the_past_of_its_new_series_alone(prometheus):
    narrow = REQUESTS | {"count": by_service('service="api"')}
    with Relay(prometheus, END_S + 10) as relay:
        first = await asking(relay, narrow).caught_up(END_S)
        wider = await asking(relay, REQUESTS, stored=first.stored).caught_up(END_S)
        relay.requests.clear()
        await asking(relay, REQUESTS, stored=wider.stored).caught_up(END_S)
    assert (wider.counts(API), last_hour(wider, WEB)) == ({}, [40] * 60)
    assert sum("query_range" in path for path, _ in relay.requests) == 1


async def test_a_query_waits_for_the_longest_lateness_among_its_series_rules(prometheus):
    now_s, rules = HOUR[20], [{"match": '*"api"*', "lateness": 40}]
    with Relay(prometheus, now_s - 70) as relay:
        driver = asking(relay, REQUESTS, rules=rules)
        async with driver.following():
            await driver.reach(now_s - 120)
            relay.now_s = now_s + 39
            await driver.reach(now_s - 60)
            assert max(driver.counts(WEB)) == now_s - 120
            relay.now_s = now_s + 40
            await driver.reach(now_s)
    assert max(driver.counts(API)) == now_s - 60


async def test_a_bucket_waits_for_the_lateness_and_a_new_interval_reads_no_past_again(prometheus):
    now_s = HOUR[20] // 300 * 300
    with Relay(prometheus, now_s - 120) as relay:
        first = asking(relay, REQUESTS)
        async with first.following():
            await first.reach(now_s - 130)
            relay.now_s = now_s + 9
            await first.reach(now_s - 1)
        assert max(first.counts(API)) == now_s - 120
        assert first.engine.series[API].live
        relay.now_s = now_s + 10
        second = asking(relay, REQUESTS, stored=first.stored, interval="5m")
        async with second.following():
            await second.reach(now_s)
            relay.now_s = now_s + 310
            await second.reach(now_s + 300)
    assert second.counts(API) == {now_s: 1000}


@pytest.mark.parametrize(
    ("bad", "reason", "told"),
    [
        ({"count": "vector(-3)"}, "negative_count", "a count of -3 for 'bad' at 20"),
        ({"count": "vector(0) / 0"}, "nan", "a count of nan for 'bad'"),
        ({"count": "vector(1) / 0"}, "infinity", "as count and exposure, not as a division"),
        ({"exposure": "vector(-1)"}, "bad_exposure", "an exposure of -1"),
        ({"exposure": "absent(no{a='b'})"}, "bad_exposure", "both expressions the same labels"),
        (
            {"count": "absent(no{a='1'}) or absent(no{a='2'})", "max_series": 1},
            "too_many_series",
            "more than 1 series, so new ones such as 'bad{a=\"2\"}' are left out",
        ),
    ],
    ids=["negative", "nan", "infinite", "exposure", "labels", "too many"],
)
async def test_a_bad_value_is_told_once_and_the_other_queries_go_on(
    prometheus, caplog, bad, reason, told
):
    with Relay(prometheus, END_S + 10) as relay:
        driver = asking(relay, {"name": "bad", "count": "vector(1)"} | bad, REQUESTS)
        await driver.caught_up(END_S)
    [error] = [record.message for record in caplog.records if record.levelname == "ERROR"]
    assert error.startswith("The Prometheus query bad ")
    assert told in error
    assert driver.meter("rejected_total", reason=reason) == 120
    assert driver.service.failing_queries == {"bad": True, "requests": False}
    assert "bad" not in driver.engine.series
    assert last_hour(driver, API) == [200] * 60


async def test_a_query_that_cannot_be_parsed_is_named_and_the_others_go_on(server, caplog):
    driver = asking(server, {"name": "typo", "count": "sum(incraese(x[$interval]))"}, REQUESTS)
    async with driver.following():
        await eventually(lambda: "for the query typo failed" in caplog.text)
        await driver.reach(END_S, "requests")
    assert "incraese" in caplog.text
    assert driver.service.failing_queries["typo"]
    assert last_hour(driver, API) == [200] * 60


async def test_a_bucket_that_cannot_be_evaluated_is_missing_and_holds_up_no_other(
    prometheus, caplog
):
    twice = f"absent(no{{a='1'}}) or (absent(no{{a='2'}}) and on () vector(time()) == {HOUR[31]})"
    driver = asking(prometheus, {"name": "clash", "count": f"vector(7) * on () ({twice})"})
    await driver.caught_up()
    assert last_hour(driver, "clash") == [7] * 30 + [None] + [7] * 29
    assert "found duplicate series" in caplog.text


async def test_a_query_with_no_series_says_so(server, caplog):
    driver = asking(server, {"name": "none", "count": "sum(increase(absent_total[$interval]))"})
    async with driver.following():
        await eventually(lambda: "The Prometheus query none gives no series yet" in caplog.text)
    assert not driver.engine.series
