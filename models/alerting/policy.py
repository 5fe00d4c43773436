"""What an operator asks of a series' alerts. Importing this compiles nothing."""

import math
from dataclasses import dataclass

DIRECTIONS = ("both", "up", "down")


@dataclass(frozen=True)
class Policy:
    """Which incidents are worth a page, and how often a healthy series may raise one."""

    interval_s: float
    budget_s: float = 30 * 86400  # One false alert in this long, for each series.
    direction: str = "both"
    min_change: float = 0.0  # The count must differ from what was expected by this much,
    min_ratio: float = 1.0  # and by this factor, either way.
    new_normal_after_s: float | None = None  # None leaves it to the detector. Infinity is never.

    def __post_init__(self) -> None:
        for name in ("interval_s", "budget_s"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} is {getattr(self, name)}; give a time above 0")
        if self.new_normal_after_s is not None and not self.new_normal_after_s > 0:
            raise ValueError(
                f"new_normal_after_s is {self.new_normal_after_s}; give a time above 0"
            )
        if self.direction not in DIRECTIONS:
            raise ValueError(f"direction is {self.direction!r}; use one of {', '.join(DIRECTIONS)}")
        if not 0 <= self.min_change < math.inf:
            raise ValueError(f"min_change is {self.min_change}; give a count from 0 up")
        if not 1 <= self.min_ratio < math.inf:
            raise ValueError(
                f"min_ratio is {self.min_ratio}; give a factor from 1 up (2 means double or half)"
            )
