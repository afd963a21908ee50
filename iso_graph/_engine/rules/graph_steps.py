"""Fits any graph with steps, by moving whole sets of nodes of a fit that obeys them, in ever smaller strides.

An arc is tight if its slack is less than the stride. A node can rise by a stride only if all the nodes that its tight
arcs lead to rise too, so the best set to raise is a minimum cut, as in Step 5 of the paper. Lowering is the same on the
mirror image. When neither gains anything, the stride is halved. The loss is convex and the rules are on differences, so
a fit that no set improves at a stride of 1 is optimal.

Each direction keeps its flow from one cut to the next, and gives up only what ran along arcs that are no longer tight.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, indices, owners, ranges, starts
from iso_graph._base.compiler.jit import inlined, kernel, routine
from iso_graph._base.workers import Workers
from iso_graph._engine.absolute.quantiles import METHODS
from iso_graph._engine.method import Costs, Dual
from iso_graph._engine.rounds.forest import Forest, detach
from iso_graph._engine.rounds.pseudoflow import Labels, maximise
from iso_graph._engine.rules.bounds import tightest
from iso_graph._engine.rules.fixed_point import FAR
from iso_graph._engine.rules.propagation import ArcPropagator, Arcs
from iso_graph._order.graph.renumbering import lay_out
from iso_graph._order.graph.unions import join, number, union_components
from iso_graph._order.shapes import Order


class _Direction(NamedTuple):
    """The problem as seen when raising nodes; for lowering them, with `sign` -1, its mirror image."""

    sign: int
    arcs: Arcs
    gain: Integers  # per row: what a stride towards its y saves
    cost: Integers  # per row: what a stride away from its y costs
    forest: Forest  # the tight arcs, and the flow that is kept from one move to the next


class _Scratch(NamedTuple):
    """The arrays that each `_move` overwrites. Each has at least one entry per node."""

    supply: Integers  # what moving the node by a stride would save
    kept: Flags  # whether the flow to its parent is still on a tight arc
    rises: Flags  # whether it is in the set to move
    cluster: Indices  # the number of its cluster, which is a set of nodes that tight arcs join
    cluster_start: Indices  # cuts `members` into clusters
    members: Indices  # the nodes, cluster by cluster
    listed: Indices  # the nodes of one cluster that are to move


def solve_arcs(
    order: Order, arcs: Arcs, feasible: Integers, y: Integers, costs: Costs, workers: Workers
) -> tuple[Integers, Integers, Dual]:
    """Return the least optimal fit, the greatest and the dual, starting from a `feasible` fit that obeys the arcs.

    The fits are -FAR and FAR where nothing bounds a node.
    """
    fit = _optimal_fit(order, arcs, feasible, y, costs, workers)
    dual = _dual_of(order, arcs, fit, y, costs, workers)
    # By Condition B', flow holds its two ends at their distance in every optimal fit. Condition A bounds the rows.
    node = np.flatnonzero(dual.carried).astype(np.int32)
    tails, heads = np.r_[owners(arcs.start), node, dual.parent[node]], np.r_[arcs.heads, dual.parent[node], node]
    steps = np.r_[arcs.step, (fit[heads] - fit[tails])[len(arcs.step) :]]
    face = ArcPropagator(Arcs.of(order.nodes, tails, heads, steps), fit)
    low, high = workers.sized(order.nodes).together(
        lambda: face.up(tightest(order, np.where(dual.h < costs.up, y, -FAR), 1)[0])[0],
        lambda: face.down(tightest(order, np.where(dual.h > -costs.down, y, FAR), -1)[0])[0],
    )
    return low, high, dual


def _optimal_fit(order: Order, arcs: Arcs, feasible: Integers, y: Integers, costs: Costs, workers: Workers) -> Integers:
    """Return some optimal fit. At each stride, sets of nodes rise or fall until neither direction gains."""
    nodes, fit = order.nodes, feasible.copy()
    directions = [
        _Direction(sign, own, costs[::sign][0], costs[::sign][1], _empty_forest(own))
        for sign, own in ((1, arcs), (-1, arcs.reversed()))
    ]
    labels, flags = Labels.empty(nodes), np.empty((2, nodes), np.bool_)
    scratch = _Scratch(np.empty(nodes, np.int64), *flags, *np.empty((4, nodes + 2), np.int32))
    distance = int(np.abs(y - fit[owners(order.row_start)])[costs.up > 0].max(initial=0))

    def descend() -> None:
        for power in range(distance.bit_length() - 1, -1, -1):
            turn, idle = 0, 0
            while idle < 2 and not workers.stop[0]:
                if _move(directions[turn], order.row_start, y, 1 << power, fit, scratch, labels, workers.stop):
                    idle = 0
                else:
                    turn, idle = 1 - turn, idle + 1

    workers.together(descend)
    return fit


def _empty_forest(arcs: Arcs) -> Forest:
    forest = Forest.of(arcs.start[:-1], arcs.start[1:], arcs.heads.copy())
    forest.nodes["parent"] = forest.nodes["child"] = NONE
    return forest


@inlined
def _find_tight_arcs(side: _Direction, stride: int, fit: Integers, scratch: _Scratch) -> None:
    """Keep only the tight arcs in the forest, and join their ends in `scratch.cluster`.

    Flow on an arc that is no longer tight is given back to its two ends as excess.
    """
    nodes, arcs = side.forest.nodes, side.arcs
    for node in range(len(fit)):
        scratch.kept[node], scratch.cluster[node] = False, node
    for node in range(len(fit)):
        last = arcs.start[node]
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            head = arcs.heads[arc]
            if side.sign * (fit[head] - fit[node]) - arcs.step[arc] < stride:
                side.forest.heads[last], last = head, last + 1
                scratch.kept[node] |= (nodes[node].parent == head) & (nodes[node].carried > 0)
                scratch.kept[head] |= (nodes[head].parent == node) & (nodes[head].carried < 0)
                join(scratch.cluster, node, head)
        nodes[node].last_arc = last
    for node in range(len(fit)):
        if nodes[node].parent != NONE and not scratch.kept[node]:
            nodes[node].excess += nodes[node].carried
            nodes[nodes[node].parent].excess -= nodes[node].carried
            detach(nodes, node)


@routine
def _sort_by_cluster(scratch: _Scratch, nodes: int) -> int:
    """Fill `members` and `cluster_start`. Returns the number of clusters."""
    count, start = 0, scratch.cluster_start
    for node in range(nodes):
        count = number(scratch.cluster, node, count)
    for cluster in range(count + 2):
        start[cluster] = 0
    for node in range(nodes):
        start[scratch.cluster[node] + 2] += 1
    for cluster in range(count):
        start[cluster + 2] += start[cluster + 1]
    for node in range(nodes):
        scratch.members[start[scratch.cluster[node] + 1]] = node
        start[scratch.cluster[node] + 1] += 1
    return count


@kernel
def _move(
    side: _Direction,
    row_start: Indices,
    y: Integers,
    stride: int,
    fit: Integers,
    scratch: _Scratch,
    labels: Labels,
    stop: Array,
) -> bool:
    """Move the set of nodes that gains most by one stride, changing `fit`. Returns whether any node moved.

    Each y counts as if it were the nearest whole number of strides from its node's fit.
    """
    _find_tight_arcs(side, stride, fit, scratch)
    nodes, moved = side.forest.nodes, False
    for cluster in range(_sort_by_cluster(scratch, len(fit))):
        members = scratch.members[scratch.cluster_start[cluster] : scratch.cluster_start[cluster + 1]]
        unsettled = False
        for node in members:
            supply = 0
            for row in range(row_start[node], row_start[node + 1]):
                supply += side.gain[row] if side.sign * (y[row] - fit[node]) > stride // 2 else -side.cost[row]
            scratch.supply[node], this = supply, nodes[node]
            unsettled |= supply != this.supply or this.excess > 0 or (this.excess < 0 and this.parent != NONE)
        if unsettled:
            rising = maximise(side.forest, labels, members, scratch.supply, scratch.rises, scratch.listed, stop)
            if stop[0]:
                return False
            for node in scratch.listed[:rising]:
                fit[node] += side.sign * stride
            moved |= rising > 0
    return moved


def _dual_of(order: Order, arcs: Arcs, fit: Integers, y: Integers, costs: Costs, workers: Workers) -> Dual:
    """Return the dual that proves an optimal `fit`.

    If a fit is optimal, then 0 is an optimal fit of its residuals on its tight arcs, without steps. That plain problem
    has the same dual, so the ordinary methods can find it.
    """
    tails = owners(arcs.start)
    tight = fit[arcs.heads] - fit[tails] == arcs.step
    layout = lay_out(order.nodes, tails[tight], arcs.heads[tight], union_components)
    sizes = np.diff(order.row_start)[layout.old]
    rows = ranges(order.row_start[layout.old], sizes)
    plain = layout.with_rows(indices(len(rows)), starts(sizes))
    residual = np.where(costs.up > 0, np.sign(y - fit[owners(order.row_start)]), np.nan)
    found = METHODS[type(plain)](plain, residual[rows], workers).find_dual(Costs(costs.up[rows], costs.down[rows]))
    h, parent = np.empty_like(found.h), found.parent[layout.new]
    h[rows] = found.h
    return Dual(h, np.where(parent == NONE, parent, layout.old[parent]), found.carried[layout.new])
