"""The smoothed rate and its components, as a table or a picture."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.offline.result import Band, Fit
from countcast.streamer.files.formats.writing import write_table
from countcast.streamer.fit.report import printable
from countcast.streamer.fit.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_PANELS = 12
_MAX_TITLE_CHARS = 70
_INK = "#1f6fb2"


def write_rows(path: Path, request: Request, fit: Fit, zone: str) -> None:
    """A row for each bucket: the count, then the mean and the 95% bounds of each curve."""
    curves = [("rate", fit.rate), *fit.components.items()]
    header = [name + end for name, _ in curves for end in ("", "_lower", "_upper")]
    values = np.column_stack([column for _, curve in curves for column in curve]).tolist()
    counts = [None if math.isnan(count) else round(count) for count in request.total.tolist()]
    rows = (
        (start.isoformat(), count, *(float(f"{value:.7g}") for value in row))
        for start, count, row in zip(request.starts, counts, values, strict=True)
    )
    write_table(path, ["timestamp", "count", *header], rows, [zone])


def write_picture(path: Path, model: str, request: Request, fit: Fit) -> None:
    """The counts over the rate, and below them a panel for each component."""
    from matplotlib import dates  # Slow to import, and most fits draw nothing.
    from matplotlib.figure import Figure

    components = list(fit.components.items())[:_MAX_PANELS]
    heights = [3.2] + [1.5] * len(components)
    figure = Figure(figsize=(10, sum(heights) + 0.5), dpi=130, layout="constrained")
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    top, *below = grid[:, 0]
    days = dates.date2num([start.replace(tzinfo=None) for start in request.starts])  # type: ignore[no-untyped-call]
    gaps = np.flatnonzero(np.diff(request.index) > 1) + 1
    size = 3.0 if len(days) < 1000 else 1.0
    top.plot(days, request.total, ".", color="0.35", markersize=size, label="count", zorder=1)
    _draw(top, f"{', '.join(request.series)}: {model}", days, gaps, fit.rate)
    if (step := request.covariates.get("intervention")) is not None:
        top.axvline(days[np.argmax(step)], color="#b2471f", linestyle="--", label="intervention")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    for axes, (name, curve) in zip(below, components, strict=True):
        _draw(axes, name, days, gaps, curve)
    locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    top.xaxis.set_major_locator(locator)
    top.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    figure.savefig(path)


def _draw(axes: "Axes", title: str, days: Floats, gaps: Ints, curve: Band) -> None:
    # A NaN lifts the pen over missing buckets, unless there would be little left to see.
    at = gaps if len(gaps) < len(days) / 4 else gaps[:0]
    x, mean, lower, upper = (np.insert(values, at, np.nan) for values in (days, *curve))
    axes.fill_between(x, lower, upper, color=_INK, alpha=0.2, linewidth=0, label="95% interval")
    axes.plot(x, mean, color=_INK, linewidth=1.2 if len(days) < 1000 else 0.6, label="rate")
    axes.set_title(printable(title)[:_MAX_TITLE_CHARS], loc="left", fontsize=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
