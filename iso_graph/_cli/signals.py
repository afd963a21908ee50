"""Ctrl-C, SIGTERM, SIGHUP and SIGQUIT all stop the command tidily, until it starts to put its outputs in place."""

import contextlib
import signal
import socket
import threading
import time
from collections.abc import Iterator
from types import FrameType

from iso_graph._io.duck import Connection
from iso_graph._io.write.staging import STOP_SIGNALS
from iso_graph._sql.interrupts import stop_all, stop_fits, watch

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


@contextlib.contextmanager
def ctrl_c_cancels() -> Iterator[None]:
    """Let every Ctrl-C during the block interrupt the work at hand, without counting as a signal to stop."""
    before = signal.signal(signal.SIGINT, stop_fits)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextlib.contextmanager
def interruptible(con: Connection) -> Iterator[None]:
    """Let a signal interrupt the queries that the main thread runs on `con` during the block.

    DuckDB calls Python's handlers only between tasks, and one task can take hours. So another thread listens.
    """
    if not watch():
        yield
        return
    source, sink = socket.socketpair()
    sink.setblocking(False)

    def listen() -> None:
        while numbers := source.recv(64):
            if set(numbers) & set(STOP_SIGNALS):
                stop_all()
                con.interrupt()

    thread = threading.Thread(target=listen, name="iso-graph-signals", daemon=True)
    with contextlib.ExitStack() as stack:
        thread.start()
        for undo in (source.close, thread.join, sink.close):  # called last to first
            stack.callback(undo)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sink.fileno()))
        yield


def was_stopped() -> bool:
    """Return whether a signal to stop has arrived."""
    return any(isinstance(stop, _Stop) and stop.last != _Stop.last for stop in map(signal.getsignal, STOP_SIGNALS))


def ignore_stops() -> None:
    """Ignore signals to stop from now on.

    The command then runs to its end, so that its exit status says whether the outputs are new.
    """
    for number in STOP_SIGNALS:
        if isinstance(signal.getsignal(number), _Stop):
            signal.signal(number, signal.SIG_IGN)
