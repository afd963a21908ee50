"""Says once why a first run is slow."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

_TEXT = "iso-graph: compiling for this machine; later runs start faster"
_NOTEBOOKS = ("ipykernel", "marimo")


class _Notice(event.Listener):
    """Listens to numba, and writes one line to standard error when one of our kernels starts to compile."""

    def __init__(self) -> None:
        self._kernels: set[int] = set()
        self._due: bool | None = None  # whether to write the line. None means only in a terminal or a notebook

    def watch(self, dispatcher: Any) -> None:
        """Mark a kernel as ours, so that what other packages compile with numba gives no notice."""
        self._kernels.add(id(dispatcher))

    @contextlib.contextmanager
    def wanted(self, due: bool) -> Iterator[None]:
        """Turn the notice on or off inside the block, whether or not standard error is a terminal.

        The command uses this, so that the notice reaches a log too, unless it was told to be quiet.
        """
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
