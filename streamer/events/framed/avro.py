"""Avro, read by fastavro with a schema that is rewritten to keep it within limits.

fastavro has none of its own. A recursive schema lets a body overflow the C stack, and five bytes
can claim an array of a billion nulls. So each named type is copied for each depth at which it can
occur, down to a type that refuses to be read; and values that take no bytes draw on an allowance.
Both are logical types of our own, as are the times, which fastavro would make into datetimes.
"""

import io
import json
import threading
from collections.abc import Callable, Sequence
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from countcast.streamer.common.limits import MAX_MESSAGE_EVENTS, MAX_NESTING
from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed import logical
from countcast.streamer.events.framed.frames import Open, Paths, Source, corrupt, head_bytes
from countcast.streamer.events.syntax import NESTED_TOO_DEEP, NOT_UTF8

_SPARE_VALUES = 256
_OURS = "countcast."
_SCALED_FIELDS = [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]
_Hook = Callable[[Any, Any, Any], object]


class _Allowance(threading.local):
    """How many more records, nulls and empty values the message being read may hold."""

    left = 0


def _spend(value: object, schema: dict[str, Any], _: object) -> object:
    allowance = schema["allowance"]
    allowance.left -= 1
    if allowance.left < 0:
        raise Fault(Reason.TOO_LARGE, "the body unpacks to too many records and nulls for its size")
    return value


def _too_deep(*_: object) -> object:
    raise Fault(Reason.TOO_DEEP, NESTED_TOO_DEEP)


def _time(convert: Callable[[float], object], per_second: int) -> _Hook:
    return lambda ticks, _, __: convert(ticks / per_second)


def _decimal(unscaled: bytes, schema: dict[str, Any], _: object) -> object:
    return logical.decimal(unscaled, schema["scale"])


def _scaled(record: dict[str, Any], schema: dict[str, Any], _: object) -> object:
    _spend(record, schema, None)
    return logical.decimal(record["value"], record["scale"])


_HOOKS: dict[tuple[str, str], _Hook] = {
    **{
        ("long", f"{prefix}timestamp-{unit}"): _time(convert, per_second)
        for prefix, convert in (("", logical.instant), ("local-", logical.wall_time))
        for unit, per_second in (("millis", 10**3), ("micros", 10**6), ("nanos", 10**9))
    },
    ("int", "date"): lambda days, _, __: logical.date(days),
    ("bytes", "decimal"): _decimal,
    ("fixed", "decimal"): _decimal,
}
_GUARDS: dict[tuple[str, str], _Hook] = {
    ("null", "too-deep"): _too_deep,
    ("record", "scaled"): _scaled,
    **{(kind, "spend"): _spend for kind in ("null", "fixed", "record")},
}
LOGICAL_READERS.update(
    {f"{kind}-{_OURS}{name}": hook for (kind, name), hook in (_HOOKS | _GUARDS).items()}
)


class Avro:
    def __init__(self, sources: Sequence[Source]) -> None:
        """Each source follows those that it refers to."""
        self._named: dict[str, Any] = {}
        for source in sources:
            # A reference is parsed against a copy, since fastavro refuses a name defined twice.
            known = dict(self._named)
            root = fastavro.parse_schema(
                json.loads(source.text), known, _write_hint=False, _ignore_default_error=True
            )
            self._named |= known
        self._copies: dict[tuple[str, int], str] = {}
        self._allowance = _Allowance()
        self._spends = False
        self._schema = fastavro.parse_schema(self._bounded(root, 0))

    def opener(self, paths: Paths) -> Open:
        return self._open

    def _open(self, message: bytes) -> object:
        body = io.BytesIO(message)
        body.seek(head_bytes(message))
        if self._spends:
            self._allowance.left = min(_SPARE_VALUES + 2 * len(message), MAX_MESSAGE_EVENTS)
        try:
            value = fastavro.schemaless_reader(body, self._schema)
        except UnicodeDecodeError:
            raise Fault(Reason.BAD_UTF8, NOT_UTF8) from None
        except (EOFError, IndexError, ValueError, OverflowError, MemoryError):
            raise corrupt(message, "Avro") from None
        if body.read(1):
            raise corrupt(message, "Avro")
        return value

    def _bounded(self, schema: Any, depth: int) -> Any:
        """The schema of a value that is inside `depth` records, arrays and maps."""
        if isinstance(schema, list):  # The choice of a branch takes a byte, so its null is free.
            return [each if each == "null" else self._bounded(each, depth) for each in schema]
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        kind = schema["type"]
        if kind in ("record", "error", "array", "map") and depth >= MAX_NESTING:
            return {"type": "null", "logicalType": f"{_OURS}too-deep"}
        if kind in ("array", "map"):
            inner = "items" if kind == "array" else "values"
            return {"type": kind, inner: self._bounded(schema[inner], depth + 1)}
        if kind in ("record", "error", "enum", "fixed"):
            return self._copy(schema, depth)
        marks = self._spending() if kind == "null" else _logical(schema)
        return {"type": kind, **marks} if marks else kind

    def _copy(self, schema: dict[str, Any], depth: int) -> Any:
        if name := self._copies.get((schema["name"], depth)):
            return name
        name = self._copies[schema["name"], depth] = f"Type{len(self._copies)}"
        if schema["type"] == "enum":
            return {"type": "enum", "name": name, "symbols": schema["symbols"]}
        if schema["type"] == "fixed":
            size = int(schema["size"])
            marks = _logical(schema) if size > 0 else self._spending()
            return {"type": "fixed", "name": name, "size": size, **marks}
        fields = [
            {"name": field["name"], "type": self._bounded(field["type"], depth + 1)}
            for field in schema["fields"]
        ]
        marks = self._spending() if depth else {}
        if schema["name"] == logical.DEBEZIUM_DECIMAL and fields == _SCALED_FIELDS:
            marks = self._spending() | {"logicalType": f"{_OURS}scaled"}
        return {"type": "record", "name": name, "fields": fields, **marks}

    def _spending(self) -> dict[str, object]:
        self._spends = True
        return {"logicalType": f"{_OURS}spend", "allowance": self._allowance}


def _logical(schema: dict[str, Any]) -> dict[str, object]:
    """Any other logical type is read as the type beneath it."""
    is_date = schema.get("connect.name") in logical.CONNECT_DATES
    name = "date" if is_date else schema.get("logicalType")
    if (schema["type"], name) not in _HOOKS:
        return {}
    return {"logicalType": f"{_OURS}{name}", "scale": int(schema.get("scale", 0))}
