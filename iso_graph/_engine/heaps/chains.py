"""Finds the dual on chains with one heap, and no search for paths.

Each row enters with h = -down. Its node then raises h by that same amount in all, on the rows
so far with the greatest y that have not reached h = up. The sum of h is 0 after every node and
earlier rows only rise, so each prefix sum, which is F, stays non-negative. This is the dual side
of Rote's dynamic programme.

G. Rote, "Isotonic regression by dynamic programming", 2nd Symposium on Simplicity in Algorithms (SOSA 2019),
OASIcs 69, 1:1-1:18.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Floats, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.workers import Workers
from iso_graph._engine.method import Costs, Dual
from iso_graph._order.shapes import Chains

_MOST = 2**63 - 1


class _Heap(NamedTuple):
    """A binary heap of rows, greatest y first, from index 1. It is scratch for `_solve`, with room for every row."""

    y: Floats
    row: Indices


class ChainMethod:
    """The `Method` for chains."""

    def __init__(self, order: Chains, y: Floats, workers: Workers) -> None:
        self.order, self.y, self.workers = order, y, workers

    def find_dual(self, costs: Costs) -> Dual:
        order, rows = self.order, len(self.y)
        dual = Dual.zero(rows, order.nodes)
        heap = _Heap(np.empty(rows + 2), np.empty(rows + 2, np.int32))
        self.workers.sized(rows).together(
            lambda: _solve(order.node_start, order.row_start, self.y, costs, heap, dual, self.workers.stop)
        )
        return dual

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        order = self.order
        below, above = np.empty(order.nodes, np.int32), np.empty(order.nodes, np.int32)
        _bounds(order.node_start, order.row_start, self.y.view(np.int64), costs, dual, below, above)
        return below, above


@inlined
def _sift_up(heap: _Heap, hole: int, y: float, row: int) -> None:
    """Put a row into the heap, at the free position `hole` or as far above it as its y belongs."""
    while hole > 1 and heap.y[hole >> 1] < y:
        heap.y[hole], heap.row[hole] = heap.y[hole >> 1], heap.row[hole >> 1]
        hole >>= 1
    heap.y[hole], heap.row[hole] = y, row


@inlined
def _pop(heap: _Heap, size: int) -> None:
    """Remove the top of a heap of `size` rows.

    The hole sinks to a leaf, which needs no unpredictable branch, and is then filled with the last entry.
    """
    hole = 1
    while 2 * hole < size:
        child = 2 * hole + (heap.y[2 * hole + 1] > heap.y[2 * hole])
        heap.y[hole], heap.row[hole] = heap.y[child], heap.row[child]
        hole = child
    if hole < size:
        _sift_up(heap, hole, heap.y[size], heap.row[size])


@kernel
def _solve(
    node_start: Indices, row_start: Indices, y: Floats, costs: Costs, heap: _Heap, dual: Dual, stop: Array
) -> None:
    """Fill in `dual`, which starts at zero: h on one pass up each chain, and then F as its running sum."""
    h = dual.h
    for chain in range(len(node_start) - 1):
        size = 0
        for node in range(node_start[chain], node_start[chain + 1]):
            if stop[0]:
                return
            owed = 0
            for row in range(row_start[node], row_start[node + 1]):
                if costs.down[row]:
                    h[row] = -costs.down[row]
                    owed += costs.down[row]
                    size += 1
                    _sift_up(heap, size, y[row], row)
            while owed:
                top = heap.row[1]
                room = costs.up[top] - h[top]
                if room > owed:
                    h[top] += owed
                    break
                h[top] += room
                owed -= room
                _pop(heap, size)
                size -= 1
        flow = 0
        for node in range(node_start[chain], node_start[chain + 1]):
            for row in range(row_start[node], row_start[node + 1]):
                flow += h[row]
            dual.parent[node], dual.carried[node] = node + 1 if flow else NONE, flow


@inlined
def _key(bits: int, counts: bool, sign: int) -> int:
    """Turn a double's bits into an integer that sorts as `sign` times the double; or the least, unless it `counts`."""
    key = sign * (bits ^ (bits >> 63 & _MOST))
    return (key & -int(counts)) | (-_MOST & int(counts) - 1)


@kernel
def _bounds(
    node_start: Indices, row_start: Indices, y: Integers, costs: Costs, dual: Dual, below: Indices, above: Indices
) -> None:
    """Fill in `below` and `above`, per node, as `Method.tightest_bounds` defines them.

    Nodes that F > 0 joins form a stretch. Each stretch takes the highest lower bound up to its end, and the lowest
    upper bound from its start on. No branch here could be predicted, so `y` comes as its bits and each choice is made
    by integer arithmetic.
    """
    for chain in range(len(node_start) - 1):
        first, last = node_start[chain], node_start[chain + 1]
        floor, floor_row, ceiling, ceiling_row = -_MOST, NONE, -_MOST, NONE
        for node in range(first, last):
            for row in range(row_start[node], row_start[node + 1]):
                key = _key(y[row], dual.h[row] < costs.up[row], 1)
                floor_row += (row - floor_row) * (key > floor)
                floor = max(floor, key)
            below[node] = floor_row
        for node in range(last - 1, first - 1, -1):
            for row in range(row_start[node], row_start[node + 1]):
                key = _key(y[row], dual.h[row] > -costs.down[row], -1)
                ceiling_row += (row - ceiling_row) * (key > ceiling)
                ceiling = max(ceiling, key)
            floor_row += (below[node] - floor_row) * (dual.carried[node] == 0)
            below[node], above[node] = floor_row, ceiling_row
        joined = False
        for node in range(first, last):
            ceiling_row += (above[node] - ceiling_row) * (not joined)
            above[node], joined = ceiling_row, dual.carried[node] != 0
