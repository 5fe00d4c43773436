"""Kafka Connect's JSON converter, which wraps each key and value as `{schema, payload}`."""

import base64
from collections.abc import Iterable
from typing import Any, TypeGuard

from countcast.streamer.common.limits import MAX_NESTING
from countcast.streamer.events.framed import logical

ENVELOPE = frozenset(["schema", "payload"])


def is_envelope(value: object) -> TypeGuard[dict[str, Any]]:
    if not (isinstance(value, dict) and value.keys() == ENVELOPE):
        return False
    schema = value["schema"]
    return schema is None or (isinstance(schema, dict) and "type" in schema)


def names_envelope(paths: Iterable[str]) -> bool:
    """Whether these paths start outside the payload, and so must find the envelope still there."""
    return any(path.partition(".")[0] in ENVELOPE for path in paths)


def opened(envelope: dict[str, Any], keep: bool) -> object:
    """The payload with its dates and decimals read, alone or with `keep` inside its envelope."""
    payload = envelope["payload"]
    if keep and not isinstance(payload, dict):
        return envelope
    payload = _typed(payload, envelope["schema"], MAX_NESTING)
    return envelope | {"payload": payload} if keep else payload


def _typed(value: object, schema: object, levels: int) -> object:
    """A value that does not fit its schema stays as it is."""
    if value is None or not (levels and isinstance(schema, dict)):
        return value
    name = schema.get("name")
    if name in logical.CONNECT_DATES and type(value) is int:
        return logical.date(value)
    if name == logical.CONNECT_DECIMAL and isinstance(settings := schema.get("parameters"), dict):
        return _decimal(value, settings.get("scale"))
    if isinstance(value, list):
        return [_typed(item, schema.get("items"), levels - 1) for item in value]
    if not isinstance(value, dict):
        return value
    if name == logical.DEBEZIUM_DECIMAL:
        return _decimal(value.get("value"), value.get("scale"))
    if not isinstance(fields := schema.get("fields"), list):
        return {key: _typed(item, schema.get("values"), levels - 1) for key, item in value.items()}
    typed = dict(value)
    for field in fields:
        if isinstance(field, dict) and isinstance(key := field.get("field"), str) and key in value:
            typed[key] = _typed(value[key], field, levels - 1)
    return typed


def _decimal(value: object, scale: Any) -> object:
    """With `decimal.format=NUMERIC` it is a number already."""
    if not isinstance(value, str):
        return value
    try:
        return logical.decimal(base64.b64decode(value, validate=True), int(scale))
    except (ValueError, TypeError, OverflowError):
        return value
