"""Says once why a first run is slow."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

_TEXT = "iso-graph: compiling for this machine; later runs start faster"
_NOTEBOOKS = ("ipykernel", "marimo")


class _Notice(event.Listener):
    def __init__(self) -> None:
        self._kernels: set[int] = set()
        self._due: bool | None = None  # None: if someone is there to read it

    def watch(self, dispatcher: Any) -> None:
        """Other packages compile with numba too."""
        self._kernels.add(id(dispatcher))

    @contextlib.contextmanager
    def wanted(self, due: bool) -> Iterator[None]:
        """The command says it in a log too, unless it is to be quiet."""
        before, self._due = self._due, due
        try:
            yield
        finally:
            self._due = before

    def on_start(self, started: Any) -> None:
        if self._due is False or id(started.data["dispatcher"]) not in self._kernels:
            return
        with contextlib.suppress(OSError, ValueError, AttributeError):  # standard error may be closed, or None
            if self._due or sys.stderr.isatty() or any(name in sys.modules for name in _NOTEBOOKS):
                self._due = False
                sys.stderr.write(_TEXT + "\n")
                sys.stderr.flush()

    def on_end(self, ended: Any) -> None:
        pass


NOTICE = _Notice()
event.register("numba:compile", NOTICE)
