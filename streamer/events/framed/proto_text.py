"""A registry's .proto text, rewritten so that protoc takes it.

Registries parse with libraries that are less strict. They keep the entry types of maps written out,
which protoc forbids, and custom options such as `(confluent.field_meta)`, whose declarations they
do not serve. No custom option changes how a body is read, so all of them are dropped.
"""

import re
from collections.abc import Iterable, Iterator

from google.protobuf.descriptor_pb2 import DescriptorProto

_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?(?:\*/|\Z))|"(?:\\.|[^"\\])*"?|'(?:\\.|[^'\\])*'?|\w+|.""",
    re.S,
)
_DEPTH = {"{": 1, "[": 1, "}": -1, "]": -1}
_ENTRY_MARK = 19_427
"""Reserving it carries "map entry" through protoc. Protobuf keeps it, so no schema has need to."""
_Token = re.Match[str]


def compilable(text: str) -> str:
    """Lines keep their numbers, for protoc's complaints. Give the result to `restore_entries`."""
    tokens = (token for token in _TOKEN.finditer(text) if not token["blank"])
    parts, done, before = [], 0, ";"
    for token in tokens:
        if token[0] == "option" and before in ";{}":
            inside, last = _until(";", tokens)
            new = _statement(text, inside)
        elif token[0] == "[":
            inside, last = _until("]", tokens)
            new = _list(text, inside)
        else:
            before = token[0]
            continue
        if last is None:
            break  # protoc says what is left open.
        lost_lines = text.count("\n", token.start(), last.end()) - new.count("\n")
        parts += [text[done : token.start()], new, "\n" * lost_lines]
        done, before = last.end(), last[0]
    return "".join([*parts, text[done:]])


def restore_entries(messages: Iterable[DescriptorProto]) -> None:
    for message in messages:
        restore_entries(message.nested_type)
        if [(r.start, r.end) for r in message.reserved_range] == [(_ENTRY_MARK, _ENTRY_MARK + 1)]:
            message.ClearField("reserved_range")
            message.options.map_entry = True


def _until(end: str, tokens: Iterator[_Token]) -> tuple[list[_Token], _Token | None]:
    """The tokens before the next `end` that is outside all brackets, and that end."""
    inside: list[_Token] = []
    depth = 0
    for token in tokens:
        if token[0] == end and not depth:
            return inside, token
        depth += _DEPTH.get(token[0], 0)
        inside.append(token)
    return inside, None


def _statement(text: str, option: list[_Token]) -> str:
    words = [token[0] for token in option]
    if words == ["map_entry", "=", "true"]:
        return f"reserved {_ENTRY_MARK};"
    return "" if words[:1] in (["("], ["map_entry"]) else f"option {_source(text, option)};"


def _list(text: str, inside: list[_Token]) -> str:
    """The options of a field or of an enum's value."""
    tokens, kept = iter(inside), []
    while option := _until(",", tokens)[0]:
        if option[0][0] != "(":
            kept.append(_source(text, option))
    return f"[{', '.join(kept)}]" if kept else ""


def _source(text: str, tokens: list[_Token]) -> str:
    return text[tokens[0].start() : tokens[-1].end()] if tokens else ""
