"""Weekly hours, of opening or of maintenance, written like `mon-fri 09:00-17:30`."""

import re
from collections.abc import Iterable

from countcast.streamer.clock.interval import DAY_S

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LINE = re.compile(r"([a-z,\s-]*?)\s*(\d{1,2})(?::(\d\d))?\s*-\s*(\d{1,2})(?::(\d\d))?")

Hours = tuple[tuple[tuple[int, int], ...], ...]
"""For each weekday from Monday, its spans in seconds from midnight. One may end next day."""


def parse_hours(lines: Iterable[str], what: str = "opening hours") -> Hours:
    week: list[list[tuple[int, int]]] = [[] for _ in _DAYS]
    for line in lines:
        match = _LINE.fullmatch(line.strip().lower().replace("–", "-"))
        if not match:
            raise ValueError(f"{line!r} is not {what}; write 'mon-fri 09:00-17:30'")
        opens, closes = _time_s(match[2], match[3]), _time_s(match[4], match[5])
        for day in _days(match[1]):
            week[day].append((opens, closes if closes > opens else closes + DAY_S))
    return tuple(tuple(spans) for spans in week)


def overlap_s(hours: Hours, start_s: int, end_s: int) -> int:
    """How much of a stretch of wall time, in seconds since 1970, falls within the hours."""
    total_s, reached_s = 0, start_s
    for day in range(start_s // DAY_S - 1, end_s // DAY_S + 1):  # Yesterday's may pass midnight.
        for opens_s, closes_s in sorted(hours[(day + 3) % 7]):
            from_s, to_s = max(day * DAY_S + opens_s, reached_s), min(day * DAY_S + closes_s, end_s)
            if to_s > from_s:
                total_s, reached_s = total_s + to_s - from_s, to_s
    return total_s


def _time_s(hour: str, minute: str | None) -> int:
    seconds = int(hour) * 3600 + int(minute or 0) * 60
    if seconds > DAY_S or int(minute or 0) > 59:
        raise ValueError(f"{hour}:{minute or '00'} is not a time of day")
    return seconds


def _days(text: str) -> list[int]:
    if text in ("", "daily"):
        return list(range(7))
    days = []
    for part in text.split(","):
        first, _, last = part.partition("-")
        start = _day(first)
        days += [(start + step) % 7 for step in range((_day(last or first) - start) % 7 + 1)]
    return days


def _day(word: str) -> int:
    word = word.strip()
    for number, name in enumerate(_DAYS):
        if len(word) >= 2 and name.startswith(word):
            return number
    raise ValueError(f"{word!r} is not a weekday; write mon, tue, wed, thu, fri, sat or sun")
