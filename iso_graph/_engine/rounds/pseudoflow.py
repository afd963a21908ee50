"""Step 4 in bulk on any graph: Hochbaum's pseudoflow, highest label first.

D. S. Hochbaum, "The pseudoflow algorithm: a new algorithm for the maximum-flow problem", Operations Research 56(4),
992-1009, 2008.

The flow is kept on a forest (see forest.py). A tree is strong if its root has excess, which is supply that has not been
sent on. A node's label is a lower bound on the number of edges between it and unmet demand.

A strong tree hangs itself from an upper neighbour with a lower label and pushes its excess to that tree's root,
splitting wherever an edge runs dry. Order edges have no capacity, so only tree edges carry flow and only upward arcs
need a scan. A strong tree that finds no such neighbour raises its labels. If that leaves a label that no node has (a
gap), whatever lies above the gap can never reach demand.

Left alone, the first root would climb for as long as other strong trees keep a gap from opening,
and carry its excess far past demand that nearer roots could meet. So roots wait at a cap on the
label, which doubles once all have reached it. The flow is often maximum long before a gap opens to
prove it, so each time the roots have reached the cap, one search looks whether any demand can still be met.

On a long, thin graph the trees grow deep, and one small push after another would walk the same
long path. So once long pushes have cost as much as a pass over the piece, they stop short, and
one such pass later takes them to their roots together.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers
from iso_graph._base.compiler.jit import inlined, routine
from iso_graph._engine.rounds.forest import Forest, hang, list_tree, pass_to_parent, reach, rebalance

_LIFTED = 2**31 - 1  # the label of a node that cannot reach unmet demand
_FIRST_CAP = 8
_NEWEST = 4  # children that a search always tries first
_SHORT = 32  # steps that any push may take beyond its own tree


class Labels(NamedTuple):
    """One thread's scratch, indexed by label. A piece needs two more entries than it has nodes."""

    holders: Indices  # how many nodes have it
    first: Indices  # the top of its stack of strong roots, which `next_root` links; or NONE

    @classmethod
    def empty(cls, nodes: int) -> "Labels":
        return cls(np.empty(nodes + 2, np.int32), np.empty(nodes + 2, np.int32))


@inlined
def _enqueue(forest: Forest, labels: Labels, root: int) -> None:
    """Put a strong root on the stack for its label."""
    label = forest.label[root]
    forest.nodes[root].next_root, labels.first[label] = labels.first[label], root


@inlined
def _find_merger(forest: Forest, node: int) -> int:
    """Return an upper neighbour whose label is one less than the node's, or NONE."""
    this, wanted = forest.nodes[node], forest.label[node] - 1
    for arc in range(this.arc, this.last_arc):
        if forest.label[forest.heads[arc]] == wanted:
            this.arc = arc
            return forest.heads[arc]
    this.arc = this.last_arc
    return NONE


@inlined
def _push(forest: Forest, labels: Labels, node: int, limit: int) -> int:
    """Push a node's excess towards its root for at most `limit` steps. Returns the steps taken.

    Each node that this makes a strong root is enqueued.
    """
    nodes, before, steps = forest.nodes, 1, 0
    while nodes[node].parent != NONE:
        if steps == limit:
            return steps
        parent = nodes[node].parent
        before = nodes[parent].excess
        pass_to_parent(nodes, node)
        if nodes[node].excess > 0:
            _enqueue(forest, labels, node)
        node, steps = parent, steps + 1
    if before <= 0 < nodes[node].excess:
        _enqueue(forest, labels, node)
    return steps


@inlined
def _next_child(forest: Forest, node: int) -> int:
    """Return a child that shares the node's label, or NONE. The newest children come first."""
    child = forest.nodes[node].child
    for _ in range(_NEWEST):
        if child == NONE or forest.label[child] == forest.label[node]:
            return child
        child = forest.nodes[child].next
    return _older_child(forest, node, child)


