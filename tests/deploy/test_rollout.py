"""Two deploys, played through the real Prometheus, the daemon and the real Alertmanager.

The daemon has the example settings. Prometheus holds the whole story from the start, and the test
sets the time that it tells the daemon, so that minutes pass at once.
"""

import re
import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.daemon import Daemon, until
from tests.support.monitoring import DEPLOY, Alertmanager, Prometheus, Relay, Stub, run
from tests.support.needs import ROOT, program
from tests.support.series import DAY_S, HOUR_S

pytestmark = pytest.mark.xdist_group("rollout")

SCRAPE_S = 15
A_SECOND = 30
"""The requests that each of a service's three pods serves."""


def pods(service, start_s, deploy_s, end_s, failing, rng):
    """Three pods that fail 1% of requests, replaced in turn by three that fail this share."""
    past = {}
    for place in range(3):
        swap_s = deploy_s + 20 * place
        lives = {"old": (start_s, swap_s, 0.01), "new": (swap_s, end_s, failing)}
        for age, (born_s, gone_s, share) in lives.items():
            times = np.arange(born_s + rng.integers(1, SCRAPE_S), gone_s, SCRAPE_S)
            served = rng.poisson(A_SECOND * np.diff(times, prepend=born_s))
            failed = rng.binomial(served, share)
            for code, counts in (("200", served - failed), ("500", failed)):
                labels = f'code="{code}",job="{service}",pod="{age}-{place}",service="{service}"'
                readings = zip(times.tolist(), counts.cumsum().tolist(), strict=True)
                past[f"http_requests_total{{{labels}}}"] = list(readings)
    return past


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """The pages after the good deploy of `search`, then after the bad one of `checkout`.

    `checkout` is hours old. `search` has seen every weekday, so its range of normal is the same
    whether or not the story crosses midnight.
    """
    folder, end_s = tmp_path_factory.mktemp("rollout"), int(time.time())
    now_s, rng = end_s // 60 * 60, np.random.default_rng(0)
    good_s, bad_s = now_s - 1800 + 10, now_s - 600 + 10
    past = pods("search", now_s - 8 * DAY_S, good_s, end_s, 0.01, rng)
    past |= pods("checkout", good_s - 5 * HOUR_S, bad_s, end_s, 0.39, rng)
    prometheus = Prometheus(folder, past=past)
    with (
        Stub() as pager,
        Alertmanager(folder, pager) as manager,
        Relay(prometheus, good_s - 600) as relay,
    ):
        config = (DEPLOY / "settings/service-metrics.toml").read_text()
        config = config.replace("http://127.0.0.1:9090", relay.url)
        config = config.replace("http://127.0.0.1:9093", manager.url)
        daemon = Daemon(folder, config=config, env={"COUNTCAST_PROMETHEUS__POLL_EVERY": "0.1"})

        def play_to(time_s):
            relay.now_s = time_s
            position = 'countcast_source_position_timestamp_seconds{source="prometheus:%s"}'
            for query in ("requests", "errors"):
                until(lambda q=query: (daemon.metric(position % q) or 0) >= time_s - 10)
            return daemon.metric('countcast_alerts_total{state="firing"}')

        with prometheus.scrape(honor_labels=True, countcast=f"127.0.0.1:{daemon.port}"), daemon:
            play_to(good_s - 600)
            after_good = play_to(bad_s), list(pager.pages)
            play_to(bad_s + 180)
            in_three_buckets = daemon.get("/v1/series?status=firing")["series"]
            fired = play_to(end_s)
            yield SimpleNamespace(**locals())


def test_a_good_deploy_gives_no_page(story):
    assert story.after_good == (0, [])
    assert story.daemon.get("/v1/series")["total"] == 4


def test_a_bad_deploy_gives_one_page_about_the_error_ratio_within_three_buckets(story):
    assert [each["series"] for each in story.in_three_buckets] == ['errors{service="checkout"}']
    assert story.fired == 1
    [page] = until(lambda: story.pager.pages)
    [alert] = page["alerts"]
    assert alert["status"] == "firing"
    assert (alert["labels"]["service"], alert["labels"]["direction"]) == ("checkout", "up")
    since_s = datetime.fromisoformat(alert["annotations"]["since"]).timestamp()
    assert story.bad_s - 60 < since_s <= story.bad_s + 120


def test_the_range_of_normal_joins_the_users_own_graphs_as_the_docs_write_it(story):
    def for_search(expression):
        found = until(lambda: story.prometheus.query(expression))
        return {
            each["metric"].get("bound"): float(each["value"][1])
            for each in found
            if each["metric"]["service"] == "search"
        }

    docs = (ROOT / "docs/monitoring.md").read_text()
    rate, ratio, joined = re.findall(r"```promql\n(.*?)```", docs, re.S)
    # Counting noise alone puts a minute's 54 errors a third either way.
    for expression, usual, most in ((rate, 3 * A_SECOND, 1.25), (ratio, 0.01, 2)):
        normal = until(lambda e=expression: for_search(e))
        assert usual / most < normal["lower"] < usual < normal["upper"] < most * usual
        assert normal["lower"] < normal["mean"] < normal["upper"]
    # Asked over a longer range, since the simulated pods' samples end when the test begins.
    assert until(lambda: for_search(joined.replace("5m", "20m")))[None] == pytest.approx(1, abs=0.2)


def test_the_metrics_of_queries_are_clean(story):
    metrics = story.daemon.text("/metrics")
    assert 'countcast_query_failing{query="errors"} 0' in metrics
    assert run(program("promtool"), "check", "metrics", input=metrics) == ""
