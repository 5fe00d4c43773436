"""Counts with a plain incident in them, for tests of what an operator can say about it."""

from tests.support.engine import T0

CALM = [180, 220, 200, 170, 230, 210, 190, 200] * 40
SPIKE = [4000] * 4


def totals(name, counts, first=0, **more):
    """An event for each minute from T0, as JSON values."""
    return [
        {"series": name, "timestamp": T0 + 60 * minute, "count": count, **more}
        for minute, count in enumerate(counts, first)
    ]


def span(match, first, end, reason=""):
    """The body that excludes the minutes from `first` up to `end`."""
    return {"match": match, "start": T0 + 60 * first, "end": T0 + 60 * end, "reason": reason}
