"""The series of each row. A name stays as it is written: 007 is not 7."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Ints
from countcast.streamer.common.limits import MAX_NAME_CHARS
from countcast.streamer.events.naming import join_name
from countcast.streamer.files.inference.vocabulary import NULL
from countcast.streamer.files.sheet import Column, Sheet, shown


class Named(NamedTuple):
    parts: list[tuple[str, ...]]
    """For each series, its value in each of the naming columns."""
    series: Ints


def name_rows(sheet: Sheet, keys: list[Column], nameless: bool = False) -> Named:
    """With `nameless` a cell may be empty, and so then is its part."""
    named = Named([()], np.zeros(len(sheet.lines), dtype=np.int64))
    for key in keys:
        values, codes = _values(sheet, key, nameless)
        pairs, series = np.unique(named.series * len(values) + codes, return_inverse=True)
        divided = (divmod(pair, len(values)) for pair in pairs.tolist())
        named = Named([(*named.parts[old], values[new]) for old, new in divided], series)
    return named


def full_names(sheet: Sheet, parts: list[tuple[str, ...]], prefix: str) -> list[str]:
    names = [join_name(each, prefix) for each in parts]
    alike: dict[str, str] = {}
    for name in names:
        if len(name) > MAX_NAME_CHARS:
            raise sheet.error(f"the series {shown(name)} is over {MAX_NAME_CHARS} characters long")
        first = alike.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), name)
        if first != name and len(sheet.notes) < 20:
            sheet.note(
                f"{shown(first)} and {shown(name)} differ only in letter case, width or "
                "punctuation, and are kept as two series; spell them alike to make them one"
            )
    return names


def given_labels(
    columns: list[Column], names: list[str], series: Ints
) -> dict[str, dict[str, str]]:
    """From columns such as `labels.region`. A series' last value stands."""
    labels: dict[str, dict[str, str]] = {}
    for column in columns:
        cells, codes = column.coded()
        given = np.array([cell not in ("", NULL) for cell in cells])[codes]
        for place, code in dict(
            zip(series[given].tolist(), codes[given].tolist(), strict=True)
        ).items():
            labels.setdefault(names[place], {})[column.name.removeprefix("labels.")] = cells[code]
    return labels


def _values(sheet: Sheet, key: Column, nameless: bool) -> tuple[list[str], Ints]:
    cells, codes = key.coded()
    cells = ["" if nameless and cell == NULL else cell for cell in cells]
    values: dict[str, int] = {}
    for cell in cells:
        if cell in ("", NULL) and not nameless:
            raise sheet.bad_cell(key, key.row_of(cell), "every row needs its series, so fill it in")
        if len(cell) > MAX_NAME_CHARS or re.search(r"[\ud800-\udfff]", cell):
            cure = f"a name must be valid text of at most {MAX_NAME_CHARS} characters"
            raise sheet.bad_cell(key, key.row_of(cell), cure)
    merged = [values.setdefault(unwrapped(cell), len(values)) for cell in cells]
    return list(values), np.array(merged, dtype=np.int64)[codes]


def unwrapped(cell: str) -> str:
    """Undo the `="007"` that keeps a spreadsheet from dropping zeros, and compose accents."""
    return unicodedata.normalize("NFC", re.sub(r'^="([^"]+)"$', r"\1", cell))
