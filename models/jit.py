"""The decorators that compile kernels and cache them on disk.

numba judges a cached function by its own file alone, so it misses a change in a kernel that
the function calls from another file. The cache here is stamped with every module of `models`
that the file imports, directly or not.
"""

import contextlib
import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

internals: Any = None
with contextlib.suppress(ImportError, AttributeError, TypeError):
    from countcast.models import internals

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
_IMPORT = re.compile(rb"^ *from countcast\.models([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Every liberty but the two that would let the compiler assume away NaN and infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

on_miss: list[Callable[[], None]] = []
"""Called when a kernel is not in the cache, before it is compiled."""


def kernel(function: Function) -> Function:
    """Compile a function on its first call. It releases the GIL, and x / 0 is infinite."""
    return _compile(function)


def fast_kernel(function: Function) -> Function:
    """A `kernel` whose arithmetic may be reordered, which lets its loops use SIMD."""
    return _compile(function, fastmath=_FAST_MATH)


def _compile(function: Function, **options: Any) -> Function:
    stamp = _stamp(Path(function.__code__.co_filename))
    options |= {"nogil": True, "error_model": "numpy"}
    compiled = numba.njit(**options, **internals.kernel_options() if internals else {})(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile on every start.
        if internals:
            internals.cache(compiled, stamp, _note_miss)
        else:  # numba names the cache's file after the function.
            function.__qualname__ += f"_{stamp.hex()[:16]}"
            compiled = numba.njit(cache=True, **options)(function)
    return cast(Function, compiled)


def _note_miss() -> None:
    _announce()
    for listener in on_miss:
        listener()


@functools.cache
def _announce() -> None:
    logging.getLogger("countcast.models").warning(
        "Compiling the model kernels for this machine. This can take a minute; they are cached."
    )


@functools.cache
def _stamp(file: Path) -> bytes:
    found, waiting = {file}, [file]
    while waiting:
        fresh = _imports(waiting.pop()) - found
        found |= fresh
        waiting += fresh
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).digest()


@functools.cache
def _imports(file: Path) -> frozenset[Path]:
    candidates = []
    for module, names in _IMPORT.findall(file.read_bytes()):
        base = _ROOT.joinpath(*module.decode().split("."))
        candidates += [base.with_suffix(".py"), base / "__init__.py"] if module else []
        candidates += [base / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return frozenset(path for path in candidates if path.is_file())
