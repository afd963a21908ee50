"""Spreads the bounds of Condition A through an order, for `Method.tightest_bounds`.

A seed is a row whose y bounds the fit of its node. The tightest seeds go first, so each node is met only once.
"""

import numpy as np

from iso_graph._base.arrays import NONE, Flags, Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.workers import Workers
from iso_graph._engine.method import Costs, Dual, Ranking

Arcs = tuple[Indices, Indices]  # (arc_start, heads)


def rings(dual: Dual) -> Indices:
    """Link the nodes that flow joins into rings, and return each node's successor in its ring.

    By Condition B', the nodes of a ring have the same fitted value.
    """
    ring = indices(len(dual.parent))
    _splice(dual.parent, ring)
    return ring


@kernel
def _splice(parent: Indices, ring: Indices) -> None:
    for node in range(len(ring)):
        if parent[node] != NONE:  # an edge of a forest always joins two different rings
            ring[node], ring[parent[node]] = ring[parent[node]], ring[node]


def seeds(ranking: Ranking, binds: Flags, step: int) -> Ranking:
    """Return the rows that `binds` flags, by rising y for a `step` of 1 and by falling y for -1."""
    chosen = np.flatnonzero(binds[ranking.row])[::step]
    return Ranking(ranking.row[chosen], ranking.node[chosen])


@inlined
def claim(bound: Indices, stack: Indices, top: int, node: int, row: int) -> int:
    """Make `row` a node's bound and stack the node, unless it has a bound already. Returns the stack's new height."""
    if bound[node] != NONE:
        return top
    bound[node], stack[top] = row, node
    return top + 1


@inlined
def pop_claimed(bound: Indices, stack: Indices, top: int, ring: Indices, row: int) -> tuple[int, int]:
    """Take a node off the stack, and claim the next in its ring. Returns the node and the stack's new height."""
    node = stack[top - 1]
    return node, claim(bound, stack, top - 1, ring[node], row)


def bounds_on_graph(
    upwards: Arcs, downwards: Arcs, ranking: Ranking, costs: Costs, dual: Dual, workers: Workers
) -> tuple[Indices, Indices]:
    """Return what `Method.tightest_bounds` does, for a graph whose arcs are given in both directions."""
    ring = rings(dual)

    def spread(arcs: Arcs, binds: Flags, step: int) -> Indices:
        bound = np.full(len(ring), NONE, np.int32)
        _spread(*arcs, ring, seeds(ranking, binds, step), bound, np.empty_like(bound))
        return bound

    below, above = workers.together(
        lambda: spread(upwards, dual.h < costs.up, -1), lambda: spread(downwards, dual.h > -costs.down, 1)
    )
    return below, above


@kernel
def _spread(arc_start: Indices, heads: Indices, ring: Indices, seed: Ranking, bound: Indices, stack: Indices) -> None:
    """Fill in `bound`, which starts as NONE, with the row of the first seed to reach each node by arcs and rings."""
    for k in range(len(seed.row)):
        row = seed.row[k]
        top = claim(bound, stack, 0, seed.node[k], row)
        while top:
            node, top = pop_claimed(bound, stack, top, ring, row)
            for arc in range(arc_start[node], arc_start[node + 1]):
                top = claim(bound, stack, top, heads[arc], row)
