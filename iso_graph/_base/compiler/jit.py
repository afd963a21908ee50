"""The decorators for kernels, and the choice between plain Python and compiled code.

Loading numba takes longer than a small fit, and compiling takes many seconds. So a small call runs as plain Python,
first in place of loading numba, and then in place of compiling a kernel that is not on disk. Each of the two has an
allowance of about the time that it saves. Once that is spent, the wait is the cheaper way.

Kernels never allocate: their Python callers do. That lets them run without reference counting,
which makes named tuples of arrays free to pass and shortens compilation.
"""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from iso_graph._base.compiler import plain
from iso_graph._base.compiler.words import leading_zeros, prefetch, shifted, trailing_zeros

__all__ = ["by_loss", "inlined", "kernel", "leading_zeros", "prefetch", "routine", "shifted", "trailing_zeros"]

F = TypeVar("F", bound=Callable[..., Any])

_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.3, 1.0  # numba, and one kernel
_ELEMENTS_A_SECOND = 1e6  # of a call's arrays: about the most that a plain run gets through


class _Allowance:
    """The time that is left for plain runs."""

    withdrawn = bool(os.environ.get("ISO_GRAPH_ALWAYS_COMPILE"))  # for all allowances

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def covers(self, arguments: Sequence[Any]) -> bool:
        """Say whether to try a call with these arguments as plain Python."""
        if self.withdrawn or self.seconds <= 0:
            return False
        return sum(array.size for array in plain.arrays_in(arguments)) <= self.seconds * _ELEMENTS_A_SECOND

    def spend_on(self, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        """Do as `plain.run` does, in the time that is left."""
        start = time.perf_counter()
        try:
            return plain.run(function, arguments, self.seconds)
        finally:
            self.seconds -= time.perf_counter() - start


_BEFORE_LOADING = _Allowance(_SECONDS_TO_LOAD)


def always_compile() -> None:
    """Run no more kernels as plain Python in this process."""
    _Allowance.withdrawn = True


class Kernel:
    """A function that Python calls with flat arrays, and that numba compiles when that is worth the wait."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = self.__wrapped__ = function  # the second name is for `inspect.unwrap`
        self._before_compiling = _Allowance(_SECONDS_TO_COMPILE)

    @functools.cached_property
    def compiled(self) -> Any:
        """The kernel's `compiled.CompiledKernel`. The first use of any loads numba."""
        from iso_graph._base.compiler.compiled import CompiledKernel

        _BEFORE_LOADING.seconds = 0
        return CompiledKernel(self.function)

    def __call__(self, *arguments: Any) -> Any:
        arguments = tuple(map(_writable, arguments))
        if _BEFORE_LOADING.covers(arguments):
            with contextlib.suppress(plain.GaveUp):
                return _BEFORE_LOADING.spend_on(self.function, arguments)
        compiled, start = self.compiled, time.perf_counter()
        try:
            return compiled.call_if_ready(arguments)
        except NotCompiled:  # looking on disk may cost more than a tiny plain run, so that counts too
            self._before_compiling.seconds -= time.perf_counter() - start
        if self._before_compiling.covers(arguments):
            with contextlib.suppress(plain.GaveUp):
                return self._before_compiling.spend_on(self.function, arguments)
        return compiled.compile_and_call(arguments)


class NotCompiled(Exception):
    """A kernel has no compiled code for these types of argument, in memory or on disk."""


KERNELS: dict[str, Kernel] = {}  # by name, for the modules imported so far
CHOICES: list[tuple[Callable[..., Any], dict[type, Any]]] = []  # from `by_loss`, and not yet known to numba


def kernel(function: F) -> F:
    """Mark a function that Python calls. Its compiled code is kept on disk."""
    made = Kernel(function)
    if function.__module__.startswith("iso_graph."):
        KERNELS[f"{function.__module__}.{function.__qualname__}"] = made
    return cast(F, made)


def inlined(function: F) -> F:
    """Mark a small function that only kernels call, to be compiled into each of its callers."""
    return cast(F, plain.Helper(function, inline=True))


def routine(function: F) -> F:
    """Mark a long function that only kernels call, to be compiled once."""
    return cast(F, plain.Helper(function, inline=False))


def by_loss(versions: dict[type, F]) -> F:
    """Return a function for kernels that calls one of `versions`, chosen by the class of its first argument's `loss`.

    In compiled code the choice is made when the caller is compiled, so one loss never waits for the other's code.
    """

    def function(*arguments: Any) -> Any:
        return versions[type(arguments[0].loss)](*arguments)

    CHOICES.append((function, versions))
    return cast(F, function)


def _writable(argument: Any) -> Any:
    """Drop an array's read-only flag, for which numba would compile a second copy of the kernel."""
    if not isinstance(argument, np.ndarray) or argument.flags.writeable:
        return argument
    interface = {**argument.__array_interface__, "data": (argument.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=argument))
