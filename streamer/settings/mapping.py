"""Where an event's fields are found in a user's own messages."""

from typing import Self

from pydantic import Field, model_validator

from countcast.streamer.common.limits import MAX_COVARIATES, MAX_LABELS
from countcast.streamer.settings.base import Section
from countcast.streamer.settings.paths import DottedPath, DottedPaths, Where

SCALARS = ("timestamp", "count", "exposure", "history", "handling_seconds")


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
    where: Where = Field(default_factory=dict)
    timestamp_in_days: bool = False

    @model_validator(mode="after")
    def _names_a_series(self) -> Self:
        if not self.series and not self.name:
            raise ValueError("with no series fields, set name to the one series' name")
        if self.timestamp_in_days and not self.own_timestamp:
            raise ValueError("with timestamp_in_days, set timestamp to the path of your date")
        return self

    @property
    def scalars(self) -> dict[str, str]:
        """The path of each single field that the messages have."""
        return {field: path for field in SCALARS if (path := getattr(self, field))}

    @property
    def own_timestamp(self) -> str:
        """The path of the time, if the user chose one. A standard event need not have a time."""
        return "" if self.timestamp == "timestamp" else self.timestamp

    @property
    def paths(self) -> set[str]:
        return {*self.series, *self.covariates, *self.scalars.values()}

    @property
    def rearranges(self) -> bool:
        """Whether messages are anything but standard events."""
        return self.model_dump(exclude={"where"}) != MappingSettings().model_dump(exclude={"where"})
