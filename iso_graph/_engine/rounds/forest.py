"""Keeps a flow on a forest. Only the forest's edges carry flow, and only its roots have excess or unmet demand.

Each node records the flow on the edge to its parent. That edge is an arc of the order that may point either way, and a
change of flow along it is allowed for as long as the flow stays positive.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers
from iso_graph._base.compiler.jit import inlined, routine
from iso_graph._order.shapes import ARCS_PER_POINT

_NODE = np.dtype(
    [
        ("excess", "i8"),  # supply that has not been sent on; negative for unmet demand
        ("carried", "i8"),  # F up to the parent, or -F down from it
        ("supply", "i8"),  # the supply that `excess` and `carried` account for
        *[("parent", "i4"), ("child", "i4"), ("next", "i4"), ("previous", "i4")],  # siblings are doubly linked
        *[("first_arc", "i4"), ("last_arc", "i4")],  # its arcs that stay inside its piece
        ("arc", "i4"),  # the next of them to scan at this label
        ("scan", "i4"),  # where to go on searching its children, if that is still one of them
        ("next_root", "i4"),  # in the list of strong roots with its label
    ],
    align=True,
)


class Forest(NamedTuple):
    """The flow and the arcs of a graph. The kernels here, in sweep.py and in pseudoflow.py change all three arrays."""

    nodes: Array  # per node: a _NODE record
    heads: Indices  # per arc: its upper end. Each cut drops the arcs that cross it
    label: Indices  # per node: a lower bound on the edges between it and unmet demand. Scratch outside pseudoflow

    @classmethod
    def of(cls, first_arc: Indices, last_arc: Indices, heads: Indices) -> "Forest":
        """Allocate a forest in which node v has the arcs heads[first_arc[v]:last_arc[v]].

        `heads` is not copied, and will be changed. The parents and children are not set: see `clear`.
        """
        size = len(first_arc)
        block = np.zeros((size + 1) * _NODE.itemsize, np.uint8)
        nodes = np.frombuffer(block, _NODE, size, -block.ctypes.data % _NODE.itemsize)  # one to a cache line
        nodes["first_arc"], nodes["last_arc"] = first_arc, last_arc
        return cls(nodes, heads, np.empty(size, np.int32))

    def flows(self) -> tuple[Indices, Integers]:
        """Return `parent` and `carried`, as in Dual."""
        carried = self.nodes["carried"].copy()
        return np.where(carried != 0, self.nodes["parent"], np.int32(NONE)), carried


@inlined
def attach(nodes: Array, node: int, parent: int, carried: int) -> None:
    """Make a node that has no parent the first child of `parent`, by an edge with the flow `carried`."""
    this, sibling = nodes[node], nodes[parent].child
    this.parent, this.carried, this.next, this.previous = parent, carried, sibling, NONE
    if sibling != NONE:
        nodes[sibling].previous = node
    nodes[parent].child = node


@inlined
def detach(nodes: Array, node: int) -> None:
    """Cut the edge from a node to its parent. The caller accounts for any flow that it carried."""
    this = nodes[node]
    if this.previous == NONE:
        nodes[this.parent].child = this.next
    else:
        nodes[this.previous].next = this.next
    if this.next != NONE:
        nodes[this.next].previous = this.previous
    this.parent, this.carried = NONE, 0


@inlined
def hang(nodes: Array, node: int, head: int) -> None:
    """Make `node` the root of its tree, and hang it from `head` by an edge that carries nothing yet."""
    carried = 0
    while node != NONE:
        parent, reverse = nodes[node].parent, -nodes[node].carried
        if parent != NONE:
            detach(nodes, node)
        attach(nodes, node, head, carried)
        head, node, carried = node, parent, reverse


@inlined
def pass_to_parent(nodes: Array, node: int) -> None:
    """Pass a node's excess, of either sign, to its parent. If that empties the edge, cut it and keep the rest."""
    this = nodes[node]
    parent, total = nodes[this.parent], this.carried + this.excess
    if (total > 0 and this.carried >= 0) or (total < 0 and this.carried <= 0):
        parent.excess += this.excess
        this.carried, this.excess = total, 0
    else:
        parent.excess -= this.carried
        this.excess = total
        detach(nodes, node)


@inlined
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


