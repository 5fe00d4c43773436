"""The three places that settings come from, each able to say where a key was set."""

import json
import logging
import os
import re
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from countcast.streamer.common.encoding import detect_encoding
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_SETTINGS_BYTES
from countcast.streamer.settings.keys import Location, all_keys, spelled, tidy
from countcast.streamer.settings.schema import Settings

log = logging.getLogger(__name__)

_PREFIX = "COUNTCAST_"
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0", '"""\'\' ', "\u200b\ufeff\x1a")  # noqa: RUF001


class Layer(NamedTuple):
    values: dict[str, Any]
    place: Callable[[Location], str]


def flag_layer(flags: dict[str, Any]) -> Layer:
    return Layer(tidy(_given(flags)), lambda at: "--" + str(at[0]).replace("_", "-"))


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    inner = {key: _given(v) if isinstance(v, dict) else v for key, v in flags.items()}
    return {key: value for key, value in inner.items() if value is not None and value != {}}


class _Variables(BaseSettings, Settings):
    """Tells pydantic-settings which variables to look for."""

    model_config = SettingsConfigDict()


class _VariableSource(EnvSettingsSource):
    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """A list or a section is written as JSON, but a list of one needs no brackets."""
        try:
            return json.loads(value) if value.lstrip().startswith(("[", "{")) else value
        except (ValueError, RecursionError):
            return value


def variable_layer() -> Layer:
    source = _VariableSource(
        _Variables, env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )
    _warn_of_near_misses()
    try:
        return Layer(tidy(source()), _variable_name)
    except (ValueError, KeyError, TypeError):
        raise UserError(
            f"{_PREFIX}* variables: a section is set both as a whole and by its keys; set only "
            f"keys, as in {_PREFIX}KAFKA__BOOTSTRAP"
        ) from None


def _variable_name(location: Location) -> str:
    name = _PREFIX + "__".join(map(str, location)).upper()
    present = {variable.upper() for variable in os.environ}
    while name not in present and "__" in name:
        name = name.rpartition("__")[0]
    return name


def _warn_of_near_misses() -> None:
    """Other programs' variables can share the prefix, so an unknown one is no error."""
    known = [key.replace(".", "__") for key in all_keys()]
    for variable in os.environ:
        key = variable.upper().removeprefix(_PREFIX).lower()
        if len(key) == len(variable) or key.partition("__")[0] in Settings.model_fields:
            continue
        for meant in get_close_matches(key, known, n=1, cutoff=0.88):
            log.warning("%s is not a setting; did you mean %s?", variable, _PREFIX + meant.upper())


def file_layer(path: Path) -> Layer:
    text = _read_text(path)
    try:
        values = tidy(_parse(text, path))
    except KeyError as error:
        raise UserError(f"{path}: {error.args[0]} is set twice; remove one") from None
    return Layer(values, lambda at: f"{path}:{line}" if (line := _line_of(text, at)) else str(path))


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: cannot read the settings: {error.strerror}") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise UserError(f"{path}: settings are limited to 1 MiB; is this the right file?")
    encoding = detect_encoding(data, str(path), cure="save the file as UTF-8")
    if encoding.guessed:
        log.warning("%s is not UTF-8 and was read as %s; save it as UTF-8", path, encoding.name)
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding.name))


def _parse(text: str, path: Path) -> dict[str, Any]:
    """Where a line is not TOML, undo what a word processor or a web page did to that line."""
    lines = text.split("\n")
    for _ in range(200):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise UserError(f"{path}: the settings are nested too deeply") from None
        except ValueError as error:
            found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.S)
            cause = found[1] if found else str(error).partition(" (at end")[0]
            number = int(found[2]) if found else len(lines)
        line = lines[number - 1]
        lines[number - 1] = _repaired(line)
        if lines[number - 1] == line:
            break
    # The line itself is never shown, since it may hold a secret.
    raise UserError(f"{path}:{number}: this is not valid TOML ({cause}); {_cure(line, cause)}")


def _repaired(line: str) -> str:
    line = line.translate(_TYPOGRAPHY)
    return re.sub(r"(?i)^([^\"'=]+=\s*)(true|false)\b", lambda m: m[1] + m[2].lower(), line)


def _cure(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "a key or a section may be given only once"
    if "\\" in line:
        return "put text that holds backslashes in single quotes"
    return 'write key = value, with text in quotes, as in interval = "5m"'


def _line_of(text: str, location: Location) -> int | None:
    """The line that sets a key or, failing that, the nearest section around it."""
    wanted = tuple(spelled(key) if isinstance(key, str) else key for key in location)
    best, depth = None, 0
    table: Location = ()
    rule = -1
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[+)([\w\s.\"'-]+)\]+\s*(#|$)", line):
            table = _dotted(header[2])
            rule += table == ("rules",)
            here = table = ("rules", rule, *table[1:]) if table[0] == "rules" else table
        elif assignment := re.match(r"([\w\s.\"'-]+)=", line):
            here = (*table, *_dotted(assignment[1]))
        else:
            continue
        shared = min(len(here), len(wanted))
        if here[:shared] == wanted[:shared] and shared > depth:
            best, depth = number, shared
    return best


def _dotted(text: str) -> Location:
    return tuple(spelled(part.strip().strip("\"'")) for part in text.split("."))
