"""A clearer rejection for a message whose framing is not Confluent's."""

from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed.frames import (
    HEAD_BYTES,
    VALUE_HEADER,
    Headers,
    id_in_header,
    no_registry,
)

_NO_SCHEMA = (Reason.NO_REGISTRY, Reason.UNKNOWN_SCHEMA)
_UNREADABLE = (*_NO_SCHEMA, Reason.MALFORMED, Reason.BAD_UTF8, Reason.CORRUPT_BODY)
_APICURIO_HEADERS = ("apicurio.value.globalId", "apicurio.value.contentId")
_APICURIO_CURE = (
    "have the producer frame as Confluent does, with apicurio.registry.headers.enabled=false, "
    ".use-id=contentId and, before version 3, .as-confluent=true"
)
_APICURIO_HEAD_BYTES = 9
_GLUE_STARTS = (b"\3\0", b"\3\5")  # A version, and whether the body is compressed.
_NUMBERS = {4: "Integer", 8: "Long"}


def explain_value(fault: Fault, message: bytes, headers: Headers) -> Fault:
    """The fault of a whole message, with its cause if that is a framing that is not read."""
    if fault.reason not in _UNREADABLE:
        return fault
    if head := id_in_header(headers, VALUE_HEADER):
        return fault if message.startswith(head) else no_registry(head)
    names = [name for name, _ in headers]
    if found := next((name for name in names if name in _APICURIO_HEADERS), None):
        cause = f"its schema id is in Apicurio's header {found}; {_APICURIO_CURE}"
    elif VALUE_HEADER in names:
        cause = f"its header {VALUE_HEADER} holds no schema id, and {fault.detail}"
    elif fault.reason in _NO_SCHEMA and (number := _apicurio_id(message)):
        cause = f"it starts with Apicurio's 8-byte schema id {number}; {_APICURIO_CURE}"
    elif message.startswith(_GLUE_STARTS):
        cause = "it starts as AWS Glue's frames do, and only Confluent's are read"
    elif message.startswith(b"Obj\1"):
        cause = "it is an Avro container file; have the producer use a schema registry"
    else:
        return fault
    return Fault(fault.reason, cause)


def explain_key(fault: Fault, key: bytes) -> Fault:
    """A small number's first byte is zero, as a frame's is."""
    if fault.reason in _UNREADABLE and len(key) in _NUMBERS:
        return Fault(fault.reason, f"{as_number(key)}. If it is framed instead, {fault.detail}")
    if fault.reason in _NO_SCHEMA and (number := _apicurio_id(key)):
        cause = f"the key starts with Apicurio's 8-byte schema id {number}; {_APICURIO_CURE}"
        return Fault(fault.reason, cause)
    return Fault(fault.reason, f"in the key, {fault.detail}")


def as_number(key: bytes) -> str:
    """Of a key of four or eight bytes."""
    kind, number = _NUMBERS[len(key)], int.from_bytes(key, "big", signed=True)
    return (
        f"the key looks like the binary {kind} {number}, as Kafka's {kind}Serializer writes it, "
        "which @key cannot read; use a field of the value, or have the producer write text"
    )


def _apicurio_id(message: bytes) -> int:
    """Zero for none. The upper half of such an id passes for Confluent's id 0."""
    if len(message) < _APICURIO_HEAD_BYTES or any(message[:HEAD_BYTES]):
        return 0
    return int.from_bytes(message[HEAD_BYTES:_APICURIO_HEAD_BYTES], "big")
