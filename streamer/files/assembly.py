"""From a file's cells, and the roles of its columns, to its table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.files.cells import values
from countcast.streamer.files.cells.handling import read_handling
from countcast.streamer.files.cells.numbers import decimal_mark
from countcast.streamer.files.formats.reader import read_sheet
from countcast.streamer.files.inference import vocabulary
from countcast.streamer.files.inference.layout import Layout
from countcast.streamer.files.inference.roles import Roles, find_roles
from countcast.streamer.files.inference.series_names import full_names, given_labels, name_rows
from countcast.streamer.files.inference.strays import describe
from countcast.streamer.files.inference.sums import mere_sums
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Progress, Sheet, listed, names_of
from countcast.streamer.files.table import Table
from countcast.streamer.files.viewed import with_views
from countcast.streamer.files.views import feed_views, keep_wanted
from countcast.streamer.settings.paths import label_of

DEFAULT_NAME = "count"


def read_table(path: Path, options: FileOptions, progress: Progress | None = None) -> Table:
    """Read a file, or standard input for `-`. `progress` is told the share done, from 0 to 1."""
    tell = progress or (lambda share: None)
    sheet = read_sheet(path, options, lambda share: tell(0.6 * share))
    keep_wanted(sheet, options)
    roles = find_roles(sheet, options)
    tell(0.9)
    table = _assemble(sheet, roles, options)
    if sheet.called_total and len(lines := _lines_of_sums(table, sheet)):
        sheet.note(f"passed over lines {listed(lines)}, as the totals of other rows")
        sheet.keep(~np.isin(sheet.lines, lines))
        roles = find_roles(sheet, options)
        table = _assemble(sheet, roles, options)
    if options.views and len(roles.layout.counts) > 1:
        sheet.note("it has several columns of counts, each a series, so views are not applied")
    elif options.views:
        table = with_views(table, list(feed_views(sheet, options.views)))
        if not len(table):
            raise sheet.error(f"no row feeds a view; its columns are {names_of(sheet.columns)}")
    if not table.views and (options.views or (options.mapping and options.mapping.where)):
        table = replace(table, views=dict.fromkeys(table.names, ""))
    if not options.keep_stray_times:
        table = _without_strays(table, sheet)
    tell(1.0)
    return table


def _lines_of_sums(table: Table, sheet: Sheet) -> Ints:
    called_total = np.isin(table.line, list(sheet.called_total))
    return np.unique(table.line[mere_sums(called_total, table.series, table.time_s, table.count)])


def _without_strays(table: Table, sheet: Sheet) -> Table:
    if not len(rows := table.strays()):
        return table
    sheet.note(describe(table.time_s[rows], table.line[rows]))
    return table.without(rows)


def _assemble(sheet: Sheet, roles: Roles, options: FileOptions) -> Table:
    others = [*filter(None, [roles.exposure]), *roles.covariates.values()]
    decimal = options.decimal or decimal_mark(sheet, roles.layout.counts, others)
    counts, implied = _counts(sheet, roles.layout, decimal)
    names, labels, series = _series(sheet, roles, options)
    by_row = Table(
        names=names,
        series=series,
        time_s=roles.times.seconds,
        naive=roles.times.naive,
        count=counts[:, 0],
        implied=implied,
        exposure=values.read_exposure(sheet, roles.exposure, decimal) if roles.exposure else None,
        covariates={
            name: values.read_covariate(sheet, column, decimal)
            for name, column in roles.covariates.items()
        },
        line=np.frombuffer(sheet.lines, dtype=np.int64),
        source=sheet.source,
        notes=sheet.notes,
        labels=labels,
        history=values.read_switch(sheet, roles.history) if roles.history else None,
    )
    if not sheet.is_json:
        switches = (name for name, each in by_row.covariates.items() if values.is_switch(each))
        by_row = replace(by_row, switches=tuple(switches))
    if roles.handling:
        asked = options.handling_column is not None
        handling_s = read_handling(sheet, roles.handling, options.decimal, asked)
        by_row = replace(by_row, handling_s=handling_s)
    if counts.shape[1] == 1:
        return by_row
    # A wide file's empty cell is an event only where its row has something to announce.
    rows, places = np.nonzero(~np.isnan(counts) | bool(others))
    by_cell = by_row.take(rows)
    return replace(by_cell, series=by_cell.series + places, count=counts[rows, places])


def _counts(sheet: Sheet, layout: Layout, decimal: str) -> tuple[Floats, bool]:
    """A row of counts for each row of the file, and whether they are only implied."""
    if not layout.counts:
        return np.ones((len(sheet.lines), 1)), True
    counts = np.column_stack([values.read_counts(sheet, c, decimal) for c in layout.counts])
    implied = False
    if sheet.is_json and layout.counts[0].key == "count":
        absent = sheet.parse(layout.counts[0], lambda cell: not cell).astype(bool)
        implied = bool(absent.any() and np.isnan(counts).all())
        counts[absent] = 1
        values.note_rows(sheet, absent, "no count, which stands for 1")
    values.note_rows(sheet, np.isnan(counts.sum(axis=1)), "an empty count: missing, not zero")
    return counts, implied


def _series(
    sheet: Sheet, roles: Roles, options: FileOptions
) -> tuple[list[str], dict[str, dict[str, str]], Ints]:
    """The names, their labels, and the first series of each row."""
    keys, counts = roles.layout.keys, roles.layout.counts
    nameless = bool(options.views) and len(counts) <= 1
    parts, series = name_rows(sheet, keys, nameless)
    prefix = options.series_name or roles.prefix
    if len(counts) > 1:
        parts = [(*each, column.name) for each in parts for column in counts]
        series = series * len(counts)
        if len({column.name for column in counts}) < len(counts):
            raise sheet.error("two columns of counts have the same name; rename one")
    elif not keys and not prefix and not nameless:
        telling = counts and counts[0].titled and counts[0].key not in vocabulary.COUNT
        prefix = counts[0].name if telling else DEFAULT_NAME
        sheet.note(f"no column names the series, so it is called {prefix!r}; --series-name sets it")
    names = full_names(sheet, parts, prefix)
    names = [name if all(each) else "" for name, each in zip(names, parts, strict=True)]
    labels = given_labels(roles.labels, names, series)
    if len(keys) > 1:
        titles = [label_of(key.name) for key in keys]
        labels = {n: dict(zip(titles, p, strict=False)) for n, p in zip(names, parts, strict=True)}
    return names, labels, series
