"""What a user can say about a file, where it cannot be worked out."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

if TYPE_CHECKING:
    from countcast.streamer.settings.mapping import MappingSettings
    from countcast.streamer.settings.schema import Settings
    from countcast.streamer.settings.views import View

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class FileOptions:
    """Columns are given by name or by number, from 1."""

    time_columns: tuple[str, ...] = ()
    count_columns: tuple[str, ...] = ()
    series_columns: tuple[str, ...] = ()
    series_name: str | None = None
    count_rows: bool = False
    covariates: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    usual_sheet: str | None = None
    """The one to read if a workbook has it, and `sheet` names no other."""
    keep_stray_times: bool = False
    known_covariates: tuple[str, ...] = ()
    """Those that the settings name. Unlike `covariates`, a file need not have them."""
    mapping: "MappingSettings | None" = None
    views: "tuple[View, ...]" = ()
    handling: bool = False
    """Look for a column of handling times, which only staffing needs."""
    handling_column: str | None = None
    by_hand: bool = False
    """A short table that was typed. It may have no rows, and a workbook's cells are as typed."""

    def under(self, settings: "Settings") -> Self:
        """These options, with the covariates, the field mapping and the views of the settings."""
        named = (name for each in (settings, *settings.rules) for name in each.covariates or ())
        known = dict.fromkeys((*named, *settings.mapping.covariates))
        return replace(
            self, known_covariates=tuple(known), mapping=settings.mapping, views=settings.views
        )
