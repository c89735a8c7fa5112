"""How kernels are compiled, cached and called.

Python validates and allocates; kernels only read and fill the arrays that they are given. That lets
them run without numba's reference counting, which would otherwise dominate the cost of an event.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Sized
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic, overload

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INLINED = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_MARKS_OF_KERNEL_SOURCE = b"sbp_gym.jit", b"NamedTuple", b"Record"


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, or None if there is none.

    numba checks only the file that defines a kernel, and would run stale code after an edit to a
    function that the kernel calls.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in _MARKS_OF_KERNEL_SOURCE):
            digest.update(source)
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "sbp-gym", digest.hexdigest()[:16])
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    folder = _cache_folder()
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    saver = getattr(compiled, "_cache", None)  # numba has no public hook on saving.
    if folder and saver:
        saver.save_overload = _careful(saver.save_overload, folder)
    return cast(_Function, compiled)


def _careful(save: Callable[..., None], folder: str) -> Callable[..., None]:
    """Save machine code one process at a time, and do without if the folder has gone or is full.

    Two processes that save one kernel at once can file each other's code under their types.
    """

    def save_if_possible(*arguments: object) -> None:
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            with Path(folder, "lock").open("a") as lock:
                if sys.platform != "win32":
                    import fcntl

                    with suppress(OSError):  # Some network file systems have no locks.
                        fcntl.flock(lock, fcntl.LOCK_EX)
                save(*arguments)

    return save_if_possible


def inlined(function: _Function) -> _Function:
    """Make a function callable from kernels, as part of them. From Python it stays plain."""
    overload(function, jit_options=_INLINED, strict=False)(lambda *_: function)
    return function


def by_class(function: _Function) -> _Function:
    """In kernels, call the method of this name on the first argument, a NamedTuple.

    A class without that method gets the function's own body. Each class gets its own cached
    machine code, which passing functions or a jitclass would not.
    """

    def method(owner: Any, *_: Any) -> Any:
        return getattr(owner.instance_class, function.__name__, function)

    overload(function, jit_options=_INLINED, strict=False)(method)
    return function


def if_it_has(method: str, then: _Function, otherwise: Callable[..., object]) -> _Function:
    """In kernels, ``then`` for a NamedTuple that has this method, and ``otherwise`` for others."""

    def implementation(owner: Any) -> Callable[..., object]:
        return then if hasattr(owner.instance_class, method) else otherwise

    overload(then, jit_options=_INLINED, strict=False)(implementation)
    return then


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_context: Any, array_type: Any, index_type: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array_type)(context, builder, arguments[0]).data
        index = context.cast(builder, arguments[1], index_type, numba.int64)
        address = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # Read; keep in cache; data.
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])

    return numba.void(array_type, index_type), emit


def prefetch(array: Sized, index: int) -> None:
    """Start loading an item into the processor's cache. The index is flat, and any is safe."""


overload(prefetch, jit_options=_INLINED, strict=False)(
    lambda *_: lambda array, index: _prefetch(array, index)
)


def specialise(function: _Function, *arguments: object) -> _Function:
    """A kernel compiled for these arguments' types, without numba's dispatch on each call.

    Dispatch on NamedTuples costs more than a whole step. Nothing checks later calls' types, so
    they must never come from users.
    """
    if numba.config.DISABLE_JIT:
        return function
    return cast(_Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _event: object) -> None:
        if not self.said:
            self.said = True
            kept = "later runs reuse it" if _cache_folder() else "set NUMBA_CACHE_DIR to keep it"
            print(f"Compiling to machine code; {kept}.", file=sys.stderr)

    def on_end(self, _event: object) -> None:
        pass


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so on stderr, once, if anything has to be compiled."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
