"""Arithmetic on days, counted from 1970, and the ways in which two of them can be alike."""

from countcast.models.online.normal.layout import NO_DAY
from countcast.models.online.spec import DAY_S, YEAR_S
from countcast.models.parts import inline, part

_DATE, _DATE_FROM_END, _WORKING, _WORKING_FROM_END, _WEEKDAY, _WEEKDAY_FROM_END = range(6)
# Each is the months between like days, a way to count within the month, and the furthest place.
RULES = (
    (1, _DATE, 27),
    (1, _DATE_FROM_END, 4),
    (1, _WORKING, 9),
    (1, _WORKING_FROM_END, 4),
    (3, _DATE, 4),
    (3, _DATE_FROM_END, 4),
    (3, _WORKING_FROM_END, 4),
    (12, _DATE, 30),
    (12, _WEEKDAY, 4),
    (12, _WEEKDAY_FROM_END, 0),
)


@inline
def weekday_of(day: int) -> int:
    return (day + 3) % 7


@inline
def month_start(month: int) -> int:
    """The first day of a month, both counted from January 1970."""
    year, since_march = divmod(month + 1970 * 12 - 2, 12)
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * since_march + 2) // 5 - 719_468


@part
def month_of(day: int) -> int:
    month = day * DAY_S * 12 // YEAR_S
    return month + (month_start(month + 1) <= day) - (month_start(month) > day)


@inline
def _working_days(day: int, monday: int) -> int:
    """How many there have been before this day. `monday` is the weekday that starts the five."""
    weeks, into = divmod(day + 3 - monday, 7)
    return 5 * weeks + min(into, 5)


@part
def place_of(day: int, month: int, way: int, monday: int) -> int:
    """A day's place in its month, from 0. Negative if it has none."""
    start, end = month_start(month), month_start(month + 1)
    if way in (_WORKING, _WORKING_FROM_END):
        if (day + 3 - monday) % 7 >= 5:
            return -1
        start, day = _working_days(start, monday), _working_days(day, monday)
        end = _working_days(end, monday)
    place = day - start if way % 2 == 0 else end - 1 - day
    return place // 7 if way >= _WEEKDAY else place


@part
def day_at(place: int, month: int, way: int, weekday: int, monday: int) -> int:
    """The day of a month that has this place, or `NO_DAY`."""
    start, end = month_start(month), month_start(month + 1)
    if way in (_WORKING, _WORKING_FROM_END):
        first, last = _working_days(start, monday), _working_days(end, monday) - 1
        weeks, into = divmod(first + place if way == _WORKING else last - place, 5)
        day = 7 * weeks + into + monday - 3
    elif way >= _WEEKDAY:
        day = start + 7 * place if way == _WEEKDAY else end - 7 - 7 * place
        day += (weekday - weekday_of(day)) % 7
    else:
        day = start + place if way == _DATE else end - 1 - place
    return day if start <= day < end else NO_DAY
