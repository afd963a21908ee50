"""Flat arrays: their types, and the few operations that every layer needs.

A `start` array cuts another array into segments: segment k is [start[k], start[k + 1]).
"""

import functools
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iso_graph._base.compiler.jit import kernel
from iso_graph._base.workers import Workers

Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]

NONE = -1  # in an array of indices: no such element
NEVER = np.iinfo(np.int64).min  # among times, which are integers: what NaN is among doubles


def blank(size: int, dtype: Any) -> Array:
    """Return an array of missing values: NaN for floats, and NEVER for ticks."""
    return np.full(size, np.nan if np.dtype(dtype).kind == "f" else NEVER, dtype)


def absent(values: Array) -> Flags:
    """Flag the missing values: NaN among floats, and NEVER among ticks."""
    return np.isnan(values) if values.dtype.kind == "f" else values == NEVER


def minus(values: Array, *others: Array) -> Floats:
    """Subtract each of `others` from `values`, and return doubles, with NaN where any operand is missing.

    The subtraction is done in the values' own type, so that ticks are not rounded first.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        difference = functools.reduce(np.subtract, others, values)
    if values.dtype.kind == "f":
        return difference
    return np.where(np.logical_or.reduce([absent(part) for part in (values, *others)]), np.nan, difference)


def in_order(values: Array) -> Floats:
    """Return doubles that compare as the values do, with NaN for a missing one. Ticks become their ranks."""
    if values.dtype.kind == "f":
        return values
    return np.where(absent(values), np.nan, np.unique(values, return_inverse=True)[1])


def indices(size: int) -> Indices:
    return np.arange(size, dtype=np.int32)


def starts(sizes: Array) -> Indices:
    """Return the start array of segments with these sizes."""
    start = np.zeros(len(sizes) + 1, np.int32)
    np.cumsum(sizes, out=start[1:])
    return start


def owners(start: Indices) -> Indices:
    """Return, for each element, the number of its segment.

    `np.repeat` would do the same, but takes several times as long on short segments.
    """
    steps = np.zeros(start[-1] - start[0] + 1, np.int32)
    np.add.at(steps, start[1:-1] - start[0], np.int32(1))
    return steps.cumsum(out=steps)[:-1]


def ranges(first: Array, sizes: Array) -> Indices:
    """Concatenate range(first[k], first[k] + sizes[k]) for every k."""
    start = starts(sizes)
    return np.repeat((first - start[:-1]).astype(np.int32), sizes) + indices(start[-1])


def inverse(permutation: Indices) -> Indices:
    result = np.empty_like(permutation)
    result[permutation] = indices(len(permutation))
    return result


def batches(start: Array, grain: int) -> list[tuple[int, int]]:
    """Split the segments into runs [first, last), each under 2 * `grain` elements or else a single segment."""
    if len(start) <= 2 or start[-1] - start[0] <= grain:
        return [(0, len(start) - 1)] if len(start) > 1 else []
    marks = np.arange(start[0], start[-1], grain)
    holder = np.searchsorted(start, marks, "right") - 1
    large = holder[start[holder + 1] - start[holder] > grain]
    return list(pairwise(sorted({0, len(start) - 1, *holder.tolist(), *(large + 1).tolist()})))


def bucket(code: Indices, count: int) -> tuple[Indices, Indices]:
    """Sort positions by their code in range(count), keeping ties in order and leaving out those with NONE.

    Returns the positions, and the start array that cuts them by code.
    """
    start = np.zeros(count + 2, np.int32)
    items = np.empty(len(code), np.int32)
    _bucket(code, start, items)
    return items[: start[-1]], start[:-1]


@kernel
def _bucket(code: Indices, start: Indices, items: Indices) -> None:
    """Fill `items` by a counting sort. `start` comes as count + 2 zeros, and ends with the start array in front."""
    for value in code:
        if value != NONE:
            start[value + 2] += 1
    for k in range(2, len(start)):
        start[k] += start[k - 1]
    for position in range(len(code)):
        value = code[position]
        if value != NONE:
            items[start[value + 1]] = position
            start[value + 1] += 1


def gather(values: Array, positions: Indices, workers: Workers) -> Array:
    """Return values[positions], computed on all threads."""
    result = np.empty(len(positions), values.dtype)
    workers.slices(lambda span: values.take(positions[span], out=result[span], mode="wrap"), len(positions))
    return result
