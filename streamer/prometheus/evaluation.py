"""A query's values over a run of buckets."""

import re
from collections import defaultdict
from typing import NamedTuple

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.monitoring.names import labels_of, name_of
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.prometheus.client import Client, RefusedError
from countcast.streamer.settings.monitoring import QuerySettings

_MOST_STEPS = 10_000  # Prometheus allows 11,000.

_ByBucket = defaultdict[int, dict[str, float]]


class Values(NamedTuple):
    """By the number of a bucket, then by the name of a series."""

    labels: dict[str, dict[str, str]]
    counts: _ByBucket
    exposures: _ByBucket

    @property
    def points(self) -> int:
        return sum(map(len, (*self.counts.values(), *self.exposures.values())))


def even_run(calendar: Calendar, wanted: range) -> range:
    """As many of these buckets, from the first, as one range query can evaluate."""
    start_s, end_s = calendar.start_s(wanted.start), calendar.start_s(wanted.start + 1)
    length_s = end_s - start_s
    # VictoriaMetrics and caching front ends move a range's times onto multiples of its step.
    if not length_s or end_s % length_s:
        return wanted[:1]
    for place, index in enumerate(wanted[:_MOST_STEPS]):
        if calendar.start_s(index + 1) != end_s + place * length_s:
            return wanted[:place]
    return wanted[:_MOST_STEPS]


async def evaluate(client: Client, query: QuerySettings, calendar: Calendar, run: range) -> Values:
    """At the end of each bucket of an even run."""
    values = Values({}, defaultdict(dict), defaultdict(dict))
    end_s = calendar.start_s(run.start + 1)
    length_s = end_s - calendar.start_s(run.start)
    if not length_s:  # The clocks went forward over the whole of it.
        return values
    ends_s = range(end_s, calendar.start_s(run.stop) + 1, 1 if end_s % length_s else length_s)
    for expression, found in ((query.count, values.counts), (query.exposure, values.exposures)):
        if expression is None:
            continue
        answer = await client.evaluate(re.sub(r"\$interval\b", f"{length_s}s", expression), ends_s)
        async for (samples,) in in_chunks(answer, 1):
            name = name_of(samples.metric | {"__name__": query.name})
            values.labels[name] = labels_of(samples.metric)
            for at_s, text in samples.points():
                bucket = found[run.start + round((at_s - end_s) / length_s)]
                if name in bucket:
                    raise RefusedError(f"two metrics give {name!r}; add them up with sum by (...)")
                bucket[name] = float(text)
    return values
