"""The covering relation of an acyclic graph, in memory linear in its size.

An arc is redundant if its head can be reached through another node. Reachability is worked out
for 64 tails at a time, one bit each, and only as far up as their furthest head.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Flags, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel, shifted, trailing_zeros
from iso_graph._base.workers import Workers

_TAILS_PER_TASK = 1 << 12


class _Reach(NamedTuple):
    """Scratch that records which of the current 64 tails reach each node, with a bit for each tail.

    Each task has its own. `_reduce_block` fills it, and leaves it all zero again.
    """

    direct: Integers  # per node: the tails with an arc to it
    indirect: Integers  # per node: those that reach it through another node
    touched: Integers  # a bit per node, 64 to a word: whether either of its entries above is set


def covering_arcs(arc_start: Indices, heads: Indices, workers: Workers, budget: float = np.inf) -> Flags:
    """Flag the arcs that no others imply. The nodes must be in topological order, and no arc repeated.

    `budget` limits the work, in moves per arc. Arcs that it leaves no time to examine stay flagged.
    """
    nodes = len(arc_start) - 1
    keep = np.ones(len(heads), np.bool_)
    idle: list[_Reach] = []

    def run(first: int) -> None:
        last = min(first + _TAILS_PER_TASK, nodes)
        try:
            reach = idle.pop()
        except IndexError:
            reach = _Reach(np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes // 64 + 1, np.int64))
        steps = budget * int(arc_start[last] - arc_start[first] + 1)
        _reduce(arc_start, heads, first, last, float(steps), reach, keep, workers.stop)
        idle.append(reach)
        workers.advance(last - first)

    workers.begin("covering", nodes, "nodes")
    workers.expand(run, range(0, nodes, _TAILS_PER_TASK))
    return keep


@inlined
def _touch(reach: _Reach, node: int) -> None:
    reach.touched[node >> 6] |= shifted(1, node & 63)


@inlined
def _reduce_block(arc_start: Indices, heads: Indices, first: int, last: int, reach: _Reach, keep: Flags) -> int:
    """Clear `keep` for the implied arcs of the tails [first, last), at most 64. Returns the work done, in moves."""
    furthest, steps = first, 0
    for tail in range(first, last):
        for head in heads[arc_start[tail] : arc_start[tail + 1]]:
            reach.direct[head] |= shifted(1, tail - first)
            _touch(reach, head)
            furthest = head if head > furthest else furthest
    # Carry each tail's bit up the arcs, in topological order.
    for word in range(first >> 6, (furthest >> 6) + 1):
        done = 0
        while reach.touched[word] != done:  # a node may touch later ones in its own word
            bit = trailing_zeros(reach.touched[word] & ~done)
            done |= shifted(1, bit)
            node = 64 * word + bit
            tails = reach.direct[node] | reach.indirect[node]
            steps += arc_start[node + 1] - arc_start[node]
            for head in heads[arc_start[node] : arc_start[node + 1]]:
                if head <= furthest:
                    reach.indirect[head] |= tails
                    _touch(reach, head)
    for tail in range(first, last):
        for arc in range(arc_start[tail], arc_start[tail + 1]):
            keep[arc] = not reach.indirect[heads[arc]] >> (tail - first) & 1
    for word in range(first >> 6, (furthest >> 6) + 1):
        while reach.touched[word]:
            node = 64 * word + trailing_zeros(reach.touched[word])
            reach.direct[node], reach.indirect[node] = 0, 0
            reach.touched[word] ^= shifted(1, node & 63)
    return steps + (furthest - first) // 64


@kernel
def _reduce(
    arc_start: Indices, heads: Indices, first: int, last: int, steps: float, reach: _Reach, keep: Flags, stop: Array
) -> None:
    """Clear `keep`, a flag per arc, for the implied arcs of the tails [first, last), until `steps` moves are spent."""
    for block in range(first, last, 64):
        if stop[0] or steps < 0:
            return
        steps -= _reduce_block(arc_start, heads, block, min(block + 64, last), reach, keep)
