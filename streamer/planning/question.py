"""What is asked of a forecast: how far ahead, in rows of what length, and staffed how."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import ValidationError

from countcast.streamer.clock.interval import DAY_S, HOUR_S, Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.inference.rhythm import nests
from countcast.streamer.settings.base import parse_seconds
from countcast.streamer.settings.series import StaffingSettings

STAFFING_KEYS = tuple(StaffingSettings.model_fields)
MAX_BUCKETS_IN_A_ROW = 100_000
_SHARES = ("service_level", "shrinkage", "max_occupancy")


@dataclass(frozen=True)
class Question:
    """Its values are as the user wrote them. They are checked against each series' interval."""

    ahead: str | None = None
    """A duration, or a bare number of open buckets."""
    every: str | None = None
    staffing: Mapping[str, str] = field(default_factory=dict)
    """Keys of the staffing settings, which replace the series' own."""
    as_flags: bool = False
    """It comes from the command line, so errors name flags rather than query parameters."""
    total: bool = False
    """The series' totals are wanted too."""
    explain: bool = False

    @property
    def in_one_row(self) -> bool:
        return (self.every or "").strip().lower() == "all"

    def horizon(self, interval: Interval) -> str:
        usual = "12" if interval.seconds > DAY_S else "7d"
        return usual if self.ahead is None else self.ahead.strip()

    def reach(self, interval: Interval) -> tuple[int | None, float | None]:
        """A number of open buckets, or else a duration in seconds."""
        text, most = self.horizon(interval), interval.horizon
        if text.isdecimal() and len(text) < 20 and 1 <= int(text) <= most:
            return int(text), None
        if 0 < (seconds := _duration_s(text)) < (most + 1) * interval.seconds:
            return None, seconds
        longer = Interval(HOUR_S // 2)
        reach_s = longer.horizon * longer.seconds
        further = self.as_flags and most * interval.seconds < reach_s and seconds > 0
        raise UserError(
            f"{'--ahead' if self.as_flags else 'horizon'} is {text[:40]!r}; at an interval of "
            f"{interval}, give a duration up to {Interval(most * interval.seconds)} or a number "
            f"of buckets from 1 to {most}"
            + f". From a file, --interval {longer} reaches {Interval(reach_s)}"
            * further
        )

    def period(self, interval: Interval) -> Interval:
        """The length of a row."""
        if self.every is None:
            return interval
        try:
            whole = Interval(self.buckets(interval) * interval.seconds) if self.in_one_row else None
            every = whole or Interval.parse(self.every[:40])
        except ValueError as error:
            raise UserError(f"{self._named('every')}: {error}") from None
        if not nests(interval, every):
            raise UserError(
                f"{self._named('every')} is {every}, which is not a whole number of buckets of "
                f"{interval}; give a multiple of {interval}"
            )
        if every.seconds > MAX_BUCKETS_IN_A_ROW * interval.seconds:
            raise UserError(
                f"{self._named('every')} is {every}, and a row can total at most "
                f"{MAX_BUCKETS_IN_A_ROW:,} buckets of {interval}; give a shorter one"
            )
        return every

    def buckets(self, interval: Interval) -> int:
        """About how many a series is asked for, if it never closes."""
        count, seconds = self.reach(interval)
        return count or math.ceil((seconds or 0) / interval.seconds)

    def rows(self, interval: Interval) -> int:
        return math.ceil(self.buckets(interval) * interval.seconds / self.period(interval).seconds)

    def staffed(
        self, own: StaffingSettings | None, learned_s: float | None = None
    ) -> StaffingSettings | None:
        """A series' staffing under this question, given any handling time learned for it."""
        keys = own.model_dump() if own else {}
        keys |= {} if learned_s is None else {"handling_time": learned_s}
        keys |= {key: _from_per_cent(text) for key, text in self.staffing.items()}
        try:
            staffing = StaffingSettings.model_validate(keys)
        except ValidationError as error:
            finding = error.errors()[0]
            key = str(finding["loc"][0])
            cause = (
                finding["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            )
            cure = "; write a share, as in 0.3 or 30%" * (key in _SHARES)
            raise UserError(f"{self._named(key)}: {cause[:200]}{cure}") from None
        if staffing.handling_time is None and self.staffing:
            raise UserError(self.needs_handling_time)
        return staffing if staffing.handling_time else None

    @property
    def needs_handling_time(self) -> str:
        name = self._named("handling_time")
        return f"staffing needs the length of a call; give {name}, such as 3m"

    def _named(self, key: str) -> str:
        return "--" + key.replace("_", "-") if self.as_flags else key


def _duration_s(text: str) -> float:
    """Zero if it is none. A duration has a unit, and M could be minutes or months."""
    try:
        has_unit = len(text) < 40 and text[-1:].isalpha() and not text.endswith("M")
        seconds = parse_seconds(text) if has_unit else 0.0
    except ValueError:
        return 0.0
    return seconds if isinstance(seconds, float) else 0.0


def _from_per_cent(text: str) -> str | float:
    try:
        return float(text.removesuffix("%")) / 100 if text.endswith("%") else text
    except ValueError:
        return text
