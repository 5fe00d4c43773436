"""A fit from start to finish: read the file, fit the model, print and write the results."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rich.console import Console

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import check_destinations, progress_bar
from countcast.streamer.common.whole_files import output
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.formats.writing import check_format
from countcast.streamer.files.options import FileOptions
from countcast.streamer.fit import report, smoothed
from countcast.streamer.fit.registry import choose_model
from countcast.streamer.fit.request import Options
from countcast.streamer.fit.selection import Selection, make_request
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.fit")


class Outputs(NamedTuple):
    as_json: bool
    table: Path | None
    picture: Path | None


def fit_file(
    file: Path,
    file_options: FileOptions,
    settings: Settings,
    name: str,
    options: Options,
    selection: Selection,
    to: Outputs,
) -> None:
    model = choose_model(name, options, selection.intervention, file_options.covariates)
    check_destinations(file, (to.table, to.picture))
    check_format("--out", to.table)
    if to.picture and to.picture.suffix.lower() not in smoothed.PICTURE_SUFFIXES:
        raise UserError(f"--plot is {to.picture}; end it in {', '.join(smoothed.PICTURE_SUFFIXES)}")
    with progress_bar("Reading") as show:
        table = read_table(file, file_options.under(settings), show)

    with progress_bar("Fitting") as show:
        request = make_request(
            table, settings, selection, model, options, lambda done, steps: show(done / steps)
        )
        for note in table.notes:
            _log.info("%s", report.printable(note))
        try:
            fit = model.fit(request)
        except ValueError as error:
            raise UserError(report.printable(f"{table.source}: {name}: {error}")) from None

    if to.as_json:
        print(report.as_json(name, request, fit, table.notes))
    else:
        report.show(name, request, fit, Console(highlight=False))
    for warning in report.warnings(fit):
        _log.warning("Warning: %s", report.printable(warning))
    zone = settings.for_series(next(iter(request.series))).timezone
    _write(to.table, lambda path: smoothed.write_rows(path, request, fit, zone))
    _write(to.picture, lambda path: smoothed.write_picture(path, name, request, fit))


def _write(path: Path | None, write: Callable[[Path], None]) -> None:
    if path:
        with output(path) as draft:
            write(draft)
