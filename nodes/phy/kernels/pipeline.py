"""A Numba compiler pipeline that optimises each kernel once, as a whole.

Numba's own optimises every function twice and generates machine code for it, and does both again inside each
caller. That makes a first run wait more than twice as long for the receiver.

This is the modem's only use of Numba's internals. Importing it fails if one of them is missing.
"""

import gc
from collections.abc import Callable
from functools import cache, wraps
from operator import attrgetter
from typing import Any

import llvmlite.binding as llvm
from numba import config, types
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable

#: Kernels allocate nothing, so they need no reference counting.
_OPTIONS = {"nopython": True, "_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}


def jit_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """In place of `numba.njit`."""
    return lambda function: registry.CPUDispatcher(
        function, targetoptions=_OPTIONS | options, pipeline_class=_KernelCompiler
    )


def jit_step(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """In place of `numba.extending.register_jitable`."""
    return lambda function: _step(function, _step_flags(options))


def _step_flags(options: dict[str, Any]) -> Any:
    flags = compiler.Flags()
    registry.cpu_target.options.parse_as_flags(flags, _OPTIONS | options | {"no_cpython_wrapper": True})
    flags.no_compile = True
    flags.noalias = not flags.forceinline  # spares each loop a run-time test for overlapping arrays
    return flags


def _step(function: Callable[..., Any], flags: Any) -> Any:
    """Translate `function` to LLVM IR once for each signature, and link that into its callers."""

    @cache
    def translated(*arguments: Any) -> Any:
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        library = _StepLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    @wraps(function)
    def return_type(*arguments: Any) -> Any:
        return translated(*arguments).signature.return_type

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = translated(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    type_callable(function)(lambda _context: return_type)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


class _KernelLibrary(codegen.JITCodeLibrary):
    """Runs the optimiser once. It vectorises loops but does not unroll them, which takes long."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            compiled_here = function.name.startswith("_ZN") and function.blocks
            if compiled_here and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # one copy of a step compiles faster than one a call
            if function.name.startswith("_ZN7cpython"):  # a long wrapper that only unpacks the arguments
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_vectorization = True
        tuning.loop_interleaving = tuning.loop_unrolling = tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _StepLibrary(_KernelLibrary):
    """Neither optimises nor generates machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting, disabled = gc.isenabled(), config.DISABLE_JIT
        config.DISABLE_JIT = 0  # a user may set it to debug an agent, but the receiver must keep its speed
        gc.disable()  # the compiler makes many objects and frees few
        try:
            return super().compile_extra(function)
        finally:
            config.DISABLE_JIT = disabled
            if collecting:
                gc.enable()


def _check_internals() -> None:
    """Raise now if an internal is missing that would otherwise first be used while compiling."""
    target = registry.cpu_target
    attrgetter("compile_extra", "Flags.no_compile", "Flags.noalias", "Flags.forceinline")(compiler)
    attrgetter("parse_as_flags", *_OPTIONS, "no_cpython_wrapper")(target.options)
    attrgetter("add_linking_libs", "call_internal")(target.target_context)
    attrgetter("typing_context")(target)
    attrgetter("CPUDispatcher")(registry)
    library = _KernelLibrary(target.target_context.codegen(), "empty")
    attrgetter("enable_object_caching", "_finalized", "_codegen._data_layout")(library)
    library._optimize_final_module()


_check_internals()
