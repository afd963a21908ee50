"""Numba's flags and disk cache, in one place.

Kernels never allocate: their Python callers do. That lets them run without reference counting,
which makes named tuples of arrays free to pass and shortens compilation.
"""

import contextlib
import functools
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import FunctionCache
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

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


def _inner(function: F, inline: bool) -> F:
    """Integer arguments are widened, or numba would compile a copy for each width and each literal value."""
    flags: dict[str, Any] = {**_FLAGS, "no_cpython_wrapper": True, "forceinline": inline}
    compiled: Any = numba.njit(**flags)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(F, compiled)


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = numba.njit(**_FLAGS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        compiled._cache = _Cache(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_writable, arguments))

    return cast(F, call)


def _writable(argument: Any) -> Any:
    """Drop an array's read-only flag, for which numba would compile a second copy of the kernel."""
    if not isinstance(argument, np.ndarray) or argument.flags.writeable:
        return argument
    interface = {**argument.__array_interface__, "data": (argument.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=argument))


@functools.cache
def _source_digest() -> int:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.parent.rglob("*.py")))
    return zlib.crc32(b"".join(source for source in sources if b".jit import" in source))


class _Cache(FunctionCache):
    """Numba's cache, made safe for inlined functions in other files, racing processes and damaged entries."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba watches only the kernel's own file, and would miss a change to a function that it calls.
        return super()._index_key(signature, codegen), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)  # the public method first loads the whole compiler
        except Exception:  # unpickling a damaged entry can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from filelock import FileLock

        # Unlocked, two processes can file different machine code under one name.
        with contextlib.suppress(OSError), FileLock(os.path.join(self.cache_path, "kernels.lock"), timeout=30):
            super().save_overload(signature, result)
