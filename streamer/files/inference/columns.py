"""Hands out a sheet's columns to their roles, each at most once."""

from collections.abc import Iterable

from countcast.streamer.files.cells.dates import looks_like_a_clock, looks_like_a_date
from countcast.streamer.files.cells.numbers import looks_like_a_number
from countcast.streamer.files.inference import vocabulary
from countcast.streamer.files.sheet import Column, Sheet, label, listed, names_of

_CALENDAR = (("year", "jahr"), ("month", "monat", "week", "quarter"), ("day", "tag"))
_HOUR = ("time", "hour", "hr", "time_of_day", "uhrzeit", "zeit", "stunde", "hora", "heure")
_MINUTE = ("minute",)


class Columns:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.left = [column for column in sheet.columns if column.titled or column.sample]

    def take(self, columns: Iterable[Column | None]) -> list[Column]:
        taken = dict.fromkeys(column for column in columns if column)
        self.left = [column for column in self.left if column not in taken]
        return list(taken)

    def find(self, name: str) -> Column | None:
        """The column that a user means by a name, or by a number from 1."""
        columns = self.sheet.columns
        key = vocabulary.plain(name)
        found = [c for c in columns if c.name == name] or [c for c in columns if c.key == key != ""]
        if found:
            return self._only(found)
        return (
            columns[int(name) - 1] if name.isdecimal() and 0 < int(name) <= len(columns) else None
        )

    def given(self, names: Iterable[str], flag: str) -> list[Column]:
        found = {name: self.find(name) for name in names}
        for name, column in found.items():
            if column is None:
                known = listed((column.name for column in self.sheet.columns), most=20)
                raise self.sheet.error(f"there is no column {name!r}; give {flag} one of {known}")
        return self.take(found.values())

    def called(self, keys: Iterable[str], among: list[Column] | None = None) -> Column | None:
        """The column with the earliest of these names."""
        for key in keys:
            if found := [c for c in (self.left if among is None else among) if c.key == key]:
                return self._only(found)
        return None

    def _only(self, found: list[Column]) -> Column:
        if len(found) > 1:
            numbers = [self.sheet.columns.index(column) + 1 for column in found]
            raise self.sheet.error(
                f"columns {listed(numbers)} are all called {label(found[0].name)}; rename all but "
                "one, or give one's number to --time-column, --series-column or --count-column"
            )
        return found[0]

    def take_times(self) -> list[Column]:
        """The columns that hold the time, in the order that `read_times` takes them."""
        dated = [column for column in self.left if column.mostly(looks_like_a_date)]
        column = self.called(vocabulary.TIME, dated) or next(iter(dated), None)
        if column and all(map(_is_a_day, column.sample)):
            column = next((other for other in dated if _refines(other, column)), column)
        if column is None and (parts := self._calendar_parts()):
            return self.take([*parts, *(self._time_of_day(parts[2]) if len(parts) == 3 else [])])
        column = column or self._undated_time()
        self.take([column])
        whole_days = all(_is_a_day(cell) for cell in column.sample)
        return [column, *self.take(self._time_of_day(column) if whole_days else [])]

    def _calendar_parts(self) -> list[Column]:
        parts: list[Column] = []
        for keys in _CALENDAR:
            if (part := self.called(keys)) is None:
                break
            parts.append(part)
        return parts if len(parts) > 1 else []

    def _undated_time(self) -> Column:
        """A column of bare numbers, or of faulty dates, is the time only by its name or size."""
        filled = [c for c in self.left if c.sample and not c.mostly(looks_like_a_clock)]
        epochs = (c for c in filled if c.mostly(lambda cell: _is_epoch(cell.partition(".")[0])))
        if column := self.called(vocabulary.TIME, filled) or next(epochs, None):
            return column
        if len(self.sheet.columns) == 1:
            raise self.sheet.error("there is one column and it holds no dates; give --delimiter")
        raise self.sheet.error(
            f"no column holds dates; give --time-column one of {names_of(self.sheet.columns)}"
        )

    def _time_of_day(self, days: Column) -> list[Column]:
        clocks = [
            column
            for column in self.left
            if column.mostly(looks_like_a_clock)
            and not vocabulary.has_word(column.key, vocabulary.ABOUT_A_CALL)
        ]
        if column := self.called([*_HOUR, *vocabulary.TIME], clocks):
            return [column]
        if not (clocks or any(column.key in _HOUR for column in self.left)):
            return []
        # With a row for each day, other clocks and a numeric `time` are durations.
        if len(days.coded()[0]) == len(self.sheet.lines):
            return []
        if clocks:
            return clocks[:1]
        hour = self.called(_HOUR, [column for column in self.left if column.sample])
        minute = self.called(_MINUTE) if hour and hour.mostly(looks_like_a_number) else None
        return [column for column in (hour, minute) if column]


def _is_a_day(cell: str) -> bool:
    if cell.isdecimal():
        return len(cell) <= 8
    return ":" not in cell or cell.endswith((" 00:00:00", "T00:00:00", " 00:00", " 0:00"))


def _refines(column: Column, days: Column) -> bool:
    """Whether a column has the same dates with their times."""
    pairs = list(zip(column.sample, days.sample, strict=False))
    return not all(map(_is_a_day, column.sample)) and all(a.startswith(b[:10]) for a, b in pairs)


def _is_epoch(digits: str) -> bool:
    return digits.isdecimal() and len(digits) in (10, 13) and digits.startswith("1")
