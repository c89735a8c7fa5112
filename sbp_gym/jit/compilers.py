"""Compilers that optimise each kernel once, as a whole.

numba optimises every function twice and makes machine code for it, and then does all that again in
each caller. That is most of the time of a first run. Here a function that is only part of kernels
stays as LLVM code, and each kernel gets one round of optimisation.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_SPEED_LEVEL = 3


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that callers link in, and that never becomes machine code by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code. numba's first round is only for its reference counts, and we have none."""

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for function in module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                # No other module calls it, so LLVM may drop it once it is inlined.
                function.linkage = llvm.Linkage.internal
        options = llvm.create_pipeline_tuning_options(speed_level=_SPEED_LEVEL)
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)  # noqa: SLF001
        builder.getModulePassManager().run(module, builder)


class KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _OptimisedOnce(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class InlinedCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba files a function under its entry point, which must be a built-in of its own.
        never_called = [None].clear
        result.target_context.insert_user_function(never_called, result.fndesc, [result.library])
        return result._replace(entry_point=never_called)
