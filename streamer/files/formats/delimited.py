"""The rows of CSV and other delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.cells.dates import looks_like_a_date
from countcast.streamer.files.sheet import CHUNK_ROWS, Row, Sheet

_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200


def delimited_rows(lines: Iterator[str], sheet: Sheet, delimiter: str | None) -> Iterator[Row]:
    head = list(islice(lines, _SAMPLE_LINES))
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?\s*', head[0]):
        head[0] = "\n"
    sheet.delimiter = delimiter or (declared[1] if declared else _sniff(head))
    return chain.from_iterable(_blocks(chain(head, lines), sheet.delimiter, sheet.source))


def _blocks(lines: Iterator[str], delimiter: str, source: str) -> Iterator[Iterable[Row]]:
    """While each line is a whole row, a row needs no step of Python."""
    done = 0
    while block := list(islice(lines, CHUNK_ROWS)):
        try:
            rows = list(csv.reader(block, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            rows = []
        if len(rows) < len(block):
            yield _rows(chain(block, lines), delimiter, source, done)
            return
        yield enumerate(rows, done + 1)
        done += len(block)


def _rows(lines: Iterator[str], delimiter: str, source: str, done: int) -> Iterator[Row]:
    """Strictly, or one stray quote would swallow the rows after it without a word."""
    latest = ""
    watched = (latest := text for text in lines)
    reader = csv.reader(watched, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = done
    while True:
        try:
            for cells in reader:
                yield line + 1, cells
                line = done + reader.line_num
            return
        except csv.Error as error:
            too_long = "limit" in str(error) or len(latest) > csv.field_size_limit()
            if too_long or done + reader.line_num > line + 1 or latest.count('"') % 2:
                cause = "a cell is too long, or " * too_long
                raise UserError(
                    f"{source}:{line + 1}: {cause}a quote is not closed at the end of its cell; "
                    "close it, and double any quote inside the cell"
                ) from None
        # Text after a closing quote, such as padding, harms no other row.
        line += 1
        yield line, next(csv.reader([latest], delimiter=delimiter, skipinitialspace=True))


def _sniff(head: list[str]) -> str:
    """The mark that splits most lines alike. A comma may be a decimal, so it loses ties."""
    text = "".join(head)
    scores = {mark: _agreement(text, mark) for mark in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_one_column_of_dates(head):
        return "\t"
    return best if scores[best] else ","


def _agreement(text: str, mark: str) -> float:
    try:
        rows = list(
            csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)
        )
    except csv.Error:
        return 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    # Rows of another width count for half, since programs drop a row's empty last cells.
    return (max(widths.values(), default=0) + widths.total()) / 2


def _is_one_column_of_dates(head: list[str]) -> bool:
    """Whether the commas belong to dates such as `March 2, 2026`, under a header of one name."""
    first, *rest = [line.strip() for line in head if line.strip()] or [""]
    return "," not in first and all(looks_like_a_date(line) for line in rest)
