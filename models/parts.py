"""Decorators for the parts of a kernel.

A part is compiled into the kernel that calls it and is cached with it. It cannot allocate, so it
counts no references, and it has no wrapper for Python: called from there, it runs uncompiled.

Arithmetic stays in its written order. Were the compiler free to reorder it, a kernel could round
one way when freshly compiled and another when loaded from the cache.
"""

from typing import Any, cast

from numba import njit
from numba.extending import register_jitable

from countcast.models.jit import Function, internals


def part(function: Function) -> Function:
    return _register(function)


def inline(function: Function) -> Function:
    """A small part that is copied into each loop that calls it."""
    return _register(function, forceinline=True)


def hot(function: Function) -> Function:
    """A part whose loops are unrolled and use SIMD, which takes longer to compile."""
    return _register(function, is_hot=True)


def _register(function: Function, forceinline: bool = False, is_hot: bool = False) -> Function:
    options = internals.part_options(function, is_hot) if internals else {}
    register = register_jitable(error_model="numpy", forceinline=forceinline, **options)
    return cast(Function, register(function))


# The fallback is pasted into its caller, since numba cannot return a tuple that holds a record.
reference: Any = internals.reference if internals else njit(inline="always")(lambda arrays: arrays)
"""A named tuple of arrays, to be handed to other parts by its address.

numba passes a tuple as every word of every array in it. For a dozen arrays, those calls take longer
to compile and to run than the parts' own work. It is for use in a part, and holds until that part
returns, or comes to the same line again.
"""
