"""Rows in `table.pack`'s form, copied straight into arrays of the same layout."""

import struct
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from countcast.models.online.storage.table import Arrays

Packed = dict[str, list[Any]]


class Form:
    """The names, fields and sizes of a row's arrays, in groups such as a model's stages.

    A restore spends much of its time here, so no step loops over the arrays in Python.
    """

    def __init__(self, example: Iterable[Packed]) -> None:
        self._groups = list(example)
        self._shape, self.example = _split(self._groups)
        self._sizes = self._shape[-1]
        # Several times quicker than making numpy views of both as bytes.
        self._packers = [struct.Struct(f"{size}s") for size in self._sizes]

    def __reduce__(self) -> tuple[Any, ...]:
        return Form, (self._groups,)  # A `Struct` cannot be pickled.

    def contents(self, stored: Iterable[Any]) -> Sequence[bytes] | None:
        """The bytes of each array, or None if they are not of this form."""
        try:
            shape, contents = _split(stored)
        except (TypeError, ValueError):
            return None
        return contents if shape == self._shape else None

    def write(self, groups: Iterable[Arrays], row: int, contents: Sequence[bytes]) -> None:
        arrays: Iterable[Any] = chain.from_iterable(map(dict.values, groups))
        offsets = map(int(row).__mul__, self._sizes)
        list(map(struct.Struct.pack_into, self._packers, arrays, offsets, contents))


def _split(groups: Iterable[Packed]) -> tuple[tuple[Any, ...], Sequence[bytes]]:
    groups = list(groups)
    layouts, contents = zip(*chain.from_iterable(map(dict.values, groups)), strict=True)
    return (list(map(list, groups)), layouts, list(map(bytes.__len__, contents))), contents
