"""Parquet files, through pyarrow, which is an extra."""

import importlib.util
import itertools
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.formats.source import too_large_unpacked, unpacked_limit
from countcast.streamer.files.sheet import CHUNK_ROWS, Column, Progress, Sheet, listed

MAGIC = b"PAR1\x15"
_WRITTEN_AT_ONCE = 65_536
_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def require(place: object) -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise UserError(f"{place}: Parquet needs an extra; pip install 'countcast[parquet]'")


def read_parquet(data: bytes, sheet: Sheet, tell: Progress) -> None:
    """Its cells become text like any other table's, and its rows are numbered from 1."""
    require(sheet.source)
    import pyarrow as pa

    sheet.decimal = "."
    try:
        _fill(data, sheet, tell)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise sheet.error("the Parquet file is damaged or cut short; export it again") from error


def _fill(data: bytes, sheet: Sheet, tell: Progress) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stored, limit = pq.read_metadata(pa.BufferReader(data)), unpacked_limit(len(data))
    groups = map(stored.row_group, range(stored.num_row_groups))
    cells = stored.num_rows * stored.num_columns
    if max(sum(group.total_byte_size for group in groups), cells) > limit:
        raise too_large_unpacked(sheet.source, limit)
    # As dictionaries, so that a long text which fills a column is measured before it is repeated.
    coded = list(range(stored.num_columns))
    file, room = pq.ParquetFile(pa.BufferReader(data), read_dictionary=coded), limit
    for batch in file.iter_batches(CHUNK_ROWS, use_threads=False):
        named = list(_flat(batch.schema.names, batch.columns))
        if others := [name for name, values in named if not _is_scalar(values.type)]:
            sheet.note(f"did not use {listed(others)}, whose cells are lists or maps")
        named = [(name, values) for name, values in named if name not in others]
        if (room := room - sum(_bytes_as_text(values) for _, values in named)) < 0:
            raise too_large_unpacked(sheet.source, limit)
        # pandas stores an index that has no name under such a one.
        sheet.columns = sheet.columns or [
            Column(name, titled=not name.startswith("__index_level_")) for name, _ in named
        ]
        sheet.lines.extend(range(len(sheet.lines) + 1, len(sheet.lines) + len(batch) + 1))
        sheet.check_size(len(named))
        for column, (_, values) in zip(sheet.columns, named, strict=True):
            column.extend(_texts(values))
        tell(len(sheet.lines) / stored.num_rows)


def _flat(names: list[str], columns: list[Any]) -> Iterator[tuple[str, Any]]:
    """The fields of a struct become columns with dotted names, as in JSON."""
    import pyarrow as pa

    for name, values in zip(names, columns, strict=True):
        if pa.types.is_struct(values.type):
            yield from _flat([f"{name}.{field.name}" for field in values.type], values.flatten())
        else:
            yield name, values


def _is_scalar(kind: Any) -> bool:
    import pyarrow as pa

    return not pa.types.is_nested(getattr(kind, "storage_type", kind))


def _bytes_as_text(values: Any) -> int:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_dictionary(values.type):
        return int(values.nbytes)
    return pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0


def _texts(values: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_duration(values.type):
        import pyarrow.compute as pc

        values = pc.divide(values.cast(pa.int64()), float(_A_SECOND[values.type.unit]))
    try:
        cells = values.cast(pa.large_string()).to_pylist()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # Such as ids in binary.
        cells = [cell if cell is None else str(cell) for cell in values.to_pylist()]
    return [cell.strip() if cell else "" for cell in cells]


def write_parquet(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    times: Iterable[int],
    zone: str,
) -> None:
    """The columns at the places `times` hold ISO 8601, and are written as timestamps."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def column(place: int, cells: Sequence[Any]) -> Any:
        if place not in timed:
            return pa.array(cells, pa.string() if header[place] == "note" else None)
        moments = {cell: datetime.fromisoformat(cell) for cell in set(cells)}
        is_naive = any(moment.tzinfo is None for moment in moments.values())
        kind = pa.timestamp("us", None if is_naive else zone)
        return pa.array(list(map(moments.__getitem__, cells)), kind)

    parts: list[Any] = []
    timed, rest = set(times), iter(rows)
    numbers = [str(place) for place in range(len(header))]  # A user's column may repeat a name.
    while (chunk := list(itertools.islice(rest, _WRITTEN_AT_ONCE))) or not parts:
        columns = zip(*chunk, strict=True) if chunk else [()] * len(header)
        parts.append(pa.table(list(itertools.starmap(column, enumerate(columns))), numbers))
    table = pa.concat_tables(parts, promote_options="permissive").rename_columns(list(header))
    with path.open("wb") as file:
        pq.write_table(table, file)
