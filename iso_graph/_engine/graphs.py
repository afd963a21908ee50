"""Any graph: rounds of flow and cut on its pieces, with heaps for the components that are trees."""

import numpy as np

from iso_graph._arrays import NONE, Array, Flags, Floats, Indices, Integers
from iso_graph._engine.bounds import bounds_on_graph
from iso_graph._engine.forest import Forest, list_tree, pass_to_parent
from iso_graph._engine.pieces import Pieces, rank_rows, settle, solve_pieces, try_level
from iso_graph._engine.problem import Costs, Dual
from iso_graph._engine.pseudoflow import Labels, maximise
from iso_graph._engine.sweep import sweep
from iso_graph._engine.trees import find_trees, solve_trees
from iso_graph._jit import helper, kernel
from iso_graph._order.layout import adjacency
from iso_graph._order.shapes import Graph
from iso_graph._workers import Workers


class GraphMethod:
    def __init__(self, order: Graph, y: Floats, workers: Workers) -> None:
        self.order, self.y, self.workers = order, y, workers
        self.ranking, self.downwards = workers.together(
            lambda: rank_rows(order, y, workers.inline()), lambda: adjacency(order.nodes, order.heads, order.tails())
        )

    def find_dual(self, costs: Costs) -> Dual:
        graph, workers = self.order, self.workers
        dual = Dual.zero(len(self.y), graph.nodes)
        on_top, at_bottom = find_trees(graph)
        tangled = ~(on_top | at_bottom)
        if tangled.any():
            forest = Forest.of(graph)

            def rounds(pieces: Pieces, queue: Array, stack: Array, limit: int) -> int:
                largest = (queue["last"] - queue["first"]).max(initial=0)
                return _rounds(pieces, queue, stack, limit, forest, Labels(*np.empty((3, largest + 2), np.int32)))

            solve_pieces(graph, tangled, self.ranking, costs, dual.h, workers, rounds)
            dual.carried[:] = forest.nodes["carried"]
            np.copyto(dual.parent, forest.nodes["parent"], where=dual.carried != 0)
        if not tangled.all():
            workers.together(
                lambda: solve_trees(graph, on_top, 1, self.y, costs, dual, workers.stop),
                lambda: solve_trees(graph, at_bottom, -1, self.y, costs, dual, workers.stop),
            )
        return dual

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        upwards = self.order.arc_start, self.order.heads
        return bounds_on_graph(upwards, self.downwards, self.ranking, costs, dual, self.workers)


@helper
def _rebalance(forest: Forest, members: Indices, supply: Integers, listed: Indices) -> None:
    """Keep the piece's flow under a new level: pass each change of supply towards its root."""
    nodes, count = forest.nodes, 0
    for node in members:
        nodes[node].excess += supply[node] - nodes[node].supply
        nodes[node].supply = supply[node]
        if nodes[node].parent == NONE:
            count = list_tree(nodes, node, listed, count)
    for position in range(count - 1, -1, -1):
        node = listed[position]
        if nodes[node].excess and nodes[node].parent != NONE:
            pass_to_parent(nodes, node)


@helper
def _reach(rises: Flags, listed: Indices, count: int, node: int) -> int:
    if node == NONE or rises[node]:
        return count
    rises[node], listed[count] = True, node
    return count + 1


@helper
def _cut_if_maximum(forest: Forest, members: Indices, rises: Flags, listed: Indices) -> int:
    """Mark all that excess can reach. Returns how many, or NONE if that includes unmet demand."""
    nodes, count, position = forest.nodes, 0, 0
    for node in members:
        rises[node] = False
        if nodes[node].excess > 0:
            count = _reach(rises, listed, count, node)
    while position < count:
        this = nodes[listed[position]]
        position += 1
        if this.excess < 0:
            return NONE
        for arc in range(this.first_arc, this.last_arc):
            count = _reach(rises, listed, count, forest.heads[arc])
        count = _reach(rises, listed, count, this.parent)
        child = this.child
        while child != NONE:
            count = _reach(rises, listed, count, child)
            child = nodes[child].next
    return count


@helper
def _drop_cut_arcs(forest: Forest, members: Indices, rises: Flags) -> None:
    for node in members:
        if not rises[node]:
            this = forest.nodes[node]
            kept = this.first_arc
            for arc in range(this.first_arc, this.last_arc):
                forest.heads[kept] = forest.heads[arc]
                kept += not rises[forest.heads[arc]]
            this.last_arc = kept


@kernel
def _rounds(pieces: Pieces, queue: Array, stack: Array, limit: int, forest: Forest, labels: Labels) -> int:
    """Sweep afresh for as long as sweeps are maximum; after the first that is not, keep the flow."""
    for start in queue:
        stack[0], top = start, 1
        while top and not pieces.stop[0]:
            piece = stack[top - 1]
            members, listed = pieces.members[piece.first : piece.last], pieces.spare_members[piece.first : piece.last]
            level, h = try_level(pieces, piece)
            rising = NONE
            if piece.warm:
                _rebalance(forest, members, pieces.supply, listed)
            else:
                sweep(forest, members, pieces.supply)
                rising = _cut_if_maximum(forest, members, pieces.rises, listed)
            if rising == NONE:
                piece.warm = True
                maximise(forest, labels, members, listed, pieces.stop)
                rising = _cut_if_maximum(forest, members, pieces.rises, listed)
                if rising == NONE:  # stopped
                    return 0
            if 0 < rising < len(members):
                _drop_cut_arcs(forest, members, pieces.rises)
            top = settle(pieces, stack, top, level, h, rising)
            if top == 2 and len(members) > limit:
                return top
    return 0
