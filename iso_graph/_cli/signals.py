"""Ctrl-C, SIGTERM, SIGHUP and SIGQUIT all stop the command tidily, until it starts to put its outputs in place."""

import signal
import time
from types import FrameType

from iso_graph._io.write.staging import STOP_SIGNALS
from iso_graph._sql.interrupts import stop_fits

_GRACE = 2.0  # seconds in which to remove temporary files: a terminal that closes sends SIGHUP twice


class _Stop:
    """A signal handler that stops the command as Ctrl-C does, and ignores repeats within `_GRACE` seconds."""

    last = -_GRACE

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() - self.last >= _GRACE:
            self.last = time.monotonic()
            stop_fits(number, frame)


def catch_stops() -> None:
    """Make each signal to stop act as Ctrl-C, unless the process already ignores it."""
    stop = _Stop()
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)


def ignore_stops() -> None:
    """Ignore signals to stop from now on.

    The command then runs to its end, so that its exit status says whether the outputs are new.
    """
    for number in STOP_SIGNALS:
        if isinstance(signal.getsignal(number), _Stop):
            signal.signal(number, signal.SIG_IGN)
