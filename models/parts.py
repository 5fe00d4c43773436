"""Decorators for the parts of a kernel.

A part is compiled into the kernel that calls it and is cached with it. It cannot allocate, so it
counts no references, and it has no wrapper for Python: called from there, it runs uncompiled.

Arithmetic stays in its written order. Were the compiler free to reorder it, a kernel could round
one way when freshly compiled and another when loaded from the cache.
"""

from types import SimpleNamespace
from typing import Any, cast

from numba.core import codegen, compiler
from numba.extending import register_jitable

from countcast.models.jit import Function

_HOT: set[Any] = set()


def part(function: Function) -> Function:
    return _register(function, forceinline=False)


def inline(function: Function) -> Function:
    """A small part that is copied into each loop that calls it."""
    return _register(function, forceinline=True)


def hot(function: Function) -> Function:
    """A part whose loops are unrolled and use SIMD, which takes longer to compile."""
    _HOT.add(function)
    return part(function)


def _register(function: Function, **options: Any) -> Function:
    options |= {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _PartCompiler}
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unbuilt(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.is_hot = function in _HOT
        return super().compile_extra(function)


class _Unbuilt(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A part's code as LLVM's input, which the kernel then optimises and assembles once.

    Left to itself, numba does both for every function together with all that it calls.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        """Optimising parts for size nearly halves the time that a large kernel takes to compile."""
        for function in () if self.is_hot else module.functions:
            if not (function.is_declaration or "alwaysinline" in function.attributes):
                function.attributes.add("optsize")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
