"""Public holidays by country, from the `holidays` package.

A holiday is known by its plain English name. That may change with the package's version, so a
stored model's days are named afresh when it is loaded.
"""

import functools
import re
import zlib
from collections import Counter
from datetime import date, timedelta
from typing import TYPE_CHECKING

from countcast.models.online.spec import UNNAMED_HOLIDAY

if TYPE_CHECKING:
    from holidays import HolidayBase

_MOST_KEY = 32_767
_MOVED_LABELS = "observed_estimated_label", "observed_label", "observed_label_before"
_ASIDE = re.compile(r" ?\([^()]*(\d|observed|estimated)[^()]*\)")
_USUAL_YEAR = 2025
_NAMED = 3  # Holidays and regions, in a warning.


@functools.cache
def public_holidays(code: str, observed: bool = True) -> "HolidayBase":
    """The holidays of a country, such as `US`, or of a part of one, such as `DE-NW`.

    If `observed`, they include the days off for those that fall at a weekend.
    """
    import holidays

    name, _, part = code.partition("-")
    try:
        country = holidays.country_holidays(name.upper())
    except NotImplementedError:
        raise ValueError(
            f"no holidays are known for {code!r}; write an ISO 3166 code such as US or DE-NW"
        ) from None
    regions = {
        each.upper(): each for each in (*country.subdivisions_aliases, *country.subdivisions)
    }
    # With none given, names would follow the machine's locale.
    language = "en_US" if "en_US" in country.supported_languages else country.default_language
    try:
        region = regions.get(part.upper(), part.upper()) or None
        return type(country)(subdiv=region, language=language, observed=observed)
    except NotImplementedError:
        known = ", ".join(f"{name.upper()}-{each}" for each in country.subdivisions)
        raise ValueError(
            f"no holidays are known for {code!r}; write {name.upper()}"
            + (known and f" or one of {known}")
        ) from None


def holiday_key(code: str, day: date, observed: bool) -> int:
    """Zero for an ordinary day. Each day of a long holiday has a key of its own."""
    if not (names := plain_names(code, day, observed)):
        return 0
    # A day off in lieu stands for its holiday, and does not lengthen it.
    name, earlier = names[0], 0
    if name in plain_names(code, day, False):
        while name in plain_names(code, day - timedelta(earlier + 1), False):
            earlier += 1
    return key_of(f"{name} +{earlier}" if earlier else name)


def plain_names(code: str, day: date, observed: bool = True) -> list[str]:
    """Of a day's holidays, without what the package adds in some years, such as "(observed)"."""
    return sorted({_plain(code, name) for name in public_holidays(code, observed).get_list(day)})


def key_of(name: str) -> int:
    """The number by which the model knows a day of this name."""
    return UNNAMED_HOLIDAY + 1 + zlib.crc32(name.encode()) % (_MOST_KEY - UNNAMED_HOLIDAY)


@functools.cache
def lacks_regions(code: str) -> str | None:
    """A warning, if the code is a country's and most of its regions have holidays that it lacks."""
    country = public_holidays(code)
    if country.subdiv:
        return None
    regions = [f"{country.country}-{each}" for each in country.subdivisions]
    national, *regional = map(_usual_days, (code, *regions))
    shared = Counter(day for days in regional for day in days.keys() - national.keys())
    lacked = {day for day, number in shared.items() if 2 * number > len(regions)}
    if not lacked:
        return None
    names = [next(days[day] for days in regional if day in days) for day in sorted(lacked)]
    fitting = [each for each, days in zip(regions, regional, strict=True) if lacked <= days.keys()]
    return (
        f'holidays = "{code}" leaves out days that most of its regions keep, such as '
        f"{', '.join(names[:_NAMED])}; name a region, such as "
        f"{', '.join((fitting or regions)[:_NAMED])}"
    )


def _usual_days(code: str) -> dict[date, str]:
    days = (date(_USUAL_YEAR, 1, 1) + timedelta(later) for later in range(365))
    return {day: names[0] for day in days if (names := plain_names(code, day, False))}


@functools.lru_cache(4096)
def _plain(code: str, name: str) -> str:
    calendar = public_holidays(code)
    for attribute in _MOVED_LABELS:  # Some are words before the name, as "Alternative holiday for".
        before, _, after = calendar.tr(getattr(calendar, attribute, "%s")).partition("%s")
        if name.startswith(before) and name.endswith(after):
            name = name.removeprefix(before).removesuffix(after)
    return _ASIDE.sub("", name)
