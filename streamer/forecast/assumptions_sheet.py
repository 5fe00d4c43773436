"""The settings that each series of a workbook was planned with."""

from typing import Any

from openpyxl.styles import Alignment

from countcast.streamer.forecast import cells
from countcast.streamer.planning.outcome import Outcome

_STAFFING = {
    "handling_time": ("Mean handling time (s)", "#,##0"),
    "service_level": ("Service level", "0%"),
    "answer_within": ("Answered within (s)", "General"),
    "patience": ("Patience (s)", "General"),
    "concurrency": ("Chats at once", "General"),
    "max_occupancy": ("Occupancy cap", "0%"),
    "shrinkage": ("Shrinkage", "0.0%"),
    "fte_hours": ("Full-time hours a week", "General"),
}
_FORMATS = dict(_STAFFING.values())


def fill_assumptions(sheet: Any, outcomes: list[Outcome]) -> None:
    """A setting that no series has gets no column."""
    rows = [_assumed(outcome) for outcome in outcomes]
    titles = [title for title in rows[0] if any(row[title] not in (None, "") for row in rows)]
    words = [title for title in titles if title not in _FORMATS]
    widths = [cells.name_width([str(row[title]) for row in rows]) for title in words]
    cells.set_widths(sheet, widths + [16] * (len(titles) - len(words)))
    sheet.freeze_panes, sheet.row_dimensions[1].height = "B2", 32
    header = cells.header(sheet, titles, len(words))
    for cell in header:
        cell.alignment = Alignment(horizontal=cell.alignment.horizontal, wrap_text=True)
    sheet.append(header)
    for row in rows:
        sheet.append(
            [cells.text(sheet, row[title]) for title in words]
            + [cells.formatted(sheet, row[t], _FORMATS[t]) for t in titles[len(words) :]]
        )


def _assumed(outcome: Outcome) -> dict[str, Any]:
    settings = outcome.settings
    holidays = ", ".join((*settings.holidays, *map(str, settings.holiday_dates)))
    return {
        "Series": outcome.name,
        "Buckets": settings.interval,
        "Time zone": settings.timezone,
        "Opening hours": "; ".join(settings.opening_hours),
        "Holidays": holidays and holidays + " (closed)" * settings.closed_on_holidays,
        **{title: getattr(settings.staffing, key, None) for key, (title, _) in _STAFFING.items()},
    }
