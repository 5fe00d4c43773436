"""A workbook's first sheet: the weeks and days of the whole site, and then of each series."""

from collections import defaultdict
from datetime import time
from typing import Any

from openpyxl.styles import Alignment

from countcast.streamer.forecast import cells, summary
from countcast.streamer.planning.outcome import Outcome, any_staffed

SITE = "All series"
_MOST_LISTED = 100_000
_COLUMNS = {
    "days": ("Days", "0"),
    "mean": ("Expected", "#,##0"),
    "agents": ("Peak agents", "#,##0"),
    "scheduled": ("Peak scheduled", "#,##0"),
    "hours": ("Hours", "#,##0.0"),
    "fte": ("FTE", "#,##0.0"),
}
_Lines = list[tuple[str | None, summary.Total]]
"""The site has no name."""


def fill_summary(sheet: Any, outcomes: list[Outcome], source: str) -> None:
    sheet.sheet_view.showGridLines = False
    names = [each.name for each in outcomes]
    cells.set_widths(sheet, [cells.name_width(names), 22, *[16] * len(_COLUMNS), 36])
    sheet.append([cells.title(sheet, f"Forecast from {source}", size=16)])
    sheet.append([cells.text(sheet, "The sheet Forecast has each row, with its range.")])
    alike: dict[tuple[str, summary.Period], list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        for period in summary.periods_for(outcome):
            alike[summary.heading(period, outcome), period].append(outcome)
    fields = [*_COLUMNS][: None if any_staffed(outcomes) else 2]
    for (heading, period), members in alike.items():
        lines: _Lines = [
            (each.name, total) for each in members for total in summary.totals(each, period)
        ]
        sheet.append([])
        sheet.append([cells.title(sheet, heading)])
        if len(lines) > _MOST_LISTED:
            sheet.append([cells.text(sheet, "The series have too many rows to list here.")])
            lines = []
        if len(members) > 1:
            lines[:0] = [(None, total) for total in summary.site_totals(members, period)]
        _add_table(sheet, lines, fields, period)


def _add_table(sheet: Any, lines: _Lines, fields: list[str], period: summary.Period) -> None:
    fields = [
        name
        for name in fields
        if any(getattr(total, name) is not None for _, total in lines)
        and (name != "days" or period == "week")
    ]
    fields.sort(key=lambda name: name == "days")  # So that the tables' columns line up.
    is_noted = any(total.note for _, total in lines)
    header = cells.header(sheet, ["Series", "From", *(_COLUMNS[n][0] for n in fields)], 2)
    sheet.append(header + cells.header(sheet, ["Note"] * is_noted, 1, text_indent=2))
    for name, total in lines:
        clock = " hh:mm" * (total.start.time() != time())
        row = [
            cells.text(sheet, SITE if name is None else name),
            cells.formatted(sheet, total.start, cells.DAY_FORMAT + clock),
            *(cells.formatted(sheet, getattr(total, n), _COLUMNS[n][1]) for n in fields),
        ]
        row[1].alignment = Alignment(horizontal="left")
        if total.note:
            row.append(cells.text(sheet, total.note))
            row[-1].alignment = Alignment(horizontal="left", indent=2)
        for cell in row if name is None else ():
            cell.font = cells.BOLD
        sheet.append(row)
