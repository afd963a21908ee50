"""The decorators that compile kernels, with numba's flags in one place.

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
from numba import types
from numba.extending import overload

from iso_graph._base.compiler.notice import NOTICE
from iso_graph._base.errors import IsoGraphError

F = TypeVar("F", bound=Callable[..., Any])


def numba_flags(**flags: Any) -> dict[str, Any]:
    """Return the flags, less any undocumented ones that this version of numba lacks. Those only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions as known
    except ImportError:
        known = None  # type: ignore[assignment,misc]
    public = ("nogil", "error_model")
    return {name: value for name, value in flags.items() if name in public or hasattr(known, name)}


_FLAGS = numba_flags(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)

KERNELS: dict[str, Any] = {}  # by name: numba's dispatcher for each kernel in the modules imported so far

try:
    from iso_graph._base.compiler.intrinsics import leading_zeros, prefetch, trailing_zeros
except (ImportError, AttributeError):
    from iso_graph._base.compiler.plain_intrinsics import leading_zeros, prefetch, trailing_zeros

__all__ = ["KERNELS", "by_loss", "inlined", "kernel", "leading_zeros", "prefetch", "routine", "trailing_zeros"]


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into each of its callers."""
    return _inner(function, inline=True)


def routine(function: F) -> F:
    """Compile a long function that only kernels call, once."""
    return _inner(function, inline=False)


def by_loss(versions: dict[type, F]) -> F:
    """Return a function for kernels that calls one of `versions`, chosen by the class of its first argument's `loss`.

    The choice is made when the caller is compiled, so one loss never waits for the other's code.
    """

    def function(*arguments: Any) -> None:
        raise NotImplementedError

    flags: Any = numba_flags(**_FLAGS, no_cpython_wrapper=True)

    @overload(function, jit_options=flags, strict=False)
    def choose(*kinds: Any) -> F:
        return versions[kinds[0][kinds[0].fields.index("loss")].instance_class]

    return cast(F, function)


def _inner(function: F, inline: bool) -> F:
    """Compile a function that only kernels call.

    Integer arguments are widened, or numba would compile a copy for each width and each literal value.
    """
    flags = numba_flags(**_FLAGS, no_cpython_wrapper=True, forceinline=inline)
    compiled: Any = numba.njit(**flags)(function)
    if template := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(F, compiled)


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = _cached(function)
    if function.__module__.startswith("iso_graph."):
        NOTICE.watch(compiled)
        KERNELS[f"{function.__module__}.{function.__qualname__}"] = compiled

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if compiled is function:  # as plain Python, 32-bit arithmetic would overflow where the kernel's does not
            raise IsoGraphError("iso-graph cannot run without numba's compiler. Unset NUMBA_DISABLE_JIT")
        return compiled(*map(_writable, arguments))

    return cast(F, call)


def _cached(function: Callable[..., Any]) -> Any:
    """Return numba's dispatcher for a kernel, with the disk cache of `kernel_cache.py` attached.

    If this version of numba lacks the internals which that cache extends, numba's own cache is used.
    """
    compiled = numba.njit(**_FLAGS)(function)
    if compiled is not function:
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
            try:
                from iso_graph._base.compiler.kernel_cache import attach_cache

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
