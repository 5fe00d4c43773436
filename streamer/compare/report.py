"""A comparison as one page: the scores, and then each series' chart and rows."""

import io
import math
from datetime import timedelta
from pathlib import Path

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.compare.comparison import Comparison
from countcast.streamer.compare.outputs import KEY, scores
from countcast.streamer.forecast import page
from countcast.streamer.forecast.drawing import ACCENT, INK, Timeline, chart


def write_report(path: Path, comparisons: list[Comparison], notes: list[str], title: str) -> None:
    shown = comparisons[: page.MAX_SERIES]
    if len(shown) < len(comparisons):
        notes = [*notes, f"Only the first {len(shown)} series have charts; --out has every row."]
    sections = [page.section("Scores", " ".join(KEY), page.table(scores(comparisons)))]
    for each in shown:
        outside = int((each.inside == 0).sum())
        summary = (
            f"{each.came.sum():,.0f} came, and {each.plan.mean.sum():,.0f} were planned. "
            f"Rows outside the plan's range: {outside:,} of {len(each.came):,}."
        )
        pictures = page.pictures(_picture(each, narrow=False), _picture(each, narrow=True))
        sections.append(page.section(each.name, summary, pictures + page.figures(_rows(each))))
    page.write_page(path, title, "Times are on the plan's own clock.", sections, notes)


def _picture(comparison: Comparison, narrow: bool) -> str:
    plan, svg = comparison.plan, io.StringIO()
    starts = [start.replace(tzinfo=None) for start in comparison.starts()]
    lengths = (timedelta(seconds=each) for each in (plan.end_s - plan.start_s).tolist())
    line = Timeline([(start, start + n) for start, n in zip(starts, lengths, strict=True)])
    with chart(line, 1, narrow, svg) as (pane,):
        pane.plot(*line.steps(comparison.came.tolist()), color=INK, linewidth=0.9, label="Came")
        pane.plot(*line.steps(plan.mean.tolist()), color=ACCENT, label="Planned")
        (places, low), (_, high) = line.steps(plan.lower.tolist()), line.steps(plan.upper.tolist())
        pane.fill_between(places, low, high, color=ACCENT, alpha=0.17, lw=0, label="90% range")
    return svg.getvalue()


def _rows(comparison: Comparison) -> list[list[str]]:
    plan, table = comparison.plan, [["from", "planned", "90% range", "came", "error"]]
    in_days = not ((plan.start_s + plan.offset_s) % DAY_S).any()
    columns = (plan.mean, plan.lower, plan.upper, comparison.came, comparison.error)
    for start, mean, low, high, came, error in zip(comparison.starts(), *columns, strict=True):
        when = f"{start:%a %Y-%m-%d}" + f" {start:%H:%M}" * (not in_days)
        spread = "" if math.isnan(low + high) else f"{low:,.0f} to {high:,.0f}"
        table.append([when, f"{mean:,.1f}", spread, f"{came:,.0f}", f"{error:+z,.1f}"])
    return table
