"""Finds the dual on trees whose edges all point to the root, or all away: chains.py, with heaps that can be merged."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.method import Costs, Dual
from iso_graph._order.shapes import Graph


class _Heaps(NamedTuple):
    """Pairing heaps of rows, greatest key first. `_solve` changes all but `key`, and NONE means no row."""

    key: Floats  # per row: its y, negated for a mirrored tree
    child: Indices  # per row: its first child in the heap
    sibling: Indices  # per row: the next child of its parent in the heap
    top: Indices  # per node: the top of the heap that its children have passed up


def find_trees(graph: Graph) -> tuple[Flags, Flags]:
    """Flag the components that are trees with the root on top, and those that are trees with it at the bottom."""
    first = graph.node_start[:-1]
    tree = np.diff(graph.arc_start[graph.node_start]) == np.diff(graph.node_start) - 1
    if not tree.any():
        return tree, tree
    on_top = tree & (np.maximum.reduceat(np.diff(graph.arc_start), first) <= 1)
    in_degree = np.bincount(graph.heads, minlength=graph.nodes)
    return on_top, tree & ~on_top & (np.maximum.reduceat(in_degree, first) <= 1)


def rooted(graph: Graph, chosen: Flags, sign: int, parent: Indices) -> Indices:
    """Fill in `parent` for the chosen trees, and list their nodes with children before parents.

    `sign` is 1 for trees with the root on top, and -1 for those with the root at the bottom.
    """
    inside = np.repeat(chosen, np.diff(graph.node_start))
    tails, heads = graph.tails(), graph.heads
    if not chosen.all():
        tails, heads = tails[inside[tails]], heads[inside[tails]]
    children, parents = (tails, heads)[::sign]
    parent[children] = parents
    return np.flatnonzero(inside).astype(np.int32)[::sign].copy()


def solve_trees(graph: Graph, chosen: Flags, sign: int, y: Floats, costs: Costs, dual: Dual, stop: Array) -> None:
    """Fill in `dual` for the chosen components. A `sign` of -1 mirrors those with the root at the bottom."""
    if not chosen.any():
        return
    nodes = rooted(graph, chosen, sign, dual.parent)
    heaps = _Heaps(
        sign * y, np.empty(len(y), np.int32), np.empty(len(y), np.int32), np.full(graph.nodes, NONE, np.int32)
    )
    _solve(nodes, graph.row_start, Costs(*costs[::sign]), sign, heaps, dual, stop)


@inlined
def _meld(heaps: _Heaps, one: int, other: int) -> int:
    """Merge two heaps, each given by its top or NONE, and return the new top."""
    if one == NONE or other == NONE:
        return other if one == NONE else one
    if heaps.key[one] < heaps.key[other]:
        one, other = other, one
    heaps.sibling[other], heaps.child[one] = heaps.child[one], other
    return one


@inlined
def _pop(heaps: _Heaps, top: int) -> int:
    """Remove a heap's top and return the new one. Its children meld in pairs, then the pairs from last to first."""
    pairs, one = NONE, heaps.child[top]
    while one != NONE:
        other = heaps.sibling[one]
        rest = NONE if other == NONE else heaps.sibling[other]
        pair = _meld(heaps, one, other)
        heaps.sibling[pair], pairs, one = pairs, pair, rest
    top = NONE
    while pairs != NONE:
        rest = heaps.sibling[pairs]
        top, pairs = _meld(heaps, top, pairs), rest
    return top


@kernel
def _solve(nodes: Indices, row_start: Indices, costs: Costs, sign: int, heaps: _Heaps, dual: Dual, stop: Array) -> None:
    """Fill in `dual`: h as on a chain, with each heap passed on to the parent, and then F as the sum over a subtree.

    `nodes` lists children before their parents. `dual.parent` comes in as the tree, and is left only where flow runs.
    """
    h = dual.h
    for node in nodes:
        if stop[0]:
            return
        top, owed = heaps.top[node], 0
        for row in range(row_start[node], row_start[node + 1]):
            if costs.down[row]:
                h[row], heaps.child[row] = -costs.down[row], NONE
                owed += costs.down[row]
                top = _meld(heaps, top, row)
        while owed:
            room = costs.up[top] - h[top]
            h[top] += room if room < owed else owed
            if room > owed:
                break
            owed -= room
            top = _pop(heaps, top)
        if dual.parent[node] != NONE:
            heaps.top[dual.parent[node]] = _meld(heaps, heaps.top[dual.parent[node]], top)
    for node in nodes:
        for row in range(row_start[node], row_start[node + 1]):
            h[row] *= sign
            dual.carried[node] += h[row]
        if dual.carried[node]:
            dual.carried[dual.parent[node]] += dual.carried[node]
        else:
            dual.parent[node] = NONE
