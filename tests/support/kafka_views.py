"""A stream of calls, three views of it, and their counts worked out without countcast."""

import random
import tomllib
from collections import Counter

VIEWS = """
[[views]]
name = "calls"

[[views]]
name = "queue"
by = ["queue"]

[[views]]
name = "abandoned"
by = ["queue"]
where = { outcome = ["abandoned", "timeout*"] }
share = true
"""
THREE = tomllib.loads(VIEWS)["views"]
QUEUES = ["sales", "support", "billing"]
_OUTCOMES = ["answered"] * 6 + ["abandoned", "timeout-30s"]


def calls(start_s, minutes, each_minute=30):
    """In time order, each with an id of its own."""
    rng = random.Random(start_s)
    times = sorted(
        round(start_s + rng.uniform(0, 60 * minutes - 0.01), 3)
        for _ in range(each_minute * minutes)
    )
    return [
        {
            "timestamp": t,
            "id": f"c{n}",
            "queue": rng.choice(QUEUES),
            "outcome": rng.choice(_OUTCOMES),
        }
        for n, t in enumerate(times)
    ]


def tally(messages):
    """By series and the start of the minute, the counts above zero."""
    counts = Counter()
    for call in messages:
        minute = call["timestamp"] // 60 * 60
        counts["calls", minute] += 1
        counts[f"queue:{call['queue']}", minute] += 1
        counts[f"abandoned:{call['queue']}", minute] += call["outcome"] != "answered"
    return dict(+counts)
