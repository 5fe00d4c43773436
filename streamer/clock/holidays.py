"""Public holidays by country, from the `holidays` package."""

import functools
import zlib
from collections.abc import Mapping
from datetime import date

from countcast.models.online.spec import UNNAMED_HOLIDAY

_MOST_KEY = 32_767


@functools.cache
def public_holidays(code: str) -> Mapping[date, str]:
    """The holidays of a country, such as `US`, or of a part of one, such as `DE-NW`."""
    import holidays

    country, _, part = code.upper().partition("-")
    try:
        # Their names are stored, so they must not follow the machine's locale.
        language = holidays.country_holidays(country).default_language
        return holidays.country_holidays(country, subdiv=part or None, language=language)
    except NotImplementedError:
        raise ValueError(
            f"no holidays are known for {code!r}; write an ISO 3166 code such as US or DE-NW"
        ) from None


def key_of(name: str) -> int:
    """The number by which the model knows a day of this name."""
    return UNNAMED_HOLIDAY + 1 + zlib.crc32(name.encode()) % (_MOST_KEY - UNNAMED_HOLIDAY)
