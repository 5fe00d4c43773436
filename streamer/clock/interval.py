"""The length of a bucket: a fixed number of seconds, or of calendar months."""

import re
from dataclasses import dataclass

HOUR_S = 3_600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
MONTH_S = 2_629_746
UNIT_SECONDS = {
    "y": 12 * MONTH_S,
    "mo": MONTH_S,
    "w": WEEK_S,
    "d": DAY_S,
    "h": HOUR_S,
    "m": 60,
    "s": 1,
    "ms": 0.001,
}
_SPELLINGS = {
    "ms": "ms",
    "s": "s sec secs second seconds",
    "m": "m min mins minute minutes",
    "h": "h hr hrs hour hours hourly",
    "d": "d day days daily",
    "w": "w wk week weeks weekly",
    "mo": "mo mon month months monthly",
    "y": "y yr year years yearly",
}


def unit_of(word: str) -> str:
    """The key of UNIT_SECONDS that a word means, or an empty string."""
    return next((unit for unit, words in _SPELLINGS.items() if word in words.split()), "")


@dataclass(frozen=True)
class Interval:
    """`seconds` is nominal where a day or a month varies in length."""

    seconds: int

    @classmethod
    def parse(cls, text: str) -> "Interval":
        if re.fullmatch(r"\s*\d*\s*M\s*", text):
            raise ValueError(f"{text!r} is ambiguous; write m for minutes or mo for months")
        match = re.fullmatch(r"(\d{0,9})\s*([a-z]*)", text.strip().lower())
        unit = unit_of(match[2] or "s") if match and match[0] else ""
        seconds = int(match[1] or 1) * UNIT_SECONDS[unit] if match and unit else 0
        if seconds % 1 or not 1 <= seconds <= UNIT_SECONDS["y"]:
            raise ValueError(
                f"{text!r} is not an interval; write one from 1s to 1y, such as 5m, 1h, 1d or 1mo"
            )
        return cls(int(seconds))

    @property
    def months(self) -> int:
        """How many calendar months it spans, or 0 if it is not reckoned in months."""
        return 0 if self.seconds % MONTH_S else self.seconds // MONTH_S

    @property
    def horizon(self) -> int:
        """How many buckets ahead a forecast may reach: some weeks, or 52 if that is longer."""
        weeks = 64 if self.seconds >= HOUR_S // 4 else 1
        return max(weeks * WEEK_S // self.seconds, 52)

    def __str__(self) -> str:
        unit = next(unit for unit, length in UNIT_SECONDS.items() if self.seconds % length == 0)
        return f"{self.seconds // UNIT_SECONDS[unit]}{unit}"
