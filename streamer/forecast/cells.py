"""The cells of a workbook that is written row by row."""

from datetime import datetime
from typing import Any

from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

DAY_FORMAT = "ddd yyyy-mm-dd"
BOLD = Font(name="Calibri", size=11, bold=True)
SHADE = PatternFill("solid", fgColor="E8EEFC")
_FIRST_DATE = datetime(1900, 3, 1)  # Excel has none earlier that are right.


def formatted(sheet: Any, value: Any, number_format: str) -> Any:
    if isinstance(value, datetime) and value < _FIRST_DATE:
        value = value.isoformat()
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = number_format
    return cell


def text(sheet: Any, words: str) -> Any:
    """Text even if it starts with `=`, and still text once someone has edited it."""
    cell = formatted(sheet, legal(words), "@")
    cell.data_type = "s"
    return cell


def title(sheet: Any, words: str, size: int = 12) -> Any:
    cell = text(sheet, words)
    cell.font = Font(name="Calibri", size=size, bold=True)
    return cell


def header(
    sheet: Any, titles: list[str], left: int, indent: int = 0, text_indent: int = 0
) -> list[Any]:
    """The first `left` are over text, and the rest over numbers."""
    cells = [text(sheet, each) for each in titles]
    for number, cell in enumerate(cells):
        cell.font, cell.fill = BOLD, SHADE
        if number >= left:
            cell.alignment = Alignment(horizontal="right", indent=indent)
        elif text_indent:
            cell.alignment = Alignment(horizontal="left", indent=text_indent)
    return cells


def set_widths(sheet: Any, widths: list[int]) -> None:
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width


def name_width(names: list[str]) -> int:
    return min(max(14, *(len(name) + 3 for name in names)), 50)


def legal(words: str) -> str:
    """XML cannot hold most control characters, nor the last two of Unicode's first plane."""
    return ILLEGAL_CHARACTERS_RE.sub("\ufffd", words).translate({0xFFFE: 0xFFFD, 0xFFFF: 0xFFFD})
