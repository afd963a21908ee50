"""A stable radix sort of many segments at once.

NumPy sorts one array to a call, on one thread, and its stable sort of 64-bit keys compares them. A fit sorts up to
millions of short segments (the rows of each group), or one long one, and needs the rows to follow their keys. This sort
takes all the segments in one kernel, and shares the buckets of a long one among the threads.
"""

import numpy as np

from iso_graph._base.arrays import Floats, Indices, Integers, batches
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.workers import GRAIN, Workers

_SHORT = 24  # insertion sort wins up to here
_MAX_BITS = 11  # one pass makes at most 2 ** _MAX_BITS buckets


def float_keys(values: Floats) -> Integers:
    """Return integers that sort as the floats do, with -0.0 equal to 0.0."""
    keys = np.empty(len(values), np.int64)
    _signed_magnitude(values.view(np.int64), keys)
    return keys


@kernel
def _signed_magnitude(bits: Integers, keys: Integers) -> None:
    for i in range(len(bits)):
        keys[i] = bits[i] if bits[i] >= 0 else -(bits[i] & 0x7FFFFFFFFFFFFFFF)


def sort_segments(keys: Integers, items: Indices, start: Indices, workers: Workers) -> None:
    """Sort each segment of `keys` in place, and reorder `items` in the same way. Equal keys keep their order."""

    def run(bounds: Indices) -> list[Indices]:
        span = slice(bounds[0], bounds[-1])
        size = span.stop - span.start
        share = len(bounds) == 2 and size > 4 * GRAIN  # one pass, then its buckets become tasks
        tally = np.empty((1 << _MAX_BITS) + 1, np.int32)
        spare = np.empty(size, np.int64), np.empty(size, np.int32)
        stack = np.empty(2 * (size // _SHORT + 1), np.int32)
        count = _sort(keys[span], items[span], bounds - bounds[0], *spare, tally, stack, share)
        return divide(np.r_[bounds[:1], tally[:count] + bounds[0]]) if count else []

    def divide(bounds: Indices) -> list[Indices]:
        return [bounds[first : last + 1] for first, last in batches(bounds, GRAIN)]

    workers.sized(len(keys)).expand(run, divide(start))


@inlined
def _insertion_sort(keys: Integers, items: Indices, first: int, last: int) -> None:
    for i in range(first + 1, last):
        key, item, j = keys[i], items[i], i
        while j > first and keys[j - 1] > key:
            keys[j], items[j] = keys[j - 1], items[j - 1]
            j -= 1
        keys[j], items[j] = key, item


@inlined
def _distribute(keys: Integers, items: Indices, spare_keys: Integers, spare_items: Indices, tally: Indices) -> int:
    """Reorder `keys` and `items` into buckets by their leading bits, and leave each bucket's end in `tally`.

    Returns the number of buckets that are left to sort: none, if the keys are already in order.
    """
    least, most, falls = keys[0], keys[0], False
    for i in range(1, len(keys)):
        least = keys[i] if keys[i] < least else least
        most = keys[i] if keys[i] > most else most
        falls |= keys[i] < keys[i - 1]
    if not falls:
        return 0
    buckets = 2 * len(keys) if len(keys) < 1 << (_MAX_BITS - 1) else 1 << _MAX_BITS
    shift = 0
    while (most >> shift) - (least >> shift) >= buckets or (most >> shift) - (least >> shift) < 0:
        shift += 1  # a negative difference has overflowed
    base = least >> shift
    buckets = (most >> shift) - base + 1
    for k in range(buckets + 1):
        tally[k] = 0
    for i in range(len(keys)):
        spare_keys[i], spare_items[i] = keys[i], items[i]
        tally[(keys[i] >> shift) - base + 1] += 1
    for k in range(buckets):
        tally[k + 1] += tally[k]
    for i in range(len(keys)):
        k = (spare_keys[i] >> shift) - base
        keys[tally[k]], items[tally[k]] = spare_keys[i], spare_items[i]
        tally[k] += 1
    return buckets


@kernel
def _sort(
    keys: Integers,
    items: Indices,
    start: Indices,
    spare_keys: Integers,
    spare_items: Indices,
    tally: Indices,
    stack: Indices,
    one_pass: bool,
) -> int:
    """Sort each segment of `keys` and `items` in place, by bucketing until insertion sort can finish.

    The rest is scratch: the spare arrays are as long as `keys`, `tally` has an entry per bucket and one more, and
    `stack` holds the (first, last) of each bucket that waits.

    Returns the number of buckets left for the caller to sort, which is 0 unless `one_pass` is set. With it, the kernel
    stops after bucketing the first long segment once, and `tally` has the ends of the buckets.
    """
    for segment in range(len(start) - 1):
        stack[0], stack[1] = start[segment], start[segment + 1]
        top = 2 if stack[1] - stack[0] > _SHORT else 0
        while top:
            top -= 2
            first, last = stack[top], stack[top + 1]
            buckets = _distribute(keys[first:last], items[first:last], spare_keys, spare_items, tally)
            if one_pass:
                return buckets
            previous = 0
            for k in range(buckets):
                if tally[k] - previous > _SHORT:
                    stack[top], stack[top + 1] = first + previous, first + tally[k]
                    top += 2
                previous = tally[k]
        _insertion_sort(keys, items, start[segment], start[segment + 1])  # only short buckets are unsorted
    return 0


def runs(values: Integers, start: Indices) -> Indices:
    """Cut each segment further, into runs of equal values, and return the start array of the runs."""
    run_start = np.empty(len(values) + 1, np.int32)
    return run_start[: _find_runs(values, start, run_start) + 1]


@kernel
def _find_runs(values: Integers, start: Indices, run_start: Indices) -> int:
    count = 0
    for segment in range(len(start) - 1):
        for position in range(start[segment], start[segment + 1]):
            run_start[count] = position
            count += (position == start[segment]) | (values[position] != values[position - 1])
    run_start[count] = len(values)
    return count
