"""Rows of named arrays: growing them, and a row's stored form."""

import ast
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

Arrays = dict[str, np.ndarray]
"""Arrays whose first axis is the row."""

_MOST_NEW_ROWS = 256
_LONGEST_LAYOUT = 20_000


def row_bytes(groups: Iterable[Arrays]) -> int:
    return sum(a.itemsize * math.prod(a.shape[1:]) for group in groups for a in group.values())


def grown(rows: int) -> int:
    """The next capacity. Steps are small, so that none stalls or leaves much unused."""
    return rows + min(rows // 4 + 1, _MOST_NEW_ROWS)


def resize(arrays: Arrays, rows: int) -> None:
    """Make room for this many rows, in place if possible: the allocator then copies nothing."""
    for name in arrays:
        had, *shape = arrays[name].shape
        if had >= rows:
            continue
        try:
            arrays[name].resize((rows, *shape))
        except ValueError:  # Something, such as a profiler, still looks at the old memory.
            # Doubled, so that copies stay rare. Rows take no memory until they are written.
            larger = np.zeros((max(rows, 2 * had), *shape), arrays[name].dtype)
            _bytes(larger[:had])[:] = _bytes(arrays[name])
            arrays[name] = larger


def copy_row(arrays: Arrays, row: int) -> Arrays:
    return {name: _copy(array[row : row + 1]) for name, array in arrays.items()}


def pack(arrays: Arrays, row: int) -> dict[str, list[Any]]:
    """Each array of a row as its fields' names and types, in NumPy's notation, and its bytes."""
    return {
        name: [_layout(array.dtype), array[row : row + 1].tobytes()]
        for name, array in arrays.items()
    }


def unpack(stored: Any, defaults: Arrays) -> Arrays:
    """One row from `pack`'s form, perhaps read-only. Raises ValueError if that is damaged.

    Arrays and fields go by name. Any that was not stored has its value in `defaults`, and any that
    is no longer wanted is passed over.
    """
    if not isinstance(stored, Mapping):
        raise ValueError("the stored model is damaged")
    found = dict(defaults)
    for name in defaults.keys() & stored.keys():
        default = defaults[name]
        try:
            layout, content = stored[name]
            if layout == _layout(default.dtype):
                found[name] = np.frombuffer(content, default.dtype).reshape(default.shape)
            else:
                found[name] = _copy(default)
                _assign(found[name], np.frombuffer(content, _dtype(layout)).reshape(default.shape))
        except (TypeError, ValueError, SyntaxError):
            raise ValueError(f"the stored model's {name!r} is damaged") from None
    return found


def as_stored(stored: Any, name: str) -> np.ndarray:
    """One of `pack`'s arrays, flat, with the fields that it had then."""
    try:
        layout, content = stored[name]
        return np.frombuffer(content, _dtype(layout))
    except (TypeError, ValueError, SyntaxError, KeyError):
        raise ValueError(f"the stored model's {name!r} is damaged") from None


def field(stored: Any, name: str) -> Any:
    if not isinstance(stored, Mapping) or name not in stored:
        raise ValueError(f"the stored model has no {name!r}")
    return stored[name]


@functools.cache
def _layout(dtype: np.dtype[Any]) -> str:
    return repr(dtype_to_descr(dtype)).replace(" ", "")


@functools.lru_cache(maxsize=256)
def _dtype(layout: str) -> np.dtype[Any]:
    found: np.dtype[Any] = descr_to_dtype(ast.literal_eval(layout[:_LONGEST_LAYOUT]))
    return found


def _assign(target: np.ndarray, source: np.ndarray) -> None:
    if target.dtype.names is None:
        target[...] = source
    for name in set(target.dtype.names or ()) & set(source.dtype.names or ()):
        _assign(target[name], source[name])


def _bytes(array: np.ndarray) -> np.ndarray:
    # numpy copies a record field by field, which takes ten times as long.
    return array.reshape(-1).view(np.uint8)


def _copy(array: np.ndarray) -> np.ndarray:
    copied = np.empty(array.shape, array.dtype)
    _bytes(copied)[:] = _bytes(array)
    return copied
