"""A forecast after the counts that led up to it, as SVG."""

import io
from datetime import datetime
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from countcast.streamer.planning.outcome import Outcome, wall_time
from countcast.streamer.planning.schedule import periods_of

_INK, _ACCENT, _QUIET = "#172033", "#2563eb", "#5f6b7e"
_FEWEST_PAST = 21
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _QUIET,
    "axes.grid": True,
    "grid.color": "#edeff3",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.0,
}
_Span = tuple[datetime, datetime]


def picture(outcome: Outcome, narrow: bool = False) -> str:
    """It holds none of the user's text. A `narrow` one is for a phone, where it need not shrink."""
    rows, staffed = outcome.rows, outcome.settings.staffing is not None
    spans = [(wall_time(row.timestamp), wall_time(row.end)) for row in rows]
    width, height = (3.6, 3.8 if staffed else 2.6) if narrow else (11, 4.8 if staffed else 3.2)
    # The two must share no id, since one of them is always hidden.
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": f"countcast {width}"}):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        panes: Any = figure.subplots(
            1 + staffed, sharex=True, squeeze=False, height_ratios=[2, 1][: 1 + staffed]
        )[:, 0]
        times, low = _steps(spans, [row.quantiles.low for row in rows])
        _, high = _steps(spans, [row.quantiles.high for row in rows])
        panes[0].plot(*_steps(*_past(outcome)), color=_INK, linewidth=0.9, label="Counted")
        panes[0].plot(*_steps(spans, [row.mean for row in rows]), color=_ACCENT, label="Expected")
        panes[0].fill_between(times, low, high, color=_ACCENT, alpha=0.17, lw=0, label="90% range")
        if staffed:
            people = [row.scheduled or row.agents or 0 for row in rows]
            panes[1].plot(*_steps(spans, people), color=_QUIET, linewidth=0.9, label="Scheduled")
            agents = [row.agents or 0 for row in rows]
            panes[1].plot(*_steps(spans, agents), color=_ACCENT, label="Agents")
        for pane in panes:
            pane.set_ylim(bottom=0)
            pane.yaxis.set_major_formatter("{x:,.10g}")
            pane.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
        ticks = {"minticks": 2, "maxticks": 4} if narrow else {}
        locator = dates.AutoDateLocator(**ticks)  # type: ignore[no-untyped-call]
        labels = dates.ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
        labels.formats[2] = labels.zero_formats[2] = labels.zero_formats[3] = "%a %d %b"
        panes[-1].xaxis.set(major_locator=locator, major_formatter=labels)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def _past(outcome: Outcome) -> tuple[list[_Span], list[float]]:
    """In rows like the forecast's, and about as many."""
    periods = periods_of(outcome.settings, outcome.every)
    start_s, end_s = (
        datetime.fromisoformat(stamp).timestamp()
        for stamp in (outcome.rows[0].timestamp, outcome.rows[-1].end)
    )
    last = periods.index(outcome.past_start_s[-1])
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


def _steps(spans: list[_Span], values: list[Any]) -> tuple[list[datetime], list[float]]:
    """A level line over each span, broken where they do not meet."""
    times: list[datetime] = []
    levels: list[float] = []
    for (start, end), value in zip(spans, values, strict=True):
        if times and times[-1] < start:
            times.append(start)
            levels.append(np.nan)
        times += (start, end)
        levels += (value, value)
    return times, levels
