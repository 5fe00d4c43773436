"""Finds the table among a file's rows: below titles, above totals, and around empty rows."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.cells.dates import looks_like_a_date
from countcast.streamer.files.cells.numbers import looks_like_a_number
from countcast.streamer.files.inference import vocabulary
from countcast.streamer.files.inference.pivots import find_pivot, turn
from countcast.streamer.files.inference.sums import is_like
from countcast.streamer.files.sheet import CHUNK_ROWS, Column, Row, Sheet, listed

_SAMPLE_ROWS = 120
_SAMPLE_COLUMNS = 60
_PROSE = re.compile(r"[^\W\d]{3}.* |^[-=_+ ]{3,}$")
_KNOWN = frozenset([*vocabulary.TIME, *vocabulary.COUNT, *vocabulary.SERIES, *vocabulary.EXPOSURE])


def fill_sheet(rows: Iterator[Row], sheet: Sheet, time_names: tuple[str, ...]) -> None:
    filled = ((line, [c.strip() for c in cells]) for line, cells in rows if _has_text(cells))
    head = list(islice(filled, _SAMPLE_ROWS))
    if not head:
        raise sheet.error("the file is empty; export it again")
    sheet.check_size(max(len(cells) for _, cells in head))
    if pivot := find_pivot(head):
        _read_pivot(head, filled, *pivot, sheet)
        return
    # Titles can hold dates and numbers too, so look for the data below a known header.
    top = _known_header(head)
    anchor, start = _dated_rows(head[top:])
    start += top
    header = _header_row(head, start, {*vocabulary.TIME, *map(vocabulary.plain, time_names)})
    if header is None:
        names = [""] * max(len(cells) for _, cells in head[start:])
        sheet.note("there is no header row, so the columns are told apart by what they hold")
    else:
        names, start = head[header][1], header + 1
        if start < len(head) - 1 and not any(re.search(r"\d", cell) for cell in head[start][1]):
            start += 1  # A row of units.
    titles = [line for row, (line, _) in enumerate(head[:start]) if row != header]
    _pass_over(sheet, "above the table", titles)
    _read_body(chain(head[start:], rows), names, min(anchor, len(names) - 1), sheet)


def _read_pivot(head: list[Row], rest: Iterator[Row], top: int, axis: str, sheet: Sheet) -> None:
    header = head[top][1]
    _pass_over(sheet, "above the table", [line for line, _ in head[:top]])
    body = ((n, _fitted(n, cells, header, sheet)) for n, cells in chain(head[top + 1 :], rest))
    names, rows = turn(header, axis, body, sheet)
    _read_body(rows, names, len(names) - 2 if axis == "timestamp" else 0, sheet)


def _has_text(cells: list[str]) -> bool:
    return bool("".join(cells).strip().strip("\0\x1a"))


def _known_header(head: list[Row]) -> int:
    """The first row that is plainly a header and that only narrower rows stand above, or 0."""
    widest = 0
    for row, (_, cells) in enumerate(head[:30]):
        keys = {vocabulary.plain(cell) for cell in cells[:_SAMPLE_COLUMNS] if cell}
        named = len(keys & _KNOWN) > 1 and not keys.isdisjoint(vocabulary.TIME)
        if named and len(keys) >= widest:
            return row
        widest = max(widest, sum(map(bool, cells[:_SAMPLE_COLUMNS])))
    return 0


def _dated_rows(head: list[Row]) -> tuple[int, int]:
    """The column that most often holds a date, and the row at which the run of them starts."""
    dated = [
        {place for place, cell in enumerate(cells[:_SAMPLE_COLUMNS]) if looks_like_a_date(cell)}
        for _, cells in head
    ]
    if not any(dated[1:] or dated):
        numeric = (any(map(looks_like_a_number, cells)) for _, cells in head)
        dated = [{0} if found else set() for found in numeric]
    if not any(dated):
        return 0, len(head)
    anchor = Counter(place for places in dated for place in sorted(places)).most_common(1)[0][0]
    marks = "".join("d" if anchor in places else " " for places in dated)
    return anchor, marks.index("ddd" if "ddd" in marks else max(marks.split()))


def _header_row(head: list[Row], start: int, time_keys: set[str]) -> int | None:
    """Of the rows above the dates, the one most like a row of names."""
    width = max((sum(map(bool, cells)) for _, cells in head[start : start + 20]), default=1)

    def merit(row: int) -> tuple[bool, bool, bool, bool, int]:
        cells = [cell for cell in head[row][1] if cell]
        keys = {vocabulary.plain(cell) for cell in cells}
        return (
            len(cells) >= min(width, 2)
            and not any(map(looks_like_a_date, cells[:_SAMPLE_COLUMNS])),
            2 * len(cells) >= width and not keys.isdisjoint(time_keys),
            not all(re.search(r"\d|^[(\[]", cell) for cell in cells[:2]),
            len(cells) >= width - 1,
            sum(key in _KNOWN for key in keys) * 1000 + row,
        )

    best = max(range(start), key=merit, default=None)
    return best if best is not None and any(merit(best)[:2]) else None


def _read_body(rows: Iterator[Row], names: list[str], anchor: int, sheet: Sheet) -> None:
    names = [name.lstrip("\ufeff") for name in names]
    sheet.columns = [
        Column(name or f"column {number}", titled=bool(name))
        for number, name in enumerate(names, start=1)
    ]
    passed: list[int] = []
    while chunk := list(islice(rows, min(CHUNK_ROWS, 1 + 200_000 // len(names)))):
        if not _is_plain(chunk, len(names), anchor):
            chunk = list(_tidied(chunk, names, anchor, sheet, passed))
        sheet.lines.fromlist(list(map(itemgetter(0), chunk)))
        sheet.check_size(len(names))
        body = list(map(itemgetter(1), chunk))
        for place, column in enumerate(sheet.columns if body else ()):
            column.extend(list(map(str.strip, map(itemgetter(place), body))))
    _pass_over(sheet, "as totals, remarks or repeated headers", passed)


def _is_plain(chunk: list[Row], width: int, anchor: int) -> bool:
    """Whether every row is whole and has a digit where its date should start."""
    body = list(map(itemgetter(1), chunk))
    if set(map(len, body)) != {width}:
        return False
    return all(map(str.isdigit, set(map(itemgetter(slice(1)), map(itemgetter(anchor), body)))))


def _tidied(
    chunk: list[Row], names: list[str], anchor: int, sheet: Sheet, passed: list[int]
) -> Iterator[Row]:
    whole = (cells for _, cells in chunk if len(cells) == len(names))
    data = next((cells for cells in whole if not _is_not_data(cells, names, anchor)), [])
    for line, cells in chunk:
        if len(cells) == len(names) and cells[anchor][:1].isdigit():
            yield line, cells
        elif not _has_text(cells):
            continue
        elif not _is_not_data(cells, names, anchor):
            yield line, _fitted(line, cells, names, sheet)
        elif any(vocabulary.is_total(c.strip()) for c in cells[: anchor + 1]) and is_like(
            cells, data
        ):
            sheet.called_total.add(line)
            yield line, cells
        else:
            passed.append(line)


def _is_not_data(cells: list[str], names: list[str], anchor: int) -> bool:
    texts = [text for cell in cells if (text := cell.strip().lstrip("\ufeff"))] or ["#"]
    suspect = (
        texts[0].startswith(("#", "```"))
        or any(map(vocabulary.is_total, texts[: anchor + 1]))
        or [text.casefold() for text in texts] == [name.casefold() for name in names if name]
        or (len(texts) == 1 < len(names) and _PROSE.search(texts[0][:200]) is not None)
    )
    return suspect and not (anchor < len(cells) and looks_like_a_date(cells[anchor].strip()))


def _fitted(line: int, cells: list[str], names: list[str], sheet: Sheet) -> list[str]:
    """A row as wide as the header. In text, a stray separator shifts the cells after it."""
    width, is_text = len(names), sheet.delimiter is not None
    if len(cells) > width and _has_text(cells[width:]):
        if is_text:
            raise UserError(
                f"{sheet.source}:{line}: the row has {len(cells)} cells, but the header has "
                f"{width}; put quotes around a cell that holds the separator, or give --delimiter"
            )
        sheet.note("passed over cells to the right of the header's last name")
    if is_text and any(names[len(cells) :]) and not any("fewer cells" in n for n in sheet.notes):
        sheet.note(
            f"from line {line}, some rows have fewer cells than the header; the rest are empty"
        )
    return (cells + [""] * width)[:width]


def _pass_over(sheet: Sheet, why: str, lines: list[int]) -> None:
    if lines := list(dict.fromkeys(lines)):
        sheet.note(f"passed over line{'s' * (len(lines) > 1)} {listed(lines)}, {why}")
