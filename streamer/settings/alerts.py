"""What a series' alerts are for, and how often a healthy one may raise them."""

from typing import Literal

from pydantic import Field

from countcast.models.alerting.policy import Policy
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.settings.base import PositiveSeconds, Section


class AlertSettings(Section):
    enabled: bool = True
    false_alert_every: PositiveSeconds = 30 * DAY_S
    direction: Literal["both", "up", "down"] = "both"
    min_change: float = Field(0.0, ge=0)
    min_ratio: float = Field(1.0, ge=1)

    def policy(self, interval_s: float) -> Policy:
        return Policy(
            interval_s=interval_s,
            budget_s=self.false_alert_every,
            direction=self.direction,
            min_change=self.min_change,
            min_ratio=self.min_ratio,
        )
