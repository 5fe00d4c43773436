"""The flags that the commands which read a file share, for files that need explaining."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, cast, get_args

import typer

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import DateOrder, FileOptions

_DECIMALS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _flag(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Reading the file")


def _from_flags(
    time_column: Annotated[
        list[str] | None, _flag("NAME", "The column of times. Repeat it for a date and a time.")
    ] = None,
    count_column: Annotated[
        list[str] | None, _flag("NAME", "The column of counts. Repeat it for a wide file.")
    ] = None,
    series_column: Annotated[
        list[str] | None, _flag("NAME", "A column that names the series. Repeatable.")
    ] = None,
    series_name: Annotated[
        str | None, _flag("NAME", "Read the file as one series of this name.")
    ] = None,
    count_rows: Annotated[bool, _flag(None, "Each row is one call.", "--count-rows")] = False,
    covariate: Annotated[
        list[str] | None, _flag("NAME", "A column that helps explain the counts. Repeatable.")
    ] = None,
    date_order: Annotated[str | None, _flag("dmy|mdy|ymd", "How to read 01/02/2026.")] = None,
    decimal: Annotated[str | None, _flag("point|comma", "The decimal mark.")] = None,
    delimiter: Annotated[str | None, _flag("CHAR", "What separates the cells, or 'tab'.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The text's encoding, such as cp1252.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    keep_stray_times: Annotated[
        bool, _flag(None, "Read rows dated far from the rest too.", "--keep-stray-times")
    ] = False,
) -> FileOptions:
    if count_rows and count_column:
        raise UserError("--count-rows and --count-column contradict each other; give only one")
    if date_order and date_order.lower() not in get_args(DateOrder):
        raise UserError(f"--date-order is {date_order!r}; it must be dmy, mdy or ymd")
    if decimal and decimal.lower() not in _DECIMALS:
        raise UserError(f"--decimal is {decimal!r}; it must be point or comma")
    mark = delimiter and _DELIMITERS.get(delimiter.lower(), delimiter)
    if mark and (len(mark) > 1 or mark in '"\r\n'):
        raise UserError(f"--delimiter is {delimiter!r}; it must be one character, or 'tab'")
    return FileOptions(
        time_columns=tuple(time_column or ()),
        count_columns=tuple(count_column or ()),
        series_columns=tuple(series_column or ()),
        series_name=series_name,
        count_rows=count_rows,
        covariates=tuple(covariate or ()),
        date_order=cast(DateOrder, date_order.lower()) if date_order else None,
        decimal=_DECIMALS[decimal.lower()] if decimal else None,
        delimiter=mark or None,
        encoding=encoding,
        sheet=sheet,
        keep_stray_times=keep_stray_times,
    )


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `file_options` with the flags that make it up."""
    flags = inspect.signature(_from_flags).parameters
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["file_options"]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = _from_flags(**{name: arguments.pop(name) for name in flags})
        command(**arguments, file_options=options)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *flags.values())]
    # typer reads both of these.
    wrapper.__dict__["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
