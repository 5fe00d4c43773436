"""JSON Lines, or one JSON list, as a sheet. Nested keys become dotted column names."""

import json
from collections.abc import Iterator
from itertools import chain, islice

import msgspec

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_NESTING
from countcast.streamer.files.cells.dates import looks_like_a_date
from countcast.streamer.files.formats.range_answer import is_samples, sample_rows
from countcast.streamer.files.inference.vocabulary import NULL, TIME, plain
from countcast.streamer.files.sheet import CHUNK_ROWS, Column, Sheet, label, listed

_decode = msgspec.json.Decoder().decode


def read_json(lines: Iterator[str], sheet: Sheet) -> None:
    """An absent key is an empty cell, and null is the cell NULL."""
    sheet.is_json, sheet.decimal = True, "."
    records = _with_samples(_unwrapped(_records(lines, sheet.source), sheet), sheet)
    columns: dict[str, Column] = {}
    while chunk := list(islice(records, CHUNK_ROWS)):
        flats = [_flat(record, sheet.source, line) for line, record in chunk]
        names = [name for name in dict.fromkeys(chain.from_iterable(flats)) if name not in columns]
        sheet.check_size(len(columns) + len(names))
        for name in names:
            columns[name] = Column(name)
            if sheet.lines:
                columns[name].extend([""] * len(sheet.lines))
        for name, column in columns.items():
            column.extend([flat.get(name, "") for flat in flats])
        sheet.lines.extend(line for line, _ in chunk)
    sheet.columns = list(columns.values())


def _with_samples(
    records: Iterator[tuple[int, object]], sheet: Sheet
) -> Iterator[tuple[int, object]]:
    for line, record in records:
        if is_samples(record):
            yield from ((line, row) for row in sample_rows(record, sheet))
        else:
            yield line, record


def _unwrapped(records: Iterator[tuple[int, object]], sheet: Sheet) -> Iterator[tuple[int, object]]:
    """A file that is one object, such as `{"calls": [...]}`, stands for the rows inside it."""
    first = list(islice(records, 2))
    lists = list(_lists_of_rows(first[0][1], "", 1)) if len(first) == 1 else []
    if not lists:
        return chain(first, records)
    if len(lists) > 1:
        keys = listed(key for key, _ in lists)
        raise sheet.error(f"there are lists of rows under {keys}; keep one, or join them")
    key, rows = lists[0]
    sheet.note(f"the rows are read from the list under {label(key)}")
    return ((first[0][0], row) for row in rows)


def _lists_of_rows(value: object, key: str, depth: int) -> Iterator[tuple[str, list[object]]]:
    """Rows have a time, which tells them from such a list as the items of one order."""
    if isinstance(value, dict) and depth < MAX_NESTING:
        for name, inner in value.items():
            yield from _lists_of_rows(inner, f"{key}.{name}" if key else name, depth + 1)
    elif isinstance(value, list) and value and isinstance(row := value[0], dict):
        dated = any(isinstance(cell, str) and looks_like_a_date(cell) for cell in row.values())
        if dated or is_samples(row) or any(plain(name) in TIME for name in row):
            yield key, value


def _records(lines: Iterator[str], source: str) -> Iterator[tuple[int, object]]:
    for number, line in enumerate(lines, start=1):
        if line.isspace() or line.startswith(("```", "#", "//")):
            continue
        try:
            value = _decode(line)
        except (ValueError, RecursionError):
            # Either NaN, or a document that is spread over lines, or a fault.
            opens = line.rstrip().endswith(("[", "{", ",")) and not line.rstrip().endswith("},")
            text = line + "".join(lines) if opens or line.lstrip()[0] == "[" else line
            yield from _documents(text, source, number)
            continue
        for record in value if isinstance(value, list) else [value]:
            yield number, record


def _documents(text: str, source: str, line: int) -> Iterator[tuple[int, object]]:
    """Each value of a run of values, or of a list of them, with the line that it starts on."""
    decoder, position, counted, depth = json.JSONDecoder(), 0, 0, 0
    while position < len(text):
        letter = text[position]
        if letter in " \t\r\n,[]`":
            depth += (letter == "[") - (letter == "]")
            position += 1
            continue
        line, counted = line + text.count("\n", counted, position), position
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "it is too deep or too long")
            raise UserError(
                f"{source}:{line}: this is not valid JSON ({cause}); write one object on each line"
            ) from None
        yield line, value
    if depth:
        raise UserError(f"{source}:{line}: the JSON list is not closed; is the file cut short?")


def _flat(
    record: object, source: str, line: int, prefix: str = "", depth: int = 1
) -> dict[str, str]:
    if not isinstance(record, dict):
        raise UserError(f"{source}:{line}: this is not an object; write one on each line")
    if depth > MAX_NESTING:
        raise UserError(
            f"{source}:{line}: this is nested over {MAX_NESTING} levels deep; flatten it"
        )
    flat: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, str):
            flat[prefix + key] = value.strip() or NULL
        elif isinstance(value, (dict, list)):
            inner = value if isinstance(value, dict) else {str(i): v for i, v in enumerate(value)}
            flat |= _flat(inner, source, line, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = NULL if value is None else str(value)
    return flat
