"""The operator's routes and SIGHUP, on the embedded daemon."""

import json
import signal
import time
from urllib.parse import quote

import pytest

from countcast.streamer.common.limits import MAX_EXCLUSIONS
from countcast.streamer.engine.commands.commands import Exclude
from countcast.streamer.web.command_bodies import read_exclusion
from tests.support.controls import CALM, SPIKE, span, totals
from tests.support.daemon import Daemon, until
from tests.support.monitoring import Stub
from tests.support.workers import AWKWARD_NAMES, serving

N = len(CALM)
SETTINGS = 'kind = "totals"\nrefit.enabled = false\ntoken = "sesame"\n'
TOKEN = {"Authorization": "Bearer sesame"}
GOOD = span("nothing", 0, 1)
CHANGES = [
    ("POST", "/v1/exclusions", GOOD),
    ("DELETE", "/v1/exclusions/0123456789abcdef", None),
    ("POST", "/v1/series/kept/verdict", {"id": "0" * 16, "real": True}),
    ("DELETE", "/v1/series/kept", None),
]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("controls"), config=SETTINGS) as daemon:
        daemon.headers = TOKEN
        daemon.post(totals("kept", [5]))
        yield daemon


def test_what_was_acknowledged_lasts_through_a_kill(daemon):
    daemon.post(totals("judged", CALM + SPIKE) + totals("gone", CALM + SPIKE))
    verdict = {"id": daemon.get("/v1/series/judged")["incident"]["id"], "real": False}
    daemon.tell("POST", "/v1/series/judged/verdict", verdict)
    added = daemon.tell("POST", "/v1/exclusions", span("shop/*", N, N + 4, "a sale"))
    assert daemon.tell("POST", "/v1/exclusions", span("shop/*", N, N + 4, "a sale")) == added
    daemon.tell("DELETE", "/v1/series/gone")
    assert daemon.metric('countcast_alerts_total{state="resolved"}') == 1
    daemon.kill()
    daemon.start()

    daemon.tell("GET", "/v1/series/gone", status=404)
    judged = daemon.get("/v1/series/judged")
    assert judged["incident"]["verdict"] == judged["incidents"][0]["verdict"] == {"real": False}
    assert daemon.get("/v1/exclusions") == {"exclusions": [added], "warnings": []}
    assert (added["start"], added["end"]) == ("2026-03-02T05:20:00Z", "2026-03-02T05:24:00Z")
    daemon.post(totals("shop/eu", CALM + SPIKE))
    shop = daemon.get("/v1/series/shop/eu")
    assert (shop["incidents"], shop["exclusions"][0]["reason"]) == ([], "a sale")
    daemon.tell("DELETE", f"/v1/exclusions/{added['id']}")
    assert daemon.get("/v1/exclusions")["exclusions"] == []


def test_any_name_can_be_deleted_and_no_other_goes_with_it(daemon):
    daemon.post([event for name in [*AWKWARD_NAMES, "queue"] for event in totals(name, [5])])
    before = daemon.get("/v1/series")["total"]
    for name in AWKWARD_NAMES:
        assert daemon.tell("DELETE", f"/v1/series/{quote(name, safe='')}")["series"] == name
    daemon.tell("DELETE", "/v1/series/queue/history", status=404)
    assert daemon.get("/v1/series")["total"] == before - len(AWKWARD_NAMES)


