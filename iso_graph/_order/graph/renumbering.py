"""Renumbers a graph so that paths and components are consecutive, whatever its ids were."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Indices, bucket, indices, inverse, owners, ranges, starts
from iso_graph._base.compiler.jit import inlined, kernel, prefetch
from iso_graph._order.shapes import Chains, Graph

Labeller = Callable[[int, Indices, Indices], Indices]  # (nodes, lower, upper) -> components, numbered from 0

_VISIT = np.dtype([("waiting", "i4"), ("first_arc", "i4"), ("last_arc", "i4"), ("first_head", "i4")])
_AHEAD = 16  # how many steps early a scattered read is asked for


class Layout(NamedTuple):
    """A graph in its new numbering. The first three fields are those of `Graph`."""

    node_start: Indices
    arc_start: Indices
    heads: Indices
    old: Indices  # new number -> old number
    new: Indices  # old number -> new number
    acyclic: bool

    def with_rows(self, rows: Indices, row_start: Indices) -> Chains | Graph:
        """Return the order with these rows at its nodes: Chains if each component is a path, or else a Graph."""
        links = len(self.old) - (len(self.node_start) - 1)
        if len(self.heads) == links and np.array_equal(self.heads - 1, owners(self.arc_start)):
            return Chains(rows, row_start, self.node_start)
        return Graph(rows, row_start, self.node_start, self.arc_start, self.heads)


def adjacency(nodes: int, tails: Indices, heads: Indices) -> tuple[Indices, Indices]:
    """Sort the arcs by tail, dropping loops, and return (arc_start, heads)."""
    arc_start, sorted_heads = np.zeros(nodes + 2, np.int32), np.empty(len(heads), np.int32)
    _sort_arcs(tails, heads, arc_start, sorted_heads)
    return arc_start[:-1], sorted_heads[: arc_start[-1]]


def renumber(arc_start: Indices, heads: Indices, old: Indices, new: Indices) -> tuple[Indices, Indices]:
    """Return (arc_start, heads) under a new numbering, without repeated arcs. `old` and `new` are as in `Layout`."""
    new_start, new_heads = np.zeros(len(old) + 1, np.int32), np.empty_like(heads)
    _renumber(arc_start, new.take(heads, mode="wrap"), old, new_start, new_heads, np.full(len(old), NONE, np.int32))
    return new_start, new_heads[: new_start[-1]]


def lay_out(nodes: int, lower: Indices, upper: Indices, label: Labeller) -> Layout:
    """Renumber a graph so that each component is consecutive, with lower nodes first and paths kept together.

    Loops and repeated edges are dropped. Cycles are allowed, and make `acyclic` false. `label` finds the components.
    """
    arc_start, heads = adjacency(nodes, lower, upper)
    old, new = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    acyclic = _walk_upwards(arc_start, heads, np.zeros(nodes, _VISIT), old, new)
    arc_start, heads = renumber(arc_start, heads, old, new)

    # Trees grown along the arcs are connected already, so the labeller sees only the arcs between them.
    tree, ends = np.full(nodes, NONE, np.int32), np.empty((2, len(heads)), np.int32)
    trees, links = _contract_trees(arc_start, heads, tree, np.full(nodes, NONE, np.int32), ends[0], ends[1])
    component = label(trees, ends[0, :links], ends[1, :links]) if links else indices(trees)
    if not component.any():
        return Layout(starts(np.array([nodes] if nodes else [], np.int32)), arc_start, heads, old, new, acyclic)
    component = component.take(tree)
    moved, node_start = bucket(component, int(component.max()) + 1)
    if (component[1:] >= component[:-1]).all():
        return Layout(node_start, arc_start, heads, old, new, acyclic)
    place = inverse(moved)
    return Layout(node_start, *renumber(arc_start, heads, moved, place), old[moved], place[new], acyclic)


def repeat_components(layout: Layout, chosen: Indices) -> Layout:
    """Return a graph made of the chosen components, each as often as it is listed.

    Its `new` is empty, since an old node may now have several numbers.
    """
    first, sizes = layout.node_start[chosen], np.diff(layout.node_start)[chosen]
    node_start, source = starts(sizes), ranges(first, sizes)
    arcs = np.diff(layout.arc_start[layout.node_start])[chosen]
    heads = layout.heads[ranges(layout.arc_start[first], arcs)] + np.repeat(node_start[:-1] - first, arcs)
    arc_start = starts(np.diff(layout.arc_start)[source])
    return Layout(node_start, arc_start, heads, layout.old[source], indices(0), layout.acyclic)


@kernel
def _sort_arcs(tails: Indices, heads: Indices, arc_start: Indices, sorted_heads: Indices) -> None:
    """Fill `sorted_heads` by a counting sort on the tails. `arc_start` comes as nodes + 2 zeros, and is filled too."""
    for arc in range(len(tails)):
        arc_start[tails[arc] + 2] += tails[arc] != heads[arc]
    for node in range(2, len(arc_start)):
        arc_start[node] += arc_start[node - 1]
    for arc in range(len(tails)):
        if tails[arc] != heads[arc]:
            sorted_heads[arc_start[tails[arc] + 1]] = heads[arc]
            arc_start[tails[arc] + 1] += 1


@inlined
def _push(stack: Indices, top: int, node: int) -> int:
    stack[top - 1] = node
    return top - 1


@kernel
def _walk_upwards(arc_start: Indices, heads: Indices, visits: Array, old: Indices, new: Indices) -> bool:
    """Number the nodes in a depth-first topological order, which follows each path as far as it can.

    Fills `old` and `new`, as in `Layout`, and returns whether the graph is acyclic. When only cycles block the way, the
    walk goes on from the first unnumbered node.

    Each move waits on memory, so what it needs of a node sits together in `visits`, which comes zeroed: the count of
    its unnumbered lower neighbours, its arcs and its first head. The stack grows down from the end of `old`.
    """
    nodes = len(old)
    for head in heads:
        visits[head].waiting += 1
    top, unseen, acyclic = nodes, 0, True
    for node in range(nodes - 1, -1, -1):
        visit = visits[node]
        visit.first_arc, visit.last_arc = arc_start[node], arc_start[node + 1]
        visit.first_head = heads[visit.first_arc] if visit.first_arc < visit.last_arc else node
        if visit.waiting == 0:
            top = _push(old, top, node)
    for number in range(nodes):
        if top == nodes:
            acyclic = False
            while visits[unseen].waiting <= 0:
                unseen += 1
            visits[unseen].waiting = 0
            top = _push(old, top, unseen)
        node = old[top]
        top += 1
        old[number] = node
        for arc in range(visits[node].first_arc, visits[node].last_arc):
            head = visits[node].first_head if arc == visits[node].first_arc else heads[arc]
            prefetch(visits, visits[head].first_head)
            prefetch(heads, visits[head].first_arc)
            visits[head].waiting -= 1
            if visits[head].waiting == 0:
                top = _push(old, top, head)
    for number in range(nodes):
        new[old[number]] = number
    return acyclic


@kernel
def _renumber(
    arc_start: Indices,
    heads: Indices,
    old: Indices,
    new_start: Indices,
    new_heads: Indices,
    last_tail: Indices,
) -> None:
    """Copy the arcs to `new_start` and `new_heads` in the new order of their tails, dropping repeats.

    `arc_start` is by old number, but `heads` already holds new numbers. An arc from v to v + 1 becomes v's first.
    `last_tail` is scratch that comes as NONE: per node, the latest tail with an arc to it.
    """
    count = 0
    for node in range(len(old)):
        first = count
        prefetch(arc_start, old[min(node + 2 * _AHEAD, len(old) - 1)])
        prefetch(heads, arc_start[old[min(node + _AHEAD, len(old) - 1)]])
        for arc in range(arc_start[old[node]], arc_start[old[node] + 1]):
            head = heads[arc]
            if last_tail[head] != node:
                last_tail[head], new_heads[count] = node, head
                if head == node + 1:
                    new_heads[count], new_heads[first] = new_heads[first], head
                count += 1
        new_start[node + 1] = count


@kernel
def _contract_trees(
    arc_start: Indices, heads: Indices, tree: Indices, last_link: Indices, lower: Indices, upper: Indices
) -> tuple[int, int]:
    """Put each node in the tree of its first lower neighbour, and list the arcs between trees.

    Fills `tree`, per node, and the front of `lower` and `upper` with pairs of trees. Returns the numbers of trees and
    of pairs. `last_link` skips most repeats: per tree, it is the latest tree listed below it. Both it and `tree` come
    as NONE.
    """
    trees, links = 0, 0
    for node in range(len(tree)):
        if tree[node] == NONE:
            tree[node] = trees
            trees += 1
        for arc in range(arc_start[node], arc_start[node + 1]):
            other = tree[heads[arc]]
            if other == NONE:
                tree[heads[arc]] = tree[node]
            elif other != tree[node] and last_link[other] != tree[node]:
                last_link[other] = tree[node]
                lower[links], upper[links] = tree[node], other
                links += 1
    return trees, links
