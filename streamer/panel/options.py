"""A panel's settings, and the command line's messages in Python's terms."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from countcast.streamer.common.errors import UserError
from countcast.streamer.panel.times import interval_of
from countcast.streamer.settings.load import load_settings
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

# The rest are a daemon's. They hold its secrets, and would queue the past's alerts for delivery.
_KEYS = {*SeriesSettings.model_fields, "rules", "stream", "refit"}
_SPELLINGS = {
    r'put timezone = ("[\w/]+") or the like in --config': r"give timezone=\1 or the like",
    r"--kind (\w+)": r'kind="\1"',
    r", or choose some with --series|, or leave it out with --series": "",
    r"(?m)^--([\w-]+): (\1|\w+(\.\w+)*)\b": r"\2",
    r"`countcast state export`": "`Panel.save` or `countcast state export`",
}


def chosen(config: str | os.PathLike[str] | None, keys: dict[str, Any]) -> dict[str, Any]:
    """What the arguments, the variables and the file set, checked, and as plain data."""
    if keys.get("interval") is not None:
        keys = keys | {"interval": str(interval_of(keys["interval"]))}
    if "timezone" in keys:
        keys = keys | {"timezone": getattr(keys["timezone"], "key", keys["timezone"])}
    with as_value_errors():
        settings = load_settings(None if config is None else Path(config), **keys)
    if unused := sorted(keys.keys() - (_KEYS - {"staffing"})):
        raise ValueError(f"{unused[0]} is a setting of the commands, and a panel has no use for it")
    found = settings.model_dump(mode="json", include=_KEYS, exclude_unset=True)
    for each in (found, *found.get("rules", ())):
        each.pop("staffing", None)
    return found


def settings_of(keys: dict[str, Any]) -> Settings:
    return Settings.model_validate({"kind": "totals"} | keys)


def in_python(message: str) -> str:
    for pattern, spelled in _SPELLINGS.items():
        message = re.sub(pattern, spelled, message)
    return message


@contextlib.contextmanager
def as_value_errors() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise ValueError(in_python(str(error))) from None
