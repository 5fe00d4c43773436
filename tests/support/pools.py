"""Series that share a day's shape, and a stand-in for the scheduler's refit of their pool."""

import numpy as np

from countcast.streamer.engine.pools.census import census, sources
from countcast.streamer.events.event import Event
from countcast.streamer.replay.pools import refit_pools
from tests.support.engine import T0

HOURLY = {"interval": "1h", "kind": "totals"}


def shape(hours):
    """Three times the mean's half at 14:00, and a third of that at night."""
    return 1 + 0.5 * np.cos(2 * np.pi * (np.asarray(hours) - 14) / 24)


def siblings(names, first, last, level=200):
    """Totals of these hours, in time order. A count depends only on its series and its hour."""
    return [
        Event(name, T0 + 3600.0 * hour, float(random.poisson(level * shape(hour))))
        for hour in range(first, last)
        for name in names
        for random in [np.random.default_rng([hour % 2**32, *name.encode()])]
    ]


def as_json(events):
    return [{"series": e.series, "timestamp": e.time_s, "count": e.count} for e in events]


def refit(engine):
    """Offer the engine a new prior for each of its pools."""
    taught = sources(engine)
    for key, prior in refit_pools(engine).items():
        last = engine.pools.held[key.id].version
        engine.pools.offer(key.id, census(taught[key]).version(prior, last), prior)