@routine
def _older_child(forest: Forest, node: int, first: int) -> int:
    """Do as `_next_child` does, among the children from `first` on.

    The search goes on from where the last one ended, and then round. To start afresh each time would take a node with
    very many children quadratic time.
    """
    nodes, label, resume = forest.nodes, forest.label[node], forest.nodes[node].scan
    child = resume if resume != NONE and nodes[resume].parent == node else NONE
    for _ in range(2):
        while child != NONE and forest.label[child] != label:
            child = nodes[child].next
        if child != NONE:
            nodes[node].scan = nodes[child].next
            return child
        child = first
    return NONE


@inlined
def _relabel(forest: Forest, labels: Labels, node: int) -> None:
    """Raise a node's label by one, and start the scan of its arcs afresh."""
    labels.holders[forest.label[node]] -= 1
    forest.label[node] += 1
    labels.holders[forest.label[node]] += 1
    forest.nodes[node].arc = forest.nodes[node].first_arc


@inlined
def _process(forest: Forest, labels: Labels, root: int, patience: int) -> int:
    """Search the top of a strong tree for a merger, relabelling the nodes that offer none.

    Its push may take `patience` steps beyond those of a short one. Returns how many of those are left.
    """
    nodes, node, depth = forest.nodes, root, 0
    while True:
        head = _find_merger(forest, node)
        if head != NONE:
            hang(nodes, node, head)
            limit = depth + _SHORT + patience
            return min(patience, limit - _push(forest, labels, root, limit))
        child = _next_child(forest, node)
        while child == NONE:
            _relabel(forest, labels, node)
            if node == root:
                _enqueue(forest, labels, root)
                return patience
            node, depth = nodes[node].parent, depth - 1
            child = _next_child(forest, node)
        node, depth = child, depth + 1


@inlined
def _label_tree(forest: Forest, labels: Labels, root: int, label: int, listed: Indices) -> None:
    """Give every node of a tree the same label. `listed` is scratch."""
    for node in listed[: list_tree(forest.nodes, root, listed, 0)]:
        labels.holders[forest.label[node]] -= 1
        forest.label[node] = label
        if label != _LIFTED:
            labels.holders[label] += 1


@routine
def _enqueue_strong(forest: Forest, labels: Labels, members: Indices) -> None:
    """Rebuild the stacks from those strong roots of a piece that may still reach demand."""
    for label in range(len(members) + 2):
        labels.first[label] = NONE
    for position in range(len(members) - 1, -1, -1):  # so that the lowest node comes off the stack first
        if forest.nodes[members[position]].excess > 0 and forest.label[members[position]] != _LIFTED:
            _enqueue(forest, labels, members[position])


@routine
def maximise(
    forest: Forest, labels: Labels, members: Indices, supply: Integers, rises: Flags, listed: Indices, stop: Array
) -> int:
    """Make a piece's flow maximum for `supply`, going on from the flow that it holds.

    Then flag and list the rising side of a minimum cut, as `reach` does, and return its size. Returns 0 if stopped.
    """
    rebalance(forest, members, supply, listed)
    for node in members:
        forest.label[node], forest.nodes[node].arc = 0, forest.nodes[node].first_arc
    for label in range(len(members) + 2):
        labels.holders[label] = 0
    labels.holders[0] = len(members)
    for node in members:
        if forest.nodes[node].excess > 0:
            _label_tree(forest, labels, node, 1, listed)
    _enqueue_strong(forest, labels, members)
    label, cap, patience = 1, min(_FIRST_CAP, len(members) + 1), len(members)
    while not stop[0]:
        root = labels.first[label]
        if root != NONE:
            labels.first[label] = forest.nodes[root].next_root
            if label > 0 and labels.holders[label - 1] == 0:  # a gap: no path leads down to label 0
                _label_tree(forest, labels, root, _LIFTED, listed)
            else:
                patience = _process(forest, labels, root, patience)
                label = min(label + 1, cap)
        elif label > 0:
            label -= 1
        elif patience == 0:  # so some pushes may have stopped short of their roots
            rebalance(forest, members, supply, listed)
            _enqueue_strong(forest, labels, members)
            label, patience = cap, len(members)
        else:
            maximum, rising = reach(forest, members, rises, listed, False)
            if maximum:
                return rising
            label, cap = cap + 1, min(2 * cap, len(members) + 1)
    return 0
