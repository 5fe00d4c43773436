"""Each release is killed in the middle of incidents, and this one finishes its run."""

import os
from collections import defaultdict
from datetime import date, timedelta

import holidays
import numpy as np
import pytest

from tests.support.daemon import Daemon, until
from tests.support.kafka import START_S, Site, event
from tests.support.monitoring import Stub
from tools import released

pytestmark = pytest.mark.skipif(
    not os.environ.get("UPGRADE"), reason="it compiles each release; run `make upgrade`"
)


@pytest.fixture(params=released.COMMITS, ids="format-{}".format)
def number(request):
    """Of the format that the old release stores."""
    if not released.is_in_history(commit := released.COMMITS[request.param]):
        pytest.skip(f"git has no commit {commit} here")
    return request.param


def release(number):
    return released.environment(released.COMMITS[number])


KILLED, PASSED, END = 160, 166, 220
"""The minutes in which the release is killed, the incidents pass, and the run ends."""
INCIDENTS = {"early-spike": (120, 10), "late-spike": (156, 10), "drop": (152, 0), "calm": (END, 1)}
"""When each begins, and its factor. Some are in a snapshot by the kill, and some in the journal."""
TROUBLED = sorted(INCIDENTS.keys() - {"calm"})


def counts_of(name):
    began, factor = INCIDENTS[name]
    rate = np.full(END, 50.0)
    rate[began:PASSED] *= factor
    return np.random.default_rng(began).poisson(rate).tolist()


COUNTS = {name: counts_of(name) for name in INCIDENTS}
BUCKETS = {
    name: [(START_S + 60 * minute, count) for minute, count in enumerate(counts)]
    for name, counts in COUNTS.items()
}


def totals(first, last):
    return [event(name, *BUCKETS[name][minute]) for minute in range(first, last) for name in COUNTS]


def by_series(alerts):
    told = defaultdict(list)
    for alert in alerts:
        told[alert["series"]].append((alert["state"], alert["id"]))
    return told


def assert_each_resolves_under_its_own_id(number, fired, alerts):
    assert sorted(alert["series"] for alert in fired) == TROUBLED
    # The fields of its records show which release ran.
    assert {("plain" in alert, "severity" in alert) for alert in fired} == {(number > 1, False)}
    assert by_series(alerts) == {
        alert["series"]: [("firing", alert["id"]), ("resolved", alert["id"])] for alert in fired
    }


def test_an_embedded_run_is_finished_after_kill_9(tmp_path, number):
    with Stub() as hook:

        def delivered():
            """A notification may be repeated after a crash."""
            return list({(alert["id"], alert["state"]): alert for alert in hook.alerts}.values())

        config = f'kind = "totals"\nrefit.enabled = false\nnotify.webhook = "{hook.url}"\n'
        config += "notify.group_wait = 0.1\n"
        with Daemon(tmp_path, config=config, env=release(number)) as old:
            for minute in range(0, KILLED, 4):
                old.post(totals(minute, minute + 4))
            until(lambda: len(delivered()) >= len(TROUBLED))
            fired = delivered()
        with Daemon(tmp_path, config=config) as new:
            assert {each["reason"] for each in new.post(totals(0, KILLED))["rejected"]} == {"late"}
            assert new.post(totals(KILLED, END))["rejected"] == []
            until(lambda: len(delivered()) >= 2 * len(TROUBLED))
            assert new.metric("countcast_forecasts_total") == len(COUNTS) * (END - KILLED)
            for name, buckets in BUCKETS.items():
                assert new.get(f"/v1/series/{name}")["buckets_seen"] == END
                past = new.get(f"/v1/series/{name}/history")
                assert list(zip(past["start_s"], past["count"], strict=True)) == buckets
            assert "Traceback" not in new.log
        assert_each_resolves_under_its_own_id(number, fired, delivered())


def test_a_kafka_run_is_finished_after_kill_9(tmp_path, number):
    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 2}, 2)
    with site.worker(env=release(number)):
        for minute in range(0, KILLED, 40):
            site.send(totals(minute, minute + 40))
            site.values("forecasts", len(COUNTS) * (minute + 40))
        fired = site.values("alerts", len(TROUBLED))
        site.send(totals(KILLED, KILLED + 3))  # The kill comes before, in or after their commit.
    site.send(totals(KILLED + 3, END))
    with site.worker() as new:
        assert site.counts(len(COUNTS) * END) == BUCKETS
        assert_each_resolves_under_its_own_id(
            number, fired, site.values("alerts", 2 * len(TROUBLED))
        )
        assert "Traceback" not in new.log
    assert site.read("rejected") == []