@inlined
def pass_to_roots(nodes: Array, listed: Indices) -> None:
    """Pass all excess in some trees to their roots, and cut the empty edges. `listed` has parents first."""
    for position in range(len(listed) - 1, -1, -1):
        this = nodes[listed[position]]
        if this.parent != NONE and (this.excess != 0 or this.carried == 0):
            pass_to_parent(nodes, listed[position])


@inlined
def clear(forest: Forest, members: Indices, supply: Integers) -> None:
    """Start a piece with no flow."""
    for node in members:
        this = forest.nodes[node]
        this.excess, this.supply, this.carried, this.parent, this.child = supply[node], supply[node], 0, NONE, NONE
        forest.label[node] = 0


@routine
def rebalance(forest: Forest, members: Indices, supply: Integers, listed: Indices) -> None:
    """Bring a piece's flow up to date: pass each change of supply, and any excess left on the way, to its root."""
    nodes, count = forest.nodes, 0
    for node in members:
        nodes[node].excess += supply[node] - nodes[node].supply
        nodes[node].supply = supply[node]
        if nodes[node].parent == NONE:
            count = list_tree(nodes, node, listed, count)
    pass_to_roots(nodes, listed[:count])


@inlined
def _mark_tree(nodes: Array, root: int, marked: Flags, listed: Indices, count: int) -> int:
    """Append a tree to listed[:count] and flag its nodes in `marked`. Returns the new count."""
    total = list_tree(nodes, root, listed, count)
    for position in range(count, total):
        marked[listed[position]] = True
    return total


@inlined
def _root(nodes: Array, node: int) -> int:
    while nodes[node].parent != NONE:
        node = nodes[node].parent
    return node


@inlined
def graft(nodes: Array, head: int, node: int, rises: Flags, listed: Indices, count: int) -> tuple[bool, int]:
    """Hang the tree of `head` from a node below it, flag its nodes in `rises` and append them to listed[:count].

    Returns whether the tree was in balance, and the new count.
    """
    balanced = nodes[_root(nodes, head)].excess == 0
    hang(nodes, head, node)
    return balanced, _mark_tree(nodes, head, rises, listed, count)


@inlined
def add_arc(forest: Forest, node: int, head: int) -> None:
    """Give a node of a space an arc to `head`. If it has no room left, the arc replaces an old one."""
    this = forest.nodes[node]
    if this.last_arc < this.first_arc + ARCS_PER_POINT:
        forest.heads[this.last_arc] = head
        this.last_arc += 1
    else:
        forest.heads[this.first_arc + head % ARCS_PER_POINT] = head


@inlined
def drop_cut_arcs(forest: Forest, members: Indices, rises: Flags) -> None:
    """Remove the arcs that cross a cut, so that each side's arcs stay inside it."""
    for node in members:
        if not rises[node]:
            this = forest.nodes[node]
            kept = this.first_arc
            for arc in range(this.first_arc, this.last_arc):
                forest.heads[kept] = forest.heads[arc]
                kept += not rises[forest.heads[arc]]
            this.last_arc = kept


@routine
def reach(forest: Forest, members: Indices, rises: Flags, listed: Indices, grafting: bool) -> tuple[bool, int]:
    """Flag in `rises`, and list, the nodes that excess can reach. Returns whether the flow is maximum, and their count.

    If it is maximum, they are the rising side of a minimum cut. If not, the search may have stopped early.

    When `grafting`, hang every tree that is reached from the node that reached it, and meet what demand
    that allows. One pass then does what would take pseudoflow a long walk for each tree.
    """
    nodes, count, position, maximum = forest.nodes, 0, 0, True
    for node in members:
        rises[node] = False
    for node in members:
        if nodes[node].excess > 0:
            count = _mark_tree(nodes, node, rises, listed, count)
    while position < count and (maximum or grafting):
        node = listed[position]
        position += 1
        for arc in range(nodes[node].first_arc, nodes[node].last_arc):
            head = forest.heads[arc]
            if not rises[head]:
                root = _root(nodes, head)
                maximum &= nodes[root].excess == 0
                if grafting:
                    hang(nodes, head, node)
                count = _mark_tree(nodes, head if grafting else root, rises, listed, count)
    if grafting:
        pass_to_roots(nodes, listed[:count])
    return maximum, count
