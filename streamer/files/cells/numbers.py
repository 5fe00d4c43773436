"""Numbers, with either decimal mark and any thousands separator."""

import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import filterfalse

from countcast.models.arrays import Floats
from countcast.streamer.files.inference.vocabulary import is_missing
from countcast.streamer.files.sheet import Column, Sheet, shown

_OTHER = {".": ",", ",": "."}
_WORD = {".": "point", ",": "comma"}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}([{group} '_]\d{{2,3}})*[{group} '_]\d{{3}})"
        rf"([{decimal}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in _OTHER.items()
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWITCHES = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}


def looks_like_a_number(cell: str) -> bool:
    return cell.isdecimal() or bool(_possible_marks(_tidy(cell)))


def decimal_mark(sheet: Sheet, counts: Sequence[Column], others: Sequence[Column]) -> str:
    """The mark that the file's own numbers show, or an error where they could be read two ways."""
    if sheet.decimal:
        return sheet.decimal
    doubtful: dict[Column, list[str]] = {}
    votes = {".": 0, ",": 0}
    for column in (*counts, *others):
        for cell in filterfalse(str.isdecimal, column.distinct()):
            if _EITHER_WAY.fullmatch(cell := _tidy(cell)):
                doubtful.setdefault(column, []).append(cell)
            elif len(marks := _possible_marks(cell)) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] > 100:
                    return marks[0]
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    column, cells = next(iter(doubtful.items()))
    return _settle(sheet, column, cells, whole=column in counts)


def _settle(sheet: Sheet, column: Column, cells: list[str], whole: bool) -> str:
    """Decide what 1,234 or 1.234 means when no other number in the file tells."""
    mark = cells[0][-4]
    usual = "," if sheet.delimiter == ";" else "."
    # A program that prints three decimals prints them on every number, or trims their zeros.
    some_bare = any(cell.isdecimal() for cell in column.distinct())
    untrimmed = any(cell.endswith("0") for cell in cells) or len(set(cells)) >= 50
    all_zeros = all(cell.endswith("000") for cell in cells)
    if len({cell[-4] for cell in cells}) == 1:
        if (some_bare and untrimmed) or (whole and mark != usual and (some_bare or not all_zeros)):
            sheet.note(f"the {_WORD[mark]} in numbers such as {cells[0]} separates thousands")
            return _OTHER[mark]
        if not whole and mark == usual:
            return mark
    row = column.row_of(next(cell for cell in column.distinct() if _tidy(cell) == cells[0]))
    raise sheet.bad_cell(
        column,
        row,
        f"that is ambiguous, since the {_WORD[mark]} could mark decimals or separate thousands; "
        f"give --decimal {_WORD[mark]} for decimals, "
        f"or --decimal {_WORD[_OTHER[mark]]} for thousands",
    )


def read_numbers(sheet: Sheet, column: Column, decimal: str, switches: bool = False) -> Floats:
    """NaN stands for an empty cell. With `switches`, yes and no are 1 and 0."""

    def parse(cell: str) -> float:
        if cell.isdecimal():
            return float(cell)
        if is_missing(cell):
            return math.nan
        if switches and cell.lower() in _SWITCHES:
            return _SWITCHES[cell.lower()]
        if _NUMBER[decimal].fullmatch(text := _tidy(cell)):
            return float(re.sub(f"[{_OTHER[decimal]} '_]", "", text).replace(",", "."))
        if _possible_marks(text):
            raise ValueError(
                f"other numbers are read with a decimal {_WORD[decimal]}, so write {shown(cell)} "
                "as they are, or give --decimal"
            )
        raise ValueError("that is not a number; correct it, or empty the cell if it is unknown")

    return sheet.parse(column, parse)


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.lstrip("'")
    plain = re.sub(r"[²³¹⁰-⁹]", "^", cell)  # A footnote's mark must not become a digit.
    return unicodedata.normalize("NFKC", plain).replace("\u2212", "-").replace("\u2019", "'")


def _possible_marks(text: str) -> list[str]:
    return [
        mark for mark, pattern in _NUMBER.items() if len(text) < 400 and pattern.fullmatch(text)
    ]
