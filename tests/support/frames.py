"""Data frames for a panel."""

import numpy as np
import pandas as pd

KEYS = ["series", "timestamp"]
WEEK = np.array([1.2, 1.1, 1.0, 1.0, 1.3, 0.8, 0.6])


def daily(days=70, levels=(200, 30, 2), start="2026-01-05", zone=None, seed=0):
    """The series a, b and so on, which share a week and a wandering level."""
    rng, times = np.random.default_rng(seed), pd.date_range(start, periods=days, tz=zone)
    shared = WEEK[times.day_of_week] * np.exp(np.cumsum(rng.normal(0, 0.02, days)))
    return pd.concat(
        (
            pd.DataFrame({"series": name, "timestamp": times, "count": rng.poisson(level * shared)})
            for name, level in zip("abcdefgh", levels, strict=False)
        ),
        ignore_index=True,
    )


def halves(frame):
    early = frame["timestamp"] < frame["timestamp"].quantile(0.6)
    return frame[early], frame[~early]


def same(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)
