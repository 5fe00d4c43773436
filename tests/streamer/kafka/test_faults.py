"""The fault run. FAULTS=20 gives the long form, and FAULT_SEED another order."""

import contextlib
import json
import os
from collections import Counter, defaultdict

import pytest

from tests.support.daemon import until
from tests.support.kafka import EXACT, Site, headers
from tests.support.kafka_broker import own_broker
from tests.support.kafka_faults import (
    ARRIVALS,
    PARTITIONS,
    SESSION_S,
    TOTALS,
    Faults,
    Traffic,
    await_the_end,
    by_key,
    differences,
    draw,
    rejections,
)

LONG = int(os.environ.get("FAULTS", 0))
SEED = int(os.environ.get("FAULT_SEED", 1))
pytestmark = [pytest.mark.xdist_group("kafka"), pytest.mark.timeout(600 + 60 * LONG)]


@contextlib.contextmanager
def after_faults(folder, settings, kinds, live):
    broker = own_broker()
    settings = {"kafka.session_timeout": SESSION_S, **settings}
    site = Site(folder, settings, PARTITIONS, broker.bootstrap)
    site.rules = '[[rules]]\nmatch = "totals-*"\nkind = "totals"\ninterval = "1m"\n'
    traffic = Traffic(site, SEED, live)
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: broker.process or broker.start())
        faults = Faults(site, broker, SEED, stack)
        traffic.start()
        try:
            faults.inflict(kinds)
        finally:
            traffic.finish()
        await_the_end(site, site.read("events"))
        yield site
        # A long run of closes commits part-way, so the offsets alone do not show the end.
        assert [worker.stop() for worker in faults.workers] == [0] * len(faults.workers)
        for worker in faults.everyone:
            assert "Traceback" not in worker.log


def test_after_faults_the_output_equals_an_unbroken_runs(tmp_path):
    with after_faults(tmp_path, EXACT, draw(SEED, LONG or 5), live=False) as broken:
        events = broken.read("events")
    unbroken = Site(
        tmp_path, {"kafka.topics.events": broken.topic("events")}, None, broken.bootstrap
    )
    unbroken.rules = broken.rules
    with unbroken.worker() as worker:
        await_the_end(unbroken, events)
        assert worker.stop() == 0
    forecasts, alerts = by_key(unbroken.read("forecasts")), by_key(unbroken.read("alerts"))
    assert len(forecasts) == 200
    assert alerts
    assert differences(by_key(broken.read("forecasts")), forecasts) == {}
    assert differences(by_key(broken.read("alerts")), alerts) == {}
    assert rejections(broken) == rejections(unbroken) != []
    print(f"{len(events)} events, {sum(map(len, forecasts.values()))} forecasts")


def test_with_refits_and_the_idle_watermark_nothing_is_lost_or_repeated(tmp_path):
    settings = dict.fromkeys(EXACT, True) | {"interval": "1s", "stream.lateness": 1}
    kinds = draw(SEED, LONG) if LONG else ["freeze", "kill"]
    with after_faults(tmp_path, settings, kinds, live=True) as site:
        origins = Counter(headers(record)["origin"] for record in site.read("rejected"))
        wanted = defaultdict(Counter)
        for record in site.read("events"):
            if f"{record.topic}:{record.partition}:{record.offset}" not in origins:
                sent = json.loads(record.value)
                wanted[sent["series"]][int(sent["timestamp"])] += sent["count"]

        def all_closed():
            closed = site.counts()
            return all(closed[name][-1][0] >= max(wanted[name]) for name in wanted) and closed

        closed = until(all_closed, 120)
    assert set(origins.values()) == {1}
    for name in TOTALS:
        assert closed[name] == sorted(wanted[name].items())
    for name in ARRIVALS:
        first = min(wanted[name])
        assert closed[name] == [
            (first + n, wanted[name][first + n]) for n in range(len(closed[name]))
        ]
    alerts = Counter((alert["id"], alert["state"]) for alert in site.values("alerts"))
    assert set(alerts.values()) == {1}
    print(f"{sum(map(len, closed.values()))} forecasts, {len(alerts)} alerts")
