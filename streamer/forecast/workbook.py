"""A forecast as an Excel workbook: a summary, its rows, charts, assumptions and notes."""

import contextlib
import io
from datetime import datetime
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.chart import LineChart, Reference, Series
from openpyxl.chart.shapes import GraphicalProperties
from openpyxl.drawing.line import LineProperties
from openpyxl.styles import Alignment
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from countcast.streamer.adjustments.table import SHEET
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.forecast import cells
from countcast.streamer.forecast.adjustments_sheet import fill_adjustments
from countcast.streamer.forecast.assumptions_sheet import fill_assumptions
from countcast.streamer.forecast.explaining import KEY, adjustments_table
from countcast.streamer.forecast.printing import caption
from countcast.streamer.forecast.summary_sheet import fill_summary
from countcast.streamer.planning import explanation
from countcast.streamer.planning.columns import Cell, Columns
from countcast.streamer.planning.outcome import Outcome, columns_of, wall_time

MAX_CHARTS = 20
_CHART_ROWS = 20
_NOTE_WIDTH = 95
_LINES = {"upper": "93B4F5", "mean": "2563EB", "lower": "93B4F5"}
_FORMATS = {
    **dict.fromkeys(("mean", "size", "baseline", *explanation.NAMES), "#,##0.00"),
    "handling_seconds": "#,##0",
    **dict.fromkeys(("occupancy", "service_level", "abandoned"), "0.0%"),
    **dict.fromkeys(("hours", "fte"), "#,##0.0"),
}
_BESIDE_FIGURES = Alignment(horizontal="right", indent=2)
_KEY = (
    "Times are on each series' own clock.",
    "mean is the expected count. Nine counts in ten should fall from lower to upper.",
    "size is that of the negative binomial: the variance is mean + mean² / size.",
    "baseline is the mean without adjustments, and note names the adjustment or the holiday.",
)
_STAFFING_KEY = (
    "agents must be taking calls, and scheduled adds shrinkage. Both are at the row's peak.",
    "hours are those scheduled. fte is hours over the full-time hours of a row that long.",
    "In the summary a week's FTE is its hours over a full-time week, however few its Days.",
    "occupancy, service_level and abandoned are what to expect with those agents.",
)


def write_workbook(path: Path, outcomes: list[Outcome], notes: list[str], source: str) -> None:
    book, packed = Workbook(write_only=True), io.BytesIO()
    try:
        _fill(book, outcomes, notes, source)
        book.save(packed)
    except OSError:
        _abandon(book)
        raise
    path.write_bytes(packed.getvalue())


def _abandon(book: Any) -> None:
    """Each sheet streams to a temporary file, and prints a traceback if it is collected open."""
    for sheet in book.worksheets:
        for _ in ("its rows", "its file"):  # A close that fails at the first leaves the second.
            with contextlib.suppress(Exception):
                sheet.close()


def _fill(book: Workbook, outcomes: list[Outcome], notes: list[str], source: str) -> None:
    titles = ("Summary", "Forecast", "Charts", "Assumptions", "Notes")
    overview, table, charts, assumed, remarks = map(book.create_sheet, titles)
    adjustments = adjustments_table(outcomes)
    listing = book.create_sheet(SHEET, titles.index("Notes")) if adjustments else None
    for sheet in book.worksheets:
        _print_one_page_wide(sheet)
    if listing is not None:
        fill_adjustments(listing, adjustments)
    fill_summary(overview, outcomes, source)
    columns = columns_of(outcomes)
    _start(table, columns.header, outcomes)
    first = 2
    for number, outcome in enumerate(outcomes):
        _add_rows(table, outcome, columns)
        if number < MAX_CHARTS:
            charts.add_chart(_chart(table, outcome, first), f"A{1 + number * _CHART_ROWS}")
        first += len(outcome.rows)
    fill_assumptions(assumed, outcomes)
    uncharted = [f"Only the first {MAX_CHARTS} series have charts."] * (len(outcomes) > MAX_CHARTS)
    keys = *_KEY, *_STAFFING_KEY * columns.staffed, *[KEY] * columns.explained
    _add_notes(remarks, [*keys, *notes, *uncharted])


def _add_notes(sheet: Any, notes: list[str]) -> None:
    cells.set_widths(sheet, [_NOTE_WIDTH])
    for line, note in enumerate(notes, 1):
        sheet.row_dimensions[line].height = 3 + 15 * (1 + len(note) // _NOTE_WIDTH)
        cell = cells.text(sheet, note)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        sheet.append([cell])


def _print_one_page_wide(sheet: Any) -> None:
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0


def _start(sheet: Any, header: tuple[str, ...], outcomes: list[Outcome]) -> None:
    names, rows = [each.name for each in outcomes], sum(len(each.rows) for each in outcomes)
    widths = [28 if title == "note" else max(len(title) + 6, 12) for title in header[3:]]
    cells.set_widths(sheet, [cells.name_width(names), 22, 22, *widths])
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{rows + 1}"
    # The indent leaves room for the filter's button.
    sheet.append(cells.header(sheet, list(header), left=1, indent=2))


def _add_rows(sheet: Any, outcome: Outcome, columns: Columns) -> None:
    times, forms = _time_format(outcome), [_FORMATS.get(n) for n in columns.header[3:]]
    for row in outcome.rows:
        figures = zip(columns.figures(row), forms, strict=True)
        sheet.append(
            [
                cells.text(sheet, outcome.name),
                *(cells.formatted(sheet, wall_time(t), times) for t in (row.timestamp, row.end)),
                *(_cell(sheet, value, form) for value, form in figures),
            ]
        )


def _cell(sheet: Any, value: Cell, form: str | None) -> Any:
    if isinstance(value, str):
        cell = cells.text(sheet, value)
        cell.alignment = _BESIDE_FIGURES
        return cell
    return cells.formatted(sheet, value, form) if form else value


def _time_format(outcome: Outcome) -> str:
    first = wall_time(outcome.rows[0].timestamp)
    if outcome.every.seconds >= DAY_S and first.time() == datetime.min.time():
        return "ddd yyyy-mm-dd"
    return "ddd yyyy-mm-dd hh:mm" + ":ss" * bool(outcome.every.seconds % 60 or first.second)


def _chart(sheet: Any, outcome: Outcome, first: int) -> LineChart:
    def column(title: str) -> Reference:
        number = Columns(False).header.index(title) + 1
        return Reference(sheet, number, first, number, first + len(outcome.rows) - 1)

    chart: Any = LineChart()
    chart.title = cells.legal(f"{outcome.name}: {caption(outcome).partition(',')[0]}")
    chart.title.overlay = False
    chart.width, chart.height = 30, 9.5
    for title, colour in _LINES.items():
        line: Any = Series(column(title), title=title)
        line.smooth = False
        line.graphicalProperties.line.solidFill = colour
        line.graphicalProperties.line.width = 22_000 if title == "mean" else 10_000
        chart.series.append(line)
    chart.set_categories(column("timestamp"))
    chart.x_axis.number_format = _time_format(outcome)
    chart.x_axis.tickLblSkip = chart.x_axis.tickMarkSkip = max(len(outcome.rows) // 7, 1)
    chart.x_axis.delete = chart.y_axis.delete = False
    chart.y_axis.majorGridlines.spPr = GraphicalProperties(ln=LineProperties(solidFill="E2E5EA"))
    chart.y_axis.scaling.min = 0
    drawn: LineChart = chart
    return drawn
