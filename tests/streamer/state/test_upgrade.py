"""The first release is killed in the middle of incidents, and this one finishes its run."""

from collections import defaultdict

import numpy as np
import pytest

from tests.support.daemon import Daemon, until
from tests.support.kafka import START_S, Site, event
from tests.support.monitoring import Stub
from tools import released

pytestmark = [
    pytest.mark.xdist_group("kafka"),  # One process compiles the release's kernels, for both.
    pytest.mark.skipif(
        not released.is_in_history(), reason=f"git has no commit {released.COMMIT} here"
    ),
]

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


def assert_each_resolves_under_its_own_id(fired, alerts):
    assert sorted(alert["series"] for alert in fired) == TROUBLED
    assert {alert.get("plain") for alert in fired} == {None}  # The release had no such field.
    assert by_series(alerts) == {
        alert["series"]: [("firing", alert["id"]), ("resolved", alert["id"])] for alert in fired
    }


def test_an_embedded_run_of_the_first_release_is_finished_after_kill_9(tmp_path):
    with Stub() as hook:

        def delivered():
            """A notification may be repeated after a crash."""
            return list({(alert["id"], alert["state"]): alert for alert in hook.alerts}.values())

        config = f'kind = "totals"\nrefit.enabled = false\nnotify.webhook = "{hook.url}"\n'
        config += "notify.group_wait = 0.1\n"
        with Daemon(tmp_path, config=config, env=released.environment()) as old:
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
        assert_each_resolves_under_its_own_id(fired, delivered())


def test_a_kafka_run_of_the_first_release_is_finished_after_kill_9(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 2}, 2)
    with site.worker(env=released.environment()):
        for minute in range(0, KILLED, 40):
            site.send(totals(minute, minute + 40))
            site.values("forecasts", len(COUNTS) * (minute + 40))
        fired = site.values("alerts", len(TROUBLED))
        site.send(totals(KILLED, KILLED + 3))  # The kill comes before, in or after their commit.
    site.send(totals(KILLED + 3, END))
    with site.worker() as new:
        assert site.counts(len(COUNTS) * END) == BUCKETS
        assert_each_resolves_under_its_own_id(fired, site.values("alerts", 2 * len(TROUBLED)))
        assert "Traceback" not in new.log
    assert site.read("rejected") == []
