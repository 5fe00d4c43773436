"""Where an event's fields are found in a user's own messages."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from countcast.streamer.limits import MAX_COVARIATES, MAX_LABELS
from countcast.streamer.settings.base import Section


def _dotted(path: str) -> str:
    if path and not all(path.split(".")):
        raise ValueError(f"{path!r} is not a path; write one such as order.placed_at")
    return path


DottedPath = Annotated[str, AfterValidator(_dotted)]
DottedPaths = Annotated[
    tuple[Annotated[DottedPath, Field(min_length=1)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class MappingSettings(Section):
    """An empty path means that the messages do not have that field."""

    series: DottedPaths = Field(("series",), max_length=MAX_LABELS)
    name: str = ""
    timestamp: DottedPath = "timestamp"
    count: DottedPath = "count"
    exposure: DottedPath = "exposure"
    covariates: DottedPaths = Field((), max_length=MAX_COVARIATES)
    history: DottedPath = "history"
    handling_seconds: DottedPath = "handling_seconds"

    @model_validator(mode="after")
    def _names_a_series(self) -> Self:
        if not self.series and not self.name:
            raise ValueError("with no series fields, set name to the one series' name")
        return self
