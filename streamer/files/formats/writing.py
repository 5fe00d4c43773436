"""The tables that commands write: Parquet if the name ends so, and else CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.formats import parquet
from countcast.streamer.files.formats.spreadsheet import as_text

_PARQUET = (".parquet", ".pq")
_OTHER_FORMATS = (
    ".json .jsonl .ndjson .xlsx .xls .xlsm .ods .arrow .feather .ipc .orc .avro .pkl .html .xml "
    ".pdf .gz .bz2 .xz .zst .zip"
)
_TIMES = ("timestamp", "end")
_USERS_TEXT = ("series", "note")


def check_format(flag: str, path: Path | None, also: Sequence[str] = ()) -> None:
    """Refuse a name that promises what will not be in the file. `also` are the caller's formats."""
    suffix = path.suffix.lower() if path else ""
    if suffix in _PARQUET:
        parquet.require(path)
    elif suffix in _OTHER_FORMATS.split() and suffix not in also:
        raise UserError(f"{flag} is {path}; end it in {', '.join([*also, '.csv'])} or .parquet")


def write_table(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], zones: Iterable[str] = ()
) -> None:
    """A cell is text, a number or None, and `timestamp` and `end` are ISO 8601.

    A column of Parquet has one time zone: that of all the series' `zones`, or else UTC.
    """
    if path.suffix.lower() in _PARQUET:
        zone, *others = set(zones) or {"UTC"}
        times = [header.index(name) for name in _TIMES if name in header]
        parquet.write_parquet(path, header, rows, times, "UTC" if others else zone)
        return
    if texts := [at for at, name in enumerate(header) if name in _USERS_TEXT]:
        rows = (_guarded(list(row), texts) for row in rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def _guarded(row: list[Any], places: list[int]) -> list[Any]:
    for at in places:
        if isinstance(row[at], str):
            row[at] = as_text(row[at])
    return row
