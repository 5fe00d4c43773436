"""Reading a request's path and parameters."""

from collections.abc import Mapping, Sequence
from urllib.parse import unquote

from countcast.streamer.common.errors import UserError

VIEWS = ("forecast", "history")
NAME_IN_QUERY = "-"
"""Stands for the name in a path. Clients rewrite the names `.` and `..`, even when escaped."""


def name_and_view(
    raw_tail: str, query: Mapping[str, str], views: Sequence[str] = VIEWS
) -> tuple[str, str]:
    """Split what follows /v1/series/, still escaped, so that `a%2Fforecast` stays one name."""
    escaped, _, view = raw_tail.rpartition("/")
    if not escaped or view not in views:
        escaped, view = raw_tail, ""
    if escaped == NAME_IN_QUERY and "name" in query:
        return query["name"], view
    try:
        return unquote(escaped, errors="strict"), view
    except UnicodeError:
        raise UserError("the series' name is not UTF-8; percent-encode its UTF-8 bytes") from None


def allow_only(query: Mapping[str, str], *known: str) -> None:
    """A misspelt parameter would otherwise give a plausible answer to another question."""
    for key in query:
        if key not in known:
            cure = f"use {', '.join(known)}" if known else "it takes none"
            raise UserError(f"{key[:40]!r} is not a parameter here; {cure}")


def whole_number(query: Mapping[str, str], key: str, default: int, most: int) -> int:
    text = query.get(key, str(default))
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= most):
        raise UserError(f"{key} is {text[:40]!r}; give a whole number from 1 to {most}")
    return int(text)


def choice(query: Mapping[str, str], key: str, options: Sequence[str]) -> str:
    """The first option is the default."""
    text = query.get(key, options[0])
    if text not in options:
        raise UserError(f"{key} is {text[:40]!r}; use one of {', '.join(options)}")
    return text
