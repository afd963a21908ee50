"""Finds values that obey the steps of a graph, or a cycle of steps that nothing can obey."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, indices, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.rules.propagation import Arcs


class Conflict(Exception):
    """Raised when the rules cannot all hold.

    `path` lists the nodes from a floor to a ceiling that is too low for it, and the two rows are those that have the
    bounds. Or it lists a cycle of steps that nothing can obey, and the rows are None.
    """

    def __init__(self, path: Indices, floor_row: int | None = None, ceiling_row: int | None = None) -> None:
        self.path, self.floor_row, self.ceiling_row = path, floor_row, ceiling_row


def exact_height(arcs: Arcs) -> Integers | None:
    """Return a height per node of which every step is a difference, or None if there is none. A tree has one."""
    nodes = len(arcs.start) - 1
    height = np.zeros(nodes, np.int64)
    _walk(arcs, arcs.reversed(), np.zeros(nodes, np.bool_), np.empty(nodes, np.int32), height)
    return height if np.array_equal(height[arcs.heads] - height[owners(arcs.start)], arcs.step) else None


@inlined
def _visit(arcs: Arcs, node: int, sign: int, seen: Flags, stack: Indices, top: int, height: Integers) -> int:
    """Give each unseen head of a node's arcs its height, and stack it. Returns the new size of the stack."""
    for arc in range(arcs.start[node], arcs.start[node + 1]):
        if not seen[arcs.heads[arc]]:
            seen[arcs.heads[arc]], stack[top] = True, arcs.heads[arc]
            height[stack[top]] = height[node] + sign * arcs.step[arc]
            top += 1
    return top


@kernel
def _walk(arcs: Arcs, backwards: Arcs, seen: Flags, stack: Indices, height: Integers) -> None:
    """Fill in `height` along a spanning tree of each component, following arcs both ways from a root at 0."""
    for root in range(len(seen)):
        stack[0], top = root, 0 if seen[root] else 1
        seen[root] = True
        while top:
            node = stack[top - 1]
            top = _visit(backwards, node, -1, seen, stack, _visit(arcs, node, 1, seen, stack, top - 1, height), height)


class _LongestPaths(NamedTuple):
    """The tree of longest paths so far, which `_lengthen` changes. The arrays are per node.

    `after` and `before` link the tree into a ring in depth-first order. They and `depth` have one more entry, for the
    tree's root, which is no node.
    """

    height: Integers  # the length of the longest path found to the node
    parent: Indices  # the node before it on that path, or NONE
    depth: Indices  # NONE for a node that is out of the tree, until its height rises again
    after: Indices
    before: Indices
    queue: Indices  # a ring of the nodes to scan
    waiting: Flags  # whether the node is in the queue


def least_height(arcs: Arcs, stop: Array) -> Integers:
    """Return the least values of 0 or more that obey the steps, or raise Conflict with a cycle that forbids any.

    The method is Bellman-Ford with Tarjan's subtree disassembly.
    """
    nodes = len(arcs.start) - 1
    ring, depth = indices(nodes + 1), np.r_[np.ones(nodes), 0].astype(np.int32)
    tree = np.full(nodes, NONE, np.int32), depth, np.roll(ring, -1), np.roll(ring, 1)
    paths = _LongestPaths(np.zeros(nodes, np.int64), *tree, indices(nodes), np.ones(nodes, np.bool_))
    tail, head = _lengthen(arcs, paths, stop)
    if tail == NONE:
        return paths.height
    cycle = [head, tail]
    while cycle[-1] != head:
        cycle.append(paths.parent[cycle[-1]])
    raise Conflict(np.array(cycle[::-1], np.int32))


@inlined
def _cut_out(paths: _LongestPaths, node: int, tail: int) -> bool:
    """Take a node and its descendants, whose heights are stale, out of the tree. Returns whether `tail` is one."""
    if paths.depth[node] == NONE:
        return False
    following = paths.after[node]
    while paths.depth[following] > paths.depth[node]:
        if following == tail:
            return True
        paths.depth[following] = NONE
        following = paths.after[following]
    paths.after[paths.before[node]], paths.before[following] = following, paths.before[node]
    return False


@kernel
def _lengthen(arcs: Arcs, paths: _LongestPaths, stop: Array) -> tuple[int, int]:
    """Raise the heights until they obey every arc, and return (NONE, NONE).

    If an arc closes a cycle whose steps add up to more than 0, stop and return its (tail, head) instead.
    """
    nodes = len(paths.height)
    front, count = 0, nodes
    while count and not stop[0]:
        tail = int(paths.queue[front])
        front, count, paths.waiting[tail] = (front + 1) % nodes, count - 1, False
        for arc in range(arcs.start[tail], arcs.start[tail + 1] if paths.depth[tail] != NONE else 0):
            head, offer = int(arcs.heads[arc]), paths.height[tail] + arcs.step[arc]
            if offer > paths.height[head]:
                if _cut_out(paths, head, tail):
                    return tail, head
                paths.height[head], paths.parent[head], paths.depth[head] = offer, tail, paths.depth[tail] + 1
                paths.after[head], paths.before[head] = paths.after[tail], tail
                paths.before[paths.after[tail]], paths.after[tail] = head, head
                if not paths.waiting[head]:
                    paths.queue[(front + count) % nodes], paths.waiting[head] = head, True
                    count += 1
    return NONE, NONE
