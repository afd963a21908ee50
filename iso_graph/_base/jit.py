"""Numba's flags, in one place.

Kernels never allocate: their Python callers do. That lets them run without reference counting,
which makes named tuples of arrays free to pass and shortens compilation.
"""

import contextlib
import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic, overload

from iso_graph._base.errors import IsoGraphError

F = TypeVar("F", bound=Callable[..., Any])

_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


leading_zeros: Callable[[int], int] = cast(Any, numbers.leading_zeros)
trailing_zeros: Callable[[int], int] = cast(Any, numbers.trailing_zeros)


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        operands = [builder.bitcast(address, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)

    return numba.void(array, index), emit


prefetch: Callable[[Any, int], None] = cast(Any, _prefetch)  # start to load array[index]; any index is safe


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into each of its callers."""
    return _inner(function, inline=True)


def routine(function: F) -> F:
    """Compile a long function that only kernels call, once."""
    return _inner(function, inline=False)


def by_loss(versions: dict[type, F]) -> F:
    """A function for kernels, with a version for each class of `loss`, a field of its first argument.

    The choice is made when the caller is compiled, so one loss never waits for the other's code.
    """

    def function(*arguments: Any) -> None:
        raise NotImplementedError

    flags: Any = {**_FLAGS, "no_cpython_wrapper": True}

    @overload(function, jit_options=flags, strict=False)
    def choose(*kinds: Any) -> F:
        return versions[kinds[0][kinds[0].fields.index("loss")].instance_class]

    return cast(F, function)


def _inner(function: F, inline: bool) -> F:
    """Integer arguments are widened, or numba would compile a copy for each width and each literal value."""
    flags: dict[str, Any] = {**_FLAGS, "no_cpython_wrapper": True, "forceinline": inline}
    compiled: Any = numba.njit(**flags)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(F, compiled)


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = _cached(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled is function:  # as plain Python, 32-bit arithmetic would overflow where the kernel's does not
            raise IsoGraphError("iso-graph cannot run without numba's compiler. Unset NUMBA_DISABLE_JIT")
        return compiled(*map(_writable, arguments))

    return cast(F, call)


def _cached(function: Callable[..., Any]) -> Any:
    """With the checked cache or, if this numba's internals are not those that it extends, with numba's own."""
    compiled = numba.njit(**_FLAGS)(function)
    if compiled is not function:
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
            try:
                from iso_graph._base.kernel_cache import attach_cache

                attach_cache(compiled, function)
            except (ImportError, AttributeError, TypeError):
                return numba.njit(**_FLAGS, cache=True)(function)
    return compiled


def _writable(argument: Any) -> Any:
    """Drop an array's read-only flag, for which numba would compile a second copy of the kernel."""
    if not isinstance(argument, np.ndarray) or argument.flags.writeable:
        return argument
    interface = {**argument.__array_interface__, "data": (argument.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=argument))
