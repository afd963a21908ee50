"""A flow kept on a forest: every tree edge carries some, and only roots are out of balance."""

from typing import NamedTuple

import numpy as np

from iso_graph._arrays import NONE, Array, Indices
from iso_graph._jit import helper
from iso_graph._order.shapes import Graph

_NODE = np.dtype(
    [
        ("excess", "i8"),  # supply that has not been sent on; negative for unmet demand
        ("carried", "i8"),  # F up to the parent, or -F down from it
        ("supply", "i8"),  # the supply that `excess` and `carried` account for
        *[("parent", "i4"), ("child", "i4"), ("next", "i4"), ("previous", "i4")],  # siblings are doubly linked
        *[("first_arc", "i4"), ("last_arc", "i4")],  # its arcs that stay inside its piece
        ("arc", "i4"),  # the next of them to scan at this label
        ("scan", "i4"),  # the next child to scan at this label
        ("next_root", "i4"),  # in the list of strong roots with its label
    ],
    align=True,
)


class Forest(NamedTuple):
    nodes: Array  # _NODE
    heads: Indices  # a copy of Graph.heads, pruned at each cut
    label: Indices  # per node: a lower bound on the edges between it and unmet demand

    @classmethod
    def of(cls, graph: Graph) -> "Forest":
        nodes = np.zeros(graph.nodes, _NODE)
        nodes["first_arc"], nodes["last_arc"] = graph.arc_start[:-1], graph.arc_start[1:]
        return cls(nodes, graph.heads.copy(), np.empty(graph.nodes, np.int32))


@helper
def attach(nodes: Array, node: int, parent: int, carried: int) -> None:
    this, sibling = nodes[node], nodes[parent].child
    this.parent, this.carried, this.next, this.previous = parent, carried, sibling, NONE
    if sibling != NONE:
        nodes[sibling].previous = node
    nodes[parent].child = node


@helper
def detach(nodes: Array, node: int) -> None:
    this = nodes[node]
    if this.previous == NONE:
        nodes[this.parent].child = this.next
    else:
        nodes[this.previous].next = this.next
    if this.next != NONE:
        nodes[this.next].previous = this.previous
    this.parent, this.carried = NONE, 0


@helper
def pass_to_parent(nodes: Array, node: int) -> None:
    """Hand on a node's excess, of either sign. If that empties the edge, cut it and keep the rest."""
    this = nodes[node]
    parent, total = nodes[this.parent], this.carried + this.excess
    if (total > 0 and this.carried >= 0) or (total < 0 and this.carried < 0):
        parent.excess += this.excess
        this.carried, this.excess = total, 0
    else:
        parent.excess -= this.carried
        this.excess = total
        detach(nodes, node)


@helper
def list_tree(nodes: Array, root: int, listed: Indices, count: int) -> int:
    """Append a tree to listed[:count], parents first. Returns the new count."""
    listed[count] = root
    position, count = count, count + 1
    while position < count:
        child = nodes[listed[position]].child
        while child != NONE:
            listed[count] = child
            count += 1
            child = nodes[child].next
        position += 1
    return count
