"""A file's rows through `mapping.where` and the views, as the daemon takes messages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Bools, Ints
from countcast.streamer.events.views import Feeds, Target, Views
from countcast.streamer.files.inference.columns import Columns
from countcast.streamer.files.inference.series_names import unwrapped
from countcast.streamer.files.inference.vocabulary import NULL
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Column, Sheet, label, listed, names_of
from countcast.streamer.settings.views import View


class Fed(NamedTuple):
    """The rows that feed one view."""

    view: View
    targets: list[Target]
    """One for each of its series."""
    rows: Ints
    series: Ints
    """For each of those rows, its position in `targets`."""
    matched: Bools


def keep_wanted(sheet: Sheet, options: FileOptions) -> None:
    """Drop the rows that `mapping.where` leaves out, before any of their cells is judged."""
    if not (options.mapping and (where := options.mapping.where)):
        return
    if absent := [path for path in where if not _column(sheet, path)]:
        lack = f"there is no column for {listed(absent)}, which mapping.where names"
        if not (options.series_name or options.series_columns or _is_standard(sheet, options)):
            raise sheet.error(f"{lack}; its columns are {names_of(sheet.columns)}")
        sheet.note(f"{lack}, so every row is read")
        return
    feeds, kinds = _sorted_rows(sheet, Views((), where))
    wanted = np.array([each.wanted for each in feeds])[kinds]
    if not wanted.any():
        raise sheet.error("no row matches mapping.where; its globs tell upper case from lower")
    if not wanted.all():
        sheet.note(f"mapping.where leaves out {np.count_nonzero(~wanted):,} of its rows")
        sheet.keep(wanted)


def _is_standard(sheet: Sheet, options: FileOptions) -> bool:
    mapped = options.mapping is not None and options.mapping.series != ("series",)
    return mapped and any(column.name == "series" for column in sheet.columns)


def view_columns(sheet: Sheet, views: Sequence[View]) -> list[Column]:
    found = (_column(sheet, path) for path in Views(views, {}).paths)
    return list(dict.fromkeys(filter(None, found)))


def feed_views(sheet: Sheet, views: Sequence[View]) -> Iterator[Fed]:
    """A view that needs a column which the file lacks is left out, with a note."""
    for view in views:
        if absent := [path for path in (*view.by, *view.where) if not _column(sheet, path)]:
            sheet.note(f"there is no column for {listed(absent)}, so no view {label(view.name)}")
        elif len((fed := _feed(sheet, view)).rows):
            if not fed.matched.any():
                sheet.note(f"no row matches the where of {label(view.name)}, so it is always 0%")
            yield fed
        else:
            sheet.note(f"no row matches the view {label(view.name)}")


def _feed(sheet: Sheet, view: View) -> Fed:
    feeds, kinds = _sorted_rows(sheet, Views([view], {}))
    numbers: dict[str, int] = {}
    targets: list[Target] = []
    series, matched = np.full(len(feeds), -1), np.zeros(len(feeds), np.bool_)
    is_full = False
    for kind, each in enumerate(feeds):
        if each.fault:
            raise sheet.error(each.fault.detail, int((kinds == kind).argmax()))
        for target in each.targets:
            if target.series not in numbers and len(targets) < view.max_series:
                numbers[target.series] = len(targets)
                targets.append(target)
            series[kind], matched[kind] = numbers.get(target.series, -1), target.matched
            is_full |= target.series not in numbers
    if is_full:
        sheet.note(
            f"the view {label(view.name)} has reached its cap of {view.max_series:,} series, and "
            "the rest are left out; look for an id among its by paths, or raise its max_series"
        )
    rows = np.flatnonzero(series[kinds] >= 0)
    return Fed(view, targets, rows, series[kinds[rows]], matched[kinds[rows]])


def _sorted_rows(sheet: Sheet, views: Views) -> tuple[list[Feeds], Ints]:
    """What each distinct kind of row feeds, in order of appearance, and each row's kind."""
    kinds = np.zeros(len(sheet.lines), np.int64)
    coded = []
    for column in filter(None, (_column(sheet, path) for path in views.paths)):
        cells, codes = column.coded()
        coded.append(([_text(cell, sheet) for cell in cells], codes))
        kinds = np.unique(kinds * len(cells) + codes, return_inverse=True)[1]
    firsts = np.unique(kinds, return_index=True)[1]
    rows = np.sort(firsts)
    feeds = [
        views.feeds(tuple(texts[codes[row]] for texts, codes in coded)) for row in rows.tolist()
    ]
    return feeds, np.searchsorted(rows, firsts)[kinds]


def _column(sheet: Sheet, path: str) -> Column | None:
    if sheet.is_json:  # Its keys are those of the messages, letter for letter.
        return next((column for column in sheet.columns if column.name == path), None)
    return None if path.isdecimal() else Columns(sheet).find(path)


def _text(cell: str, sheet: Sheet) -> str | None:
    if cell in ("", NULL):
        return None
    # JSON's true and false reach a sheet as Python writes them, and a spreadsheet's in capitals.
    truths = ("True", "False") if sheet.is_json else ("True", "False", "TRUE", "FALSE")
    return cell.lower() if cell in truths else unwrapped(cell.encode(errors="replace").decode())