RULES = """
[[rules]]
match = "shop"
interval = "1d"
holidays = "AE"

[[rules]]
match = "calls"
interval = "30m"
timezone = "Europe/Berlin"
opening_hours = "mon-fri 08:00-18:00"
staffing.handling_time = "3m"

[[rules]]
match = "sales"
interval = "1h"

[[rules]]
match = "requests"
kind = "counter"
interval = "1h"
"""
MONDAY_S, HOURS = 1_761_523_200, 5 * 168  # From 27 October 2025.
LAST_DAY = date(2025, 11, 30)
EMIRATES = holidays.country_holidays("AE", language="en_US")
CHECKED_DAYS = {
    1: [date(2026, 2, 10)],  # It had one effect for all holidays.
    2: [date(2026, 2, 10), date(2026, 1, 1), date(2026, 3, 20), date(2026, 3, 21)],
}
KEPT = "labels", "kind", "timestamp", "previous", "buckets_seen"


def shop_rate(day):
    """Eid al-Fitr empties the shop, and the other holidays fill it."""
    return 200 if "Fitr" in EMIRATES.get(day, "") else 1500 if day in EMIRATES else 1000


def long_past():
    """Series with holidays, with opening hours and staffing, with a covariate, and a counter."""
    draw, events = np.random.default_rng(0).poisson, []
    for back in reversed(range(4 * 365)):
        day = LAST_DAY - timedelta(back)
        events.append(event("shop", f"{day}T00:00:00Z", int(draw(shop_rate(day)))))
    for hour in range(HOURS):
        at, wave = MONDAY_S + 3600 * hour, 1 + 0.5 * np.sin(hour * np.pi / 12)
        promo = hour % 5 == 0
        sold = int(draw(400 * wave * (1 + promo)))
        events.append(event("sales", at, sold, covariates={"promo": int(promo)}))
        events.append(event("requests", at + 1, 500 * hour, labels={"job": "web"}))
        if hour % 168 < 120 and 7 <= hour % 24 < 17:
            events += [event("calls", at + half, int(draw(200 * wave))) for half in (0, 1800)]
    return events


def shown(daemon):
    """What must come back exactly, and what closely."""
    kept, learned = {}, {}
    for name in ("shop", "calls", "sales", "requests"):
        series, past = (daemon.get(f"/v1/series/{name}{view}") for view in ("", "/history"))
        kept[name] = {field: series[field] for field in KEPT}
        kept[name]["past"] = [past[column][-100:] for column in ("start_s", "count", "mean")]
        kept[name]["incidents"] = [(each["id"], each["state"]) for each in series["incidents"]]
        ahead = daemon.get(f"/v1/series/{name}/forecast?horizon=24")["forecasts"]
        learned[name] = [row["mean"] for row in ahead if name != "shop"]
        learned[name] += series["effects"].values()
    return kept, learned


def assert_opens_whole(number, start, send):
    """`start(**options)` gives a daemon, and `send(daemon, events)` returns once they are in."""
    with start(env=release(number)) as old:
        send(old, long_past())
        until(lambda: old.metric("countcast_series") == 4)
        until(lambda: old.get("/v1/series/sales")["buckets_seen"] == HOURS)
        assert "pool" not in old.get("/v1/series/sales")  # It is the release that runs.
        if number > 1:
            span = {"match": "calls", "start": "2025-11-04T09:00", "end": "2025-11-04T11:00"}
            exclusions = [old.tell("POST", "/v1/exclusions", span)]
        kept, learned = shown(old)
    for _ in range(2):  # As the release left it, and then as this one did.
        with start() as new:
            until(lambda: new.metric("countcast_series") == 4)
            now = shown(new)
            assert now[0] == kept
            for name, values in learned.items():
                assert now[1][name] == pytest.approx(values, rel=0.15), name
            if number > 1:
                assert new.get("/v1/exclusions")["exclusions"] == exclusions
            ahead = new.get("/v1/series/shop/forecast?horizon=365")["forecasts"]
            means = {date.fromisoformat(row["timestamp"][:10]): row["mean"] for row in ahead}
            for day in CHECKED_DAYS[number]:
                assert means[day] == pytest.approx(shop_rate(day), rel=0.3), day
            assert not any(word in new.log for word in ("Traceback", "Restarted"))
            assert new.stop() == 0


def test_an_embedded_state_of_weeks_and_years_opens_whole(tmp_path, number):
    def send(daemon, events):
        assert daemon.post([each | {"history": True} for each in events])["rejected"] == []

    config = 'kind = "totals"\nrefit.enabled = false\n' + RULES
    assert_opens_whole(number, lambda **more: Daemon(tmp_path, config=config, **more), send)


def test_a_kafka_state_of_weeks_and_years_opens_whole(tmp_path, number):
    def send(_, events):
        site.send([each | {"history": True} for each in events])
        until(lambda: sum(site.committed().values()) >= len(events))

    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 2}, 2)
    site.rules = RULES
    assert_opens_whole(number, site.worker, send)
