"""A comparison's rows as a file, and its scores as a table."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from countcast.streamer.compare.comparison import Comparison
from countcast.streamer.files.formats.writing import write_table
from countcast.streamer.files.sheet import label

KEY = (
    "Bias is what came less what was planned, as a share of what came: above 0, the plan was low.",
    "Error is the sum of the rows' misses, high or low, as a share of what came (WAPE).",
    "Coverage is the share of rows within the plan's range, which should hold nine in ten.",
)


def write_rows(path: Path, comparisons: list[Comparison], zones: Iterable[str]) -> None:
    header = ("series", "timestamp", "planned", "came", "error", "inside")
    write_table(path, header, (row for each in comparisons for row in _rows(each)), zones)


def _rows(found: Comparison) -> Iterator[tuple[object, ...]]:
    columns = (c.tolist() for c in (found.plan.mean, found.came, found.error, found.inside))
    for start, planned, came, error, inside in zip(found.starts(), *columns, strict=True):
        held = None if math.isnan(inside) else int(inside)
        yield found.name, start.isoformat(), planned, int(came), error, held


def scores(comparisons: list[Comparison]) -> list[list[str]]:
    """A header, a row for each series, and one for all of their rows."""
    table = [["series", "rows", "planned", "came", "bias", "error", "coverage"]]
    table += (_scored(label(each.name), [each]) for each in comparisons)
    if len(comparisons) > 1:
        table.append(_scored(f"all {len(comparisons):,}", comparisons))
    return table


def _scored(name: str, comparisons: list[Comparison]) -> list[str]:
    came, error, inside = np.hstack([(c.came, c.error, c.inside) for c in comparisons])
    total, judged = came.sum(), inside[~np.isnan(inside)]
    return [
        name,
        f"{len(came):,}",
        f"{abs(total - error.sum()):,.0f}",
        f"{total:,.0f}",
        f"{error.sum() / total:+z.1%}" if total else "-",
        f"{np.abs(error).sum() / total:.1%}" if total else "-",
        f"{judged.mean():.0%}" if len(judged) else "-",
    ]
