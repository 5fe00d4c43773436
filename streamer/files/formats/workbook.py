"""The rows of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.cells.dates import looks_like_a_date
from countcast.streamer.files.formats.source import too_large_unpacked, unpacked_limit
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Progress, Row, Sheet, label, listed

_MAX_ROWS = 1 << 20  # Excel's own limit.


def workbook_rows(data: bytes, sheet: Sheet, options: FileOptions, tell: Progress) -> Iterator[Row]:
    try:
        _check_archive(data, sheet)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            usual = options.usual_sheet if options.usual_sheet in book.sheetnames else None
            title = options.sheet or usual
            page = _named(book, title, sheet) if title else _first_table(book, sheet)
            expected = page.max_row or _MAX_ROWS
            spanned, most_cells = 0, unpacked_limit(len(data)) // 8
            for line, cells in _typed_rows(page, data) if options.by_hand else _rows(page):
                # One far cell in each row makes a tiny file span billions of empty ones.
                spanned += len(cells)
                if line > _MAX_ROWS or spanned > most_cells:
                    raise sheet.error("the sheet spans too many cells; save its table as CSV")
                if line % 4096 == 0:
                    tell(min(line / expected, 1))
                yield line, cells
    except UserError:
        raise
    except Exception as error:  # openpyxl reports damage with whatever its parsers raise.
        raise sheet.error("the workbook is damaged; save it again, or as CSV") from error


def _check_archive(data: bytes, sheet: Sheet) -> None:
    """zipfile never yields more than a member's declared size, so the declarations suffice."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise sheet.error("this archive is not an xlsx workbook; unpack it, or save it as CSV")
        limit = unpacked_limit(len(data))
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise too_large_unpacked(sheet.source, limit)
        for member in archive.infolist():
            with archive.open(member) as part:
                # XML entities can multiply a small part without bound. No spreadsheet writes them.
                if b"<!DOCTYPE" in part.read(1 << 16).replace(b"\0", b"") and (
                    member.filename.endswith((".xml", ".rels"))
                ):
                    raise sheet.error("the workbook declares XML entities; save it as CSV")


def _named(book: Any, title: str, sheet: Sheet) -> Any:
    for page in book.worksheets:
        if page.title.strip().casefold() == title.strip().casefold():
            return page
    raise sheet.error(f"there is no sheet {title!r}; give --sheet one of {listed(book.sheetnames)}")


def _first_table(book: Any, sheet: Sheet) -> Any:
    """A cover page comes first as often as not, so prefer a visible sheet with dates in it."""
    heads = {page: [cells for _, cells in islice(_rows(page), 60)] for page in book.worksheets}
    filled = [page for page, rows in heads.items() if any(map(any, rows))] or book.worksheets

    def merit(page: Any) -> tuple[int, bool]:
        dated = sum(any(map(looks_like_a_date, cells[:20])) for cells in heads[page])
        return min(dated, 3), page.sheet_state == "visible"

    chosen = max(filled, key=merit)
    if others := [page.title for page in filled if page is not chosen]:
        sheet.note(f"read sheet {label(chosen.title)}, not {listed(others)}; --sheet chooses")
    return chosen


def _rows(page: Any) -> Iterator[Row]:
    # Some programs declare a wrong size, and openpyxl would stop at it without a word.
    page.reset_dimensions()
    for line, cells in enumerate(page.iter_rows(), start=1):
        yield line, ["" if cell.value is None else _text(cell) for cell in cells]


def _typed_rows(page: Any, data: bytes) -> Iterator[Row]:
    """A spreadsheet keeps +30% as 0.3, and =1200 as a formula."""
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[page.title]
    for each in (page, formulas):
        each.reset_dimensions()
    for line, rows in enumerate(zip(page.iter_rows(), formulas.values, strict=True), start=1):
        yield line, list(map(_typed, *rows))


def _typed(cell: Any, formula: object) -> str:
    if isinstance(formula, str) and re.fullmatch(r"=[\d.]+", formula):
        return formula
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{100 * cell.value:.4f}".removesuffix(".0000") + "%"
    if isinstance(cell.value, datetime) and "h" in cell.number_format.lower():
        return _rounded(cell.value).isoformat()
    return "" if cell.value is None else _text(cell)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        return _rounded(value).isoformat().removesuffix("T00:00:00")
    if isinstance(value, time):
        return _rounded(datetime.combine(date.min, value)).time().isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and not value.is_integer():
        # A fourth decimal keeps 1.234 from being taken for a number with a thousands point.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    if isinstance(value, int | float) and not isinstance(value, bool):
        zeros = cell.number_format or ""
        return str(int(value)).zfill(0 if zeros.strip("0") else len(zeros))
    return str(value)


def _rounded(moment: datetime) -> datetime:
    """A time made by adding fractions of a day drifts, and 08:59:59.999 means 09:00."""
    nearest = (moment + timedelta(milliseconds=500)).replace(microsecond=0)
    return nearest if abs(nearest - moment) <= timedelta(milliseconds=10) else moment
