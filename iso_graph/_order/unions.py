"""Union-find, for where igraph's copy of the edges is too dear: `solve`, and streams of edges."""

import numpy as np

from iso_graph._arrays import Indices, indices
from iso_graph._jit import helper, kernel


def union_components(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """Each node's component, numbered in order of first node."""
    leader = indices(nodes)
    unite(leader, np.ascontiguousarray(lower), np.ascontiguousarray(upper))
    number_sets(leader)
    return leader


@helper
def _find(leader: Indices, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def unite(leader: Indices, lower: Indices, upper: Indices) -> None:
    """Join the ends of each edge. Keeps leader[v] <= v."""
    for edge in range(len(lower)):
        one, other = _find(leader, lower[edge]), _find(leader, upper[edge])
        if one < other:
            leader[other] = one
        else:
            leader[one] = other


@kernel
def number_sets(leader: Indices) -> None:
    """Replace each node's leader by the number of its set."""
    count = 0
    for node in range(len(leader)):
        if leader[node] == node:
            leader[node] = count
            count += 1
        else:
            leader[node] = leader[leader[node]]
