"""What the charts of rows over time share: a style, and an axis that skips closed hours."""

import contextlib
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

INK, ACCENT, QUIET = "#172033", "#2563eb", "#5f6b7e"
Span = tuple[datetime, datetime]
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": QUIET,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.xmargin": 0.01,
    "grid.color": "#edeff3",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.0,
}
_DAY = timedelta(days=1)
_LONGEST_GAP = 0.01  # Of the time that has rows.


class Timeline:
    """Spans of wall time in order, side by side. A gap between two takes little room."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self._spans = spans
        # The hour that autumn repeats ends before it starts.
        lengths = np.array([(end - start).total_seconds() for start, end in spans])
        lengths[lengths <= 0] = max(np.median(lengths), 1)
        gaps = [(b[0] - a[1]).total_seconds() for a, b in itertools.pairwise(spans)]
        self._gaps = np.array([0.0, *gaps]).clip(0)
        room = lengths.sum() * min(_LONGEST_GAP, 0.15 / max(int(np.count_nonzero(self._gaps)), 1))
        self._ends = np.cumsum(lengths + np.minimum(self._gaps, room))
        self._starts = self._ends - lengths

    def steps(self, values: Sequence[float], first: int = 0) -> tuple[list[float], list[float]]:
        """A level line over each span from the `first` on, broken where they do not meet."""
        places: list[float] = []
        levels: list[float] = []
        for number, value in enumerate(values, first):
            if self._gaps[number]:
                places.append(self._starts[number])
                levels.append(math.nan)
            places += (self._starts[number], self._ends[number])
            levels += (value, value)
        return places, levels

    def ticks(self, most: int) -> tuple[list[float], list[str]]:
        """Under the middle of each day or longer span; or, within a day or two, at some times."""
        starts = [start for start, _ in self._spans]
        whole = self._spans[-1][1] - starts[0]
        days = itertools.groupby(range(len(starts)), lambda number: starts[number].date())
        groups = [list(numbers) for _, numbers in days]
        if len(groups) < min(3, len(starts)):
            every = math.ceil(len(starts) / most)
            form = "%H:%M:%S\n%d %b" if any(each.second for each in starts) else "%H:%M\n%d %b"
            return self._starts[::every].tolist(), [f"{each:{form}}" for each in starts[::every]]
        form = "%a\n%d %b" if whole < 120 * _DAY else "%d %b\n%Y"
        groups = groups[:: math.ceil(len(groups) / most)]
        middles = [(self._starts[each[0]] + self._ends[each[-1]]) / 2 for each in groups]
        return middles, [f"{starts[each[0]]:{form}}" for each in groups]


@contextlib.contextmanager
def chart(timeline: Timeline, panes: int, narrow: bool, svg: io.StringIO) -> Iterator[Any]:
    """Gives the panes to draw on, and then writes them to `svg`."""
    width, height = (3.6, 1.4 + 1.2 * panes) if narrow else (11, 1.6 + 1.6 * panes)
    # A wide one and a narrow one must share no id, since one of them is always hidden.
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": f"countcast {width}"}):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        axes: Any = figure.subplots(panes, sharex=True, squeeze=False, height_ratios=[2, 1][:panes])
        yield axes[:, 0]
        for pane in axes[:, 0]:
            pane.set_ylim(bottom=0)
            pane.yaxis.set_major_formatter("{x:,.10g}")
            pane.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
        axes[-1, 0].set_xticks(*timeline.ticks(5 if narrow else 16))
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    svg.write("<svg" + text.getvalue().partition("<svg")[2])
