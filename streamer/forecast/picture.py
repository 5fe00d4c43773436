"""A forecast after the counts that led up to it, as SVG."""

import io
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from countcast.streamer.forecast.drawing import ACCENT, INK, QUIET, Span, Timeline, chart
from countcast.streamer.planning.outcome import Outcome, wall_time
from countcast.streamer.planning.schedule import periods_of

_FEWEST_PAST = 21


def picture(outcome: Outcome, narrow: bool = False) -> str:
    """It holds none of the user's text. A `narrow` one is for a phone, where it need not shrink."""
    rows, staffed, svg = outcome.rows, outcome.settings.staffing is not None, io.StringIO()
    past, counts = _past(outcome)
    line = Timeline([*past, *((wall_time(row.timestamp), wall_time(row.end)) for row in rows)])

    def ahead(values: Iterable[float]) -> tuple[list[float], list[float]]:
        return line.steps(list(values), len(past))

    with chart(line, 1 + staffed, narrow, svg) as panes:
        places, low = ahead(row.quantiles.low for row in rows)
        _, high = ahead(row.quantiles.high for row in rows)
        panes[0].plot(*line.steps(counts), color=INK, linewidth=0.9, label="Counted")
        panes[0].plot(*ahead(row.mean for row in rows), color=ACCENT, label="Expected")
        panes[0].fill_between(places, low, high, color=ACCENT, alpha=0.17, lw=0, label="90% range")
        if staffed:
            people = ahead(row.scheduled or row.agents or 0 for row in rows)
            panes[1].plot(*people, color=QUIET, linewidth=0.9, label="Scheduled")
            panes[1].plot(*ahead(row.agents or 0 for row in rows), color=ACCENT, label="Agents")
    return svg.getvalue()


def _past(outcome: Outcome) -> tuple[list[Span], list[float]]:
    """In rows like the forecast's, and about as many."""
    periods = periods_of(outcome.settings, outcome.every)
    start_s, end_s = (
        datetime.fromisoformat(stamp).timestamp()
        for stamp in (outcome.rows[0].timestamp, outcome.rows[-1].end)
    )
    last = periods.index(int(outcome.past_start_s[-1]))
    first = last - max(round((end_s - start_s) / outcome.every.seconds), _FEWEST_PAST)
    recent = outcome.past_start_s >= periods.start_s(first)
    index = [periods.index(time_s) for time_s in outcome.past_start_s[recent].tolist()]
    numbers, which = np.unique(index, return_inverse=True)
    counts = np.bincount(which, outcome.past_count[recent])
    # The past that is known may start in the middle of a period, whose total would mislead.
    cut = int(recent.all() and periods.start_s(index[0]) < outcome.past_start_s[0])
    buckets = map(periods.bucket, numbers.tolist()[cut:])
    forecast_from = wall_time(outcome.rows[0].timestamp)
    spans = [(wall_time(b.stamp), min(wall_time(b.end_stamp), forecast_from)) for b in buckets]
    return spans, counts.tolist()[cut:]
