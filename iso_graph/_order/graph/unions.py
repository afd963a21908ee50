"""Union-find, for where igraph's copy of the edges is too dear: `solve`, and streams of edges."""

import numpy as np

from iso_graph._base.arrays import Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel


def union_components(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """Each node's component, numbered in order of first node."""
    leader = indices(nodes)
    unite(leader, np.ascontiguousarray(lower), np.ascontiguousarray(upper))
    number_sets(leader)
    return leader


@inlined
def _find(leader: Indices, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@inlined
def join(leader: Indices, one: int, other: int) -> None:
    """Keeps leader[v] <= v."""
    one, other = _find(leader, one), _find(leader, other)
    leader[max(one, other)] = min(one, other)


@inlined
def number(leader: Indices, node: int, count: int) -> int:
    """Replace a node's leader by the number of its set, given the nodes in rising order. Returns the sets so far."""
    first_of_set = leader[node] == node
    leader[node] = count if first_of_set else leader[leader[node]]
    return count + first_of_set


@kernel
def unite(leader: Indices, lower: Indices, upper: Indices) -> None:
    for edge in range(len(lower)):
        join(leader, lower[edge], upper[edge])


@kernel
def number_sets(leader: Indices) -> None:
    count = 0
    for node in range(len(leader)):
        count = number(leader, node, count)
