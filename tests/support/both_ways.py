"""Runs each call of a kernel twice, as plain Python and compiled, and compares all that it returns or writes."""

import struct
import threading
import traceback
from collections import Counter

import numpy as np

from iso_graph._base.compiler import jit, plain


def bits(value):
    """Return what is equal for two values only if they have one type and every bit in common. NaNs are all alike."""
    if isinstance(value, tuple | list):
        return [bits(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.names:  # the padding between fields means nothing
        return [bits(value[name]) for name in value.dtype.names]
    if isinstance(value, np.ndarray):
        return (np.where(np.isnan(value), np.nan, value) if value.dtype.kind == "f" else value).tobytes()
    return struct.pack("d", value) if isinstance(value, float) and value == value else repr(value)


class BothWays:
    """Takes the place of `Kernel.__call__`, for jobs on one thread. The caller gets what the compiled code gives."""

    def __init__(self, monkeypatch, seconds=60):
        self.seconds, self.lock = seconds, threading.Lock()
        self.same, self.different, self.gave_up = Counter(), Counter(), Counter()
        monkeypatch.setattr(jit.Kernel, "__call__", lambda kernel, *arguments: self.call(kernel, arguments))

    def call(self, kernel, arguments):
        arguments = tuple(map(jit._writable, arguments))
        arrays = list(plain.arrays_in(arguments))
        name = f"{kernel.function.__module__}.{kernel.function.__qualname__}"
        with self.lock:
            before = [array.copy() for array in arrays]
            try:
                as_plain = bits([plain.run(kernel.function, arguments, self.seconds), arrays])
            except plain.GaveUp as error:
                place = traceback.extract_tb(error.__cause__.__traceback__)[-1]
                self.gave_up[name, type(error.__cause__).__name__, place.line] += 1
                return kernel.compiled.compile_and_call(arguments)
            for array, old in zip(arrays, before, strict=True):
                if bits(array) != bits(old):
                    array[...] = old
            result = kernel.compiled.compile_and_call(arguments)
            (self.same if bits([result, arrays]) == as_plain else self.different)[name] += 1
            return result
