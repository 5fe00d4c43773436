"""The last bucket of a series whose scrapes have broken, which `increase()` gives only in part.

Read as it stands it would be a drop. Where a count falls, the query is asked again over its
last moments: a series that had a value there a bucket ago, and has none now, was cut short.
"""

import contextlib
import math
import re

from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.prometheus.client import Client, RefusedError
from countcast.streamer.prometheus.evaluation import Values, evaluate
from countcast.streamer.settings.monitoring import QuerySettings

_LAST_MOMENTS_S = 60
_FALL = 0.1
_NOISE = 4.0  # Poisson standard deviations.


async def leave_out_cut_short(
    client: Client,
    query: QuerySettings,
    calendar: Calendar,
    run: range,
    values: Values,
    before: dict[str, float],
) -> None:
    """`before` has the counts of the bucket before the run. A ratio is sound even in part."""
    if query.exposure or "$interval" not in query.count:
        return
    counts = [before, *(values.counts[index] for index in run), {}]
    for index, was, now, later in zip(run, counts, counts[1:], counts[2:], strict=False):
        last = {name: was[name] for name in now.keys() - later.keys() if name in was}
        lower = {name for name in last if now[name] < (1 - _FALL) * last[name]}
        if lower and _fell(last, now):
            with contextlib.suppress(RefusedError):
                for name in lower & await _stopped(client, query, calendar, index):
                    del now[name]


async def _stopped(
    client: Client, query: QuerySettings, calendar: Calendar, index: int
) -> set[str]:
    """The shorter span is surer, but holds too few samples if scrapes are far apart."""
    half_s = max(calendar.interval.seconds // 2, 1)
    for span_s in sorted({min(_LAST_MOMENTS_S, half_s), half_s}):
        count = re.sub(r"\$interval\b", f"{span_s}s", query.count)
        probe = query.model_copy(update={"count": count})
        if had := (await evaluate(client, probe, calendar, range(index - 1, index))).labels:
            has = (await evaluate(client, probe, calendar, range(index, index + 1))).labels
            return had.keys() - has.keys()
    return set()


def _fell(before: dict[str, float], now: dict[str, float]) -> bool:
    """Whether any series, or their sum, is well down."""
    pairs = [(before[name], count) for name, count in now.items() if name in before]
    pairs.append((sum(was for was, _ in pairs), sum(count for _, count in pairs)))
    return any(
        was - count > max(_FALL * was, _NOISE * math.sqrt(was)) for was, count in pairs if was > 0
    )
