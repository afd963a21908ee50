"""Lets Ctrl-C reach a fit that DuckDB is running on one of its own threads.

Python hands the signal to the main thread only, where DuckDB then waits for the UDF to return. Only the main thread
can change Python's handler, and it runs none of our code when a query ends. But any thread can ask `faulthandler`
to write to a pipe on a signal before it passes the signal on, so a fit does that for as long as it runs.
"""

import contextlib
import faulthandler
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from iso_graph._base.workers import Workers

_running: set[Workers] = set()
_lock = threading.Lock()
_listening = contextlib.ExitStack()  # open while a fit is running


def stop_fits(number: int, frame: FrameType | None) -> None:
    """Handle a signal: stop the fits that the main thread is waiting for, and then raise KeyboardInterrupt."""
    stop_all()
    signal.default_int_handler(number, frame)


def watch() -> bool:
    """Return whether Ctrl-C should stop the fit of a query that the current thread is making."""
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def stoppable(workers: Workers, watched: bool) -> Iterator[None]:
    """Let Ctrl-C stop `workers` during the block, if `watched`. All running fits share one listener."""
    if not watched:
        yield
        return
    with _lock:
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler  # a program's own handler is left alone
        if not _running and usual and hasattr(faulthandler, "register"):
            _listening.enter_context(_listener())
        _running.add(workers)
    try:
        yield
    finally:
        with _lock:
            _running.discard(workers)
            if not _running:
                _listening.close()


def stop_all() -> None:
    """Stop the fits that the main thread is waiting for. Any thread may call this."""
    for workers in list(_running):
        workers.stop[0] = 1


@contextlib.contextmanager
def _listener() -> Iterator[None]:
    """Run a thread that stops every running fit when SIGINT makes `faulthandler` write to its pipe."""
    source, sink = os.pipe()

    def listen() -> None:
        while os.read(source, 1 << 16):
            stop_all()

    thread = threading.Thread(target=listen, name="iso-graph-ctrl-c", daemon=True)
    thread.start()
    faulthandler.register(signal.SIGINT, sink, all_threads=False, chain=True)
    try:
        yield
    finally:
        faulthandler.unregister(signal.SIGINT)
        os.close(sink)
        thread.join()
        os.close(source)
