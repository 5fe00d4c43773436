"""A pool that spans partitions and workers."""

import numpy as np
import pytest

from tests.support.daemon import until
from tests.support.kafka import Site, event
from tests.support.pools import shape

pytestmark = pytest.mark.xdist_group("kafka")
MONDAY_S = 1_699_833_600
A_DAY = 96
MATURE = 15 * A_DAY
SIBLINGS = [f"queue-{n}" for n in range(50)]
NEW = ["halved", "steady"]


def quarter_hours(names, first, last):
    random, buckets = np.random.default_rng(first), np.arange(first, last)
    halved = (buckets >= MATURE + 14 * 4) & (buckets < MATURE + 15 * 4)
    counts = {}
    for number, name in enumerate(names):
        rate = (300 + 10 * number) * shape(buckets / 4) * random.gamma(1000, 0.001, len(buckets))
        counts[name] = random.poisson(rate / (1 + halved * (name == "halved"))).tolist()
    return [
        event(name, MONDAY_S + 900 * bucket, counts[name][bucket - first])
        for bucket in range(first, last)
        for name in names
    ]


def test_a_new_series_beside_50_mature_ones_pages_for_an_hours_halving_on_its_first_day(tmp_path):
    site = Site(tmp_path, {"interval": "15m", "kind": "totals", "refit.enabled": True}, 2)

    def send(events):  # The new ones have a worker to themselves, so their prior has to cross.
        site.send(events, partition=lambda each: int(each["series"] in NEW))

    def pool(name):
        return (
            one.get(f"/v1/series/{name}")["pool"]
            if one.request(f"/v1/series/{name}")[0] == 200
            else {}
        )

    send(quarter_hours(SIBLINGS, 0, MATURE))
    with site.worker(wait=False) as one, site.worker(wait=False) as other:
        for worker in (one, other):
            worker.wait_ready()
        until(lambda: site.committed().get(0) == 50 * MATURE, 300)
        until(
            lambda: all(
                each.text("/metrics").count("consumer_lag_messages{") == 1 for each in (one, other)
            )
        )
        send(quarter_hours(SIBLINGS + NEW, MATURE, MATURE + 1))
        until(lambda: pool("halved").get("version") and pool("halved")["size"] == 52, 400)
        send(quarter_hours(SIBLINGS + NEW, MATURE + 1, MATURE + A_DAY))
        until(lambda: site.committed() == {0: 50 * (MATURE + A_DAY), 1: 2 * A_DAY})
        assert pool("halved")["young"]
        assert pool("halved")["leaning"] > 0
    fired = [each for each in site.values("alerts") if each["state"] == "firing"]
    (page,) = (each for each in fired if each["series"] in NEW)
    assert (page["series"], page["direction"]) == ("halved", "down")
    assert page["timestamp"].startswith("2023-11-28T14:")