def test_history_for_a_live_series_is_refused_with_a_cure_that_works(daemon):
    daemon.post({"series": "tried", "count": 1})
    history = totals("tried", CALM, history=True)
    assert "`countcast send --history --replace`" in daemon.post(history)["error"]
    daemon.tell("DELETE", "/v1/series/tried")
    assert daemon.post(history) == {"accepted": N, "rejected": []}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not a JSON object"),
        (b"[]", "not a JSON object"),
        (b'{"match": "\xff"}', "not a JSON object"),
        (b'{"match": ' + b"[" * 50_000, "not a JSON object"),
        ({"start": 1, "end": 2}, "match is missing"),
        (GOOD | {"match": ""}, "match is empty"),
        (GOOD | {"match": 7}, "match is 7; it must be text"),
        (GOOD | {"match": "shop[12"}, "never closed"),
        (GOOD | {"match": "shop[!]"}, "never closed"),
        (GOOD | {"match": "[z-a]"}, "'z-a', which runs backwards"),
        (GOOD | {"match": "x" * 2000}, "the limit is 1,536"),
        (GOOD | {"reason": "x" * 501}, "the limit is 500"),
        (GOOD | {"start": "Tuesday"}, "start is 'Tuesday'"),
        (GOOD | {"end": None}, "end is missing"),
        (GOOD | {"end": True}, "end is true"),
        (GOOD | {"end": 1e300}, "outside the years"),
        (GOOD | {"end": GOOD["start"]}, "end is not after start"),
        (GOOD | {"end": "2026-03-03T00:00:00"}, "only one of start and end has an offset"),
        (GOOD | {"until": 3}, "'until' is not a field"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_exclusion_is_refused_with_its_cause(daemon, body, cause):
    assert cause in daemon.tell("POST", "/v1/exclusions", body, 400)["error"]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("DELETE", "/v1/exclusions/nope", None, 404, "no exclusion with that id"),
        ("DELETE", "/v1/exclusions", None, 400, "the id is missing"),
        ("GET", "/v1/exclusions?match=a", None, 400, "'match' is not a parameter"),
        ("POST", "/v1/exclusions", {"reason": "x" * 70_000}, 413, "64 KiB"),
        ("DELETE", "/v1/series/nope", None, 404, "no series named 'nope'"),
        ("POST", "/v1/series/kept", {}, 404, "NAME/verdict"),
        ("POST", "/v1/series/nope/verdict", {"id": "0" * 16, "real": True}, 404, "no series"),
        ("POST", "/v1/series/kept/verdict", {"id": "0" * 16, "real": True}, 404, "no recent inc"),
        ("POST", "/v1/series/kept/verdict", {"id": 5, "real": True}, 400, "id is 5"),
        ("POST", "/v1/series/kept/verdict", {"id": "0" * 16, "real": "no"}, 400, "true or false"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(daemon, method, path, body, status, cause):
    assert cause in daemon.tell(method, path, body, status)["error"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://elsewhere.invalid"}, 403),
    ],
)
def test_a_stranger_changes_nothing(daemon, headers, status):
    for method, path, body in CHANGES:
        daemon.tell(method, path, body, status, headers)
    assert daemon.get("/v1/series/kept")["buckets_seen"] == 1
    assert "nothing" not in daemon.text("/v1/exclusions")


def test_our_own_page_may_act_where_the_browser_gives_only_its_origin(daemon):
    added = daemon.tell("POST", "/v1/exclusions", span("[[]x]", 0, 1), 200, {"Origin": daemon.url})
    proxied = {"Origin": "http://ops.invalid", "X-Forwarded-Host": "ops.invalid"}
    assert daemon.tell("DELETE", f"/v1/exclusions?id={added['id']}", None, 200, proxied)["deleted"]


def test_history_that_ended_long_ago_is_stale_and_a_first_event_is_warming_up(daemon):
    daemon.post(totals("state/old", CALM, history=True))
    now_s = time.time()
    fresh = [
        {"series": "state/fresh", "timestamp": now_s - 60 * ago, "count": 9, "history": True}
        for ago in range(30, -1, -1)
    ]
    daemon.post([*fresh, {"series": "state/new", "count": 1}])
    wanted = {"state/old": (True, False), "state/fresh": (False, False), "state/new": (False, True)}
    for entry in daemon.get("/v1/series?search=state/")["series"]:
        name, flags = entry["series"], ("stale", "warming_up")
        detail = daemon.get(f"/v1/series/{name}")
        metrics = tuple(daemon.metric(f'countcast_{flag}{{series="{name}"}}') for flag in flags)
        assert tuple(map(entry.get, flags)) == tuple(map(detail.get, flags)) == metrics
        assert metrics == wanted.pop(name)
    assert wanted == {}


async def test_an_exclusion_that_reached_only_some_partitions_is_listed_with_a_warning():
    exclusion = read_exclusion(json.dumps(GOOD).encode())
    async with serving() as one, serving() as two:
        one.service.peers, one.service.partitions = [two.url], 2
        two.service.engines = {1: two.engine}
        two.engine.obey(Exclude(exclusion))
        listed = await one.get("/v1/exclusions")
        assert [each["id"] for each in listed["exclusions"]] == [exclusion.id]
        assert f"{exclusion.id} has reached only some partitions" in listed["warnings"][0]
        two.service.not_ready = "restoring partitions 1"
        assert "restoring partitions 1" in (await one.get("/v1/exclusions"))["warnings"][0]
        async with one.client.delete("/v1/series/elsewhere") as reply:
            assert reply.status == 503


def test_sighup_applies_what_it_can_names_the_rest_and_ignores_a_bad_file(tmp_path):
    with (
        Stub() as hook,
        Daemon(tmp_path, config='kind = "totals"\nrefit.enabled = false') as daemon,
    ):
        daemon.post(totals("a", CALM))
        more = f'staffing.handling_time = 180\nmapping.name = "x"\nnotify.webhook = "{hook.url}"\n'
        logged = daemon.reload(SETTINGS + more + "notify.group_wait = 0")
        assert "need a restart, and stay as they were: mapping.name\n" in logged
        assert "token, notify.webhook" in logged
        assert "sesame" not in logged
        assert daemon.request("/v1/series")[0] == 401
        daemon.headers = TOKEN
        until(lambda: daemon.get("/v1/series/a")["staffing"])

        logged = daemon.reload('interval = "5m"\nmaintenance = "now and then"')
        assert "toml:2: " in logged
        assert "not a weekly window" in logged
        assert daemon.metric('countcast_reloads_total{outcome="refused"}') == 1
        assert "the old ones stay" in daemon.reload("offset = 1e18")
        daemon.post(totals("a", SPIKE, N))
        assert daemon.get("/v1/series/a")["buckets_seen"] > N
        assert until(lambda: hook.alerts)[0]["series"] == "a"
        assert daemon.stop() == 0


def test_sighup_during_the_start_kills_nothing_and_the_limit_on_exclusions_is_named(tmp_path):
    with Daemon(tmp_path, config="refit.enabled = false", wait=False) as daemon:
        until(lambda: "Listening" in daemon.log)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_ready()
        until(lambda: "Changed: nothing" in daemon.log)
        for end in range(MAX_EXCLUSIONS):
            daemon.tell("POST", "/v1/exclusions", span("*", 0, end + 1))
        assert "limit is 1,000" in daemon.tell("POST", "/v1/exclusions", GOOD, 409)["error"]
