"""All that we do with numba's private interfaces. Importing it fails if one of them is absent.

`jit` then falls back to the public ones, which give the same model and take longer to compile.
"""

import contextlib
import gc
import hashlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core import caching, cgutils, codegen, compiler, cpu, typed_passes, untyped_passes
from numba.core.funcdesc import default_mangler
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

# Setting or overriding a name that numba has dropped would do nothing, and raise no error.
_RELIED_ON = {
    caching.FunctionCache: ("load_overload", "save_overload"),
    caching.IndexDataCacheFile("", "", None): ("_source_stamp",),
    codegen.JITCodeLibrary: ("add_ir_module", "_optimize_final_module", "_finalize_final_module"),
    compiler.Compiler: ("compile_extra", "define_pipelines"),
    compiler.Flags: ("nrt", "forceinline", "fastmath"),
    ConfigStack: ("top_or_none",),
    types.Function(type("Template", (), {"key": None})): ("_impl_keys",),
    cpu.CPUContext: ("codegen", "mangler"),
    cpu.CPUTargetOptions: ("_nrt", "no_cfunc_wrapper"),
}
for _owner, _names in _RELIED_ON.items():
    for _name in _names:
        getattr(_owner, _name)

# These serve closures, array expressions, `with`, `raise` and `literal_unroll`. A part has none.
_IDLE_PASSES = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
}
_HOT: set[Any] = set()
_COMPILED: dict[Any, Any] = {}
_CALL_TYPES: dict[Any, Any] = {}
_find_call_type = types.Function.get_call_type


def cache(kernel: Any, stamp: bytes, missed: Callable[[], None]) -> None:
    """Keep it on disk for as long as it has this stamp. Raises RuntimeError if there is nowhere."""
    kernel._cache = _Cache(kernel.py_func, stamp, missed)


def kernel_options() -> dict[str, Any]:
    return {"pipeline_class": _KernelCompiler, "no_cfunc_wrapper": True}


def part_options(function: Any, is_hot: bool) -> dict[str, Any]:
    if is_hot:
        _HOT.add(function)
    return {"pipeline_class": _PartCompiler, "no_cfunc_wrapper": True, "_nrt": False}


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any, stamp: bytes, missed: Callable[[], None]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp, self._missed = stamp, missed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # A damaged entry costs a compilation, nothing more.
            found = None
        if found is None:
            self._missed()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """Python's garbage collector would take a tenth of the time, and free little."""
        collects, before = gc.isenabled(), types.Function.get_call_type
        gc.disable()
        types.Function.get_call_type = _call_type  # numba's lock keeps other threads out.
        try:
            return super().compile_extra(function)
        finally:
            types.Function.get_call_type = before
            if collects:
                gc.enable()


def _call_type(function: Any, context: Any, kinds: Any, named: Any) -> Any:
    """Remembered, since numba tries every overload of `+` at each use, in each round of typing."""
    flags = ConfigStack.top_or_none()
    if named or flags is None:
        return _find_call_type(function, context, kinds, named)
    key = function, tuple(kinds), flags.nrt, flags.forceinline, bool(flags.fastmath)
    if key not in _CALL_TYPES:
        signature = _find_call_type(function, context, kinds, named)
        _CALL_TYPES[key] = signature, function._impl_keys[signature.args]
    signature, function._impl_keys[signature.args] = _CALL_TYPES[key]
    return signature


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """numba asks again for each kind of caller: a kernel, a part, and one that is inlined."""
        state = self.state
        key = function, tuple(state.args), state.flags.copy()
        if key not in _COMPILED:
            state.args, state.targetctx.mangler = _Arguments(state.args), _symbol
            state.library = _Unbuilt(state.targetctx.codegen(), function.__qualname__)
            state.library.is_hot = function in _HOT
            _COMPILED[key] = super().compile_extra(function)
        return _COMPILED[key]._replace(metadata={})  # Each dispatcher keeps its timings there.

    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Arguments(tuple[Any, ...]):
    def __repr__(self) -> str:
        """Every pass prints them for its listeners, and a record prints all its fields."""
        return f"<{len(self)} types>"


def _symbol(name: str, kinds: Any, *, abi_tags: Any = (), uid: Any = None) -> str:
    """numba's own spell out each field of each record, in every line that has the symbol."""
    digest = hashlib.sha256("|".join(map(str, (*abi_tags, *kinds))).encode()).hexdigest()
    symbol: str = default_mangler(name, (), abi_tags=[f"x{digest[:24]}"], uid=uid)
    return symbol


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


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


@register_model(_Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)]


def _load(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name)))


lower_getattr_generic(_Reference)(_load)


def _type_reference(typing_context: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(target)(target), generate


reference: Any = intrinsic(_type_reference)
