"""Decorators for the parts of a kernel.

A part is compiled into the kernel that calls it and is cached with it. It cannot allocate, so it
counts no references, and it has no wrapper for Python: called from there, it runs uncompiled.

Arithmetic stays in its written order. Were the compiler free to reorder it, a kernel could round
one way when freshly compiled and another when loaded from the cache.
"""

from typing import Any, cast

from numba.extending import register_jitable

from countcast.models.jit import Function


def part(function: Function) -> Function:
    return _register(function)


def inline(function: Function) -> Function:
    """A small part that is copied into each loop that calls it."""
    return _register(function, forceinline=True)


def _register(function: Function, **options: Any) -> Function:
    register = register_jitable(_nrt=False, no_cfunc_wrapper=True, error_model="numpy", **options)
    return cast(Function, register(function))
