"""Simulated endpoints in regions and services, and what an engine pages for them."""

import numpy as np
from msgspec.structs import replace

from countcast.streamer.events.event import Event
from tests.support.engine import T0, Rig

GROUPS = [{"name": "requests", "match": "requests*", "by": [["region"], ["service"], []]}]
REGIONS, SERVICES = ("eu", "us", "ap"), ("pay", "web", "search", "mail")


def name_of(region, service, endpoint):
    return f'requests{{endpoint="{endpoint}",region="{region}",service="{service}"}}'


class Fleet(Rig):
    """Two endpoints for each region and service, each with about `mean` a minute."""

    def __init__(self, mean=400, seed=0, warm=200, **settings):
        self.pages, self.minute, self.sent = [], 0, {}
        self.rng, self.mean = np.random.default_rng(seed), mean
        self.members = {
            name_of(region, service, endpoint): {"region": region, "service": service}
            for region in REGIONS
            for service in SERVICES
            for endpoint in "ab"
        }
        self.own_settings = {"kind": "totals", "groups": GROUPS} | settings
        super().__init__(**self.own_settings)
        past = [replace(event, history=True) for _ in range(warm - 1) for event in self.events()]
        self.feed(past)
        self.run(1)

    def advance(self, *limit):
        output = self.engine.advance(*limit)
        self.forecasts += output.forecasts
        self.alerts += output.alerts
        self.pages += output.pages

    def events(self, factors=None):
        """The next minute's. A factor applies to the names that hold its key; None is missing."""
        events = []
        for name, labels in self.members.items():
            factor = next((f for part, f in (factors or {}).items() if part in name), 1)
            count = float(self.rng.poisson(self.mean * (factor or 0)))
            if factor is not None:
                self.sent[name, self.minute] = count
                events.append(Event(name, T0 + 60 * self.minute, count, labels=labels))
        self.minute += 1
        return events

    def run(self, minutes, factors=None):
        for _ in range(minutes):
            assert self.feed(self.events(factors)) == []
            self.engine.tick(60, T0 + 60 * self.minute)
            self.drain()

    @property
    def told(self):
        return [(page.state, page.series) for page in self.pages]
