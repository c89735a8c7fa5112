"""How kernels are written and called.

A *kernel* is a function that numba compiles. Python validates and allocates; kernels only read and
fill the arrays that they are given. That lets them run without numba's reference counting, which
would otherwise dominate the cost of an event.

Start with the decorators below. ``kernel`` marks a function that Python calls. ``inlined`` and
``called`` mark those that kernels call, and ``by_class`` lets a kernel call a NamedTuple's method.
``references`` explains how NamedTuples are passed, and ``cache`` how machine code is kept on disk.
"""

from collections.abc import Callable, Sized
from functools import partial, wraps
from itertools import takewhile
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload, typeof_impl

from sbp_gym.support.jit.cache import compiled_and_kept
from sbp_gym.support.jit.compilers import compiler_options
from sbp_gym.support.jit.compiling import announce_compiling
from sbp_gym.support.jit.internals import cgutils, known_options
from sbp_gym.support.jit.references import by_reference, from_python, is_named_tuple

__all__ = [
    "bind",
    "by_class",
    "called",
    "from_python",
    "if_it_has",
    "inlined",
    "kernel",
    "prefetch",
    "summing",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS = {"error_model": "numpy", **known_options(_nrt=False, no_cfunc_wrapper=True)}
_KERNEL = {**_OPTIONS, "nogil": True, **compiler_options(is_kernel=True)}
_INLINED = {
    **_OPTIONS,
    "forceinline": True,
    **known_options(no_cpython_wrapper=True),
    **compiler_options(is_kernel=False),
}
_CALLED = {**_INLINED, "forceinline": False}
_SUMMING = {**_CALLED, "fastmath": {"reassoc", "nsz", "contract"}}


class _Kernel:
    """A compiled function that takes NamedTuples by reference. Other kernels can call it too."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.compiled = compiled_and_kept(function, **_KERNEL)
        announce_compiling(self.compiled)

    def __call__(self, *arguments: object) -> object:
        return self.compiled(*map(by_reference, arguments))


typeof_impl.register(_Kernel, lambda kernel, _context: numba.typeof(kernel.compiled))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return function if numba.config.DISABLE_JIT else cast(_Function, _Kernel(function))


def bind(function: Callable[..., _Result], *arguments: object) -> Callable[..., _Result]:
    """Compile a kernel now, and return a fast callable with its leading NamedTuples filled in.

    The arguments after those NamedTuples are only examples of the types that later calls will pass.
    The callable skips numba's check of those types, which costs more than a whole step of an env.
    So its arguments must never come straight from users.
    """
    states = list(takewhile(is_named_tuple, arguments))
    if not isinstance(function, _Kernel):
        return partial(function, *states)
    references = list(map(by_reference, states))
    signature = tuple(map(numba.typeof, [*references, *arguments[len(states) :]]))
    return partial(function.compiled.compile(signature), *references)


def inlined(function: _Function) -> _Function:
    """Make a function callable from kernels, which inline it. From Python it runs uncompiled."""
    overload(function, jit_options=_INLINED, strict=False)(lambda *_: function)
    return function


def called(function: _Function) -> _Function:
    """Make a function callable from kernels, without forcing it inline at each call.

    Use it in place of ``inlined`` for large functions. Each inlined copy would be optimised anew,
    which slows compilation, and a call costs such a function little.
    """
    overload(function, jit_options=_CALLED, strict=False)(lambda *_: function)
    return function


def summing(function: _Function) -> _Function:
    """Make a function callable from kernels, and let the compiler reorder its sums.

    The compiler can then add several numbers at a time, though rounding may differ. As with
    ``called``, the function is not forced inline.
    """
    overload(function, jit_options=_SUMMING, strict=False)(lambda *_: function)
    return function


def by_class(function: _Function) -> _Function:
    """Make a function call the method of the same name on its first argument, in kernels too.

    That argument is a NamedTuple, whose methods numba cannot otherwise call.

    A class without that method gets the function's own body. Each class gets its own cached
    machine code, which passing functions or a jitclass would not.
    """

    def method_of(kind: type) -> Any:
        return getattr(kind, function.__name__, function)

    @wraps(function)
    def call(owner: object, *arguments: object) -> object:
        return method_of(type(owner))(owner, *arguments)

    overload(call, jit_options=_INLINED, strict=False)(
        lambda owner, *_: method_of(owner.instance_class)
    )
    return cast(_Function, call)


def if_it_has(
    methods: tuple[str, ...], then: _Function, otherwise: Callable[..., object]
) -> _Function:
    """Make a one-argument function whose body, in kernels, depends on the argument's class.

    It is ``then`` for a NamedTuple with any of ``methods``, and ``otherwise`` for the rest. Called
    from Python, it is always ``then``.
    """

    def implementation(owner: Any) -> Callable[..., object]:
        has_one = any(hasattr(owner.instance_class, method) for method in methods)
        return then if has_one else otherwise

    overload(then, jit_options=_INLINED, strict=False)(implementation)
    return then


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_context: Any, array_type: Any, index_type: Any) -> Any:
    """Emit LLVM's prefetch instruction for one item of an array."""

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
    """Start loading an array's item into the processor's cache. In Python it does nothing.

    The index is into the flattened array, and is safe even when it is out of range.
    """


overload(prefetch, jit_options=_INLINED, strict=False)(
    lambda *_: lambda array, index: _prefetch(array, index)
)
