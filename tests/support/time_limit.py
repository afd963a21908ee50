"""A limit on time, for tests of inputs on which a wrong method would take far longer."""

import contextlib
import time


@contextlib.contextmanager
def within(seconds):
    """Of this process's own time, which a busy machine does not stretch."""
    start = time.process_time()
    yield
    assert time.process_time() - start < seconds
