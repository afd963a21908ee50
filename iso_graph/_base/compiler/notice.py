"""Says once why a first run is slow."""

import contextlib
import sys
from collections.abc import Iterator

_TEXT = "iso-graph: compiling for this machine; later runs start faster"
_NOTEBOOKS = ("ipykernel", "marimo")


class _Notice:
    """One line for standard error, for when the first of our kernels starts to compile."""

    def __init__(self) -> None:
        self._due: bool | None = None  # whether to write the line. None means only in a terminal or a notebook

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

    def give(self) -> None:
        """Write the line, if it is due."""
        if self._due is False:
            return
        with contextlib.suppress(OSError, ValueError, AttributeError):  # standard error may be closed, or None
            if self._due or sys.stderr.isatty() or any(name in sys.modules for name in _NOTEBOOKS):
                self._due = False
                sys.stderr.write(_TEXT + "\n")
                sys.stderr.flush()


NOTICE = _Notice()
