"""Views: further ways in which to count one stream."""

from collections.abc import Iterable
from typing import Self

from pydantic import Field, field_validator, model_validator

from countcast.streamer.common.limits import MAX_LABELS, MAX_NAME_CHARS
from countcast.streamer.settings.base import Section
from countcast.streamer.settings.paths import DottedPaths, Where, label_of


class View(Section):
    name: str = Field(min_length=1, max_length=MAX_NAME_CHARS)
    by: DottedPaths = Field((), max_length=MAX_LABELS)
    where: Where = Field(default_factory=dict)
    share: bool = False
    max_series: int = Field(1000, ge=1)

    @field_validator("name")
    @classmethod
    def _no_colon(cls, name: str) -> str:
        if ":" in name:
            raise ValueError("a colon separates a view's name from its groups, so leave it out")
        return name

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.share and not self.where:
            raise ValueError(f"the share {self.name!r} would always be 100%; give it a where")
        if len(set(self.labels)) < len(self.by):
            raise ValueError(f"two paths of {self.name!r} would be the same label; remove one")
        return self

    @property
    def labels(self) -> list[str]:
        return [label_of(path) for path in self.by]

    def makes(self, labels: Iterable[str] | None, share: bool) -> bool:
        """Whether its series are of this sort. Another `by` or `share` makes other series."""
        return (list(labels or ()), share) == (self.labels, self.share)

    def could_name(self, series: str) -> bool:
        return series.startswith(f"{self.name}:") if self.by else series == self.name
