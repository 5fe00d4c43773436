"""The daemon between the real Prometheus and the real Alertmanager, with an outage injected."""

import json
import re
import time
from types import SimpleNamespace

import pytest

from tests.support.daemon import Daemon, until
from tests.support.monitoring import DEPLOY, Alertmanager, Prometheus, Stub, run
from tests.support.needs import program

CONFIG = """
interval = "1s"
staffing = {{ handling_time = "1s" }}
refit = {{ enabled = false }}
prometheus = {{ url = "{prometheus}", selector = "orders_total", history = "1h" }}
notify = {{ alertmanager = "{alertmanager}" }}
"""
ONLY_ON_KAFKA = {"Kafka backlog"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """A shop whose orders were steady in the past, and have stopped by the time it is scraped."""
    folder, now_s = tmp_path_factory.mktemp("stack"), int(time.time())
    with Stub(lambda: 'orders_total{shop="north"} 1e6\n') as shop, Alertmanager(folder) as manager:
        name = f'orders_total{{instance="{shop.address}",job="shop",shop="north"}}'
        past = {name: [(now_s - ago_s, 10**6 - 200 * ago_s) for ago_s in range(600, 0, -1)]}
        prometheus = Prometheus(folder, past=past)
        config = CONFIG.format(prometheus=prometheus.url, alertmanager=manager.url)
        with Daemon(folder, config=config) as daemon:
            own = daemon.url.removeprefix("http://")
            with prometheus.scrape(shop=shop.address, countcast=own):
                yield SimpleNamespace(
                    name=name, daemon=daemon, prometheus=prometheus, manager=manager
                )


def test_an_outage_seen_by_prometheus_reaches_alertmanager(stack):
    [alert] = until(stack.manager.firing)
    assert alert["labels"]["series"] == stack.name
    assert (alert["labels"]["direction"], alert["labels"]["shop"]) == ("down", "north")


def test_prometheus_stores_the_forecast_with_the_series_labels(stack):
    [found] = until(lambda: stack.prometheus.query("countcast_forecast_mean"))
    labels = found["metric"]
    assert (labels["series"], labels["shop"]) == (stack.name, "north")
    assert (labels["job"], labels["exported_job"]) == ("countcast", "shop")


def test_the_daemons_metrics_are_clean(stack):
    until(lambda: "countcast_forecast_mean{" in stack.daemon.text("/metrics"))
    assert run(program("promtool"), "check", "metrics", input=stack.daemon.text("/metrics")) == ""


def as_grafana_fills(expression, name):
    """Its `doublequote` format escapes quotes, and leaves backslashes as they are."""
    quoted = '"' + name.replace('"', '\\"') + '"'
    return expression.replace("${series:doublequote}", quoted).replace("${series:raw}", name)


def test_every_dashboard_query_gives_data(stack):
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    _, chooser = dashboard["templating"]["list"]
    metric, label = chooser["query"].removeprefix("label_values(").removesuffix(")").split(", ")
    path = f"/api/v1/label/{label}/values"
    [name] = until(lambda: stack.prometheus.get(path, **{"match[]": metric})["data"])

    def ask(target):
        filled = as_grafana_fills(target["expr"], name)
        return stack.prometheus.query(filled.replace("$__rate_interval", "1m"))

    empty = [(p["title"], target) for p in dashboard["panels"] for target in p.get("targets", [])]

    def all_filled():
        stack.daemon.post([{"series": "calls", "count": count} for count in (1, -1)])
        empty[:] = [(title, target) for title, target in empty if not ask(target)]
        return {title for title, _ in empty} == ONLY_ON_KAFKA

    until(all_filled)


def test_the_dashboard_charts_names_with_backslashes_and_quotes(tmp_path):
    names = [r"eu\:west:web", r"C:\temp", "ends\\", r'hits{path="a\"b"}', "it's", "two\nlines"]
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [each["expr"] for panel in dashboard["panels"] for each in panel.get("targets", [])]
    metrics = {each: re.search(r"countcast_\w+", each)[0] for each in queries if "${series" in each}
    past = {
        f"{metric}{{series={json.dumps(name)}}}": [(int(time.time()), number)]
        for metric in metrics.values()
        for number, name in enumerate(names)
    }
    with Prometheus(tmp_path, past=past) as prometheus:
        drawn = [
            [int(prometheus.query(as_grafana_fills(query, name))[0]["value"][1]) for name in names]
            for query in metrics
        ]
    assert drawn == [[0, 1, 2, 3, 4, 5]] * 7
