"""From a path to a sheet. The format is told by the content, never by the extension."""

import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from countcast.streamer.common.encoding import detect_encoding
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_LINE_BYTES
from countcast.streamer.files.formats import parquet
from countcast.streamer.files.formats.delimited import delimited_rows
from countcast.streamer.files.formats.json_lines import read_json
from countcast.streamer.files.formats.source import read_bytes, source_name
from countcast.streamer.files.inference.header import fill_sheet
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Progress, Sheet

_JSON = re.compile(r'\s*+((```|#|//).*+\s++)*+(\[\s*)?\{\s*["}]|\s*\[\s*\]\s*$')


def read_sheet(path: Path, options: FileOptions, tell: Progress) -> Sheet:
    sheet, data = Sheet(source_name(path)), read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        from countcast.streamer.files.formats.workbook import workbook_rows

        fill_sheet(workbook_rows(data, sheet, options, tell), sheet, options.time_columns)
    elif data.startswith(parquet.MAGIC):
        parquet.read_parquet(data, sheet, tell)
    else:
        _read_text(data, sheet, options, tell)
    if not (sheet.lines or options.by_hand):
        raise sheet.error("there are no rows of data; export the file again")
    return sheet


def _read_text(data: bytes, sheet: Sheet, options: FileOptions, tell: Progress) -> None:
    cure = "save it as UTF-8, or name its encoding, as in --encoding cp1252 or gbk"
    encoding = detect_encoding(data, sheet.source, cure, options.encoding)
    if encoding.guessed:
        sheet.note(f"it is not UTF-8, so it is read as {encoding.name}; --encoding names another")
    start = data[:65_536].decode(encoding.name, "ignore")
    if not start.strip() and len(data) <= 65_536:
        raise sheet.error("the file is empty; export it again")
    lines = chain.from_iterable(_blocks_of_lines(data, encoding.name, tell))
    if _JSON.match(start):
        read_json(lines, sheet)
        return
    _check_line_lengths(data, sheet.source)
    fill_sheet(delimited_rows(lines, sheet, options.delimiter), sheet, options.time_columns)


def _blocks_of_lines(data: bytes, encoding: str, tell: Progress) -> Iterator[list[str]]:
    buffer = io.BytesIO(data)
    with io.TextIOWrapper(buffer, encoding) as text:
        while lines := text.readlines(1 << 20):
            tell(buffer.tell() / len(data))
            yield lines


def _check_line_lengths(data: bytes, source: str) -> None:
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES // 2):
        stop = start + MAX_LINE_BYTES
        if data.find(b"\n", start, stop) < 0 and data.find(b"\r", start, stop) < 0:
            line = data.count(b"\n", 0, start) + 1
            raise UserError(
                f"{source}:{line}: a line is limited to {MAX_LINE_BYTES >> 20} MiB; "
                "is this a table of counts?"
            )
