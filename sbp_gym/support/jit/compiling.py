"""Telling a clock when our own kernels are being compiled, so that it can leave that time out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any

_around: Callable[[], AbstractContextManager[object]] = nullcontext


def compile_within(context: Callable[[], AbstractContextManager[object]]) -> None:
    """From now on, enter ``context()`` whenever a kernel is compiled or read from the disk cache.

    One kernel can call another, so the contexts may be nested.
    """
    global _around
    _around = context


def announce_compiling(compiled: Any) -> None:
    """Make a numba function do its compiling in the context that ``compile_within`` was given.

    numba's own events would not do. They leave out reading the cache, which can take a second.
    """
    compile_now = compiled.compile

    @wraps(compile_now)
    def compile_in_context(signature: object) -> object:
        with _around():
            return compile_now(signature)

    compiled.compile = compile_in_context
