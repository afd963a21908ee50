"""Fits means on trees whose edges all point to the root, or all away: chain_pooling.py, with heaps for its stack.

Take the root to be on top. Going up from the leaves, a node starts a pool and absorbs the pool under it with the
greatest mean, for as long as that is greater than its own. The pools under an absorbed one are then under the node's.

Rounding must not depend on how the nodes are numbered. So the heaps rank pools by their values alone, and pools with
one mean are absorbed together, before any that lie under them.
"""

from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.heaps.trees import rooted
from iso_graph._engine.scores import add
from iso_graph._order.shapes import Graph

_POOL = np.dtype(  # one per node: a pool has the number of its highest node
    [
        *[("origin", "f8"), ("weight", "f8"), ("total", "f8")],  # the total is of weight * (y - origin)
        *[("mean", "f8"), ("rest", "f8")],  # the mean is their exact sum
        *[("child", "i4"), ("sibling", "i4")],  # in a pairing heap
        ("under", "i4"),  # the heap of the pools under it
        ("owner", "i4"),  # the pool that absorbed it, or NONE
    ]
)


class Pooled(NamedTuple):
    """The arrays that `fit_trees` fills in, for the nodes and rows of the trees that it is given."""

    value: Floats  # per node: its fit, or NaN if it has no observation
    h: Floats  # per row
    parent: Indices  # per node, as in Dual; starts as NONE
    carried: Floats  # per node, as in Dual; starts as 0


def fit_trees(graph: Graph, chosen: Flags, sign: int, rows: Indices, y: Floats, weight: Floats, out: Pooled) -> None:
    """Fit means on the chosen components, into `out`. A `sign` of -1 mirrors those with the root at the bottom.

    `rows` lists each node's rows in an order that their values fix: see `chain_pooling.rows_by_node`.
    """
    if chosen.any():
        nodes, pools = rooted(graph, chosen, sign, out.parent), np.empty(graph.nodes, _POOL)
        pools["under"] = NONE
        _pool(nodes, graph.row_start, rows, y, weight, float(sign), pools, out)


@inlined
def _rank(pool: Any) -> tuple[float, float, float, float]:
    """Return the key by which the heaps order a pool. Its first two entries are the mean."""
    return pool.mean, pool.rest, pool.weight, pool.origin


@inlined
def _meld(pools: Array, one: int, other: int) -> int:
    """Merge two heaps, each given by its top pool or NONE, and return the new top."""
    if one == NONE or other == NONE:
        return other if one == NONE else one
    if _rank(pools[one]) < _rank(pools[other]):
        one, other = other, one
    pools[other].sibling, pools[one].child = pools[one].child, other
    return one


@inlined
def _pop(pools: Array, top: int) -> int:
    """Remove a heap's top and return the new one. Its children meld in pairs, then the pairs from last to first."""
    pairs, one = NONE, int(pools[top].child)
    while one != NONE:
        other = pools[one].sibling
        rest = NONE if other == NONE else pools[other].sibling
        pair = _meld(pools, one, other)
        pools[pair].sibling, pairs, one = pairs, pair, rest
    top = NONE
    while pairs != NONE:
        rest = pools[pairs].sibling
        top, pairs = _meld(pools, top, pairs), rest
    return top


@inlined
def _absorb(pool: Any, origin: float, weight: float, total: float) -> None:
    """Add a row or another pool to `pool`, and update its mean. `total` is measured from `origin`."""
    if weight > pool.weight:  # the heavier one's origin is the nearer to the mean
        pool.total, pool.origin = total + pool.total + pool.weight * (pool.origin - origin), origin
    else:
        pool.total += total + weight * (origin - pool.origin)
    pool.weight += weight
    pool.mean, pool.rest = add(pool.origin, 0.0, pool.total / pool.weight)


@kernel
def _pool(
    nodes: Indices, row_start: Indices, rows: Indices, y: Floats, weight: Floats, sign: float, pools: Array, out: Pooled
) -> None:
    """Fill in `out` in three passes: pool from the leaves, pass the means back from the root, and add up the flows.

    `nodes` lists children before their parents, and `pools` is scratch.
    """
    for node in nodes:
        pool, heap = pools[node], int(pools[node].under)
        pool.origin, pool.weight, pool.total, pool.child, pool.owner = 0.0, 0.0, 0.0, NONE, NONE
        for row in rows[row_start[node] : row_start[node + 1]]:
            if weight[row]:
                _absorb(pool, sign * y[row], weight[row], 0.0)
        while pool.weight and heap != NONE and _rank(pools[heap])[:2] > _rank(pool)[:2]:
            level, uncovered = _rank(pools[heap])[:2], NONE
            while heap != NONE and _rank(pools[heap])[:2] == level:
                taken, heap = pools[heap], _pop(pools, heap)
                _absorb(pool, taken.origin, taken.weight, taken.total)
                taken.owner, uncovered = node, _meld(pools, uncovered, taken.under)
            heap = _meld(pools, heap, uncovered)
        pool.under = heap
        if out.parent[node] != NONE:  # a node with no observation passes its heap on
            above = pools[out.parent[node]]
            above.under = _meld(pools, above.under, node if pool.weight else heap)
    for node in nodes[::-1]:
        pool = pools[node]
        if pool.owner != NONE:
            pool.mean, pool.rest = pools[pool.owner].mean, pools[pool.owner].rest
        out.value[node] = sign * pool.mean + 0.0 if pool.weight else np.nan
    for node in nodes:
        pool, flow = pools[node], out.carried[node]
        for row in range(row_start[node], row_start[node + 1]):
            out.h[row] = 2 * weight[row] * (y[row] - sign * pool.mean - sign * pool.rest) if weight[row] else 0.0
            flow += out.h[row]
        if sign * flow > 0 and (pool.owner != NONE or not pool.weight):
            out.carried[node] = flow
            out.carried[out.parent[node]] += flow
        else:
            out.parent[node], out.carried[node] = NONE, 0.0
