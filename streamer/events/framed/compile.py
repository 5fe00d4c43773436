"""From a registry's answer to a schema that opens messages. The libraries are optional."""

import subprocess
from collections.abc import Callable, Sequence

from countcast.streamer.common.errors import UserError
from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed.frames import JsonSchema, Schema, Source

_MOST_CAUSE_CHARS = 300


def compile_schema(name: str, kind: str, sources: Sequence[Source]) -> Schema | Fault:
    """It can take a second. Raises UserError, and rejects nothing, if the fault is ours."""
    if kind == "JSON":
        return JsonSchema()
    if kind not in ("AVRO", "PROTOBUF"):
        return bad_schema(name, f"its type is {kind}, not AVRO, PROTOBUF or JSON")
    make = _library(name, kind)
    try:
        return make(sources)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise UserError(
            f"schema {name} could not be compiled ({error}); check that TMPDIR can be written"
        ) from None
    except Exception as error:  # Neither library has one class for a schema that it refuses.
        return bad_schema(name, f"{type(error).__name__}: {error}")


def bad_schema(name: str, cause: str) -> Fault:
    text = "".join(c if c.isprintable() else " " for c in cause[:_MOST_CAUSE_CHARS])
    return Fault(Reason.BAD_SCHEMA, f"schema {name} cannot be used: {text}")


def _library(name: str, kind: str) -> Callable[[Sequence[Source]], Schema]:
    try:
        if kind == "AVRO":
            from countcast.streamer.events.framed.avro import Avro

            return Avro
        from countcast.streamer.events.framed.protobuf import Protobuf
    except ImportError as error:
        raise UserError(
            f"schema {name} is {kind.capitalize()}, and {error.name} is not installed; "
            f"in countcast's folder, run pip install '.[{kind.lower()}]'"
        ) from None
    return Protobuf
