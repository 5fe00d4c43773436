"""One date or time of day, in the spellings that people use."""

import functools
import re
import unicodedata
from datetime import date
from typing import NamedTuple

from countcast.streamer.clock.interval import DAY_S, HOUR_S
from countcast.streamer.files.options import DateOrder

HOW_TO_WRITE = "that is not a date or time; write it as 2026-03-02 09:00, or give --time-column"

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|st|nd|rd|th|er|of|de|at|um|uhr|t|m|[年月日년월일]"
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)"
    r"(?:(?::|h|(?<=[ t]\d\d)\.(?=\d\d(?:\.\d\d)?$))(?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))(?!\d)"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    rf"\s*(?:(?P<zone>{'|'.join(_ZONE_HOURS)})\b)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?!\d)(?:\s*utc)?)?"
)
_ZONE_NAME = re.compile(r"(?<=[+-]\d\d:\d\d)\[.*|(?<=[+-]\d{4}) \(.*")  # After an offset.
_DATE_MARKS = re.compile(r"[\w\s/.,:'\[\]()-]{1,80}")
_EPOCH_DAY = date(1970, 1, 1).toordinal()


class NeedsOrder(Exception):
    """The date is three numbers, and only its column can tell which is which."""


class Clock(NamedTuple):
    seconds: float
    """After midnight, less any offset from UTC."""
    naive: bool


def split_moment(text: str) -> tuple[str, Clock | None]:
    """The date's part of a text, and its time of day if it has one."""
    day, _, rest = text.partition(" ")
    # A long file has few dates and few times of day, though each pairing of them is new.
    if len(day) >= 6 and day[-1].isdigit() and day.isascii() and (clock := _only_a_clock(rest)):
        return day.lower(), clock
    return _split(text)


@functools.lru_cache(maxsize=1 << 17)
def _only_a_clock(text: str) -> Clock | None:
    rest, clock = _split(f" {text}")
    return None if rest else clock


def _split(text: str) -> tuple[str, Clock | None]:
    text = text.lower() if text.isascii() else _unaccented(text)
    if text.endswith((")", "]")) and len(text) < 120:
        text = _ZONE_NAME.sub("", text)
    found = _CLOCK.search(text) if len(text) < 80 else None
    if not found:
        return text, None
    return f"{text[: found.start()]} {text[found.end() :]}".strip(), _clock(found.groups())


def _clock(parts: tuple[str | None, ...]) -> Clock:
    hour_text, minute, second, half, zone, sign, hours, minutes = parts
    hour, seconds = int(hour_text or 0), float((second or "0").replace(",", "."))
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    since_midnight = hour * HOUR_S + int(minute or 0) * 60 + seconds
    offset = int(hours or 0) * HOUR_S + int(minutes or 0) * 60
    if since_midnight > DAY_S or int(minute or 0) > 59 or seconds >= 61 or offset > 14 * HOUR_S:
        raise ValueError("there is no such time of day")
    if not sign:
        offset = _ZONE_HOURS[zone or "z"] * HOUR_S
    return Clock(since_midnight + (offset if sign == "-" else -offset), not (zone or sign))


@functools.lru_cache(maxsize=4096)
def midnight_s(text: str, order: DateOrder | None) -> int:
    """The start of a day, week, month or quarter, in seconds since 1970."""
    tokens = re.findall(r"\d+|[^\W\d]+", text) if _DATE_MARKS.fullmatch(text) else []
    numbers = [token for token in tokens if token.isdecimal()]
    words = [t for t in tokens if not t.isdecimal() and not _FILLER.fullmatch(t)]
    if len(words) > 1 or not 0 < len(numbers) <= 3 or max(map(len, numbers)) > 8:
        raise ValueError(HOW_TO_WRITE)
    day = _with_word(words[0], numbers) if words else _from_numbers(numbers, order)
    return (day.toordinal() - _EPOCH_DAY) * DAY_S


def _from_numbers(numbers: list[str], order: DateOrder | None) -> date:
    match numbers:
        case [digits] if len(digits) == 8:
            return _date(digits[:4], digits[4:6], digits[6:])
        case [year, month, day] if len(year) == 4:
            return _date(year, month, day)
        case [year, month] if len(year) == 4 and len(month) <= 2:
            return _date(year, month, "1")
        case [month, year] if len(year) == 4 and len(month) <= 2:
            return _date(year, month, "1")
        case [first, second, third] if len(first) <= 2 and len(second) <= 2:
            if order is None:
                raise NeedsOrder
            named = dict(zip(order, (first, second, third), strict=True))
            return _date(named["y"], named["m"], named["d"])
    raise ValueError(HOW_TO_WRITE)


def _with_word(word: str, numbers: list[str]) -> date:
    years_last = sorted(numbers, key=lambda number: len(number) == 4)
    match years_last:
        case [quarter, year] if word == "q":
            return _date(year, str(3 * int(quarter) - 2), "1")
        case [week, year] if word in ("w", "kw", "week"):
            return date.fromisocalendar(_year(year), int(week), 1)
        case [day, year] if month := month_of(word):
            return _date(year, str(month), day)
        case [year] if month := month_of(word):
            return _date(year, str(month), "1")
    raise ValueError(HOW_TO_WRITE)


def _date(year: str, month: str, day: str) -> date:
    try:
        return date(_year(year), int(month), int(day))
    except ValueError:
        raise ValueError("there is no such date; correct it, or check --date-order") from None


def _year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in POSIX."""
    if len(digits) not in (2, 4):
        raise ValueError(HOW_TO_WRITE)
    return int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100


def month_of(word: str) -> int | None:
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize(
        "NFKD", text.lower().replace("\u2212", "-").replace("\u2011", "-")
    )
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def looks_like_a_date(cell: str) -> bool:
    """Bare numbers do not, though a column that is named as the time may hold them."""
    if not 5 <= len(cell) < 120 or re.fullmatch(r"[-+]?\d*[.,]?\d*|\d{1,3}([., ]\d{3})+.*", cell):
        return False
    try:
        text = split_moment(cell)[0]
        try:
            midnight_s(text, None)
        except NeedsOrder:
            return re.search(r"\d([-/. ]) ?\d\d?\1 ?(\d\d|\d{4})\b", text) is not None
    except ValueError:
        return False
    return True


def has_clock(cell: str) -> bool:
    try:
        return split_moment(cell)[1] is not None
    except ValueError:
        return False


def looks_like_a_clock(cell: str) -> bool:
    try:
        rest, clock = split_moment(re.sub(r"\s*[-\u2013]\s*\d\d?:\d\d.*", "", cell[:80]))
    except ValueError:
        return False
    return clock is not None and rest in ("", "uhr")
