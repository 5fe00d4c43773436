"""Tables whose time runs across the top, turned into a row for each cell."""

from collections.abc import Callable, Iterable, Iterator

from countcast.streamer.files.cells.dates import looks_like_a_clock, looks_like_a_date, month_of
from countcast.streamer.files.sheet import Row, Sheet, listed

_SAMPLE_COLUMNS = 60
_AXES: dict[str, Callable[[str], bool]] = {
    "timestamp": looks_like_a_date,
    "time": looks_like_a_clock,
    "month": lambda cell: month_of(cell.lower().rstrip(".")) is not None,
}


def find_pivot(head: list[Row]) -> tuple[int, str] | None:
    """The row that holds dates, times of day or months, and the name of a column of them."""
    for row, (_, cells) in enumerate(head[:10]):
        for axis, test in _AXES.items():
            if test(cells[0]) or sum(map(test, cells[:_SAMPLE_COLUMNS])) < 3:
                continue
            below = [c for _, cells in head[row + 1 : row + 4] for c in cells[:_SAMPLE_COLUMNS]]
            return (row, axis) if below and not any(map(test, below)) else None
    return None


def turn(
    header: list[str], axis: str, rows: Iterable[Row], sheet: Sheet
) -> tuple[list[str], Iterator[Row]]:
    """The names and rows of the long table. `rows` are as wide as the header."""
    across = [place for place, cell in enumerate(header) if _AXES[axis](cell)]
    names = header[: across[0]]
    if len(names) == 1 and axis != "time":
        names = ["series" if axis == "timestamp" else "year"]
    sheet.note("time runs across the top, so each cell below it is read as a count")
    if others := [cell for cell in header[across[0] :] if cell and not _AXES[axis](cell)]:
        sheet.note(f"did not use {listed(others)}")
    turned = (
        (line, [*cells[: across[0]], header[place], cells[place]])
        for line, cells in rows
        for place in across
        if cells[place]
    )
    return [*names, axis, "count"], turned
