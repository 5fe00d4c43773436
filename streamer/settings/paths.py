"""Paths into a user's own messages, and conditions on what is found there."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from countcast.streamer.common.limits import MAX_CONDITIONS

KEY = "@key"
HEADERS = "@headers"


def _dotted(path: str) -> str:
    if path and not all(path.split(".")):
        raise ValueError(f"{path!r} is not a path; write one such as order.placed_at")
    if path == HEADERS:
        raise ValueError(f"{HEADERS} needs a header's name, as in {HEADERS}.region")
    return path


def _flattened(table: object, prefix: str = "") -> object:
    """TOML reads `call.outcome = "x"` as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _flattened(value, f"{prefix}{key}.") if value else value
        flat |= inner if isinstance(inner, dict) and inner else {f"{prefix}{key}": inner}
    return flat


def as_text(value: object) -> str | None:
    """A field as it is matched and named. None if it is empty, or holds no one value."""
    if isinstance(value, str):
        return value or None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).lower() if isinstance(value, int | float) else None


def _globs(value: object) -> list[str | None]:
    globs = list(map(as_text, value if isinstance(value, list | tuple) else [value]))
    if not globs or None in globs:
        raise ValueError('give the values to match, as in ["abandoned", "timeout*"]')
    return globs


def label_of(path: str) -> str:
    """The name of the label that a path's value becomes."""
    own = path[1:] if path.partition(".")[0] == KEY else path.removeprefix(f"{HEADERS}.")
    return own.replace(".", "_")


DottedPath = Annotated[str, AfterValidator(_dotted)]
_GivenPath = Annotated[DottedPath, Field(min_length=1)]
DottedPaths = Annotated[
    tuple[_GivenPath, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]
Where = Annotated[
    dict[_GivenPath, Annotated[tuple[str, ...], BeforeValidator(_globs)]],
    Field(max_length=MAX_CONDITIONS),
    BeforeValidator(_flattened),
]
"""Every path must match one of its globs."""
