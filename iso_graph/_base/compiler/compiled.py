"""Kernels as numba compiles them, with its flags in one place."""

import contextlib
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba import types
from numba.core import event
from numba.extending import overload, typeof_impl

from iso_graph._base.compiler import words
from iso_graph._base.compiler.jit import CHOICES, NotCompiled
from iso_graph._base.compiler.notice import NOTICE
from iso_graph._base.compiler.plain import Helper
from iso_graph._base.errors import IsoGraphError


def numba_flags(**flags: Any) -> dict[str, Any]:
    """Return the flags, less any undocumented ones that this version of numba lacks. Those only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions as known
    except ImportError:
        known = None  # type: ignore[assignment,misc]
    public = ("nogil", "error_model")
    return {name: value for name, value in flags.items() if name in public or hasattr(known, name)}


_FLAGS = numba_flags(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def _inner_flags(inline: bool) -> Any:
    """Return the flags for a function that only kernels call."""
    return numba_flags(**_FLAGS, no_cpython_wrapper=True, forceinline=inline)


class _Permission(threading.local):
    may_compile = True


class _Gate(event.Listener):
    """Hears when numba has not found one of our kernels on disk, and stops it from compiling unless that is wanted."""

    def __init__(self) -> None:
        self.ours: set[int] = set()  # the ids of dispatchers, since other packages may use numba too
        self.thread = _Permission()

    def on_start(self, started: Any) -> None:
        if id(started.data["dispatcher"]) not in self.ours:
            return
        if not self.thread.may_compile:
            raise NotCompiled
        NOTICE.give()
        _teach_words()
        while CHOICES:
            _teach_choice(*CHOICES.pop())

    def on_end(self, ended: Any) -> None:
        pass


_GATE = _Gate()
event.register("numba:compile", _GATE)


class CompiledKernel:
    """One kernel in numba's hands. `dispatcher` is numba's object, with a version for each set of argument types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.dispatcher = _with_cache(function)
        _GATE.ours.add(id(self.dispatcher))

    def call_if_ready(self, arguments: Sequence[Any]) -> Any:
        """Call the version for these arguments if it is in memory or on disk, and otherwise raise NotCompiled."""
        _GATE.thread.may_compile = False
        try:
            return self.dispatcher(*arguments)
        finally:
            _GATE.thread.may_compile = True

    def compile_and_call(self, arguments: Sequence[Any]) -> Any:
        return self.dispatcher(*arguments)


def _with_cache(function: Callable[..., Any]) -> Any:
    """Return numba's dispatcher for a kernel, with the disk cache of `kernel_cache.py` attached.

    If this version of numba lacks the internals which that cache extends, numba's own cache is used.
    """
    dispatcher = numba.njit(**_FLAGS)(function)
    if dispatcher is function:  # on NumPy's own arrays, 32-bit arithmetic would overflow where the kernel's does not
        raise IsoGraphError("iso-graph needs numba's compiler for this job. Unset NUMBA_DISABLE_JIT")
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in every process
        try:
            from iso_graph._base.compiler.kernel_cache import attach_cache

            attach_cache(dispatcher, function)
        except (ImportError, AttributeError, TypeError):
            return numba.njit(**_FLAGS, cache=True)(function)
    return dispatcher


@typeof_impl.register(Helper)
def _type_of_helper(helper: Helper, context: Any) -> Any:
    """Make numba take a helper, where a kernel names one, for its compiled form."""
    return numba.typeof(_compiled_helper(helper))


@functools.cache
def _compiled_helper(helper: Helper) -> Any:
    """Return numba's dispatcher for a helper.

    Integer arguments are widened, or numba would compile a copy for each width and each literal value.
    """
    dispatcher: Any = numba.njit(**_inner_flags(helper.inline))(helper.function)
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return dispatcher


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _teach_choice(function: Callable[..., Any], versions: dict[type, Any]) -> None:
    """Tell numba how to compile a function that `by_loss` has made."""

    @overload(function, jit_options=_inner_flags(inline=False), strict=False)
    def choose(*kinds: Any) -> Any:
        return versions[kinds[0][kinds[0].fields.index("loss")].instance_class]


@functools.cache
def _teach_words() -> None:
    """Tell numba how to compile the functions of `words.py`."""
    try:
        from iso_graph._base.compiler.intrinsics import INSTRUCTIONS
    except (ImportError, AttributeError):
        INSTRUCTIONS = {}
    for function in (words.shifted, words.leading_zeros, words.trailing_zeros, words.prefetch):
        _teach_body(function, INSTRUCTIONS.get(function.__name__, function))


def _teach_body(function: Callable[..., Any], body: Callable[..., Any]) -> None:
    """Tell numba to compile `body` in place of each call of `function`."""
    overload(function, jit_options=_inner_flags(inline=True), strict=False)(lambda *kinds: body)
