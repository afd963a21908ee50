"""Union-find, for components where copying the edges into igraph costs too much, or where they come as a stream.

`leader` has an entry per node: another node of its set, or itself if it is the set's first. It starts as range(nodes),
and every function here changes it in place.
"""

import numpy as np

from iso_graph._base.arrays import Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel


def union_components(nodes: int, lower: Indices, upper: Indices) -> Indices:
    """Return each node's component, numbered in order of first node."""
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
    """Merge the sets of two nodes. The smaller root leads, which keeps leader[v] <= v, as `number` needs."""
    one, other = _find(leader, one), _find(leader, other)
    leader[max(one, other)] = min(one, other)


@inlined
def number(leader: Indices, node: int, count: int) -> int:
    """Replace a node's leader by the number of its set. Call it on the nodes in rising order.

    `count` is the number of sets met before this node. Returns the number met including it.
    """
    first_of_set = leader[node] == node
    leader[node] = count if first_of_set else leader[leader[node]]
    return count + first_of_set


@kernel
def unite(leader: Indices, lower: Indices, upper: Indices) -> None:
    """Merge the sets at the two ends of each edge."""
    for edge in range(len(lower)):
        join(leader, lower[edge], upper[edge])


@kernel
def number_sets(leader: Indices) -> None:
    """Replace every leader by the number of its set, counting from 0 in order of first node."""
    count = 0
    for node in range(len(leader)):
        count = number(leader, node, count)
