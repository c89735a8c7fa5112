"""A compiler for functions that only ever run as part of a kernel.

numba optimises every function and makes machine code for it, and then does both again in each
caller. For a function that is always inlined, all but the last of those rounds are wasted, and
they were a third of the time of a first run.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that callers link in, and that never becomes machine code by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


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
