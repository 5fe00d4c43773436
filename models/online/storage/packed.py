"""Rows in `table.pack`'s form, copied straight into arrays of the same layout."""

import struct
from typing import Any, cast

from countcast.models.online.storage.table import Arrays

Packed = dict[str, list[Any]]


def is_like(stored: Any, example: Packed) -> bool:
    """Whether it has all the example's arrays, with the same fields and sizes."""
    try:
        for name, (layout, content) in example.items():
            its_layout, its = stored[name]
            if its_layout != layout or type(its) is not bytes or len(its) != len(content):
                return False
    except (TypeError, ValueError, KeyError):
        return False
    return True


def write(arrays: Arrays, row: int, packed: Packed) -> None:
    """`packed` must be like a row of these arrays."""
    for name, array in arrays.items():
        content = packed[name][1]
        # Several times quicker than making numpy views of both as bytes.
        struct.pack_into(f"{len(content)}s", cast(Any, array), row * len(content), content)
