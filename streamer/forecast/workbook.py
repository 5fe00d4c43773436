"""A forecast as an Excel workbook: its rows, a chart of each series, and its notes."""

import contextlib
import io
from datetime import datetime
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.chart import LineChart, Reference, Series
from openpyxl.styles import Alignment, Font
from openpyxl.worksheet.properties import PageSetupProperties

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.forecast.printing import caption
from countcast.streamer.planning import columns
from countcast.streamer.planning.outcome import Outcome, any_staffed, wall_time

MAX_CHARTS = 20
_CHART_ROWS = 20
_LINES = {"upper": "93B4F5", "mean": "2563EB", "lower": "93B4F5"}
_FIRST_DATE = datetime(1900, 3, 1)  # Excel has none earlier that are right.
_KEY = (
    "Times are on each series' own clock.",
    "mean is the expected count. Nine counts in ten should fall from lower to upper.",
    "size is that of the negative binomial: the variance is mean + mean² / size.",
)


def write_workbook(path: Path, outcomes: list[Outcome], notes: list[str]) -> None:
    book, packed = Workbook(write_only=True), io.BytesIO()
    try:
        _fill(book, outcomes, notes)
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


def _fill(book: Workbook, outcomes: list[Outcome], notes: list[str]) -> None:
    table, charts, remarks = map(book.create_sheet, ("Forecast", "Charts", "Notes"))
    for sheet in (table, charts, remarks):
        _print_one_page_wide(sheet)
    staffed = any_staffed(outcomes)
    _start(table, columns.header(staffed), sum(len(outcome.rows) for outcome in outcomes))
    first = 2
    for number, outcome in enumerate(outcomes):
        _add_rows(table, outcome, staffed)
        if number < MAX_CHARTS:
            charts.add_chart(_chart(table, outcome, first), f"A{1 + number * _CHART_ROWS}")
        first += len(outcome.rows)
    uncharted = [f"Only the first {MAX_CHARTS} series have charts."] * (len(outcomes) > MAX_CHARTS)
    remarks.column_dimensions["A"].width = 150
    for note in (*_KEY, *notes, *uncharted):
        remarks.append([_text(remarks, note)])


def _print_one_page_wide(sheet: Any) -> None:
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0


def _start(sheet: Any, header: tuple[str, ...], rows: int) -> None:
    letters = "ABCDEFGHIJ"[: len(header)]
    for letter in letters:
        sheet.column_dimensions[letter].width = 22 if letter <= "C" else 14
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{letters[-1]}{rows + 1}"
    cells = [_text(sheet, title) for title in header]
    for cell in cells:
        cell.font = Font(name="Calibri", size=11, bold=True)
    for cell in cells[1:]:  # The indent leaves room for the filter's button.
        cell.alignment = Alignment(horizontal="right", indent=2)
    sheet.append(cells)


def _add_rows(sheet: Any, outcome: Outcome, staffed: bool) -> None:
    times = _time_format(outcome)
    for row in outcome.rows:
        mean, size, *whole = columns.figures(row, staffed)
        sheet.append(
            [
                _text(sheet, outcome.name),
                *(_formatted(sheet, _date(stamp), times) for stamp in (row.timestamp, row.end)),
                *(_formatted(sheet, value, "#,##0.00") for value in (mean, size)),
                *whole,
            ]
        )


def _time_format(outcome: Outcome) -> str:
    first = wall_time(outcome.rows[0].timestamp)
    if outcome.every.seconds >= DAY_S and first.time() == datetime.min.time():
        return "ddd yyyy-mm-dd"
    return "ddd yyyy-mm-dd hh:mm" + ":ss" * bool(outcome.every.seconds % 60 or first.second)


def _date(stamp: str) -> datetime | str:
    moment = wall_time(stamp)
    return moment if moment >= _FIRST_DATE else stamp


def _formatted(sheet: Any, value: Any, number_format: str) -> Any:
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = number_format
    return cell


def _text(sheet: Any, text: str) -> Any:
    """Text even if it starts with `=`, and still text once someone has edited it."""
    cell = _formatted(sheet, _legal(text), "@")
    cell.data_type = "s"
    return cell


def _legal(text: str) -> str:
    """XML cannot hold most control characters, nor the last two of Unicode's first plane."""
    return ILLEGAL_CHARACTERS_RE.sub("\ufffd", text).translate({0xFFFE: 0xFFFD, 0xFFFF: 0xFFFD})


def _chart(sheet: Any, outcome: Outcome, first: int) -> LineChart:
    def column(title: str) -> Reference:
        number = columns.header(False).index(title) + 1
        return Reference(sheet, number, first, number, first + len(outcome.rows) - 1)

    chart: Any = LineChart()
    chart.title = _legal(f"{outcome.name}: {caption(outcome).partition(',')[0]}")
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
    chart.y_axis.scaling.min = 0
    drawn: LineChart = chart
    return drawn
