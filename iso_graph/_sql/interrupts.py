"""Lets Ctrl-C reach a fit that DuckDB is running on one of its own threads.

Python hands the signal to the main thread only, where DuckDB then waits for the UDF to return.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from iso_graph._base.workers import Workers

_running: set[Workers] = set()


def stop_fits(number: int, frame: FrameType | None) -> None:
    """Python's own handler, preceded by a stop to the fits that the main thread is waiting for."""
    for workers in list(_running):
        workers.stop[0] = 1
    signal.default_int_handler(number, frame)


def watch() -> bool:
    """Called by the thread that makes a query. Returns whether Ctrl-C should stop that query's fit."""
    if threading.current_thread() is not threading.main_thread():
        return False
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a program's own handler is left alone
        signal.signal(signal.SIGINT, stop_fits)
    return True


@contextlib.contextmanager
def stoppable(workers: Workers, watched: bool) -> Iterator[None]:
    if watched:
        _running.add(workers)
    try:
        yield
    finally:
        _running.discard(workers)
