"""Settings from flags, then variables, then a file."""

import logging
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from countcast.streamer.clock.holidays import lacks_regions
from countcast.streamer.common.errors import UserError
from countcast.streamer.settings.explain import explain
from countcast.streamer.settings.layers import file_layer, flag_layer, variable_layer
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.settings")


def load_settings(config: Path | None, **flags: Any) -> Settings:
    """Flags are top-level keys, or dicts for sections. None means that a flag was not given."""
    layers = [flag_layer(flags), variable_layer(), *([file_layer(config)] if config else [])]
    merged: dict[str, Any] = {}
    for layer in reversed(layers):
        merged = _merge(merged, layer.values)
    try:
        settings = Settings.model_validate(merged)
    except ValidationError as error:
        raise UserError(explain(error, layers)) from None
    # A rule can be valid alone and yet clash with the top-level keys that it inherits.
    for number, rule in enumerate(settings.rules):
        try:
            rule.over(settings)
        except ValidationError as error:
            raise UserError(explain(error, layers, within=("rules", number))) from None
    _warn_of_regions(settings)
    return settings


def _warn_of_regions(settings: Settings) -> None:
    # A country that is listed beside one of its regions lacks nothing.
    codes = {
        code
        for each in settings.all_series_settings()
        for code in each.holidays
        if not any(other.upper().startswith(f"{code.upper()}-") for other in each.holidays)
    }
    for warning in filter(None, map(lacks_regions, sorted(codes))):
        _log.warning("%s", warning)


def _merge(lower: dict[str, Any], higher: dict[str, Any]) -> dict[str, Any]:
    merged = dict(lower)
    for key, value in higher.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both else value
    return merged
