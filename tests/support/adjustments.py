"""Hourly counts with a plain day's shape, and adjustments to them by the day."""

import numpy as np

from countcast.streamer.adjustments.record import adjustment
from countcast.streamer.engine.commands.commands import Exclude
from countcast.streamer.events.event import Event
from tests.support.engine import T0

DAY_S = 86_400
SHAPE = 400 + 300 * np.sin(np.pi * np.arange(24) / 24) ** 2
A_DAY = float(SHAPE.sum())


def hours(days, factors=None, name="a", first=0, seed=0):
    """`factors` has a number for a day, or one for each of its hours.

    The noise is bounded, so that no alert comes by chance.
    """
    rng = np.random.default_rng([seed, first])
    return [
        Event(
            name,
            float(T0 + DAY_S * day + 3600 * hour),
            round(mean + rng.uniform(-1, 1) * mean**0.5, 0),
        )
        for day in range(first, first + days)
        for hour, mean in enumerate((SHAPE * (factors or {}).get(day, 1)).tolist())
    ]


def adjust(day, effect, name="campaign", match="*", days=1):
    start_s = T0 + round(DAY_S * day)
    return Exclude(adjustment(match, start_s, start_s + round(DAY_S * days), True, name, effect))
