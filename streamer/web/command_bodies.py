"""Reading the bodies of an operator's requests. Each fault is a UserError that names it."""

import hashlib
import re
import reprlib
from typing import Any

import msgspec

from countcast.streamer.adjustments.record import adjustment
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_GLOB_CHARS, MAX_REASON_CHARS
from countcast.streamer.engine.commands.commands import Verdict
from countcast.streamer.engine.commands.exclusions import Adjustment, Exclusion
from countcast.streamer.events.event import Fault
from countcast.streamer.events.schema import read_timestamp

_ID = re.compile(r"[0-9a-f]{16}")
_DATE = re.compile(r"[^Tt: ]+")
_BRACKETS = re.compile(r"\[!?+(.[^\]]*)\]", re.DOTALL)
_RANGE = re.compile(r"(.)-(.)", re.DOTALL)


def read_exclusion(body: bytes) -> Exclusion:
    """Its id comes from its glob and its span, so a request that is repeated adds nothing."""
    fields = _fields(body, required=("match", "start", "end"), optional=("reason",))
    glob, start_s, end_s, naive = _span(fields)
    if end_s <= start_s:
        raise UserError("end is not after start; an exclusion runs from start up to end")
    identity = msgspec.msgpack.encode((glob, start_s, end_s, naive))
    id = hashlib.blake2b(identity, digest_size=8).hexdigest()
    return Exclusion(id, glob, start_s, end_s, naive, _text(fields, "reason", MAX_REASON_CHARS))


def read_adjustment(body: bytes) -> Adjustment:
    """An end that is a date includes that day."""
    fields = _fields(body, required=("match", "start", "end"), optional=("name", "effect"))
    glob, start_s, end_s, naive = _span(fields)
    if naive and _DATE.fullmatch(str(fields["end"]).strip()):
        end_s += DAY_S
    name, effect = (_text(fields, key, MAX_REASON_CHARS).strip() for key in ("name", "effect"))
    return adjustment(glob, start_s, end_s, naive, name, effect)


def read_verdict(series: str, body: bytes) -> Verdict:
    fields = _fields(body, required=("id", "real"))
    if not isinstance(real := fields["real"], bool):
        raise UserError(f"real is {reprlib.repr(real)}; it must be true or false")
    if not (isinstance(id := fields["id"], str) and _ID.fullmatch(id)):
        raise UserError(f"id is {reprlib.repr(id)}; give an incident's id, of 16 hex digits")
    return Verdict(series, id, real)


def _span(fields: dict[str, Any]) -> tuple[str, float, float, bool]:
    glob = _glob(_text(fields, "match", MAX_GLOB_CHARS))
    (start_s, naive), (end_s, end_is_naive) = _time(fields, "start"), _time(fields, "end")
    if naive != end_is_naive:
        raise UserError("only one of start and end has an offset; give one to both, or to neither")
    return glob, start_s, end_s, naive


def _fields(
    body: bytes, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> dict[str, Any]:
    known = ", ".join(required + optional)
    try:
        fields = msgspec.json.decode(body, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise UserError(f"the body is not a JSON object; send one with {known}") from None
    for key in fields:
        if key not in required + optional:
            raise UserError(f"{key[:40]!r} is not a field here; use {known}")
    for key in required:
        if fields.get(key) is None:
            raise UserError(f"{key} is missing; send {known}")
    return fields


def _text(fields: dict[str, Any], key: str, most: int) -> str:
    text = "" if fields.get(key) is None else fields[key]
    if not isinstance(text, str):
        raise UserError(f"{key} is {reprlib.repr(text)}; it must be text")
    if len(text) > most:
        raise UserError(f"{key} has {len(text):,} characters; the limit is {most:,}")
    return text


def _glob(glob: str) -> str:
    """fnmatch refuses nothing, so a slip would otherwise exclude nothing and never be noticed."""
    if not glob:
        raise UserError("match is empty; give a series' name or a glob, or * for every series")
    if "[" in _BRACKETS.sub("", glob):
        raise UserError("match has a [ that is never closed; write [[] for the character itself")
    for members in _BRACKETS.findall(glob):
        for low, high in _RANGE.findall(members):
            if low > high:
                raise UserError(f"match has the range {low + '-' + high!r}, which runs backwards")
    return glob


def _time(fields: dict[str, Any], key: str) -> tuple[float, bool]:
    try:
        time = read_timestamp(fields[key])
    except Fault as fault:
        raise UserError(fault.detail.replace("timestamp", key, 1)) from None
    assert time is not None
    return time
