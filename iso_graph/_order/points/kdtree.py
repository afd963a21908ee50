"""A k-d tree per group, for questions about the points below or above a place."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Indices, indices, ranges, starts
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.sorting import sort_segments
from iso_graph._base.workers import Workers

_LEAF = 12
STACK = 80  # cells waiting in a depth-first search


class Tree(NamedTuple):
    """A k-d tree for each group, as flat arrays.

    Cell g is the root of group g. Children follow their parents, and stand side by side.
    """

    point: Indices  # the points in tree order; if lower points came first, they still do
    coordinates: Indices  # (points, columns), in tree order
    first: Indices  # per cell: its slice of the points
    last: Indices
    child: Indices  # per cell: its first child, or NONE
    low: Indices  # (cells, columns): the corners of each cell's box
    high: Indices


def build(coordinates: Indices, start: Indices, workers: Workers) -> Tree:
    """Build the trees by halving each cell along one column after another. `start` cuts the points into groups."""
    point, levels, cells = indices(len(coordinates)), [], len(start) - 1
    first, last = start[:-1], start[1:]
    while True:
        large = last - first > _LEAF
        child = np.where(large, cells + 2 * starts(large)[:-1], NONE).astype(np.int32)
        levels.append((first, last, child))
        if not large.any():
            break
        first, last = first[large], last[large]
        moving = ranges(first, last - first)
        items = point[moving]
        keys = coordinates[items, (len(levels) - 1) % coordinates.shape[1]].astype(np.int64)
        sort_segments(keys, items, starts(last - first), workers)
        point[moving] = items
        middle = first + (last - first) // 2
        first, last = np.column_stack([first, middle]).ravel(), np.column_stack([middle, last]).ravel()
        cells += len(first)
    first, last, child = map(np.concatenate, zip(*levels, strict=True))
    tree = Tree(point, coordinates[point], first, last, child, *np.empty((2, cells, coordinates.shape[1]), np.int32))
    _measure(tree)
    return tree


@kernel
def _measure(tree: Tree) -> None:
    """Fill `tree.low` and `tree.high` with the box around each cell's points, from the leaves up."""
    for cell in range(len(tree.child) - 1, -1, -1):
        child = tree.child[cell]
        for k in range(tree.coordinates.shape[1]):
            low, high = 2**31 - 1, -(2**31)
            if child == NONE:
                for position in range(tree.first[cell], tree.last[cell]):
                    low, high = min(low, tree.coordinates[position, k]), max(high, tree.coordinates[position, k])
            else:
                low = min(tree.low[child, k], tree.low[child + 1, k])
                high = max(tree.high[child, k], tree.high[child + 1, k])
            tree.low[cell, k], tree.high[cell, k] = low, high


@inlined
def at_most(ones: Indices, one: int, others: Indices, other: int) -> bool:
    """Whether the row ones[one] is <= the row others[other] in every column."""
    result = True
    for k in range(ones.shape[1]):
        result &= ones[one, k] <= others[other, k]
    return result
