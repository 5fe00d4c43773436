"""A day's place in its month, by NumPy's own calendar. Days and months count from 1970."""

import numpy as np

# The months between like days, the way to count, and the furthest place that counts.
RULES = (
    (1, "date", 27),
    (1, "date from end", 4),
    (1, "working", 9),
    (1, "working from end", 4),
    (3, "date", 4),
    (3, "date from end", 4),
    (3, "working from end", 4),
    (12, "date", 30),
    (12, "weekday", 4),
    (12, "weekday from end", 0),
)
WAYS = tuple(way + end for way in ("date", "working", "weekday") for end in ("", " from end"))
_MONDAY = np.datetime64("2001-01-01").astype(int)


def weekday(days):
    return (days - _MONDAY) % 7


def month(days):
    return np.asarray(days).astype("M8[D]").astype("M8[M]").astype(int)


def month_start(months):
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(int)


def place(days, way, monday):
    """From 0, or -1 for none. `monday` is the weekday that starts the five working days."""
    start, end = month_start(month(days)), month_start(month(days) + 1)
    first, last = (days + 1, end) if way.endswith("end") else (start, days)
    if not way.startswith("working"):
        return (last - first) // (7 if way.startswith("weekday") else 1)
    week = np.roll([1, 1, 1, 1, 1, 0, 0], monday).tolist()
    first, last, days = (np.asarray(each).astype("M8[D]") for each in (first, last, days))
    return np.where(np.is_busday(days, week), np.busday_count(first, last, week), -1)
