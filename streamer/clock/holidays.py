"""Public holidays by country, from the `holidays` package."""

import functools
import zlib
from collections.abc import Mapping
from datetime import date, timedelta

from countcast.models.online.spec import UNNAMED_HOLIDAY

_MOST_KEY = 32_767


@functools.cache
def public_holidays(code: str, observed: bool = True) -> Mapping[date, str]:
    """The holidays of a country, such as `US`, or of a part of one, such as `DE-NW`.

    If `observed`, they include the days off for those that fall at a weekend.
    """
    import holidays

    country, _, part = code.upper().partition("-")
    try:
        # Their names are stored, so they must not follow the machine's locale.
        language = holidays.country_holidays(country).default_language
        return holidays.country_holidays(
            country, subdiv=part or None, language=language, observed=observed
        )
    except NotImplementedError:
        raise ValueError(
            f"no holidays are known for {code!r}; write an ISO 3166 code such as US or DE-NW"
        ) from None


def holiday_key(code: str, day: date, observed: bool) -> int:
    """Zero for an ordinary day. Each day of a long holiday has a key of its own."""
    names = public_holidays(code, observed)
    if day not in names:
        return 0
    name, earlier = names[day].partition(";")[0], 0
    while name in names.get(day - timedelta(earlier + 1), "").split("; "):
        earlier += 1
    return key_of(f"{name} +{earlier}" if earlier else name)


def key_of(name: str) -> int:
    """The number by which the model knows a day of this name."""
    return UNNAMED_HOLIDAY + 1 + zlib.crc32(name.encode()) % (_MOST_KEY - UNNAMED_HOLIDAY)
