import json

import pytest

from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event

pytestmark = pytest.mark.xdist_group("kafka")
GROUPS = '[[groups]]\nname = "requests"\nmatch = "requests*"\nby = [["region"], []]\n'
MEMBERS = {f"requests-{n}": ("eu", "us", "ap")[n // 4] for n in range(12)}
EU = 'requests{region="eu"}'


def minutes(span, dead=None):
    return [
        event(name, START_S + 60 * minute, 0 if region == dead else 300, labels={"region": region})
        for minute in span
        for name, region in MEMBERS.items()
    ]


def test_members_in_different_partitions_make_one_page_through_a_kill(tmp_path):
    settings = {"kind": "totals", "kafka.session_timeout": 6, "stream.lateness": 3}
    site = Site(tmp_path, settings, 3)
    site.rules = GROUPS
    places = site.send(minutes(range(100)))
    assert len({place.partition for place in places[:4]}) > 1
    with site.worker() as first:
        until(lambda: len(site.counts().get(EU, ())) == 100)
        site.send(minutes(range(100, 101), dead="eu")[2:])
        site.read("forecasts", lambda records: len(records) >= 16 * 100 + 10)
        first.kill()
    site.send(minutes(range(100, 101), dead="eu")[:2] + minutes(range(101, 104), dead="eu"))
    with site.worker() as second:
        until(lambda: len(site.counts()[EU]) == 104)

        def listed():
            return json.loads(second.request("/v1/series/requests-0")[1])["incidents"]

        until(lambda: [alert["parent"] for alert in listed()] == [EU])
    assert [count for _, count in site.counts()["requests"]] == [3600] * 100 + [2400] * 4
    alerts = site.values("alerts")
    assert [alert["series"] for alert in alerts if alert["parent"] is None] == [EU]
    explained = sorted(alert["series"] for alert in alerts if alert["parent"] == EU)
    assert [name for name in explained if name != "requests"] == list(MEMBERS)[:4]
