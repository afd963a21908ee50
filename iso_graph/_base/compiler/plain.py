"""Runs a kernel's source as plain Python, with the same result as its compiled code.

The kernel works on copies of its arrays, whose changes are written back only once it has finished. So a run that takes
too long or raises leaves no trace, and the compiled kernel can start afresh.

The copies give their elements as Python's own numbers. Those never wrap round in 32 bits, where compiled code widens
to 64, and they are several times faster than NumPy's scalars.
"""

import ctypes
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

_TYPES = "?bBhilqd"  # of the elements that Python computes with as numba does: not float32, nor uint64


class GaveUp(Exception):
    """A plain run did not finish, and has changed nothing. Its cause says why."""


class _Deadline(threading.local):
    at = 0.0  # on `time.perf_counter`, for this thread's run


_DEADLINE = _Deadline()


class Helper:
    """A function that only kernels call. Each plain call is also the moment to see whether the run's time is up."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self.function, self.inline = function, inline

    def __call__(self, *arguments: Any) -> Any:
        if time.perf_counter() > _DEADLINE.at:
            raise TimeoutError
        return self.function(*arguments)


def arrays_in(arguments: Sequence[Any]) -> Iterator[NDArray[Any]]:
    """Yield the arrays among a kernel's arguments, those within tuples included."""
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            yield argument
        elif isinstance(argument, tuple):
            yield from arrays_in(argument)


def run(function: Callable[..., Any], arguments: Sequence[Any], seconds: float) -> Any:
    """Call a kernel's function and return its result, or raise GaveUp after about `seconds`.

    It also gives up where Python raises and compiled code would go on, as on a division by zero or an overflow.
    """
    copies = _Copies(arrays_in(arguments))
    _DEADLINE.at = time.perf_counter() + seconds
    try:
        with np.errstate(all="raise", under="ignore"):
            result = function(*map(copies.convert, arguments))
    except Exception as error:
        raise GaveUp from error
    copies.write_back()
    return _as_python(result)


def _as_python(value: Any) -> Any:
    """Turn a NumPy scalar, or those in a tuple, into Python's own numbers."""
    if isinstance(value, tuple):
        return tuple(map(_as_python, value))
    return value.item() if isinstance(value, np.generic) else value


class _Copies:
    """Copies of some arrays. Arrays that overlap in memory, such as slices of one, overlap in their copies too."""

    def __init__(self, arrays: Iterator[NDArray[Any]]) -> None:
        self._pairs: dict[int, tuple[NDArray[Any], NDArray[Any]]] = {}  # by id: an array and its copy
        clusters: list[list[NDArray[Any]]] = []
        end = 0
        for (low, high), array in sorted(((byte_bounds(array), array) for array in arrays), key=lambda pair: pair[0]):
            if low >= end:
                clusters.append([])
            clusters[-1].append(array)
            end = max(end, high)
        for cluster in clusters:
            self._copy(cluster)
        self._before = [_as_bytes(copy).copy() for _, copy in self._pairs.values()]

    def _copy(self, cluster: list[NDArray[Any]]) -> None:
        """Copy arrays, of which the first starts lowest, into one buffer in which they keep their distances."""
        start = byte_bounds(cluster[0])[0] // 8 * 8  # which keeps each element aligned
        buffer = np.zeros(max(byte_bounds(array)[1] for array in cluster) - start, np.uint8)
        for array in cluster:
            copy = np.ndarray(array.shape, array.dtype, buffer, array.ctypes.data - start, array.strides)
            copy[...] = array
            self._pairs[id(array)] = array, copy

    def convert(self, argument: Any) -> Any:
        """Return an argument as the plain run is to see it."""
        if isinstance(argument, tuple):
            return tuple.__new__(type(argument), map(self.convert, argument))
        if not isinstance(argument, np.ndarray):
            return _as_python(argument)
        copy = self._pairs[id(argument)][1]
        if copy.dtype.names:
            return _Records(copy)
        if copy.dtype.char not in _TYPES:
            raise TypeError(f"no plain run takes an array of {copy.dtype}")
        return copy.data

    def write_back(self) -> None:
        """Write the elements that have changed, and no others: another thread may be working on those."""
        for (array, copy), before in zip(self._pairs.values(), self._before, strict=True):
            changed = _as_bytes(copy) != before
            if changed.any():
                array[changed] = copy[changed]


def _as_bytes(array: NDArray[Any]) -> NDArray[np.void]:
    """View each element as its bytes, in which 0.0 differs from -0.0, and NaN equals itself."""
    return array.view(np.dtype((np.void, array.itemsize)))


@functools.cache
def _structure(dtype: np.dtype[Any]) -> Any:
    return np.ctypeslib.as_ctypes_type(dtype)


class _Records:
    """An array of records, whose elements are views with the fields as attributes, as they are in compiled code."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self._items = (_structure(array.dtype) * len(array)).from_buffer(array)

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[ctypes.Structure]:
        return iter(self._items)

    def __getitem__(self, index: Any) -> Any:
        return _Records(self._array[index]) if type(index) is slice else self._items[index]

    def __setitem__(self, index: int, record: ctypes.Structure) -> None:
        self._items[index] = record
