"""The schema seen as a tree of keys."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import Rule

Location = tuple[str | int, ...]


def section_of(model: type[BaseModel], key: str) -> type[BaseModel] | None:
    """The model of the section, or list of sections, that a key holds."""
    field = model.model_fields.get(key)
    parts = _parts(field.annotation) if field else ()
    return next((p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)), None)


def section_at(location: Location) -> type[BaseModel] | None:
    model: type[BaseModel] | None = Settings
    for key in location:
        if model and isinstance(key, str):
            model = section_of(model, key)
    return model


def all_keys(model: type[BaseModel] = Settings) -> Iterator[str]:
    """Every setting, dotted. The keys that a rule shares with the top level are not repeated."""
    for key in model.model_fields:
        section = section_of(model, key)
        if section is Rule:
            yield from (f"{key}.match", f"{key}.lateness")
        elif section:
            yield from (f"{key}.{inner}" for inner in all_keys(section))
        else:
            yield key


def spelled(key: str) -> str:
    """Letter case, and hyphens or spaces for underscores, do not matter in a key."""
    return re.sub(r"[-\s]+", "_", key.strip().lower())


def tidy(values: dict[str, Any], model: type[BaseModel] = Settings) -> dict[str, Any]:
    """Give keys and choices the schema's spelling. Raises KeyError for a key given twice."""
    tidied: dict[str, Any] = {}
    for written, value in values.items():
        key = spelled(written) if spelled(written) in model.model_fields else written
        if key in tidied:
            raise KeyError(key)
        tidied[key] = _tidy_value(value, model, key) if key in model.model_fields else value
    return tidied


def _tidy_value(value: object, model: type[BaseModel], key: str) -> object:
    section = section_of(model, key)
    if isinstance(value, list):
        return [_tidy_value(item, model, key) for item in value]
    if isinstance(value, dict) and section:
        return tidy(value, section)
    if isinstance(value, str):
        parts = _parts(model.model_fields[key].annotation)
        choices = (c for part in parts if get_origin(part) is Literal for c in get_args(part))
        return next((c for c in choices if spelled(str(c)) == spelled(value)), value)
    return value


def nearest(location: Location) -> str | None:
    """The setting that an unknown key was probably meant to be, in its section or another."""
    key = spelled(str(location[-1]))
    section = section_at(location[:-1])
    siblings = list(section.model_fields) if section else []
    everything = [each for each in all_keys() if each != "rules.lateness"]
    if close := difflib.get_close_matches(key, siblings, n=1, cutoff=0.8):
        return close[0]
    for dotted in everything:
        if key in (dotted.rpartition(".")[2], dotted.replace(".", "_")):
            return dotted if "." in dotted else f"{dotted} at the top, above every [section]"
    close = difflib.get_close_matches(key, siblings, n=1)
    return next(iter(close or difflib.get_close_matches(key, everything, n=1)), None)


def _parts(annotation: Any) -> list[Any]:
    return [annotation, *(part for inner in get_args(annotation) for part in _parts(inner))]
