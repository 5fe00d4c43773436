"""300 simulated counters of requests, as Prometheus would have scraped them, with four faults."""

import itertools
import os
import time
from typing import NamedTuple

import numpy as np

QUIET_DAYS = int(os.environ.get("QUIET_DAYS", 0))
HISTORY_DAYS, BUCKET_S, SCRAPE_S = (14, 300, 60) if QUIET_DAYS else (8, 900, 300)
HOUR_S, DAY_S = 3600, 86_400
END_S = (int(time.time()) - DAY_S) // (7 * DAY_S) * 7 * DAY_S + 16 * HOUR_S
"""The same time of the week in every run."""
MEMBERS = list(itertools.product(("eu", "us", "ap"), range(10), range(10)))
"""By region, service and endpoint. Those of `ap` are small."""
BUSIEST = ("us", 3, 0)
SETTINGS = {
    "interval": f"{BUCKET_S}s",
    "groups": [{"name": "requests", "match": "requests*", "by": [["region"], ["service"], []]}],
}
QUERY = {
    "name": "requests",
    "count": "sum by (region, service, endpoint) (increase(http_requests_total[$interval]))",
}


class Fault(NamedTuple):
    start_s: int
    end_s: int


def _ago(start_h, hours):
    """It begins part of the way through a bucket."""
    return Fault(END_S - start_h * HOUR_S + SCRAPE_S, END_S - (start_h - hours) * HOUR_S)


LOSS, ENDPOINT, REGION, SCRAPES = _ago(30, 6), _ago(18, 2), _ago(12, 2), _ago(6, 2)


def labels_of(member):
    region, service, endpoint = member
    return f'{{endpoint="e{endpoint}",region="{region}",service="s{service}"}}'


def past(days, seed=0):
    """The faults are all in the last 30 hours."""
    rng = np.random.default_rng(seed)
    times = np.arange(END_S - days * DAY_S, END_S + 1, SCRAPE_S)
    hour = HOUR_S // SCRAPE_S
    common = np.convolve(rng.normal(0, 0.02 / hour**0.5, len(times)), np.ones(hour), "same")
    usual = SCRAPE_S / 100 * np.exp(0.5 * np.sin(2 * np.pi * times / DAY_S) + common)

    def during(fault, after_s=0):
        return (fault.start_s + after_s < times) & (times <= fault.end_s)

    found = {}
    for member in MEMBERS:
        size = 5 if member[0] == "ap" else 3000 if member == BUSIEST else rng.lognormal(5, 0.5)
        rate, scraped = size * usual * rng.gamma(200, 1 / 200, len(times)), ~during(SCRAPES)
        if member[0] == "ap":
            rate[during(LOSS)] *= 0.75
        if member == BUSIEST:
            rate[during(ENDPOINT)] = 0
        if member[0] == "eu":
            rate[during(REGION)] = 0
            scraped &= ~during(REGION, after_s=2 * BUCKET_S)
        readings = zip(
            times[scraped].tolist(), rng.poisson(rate).cumsum()[scraped].tolist(), strict=True
        )
        found[f"http_requests_total{labels_of(member)}"] = list(readings)
    return found
