"""The part that each column plays. Flags come first, then the field mapping, then inference."""

from dataclasses import dataclass, replace

from countcast.streamer.common.limits import MAX_COVARIATES
from countcast.streamer.files.cells.handling import find_handling
from countcast.streamer.files.inference import vocabulary
from countcast.streamer.files.inference.columns import Columns
from countcast.streamer.files.inference.layout import Layout, find_layout
from countcast.streamer.files.inference.time_column import Times, read_times
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Column, Sheet, listed, names_of
from countcast.streamer.files.views import view_columns

_NESTED = "covariates."


@dataclass
class Roles:
    times: Times
    layout: Layout
    exposure: Column | None
    covariates: dict[str, Column]
    labels: list[Column]
    history: Column | None
    handling: Column | None
    prefix: str
    """What the field mapping puts before each name."""


def find_roles(sheet: Sheet, options: FileOptions) -> Roles:
    columns = Columns(sheet)
    options, prefix, exposure_name = _mapped(columns, options)
    covariates = _covariates(columns, options)
    columns.given(options.series_columns, "--series-column")
    columns.given(options.count_columns, "--count-column")
    named = columns.given(filter(None, [options.handling_column]), "--handling-column")
    exposure = columns.called([vocabulary.plain(exposure_name)])
    columns.take([exposure])
    time_columns = columns.given(options.time_columns, "--time-column") or columns.take_times()
    if not time_columns[0].sample:
        raise sheet.bad_cell(time_columns[0], 0, "every row needs its time")
    if len(time_columns) > 1 or time_columns[0].key not in vocabulary.TIME:
        sheet.note(f"times are read from {names_of(time_columns)}; --time-column chooses")
    times = read_times(sheet, time_columns, options.date_order)
    labels = columns.take(column for column in columns.left if column.name.startswith("labels."))
    history = columns.called(["history"]) if sheet.is_json else None
    columns.take([history])
    layout = find_layout(columns, times.seconds, options, view_columns(sheet, options.views))
    if options.handling and not named and len(layout.counts) <= 1:
        named = columns.take([find_handling(columns)])
    columns.take(map(columns.find, options.mapping.where if options.mapping else ()))
    if columns.left:
        sheet.note(
            f"did not use {names_of(columns.left)}; "
            "--series-column, --count-column or --covariate puts a column to use"
        )
    exposure = exposure if exposure and exposure.sample else None
    handling = named[0] if named else None
    return Roles(times, layout, exposure, covariates, labels, history, handling, prefix)


def _mapped(columns: Columns, options: FileOptions) -> tuple[FileOptions, str, str]:
    """Where a file has the fields that the mapping names, read it as the daemon would."""
    mapping = options.mapping
    present = {column.name for column in columns.sheet.columns}
    if mapping and options.handling and mapping.handling_seconds in present:
        named = options.handling_column or mapping.handling_seconds
        options = replace(options, handling_column=named)
    if not mapping or not mapping.model_fields_set - {"where"}:
        return options, "", "exposure"
    named_by = mapping.series if present.issuperset(mapping.series) else ()
    # With views a message need name no series, but one that has `series` is a standard event.
    if mapping.series and not named_by and (not options.views or "series" in present):
        return options, "", "exposure"
    if not mapping.series and "series" in present:
        return options, "", "exposure"
    timed = (mapping.timestamp,) if mapping.timestamp in present else ()
    counted = (mapping.count,) if mapping.count in present and not options.count_rows else ()
    uncounted = not counted and (columns.sheet.is_json or not mapping.count)
    options = replace(
        options,
        series_columns=options.series_columns or named_by,
        series_name=options.series_name or (None if mapping.series else mapping.name),
        time_columns=options.time_columns or timed,
        count_columns=options.count_columns or counted,
        count_rows=options.count_rows or (uncounted and not options.count_columns),
    )
    return (
        options,
        mapping.name if named_by == mapping.series else "",
        mapping.exposure or "exposure",
    )


def _covariates(columns: Columns, options: FileOptions) -> dict[str, Column]:
    """Only named columns: one such as `answered` would hand the model its own count."""
    found = {
        column.name.removeprefix(_NESTED): column
        for column in columns.left
        if column.name.startswith(_NESTED) and column.sample
    }
    for name in options.covariates:
        if name not in found:
            (found[name],) = columns.given([name], "--covariate")
    for name in options.known_covariates:
        if name not in found and (column := columns.find(name)):
            found[name] = column
    if absent := [name for name in options.known_covariates if name not in found]:
        columns.sheet.note(f"there is no column for {listed(absent)}, which the settings name")
    if len(found) > MAX_COVARIATES:
        raise columns.sheet.error(
            f"there are {len(found)} covariates; the limit is {MAX_COVARIATES}"
        )
    columns.take(found.values())
    return found
