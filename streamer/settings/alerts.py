"""What a series' alerts are for, how often a healthy one may raise them, and what they carry."""

import math
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from countcast.models.alerting.policy import Policy
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.limits import MAX_LABELS
from countcast.streamer.settings.base import PositiveSeconds, Section, parse_seconds


def names_but(*own: str) -> AfterValidator:
    """Checks that a table's keys are names that Alertmanager takes, and none of our `own`."""

    def check(table: dict[str, str]) -> dict[str, str]:
        for name in table:
            if not re.fullmatch(r"(?!__)[A-Za-z_][A-Za-z0-9_]*", name):
                raise ValueError(f"{name!r} is not a label name; write one such as team")
            if name in own:
                raise ValueError(f"countcast sets {name} itself; choose another name")
        return table

    return AfterValidator(check)


_Table = Annotated[dict[str, Annotated[str, Field(max_length=1000)]], Field(max_length=MAX_LABELS)]


class SeveritySettings(Section):
    plain: str = Field("critical", min_length=1, max_length=100)
    doubtful: str = Field("warning", min_length=1, max_length=100)

    def of(self, plain: bool) -> str:
        return self.plain if plain else self.doubtful


class AlertSettings(Section):
    enabled: bool = True
    false_alert_every: PositiveSeconds = 30 * DAY_S
    direction: Literal["both", "up", "down"] = "both"
    min_change: float = Field(0.0, ge=0)
    min_ratio: float = Field(1.0, ge=1)
    pool_false_alert_every: PositiveSeconds = 7 * DAY_S
    on_missing: Literal["hold", "fire", "resolve"] | None = None
    new_normal_after: float | Literal["never"] | None = None
    severity: SeveritySettings = SeveritySettings()
    labels: Annotated[_Table, names_but("series", "direction", "severity")] = Field(
        default_factory=dict
    )
    annotations: Annotated[
        _Table, names_but("summary", "id", "since", "count", "expected", "surprise")
    ] = Field(default_factory=dict)

    @field_validator("new_normal_after", mode="before")
    @classmethod
    def _duration_or_never(cls, given: object) -> object:
        if given is None or given == "never":
            return given
        seconds = parse_seconds(given)
        if not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
            raise ValueError('write a duration above zero, such as 12h, or "never"')
        return seconds

    def allows(self, count: float, normal: float) -> bool:
        """Whether a change of this size and direction is wanted at all."""
        low, high = sorted((count, normal))
        wanted = self.enabled and self.direction != ("down" if count > normal else "up")
        return wanted and high - low >= self.min_change and high >= self.min_ratio * low

    def policy(self, interval_s: float) -> Policy:
        after = self.new_normal_after
        return Policy(
            interval_s=interval_s,
            budget_s=self.false_alert_every,
            direction=self.direction,
            min_change=self.min_change,
            min_ratio=self.min_ratio,
            new_normal_after_s=math.inf if isinstance(after, str) else after,
        )
