"""Finds the dual on any graph: by rounds of flow and cut, or by heaps for the components that are trees."""

from iso_graph._base.arrays import Array, Flags, Floats, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel, routine
from iso_graph._base.workers import Workers
from iso_graph._engine.heaps.trees import find_trees, solve_trees
from iso_graph._engine.method import Costs, Dual, Ranking
from iso_graph._engine.rounds.forest import Forest, clear, drop_cut_arcs, reach
from iso_graph._engine.rounds.pieces import (
    Loss,
    Pieces,
    largest,
    separate,
    settle,
    solve_pieces,
    supply_comes_first,
    try_level,
)
from iso_graph._engine.rounds.pseudoflow import Labels, maximise
from iso_graph._engine.rounds.ranks import Ranks, rank_terms
from iso_graph._engine.rounds.spread import bounds_on_graph
from iso_graph._engine.rounds.sweep import measure_heights, sweep
from iso_graph._order.graph.renumbering import adjacency
from iso_graph._order.graph.unions import join, number
from iso_graph._order.shapes import Graph

_NEAR = 1000  # in a piece with no more nodes than this, no flow has far to go
_HEAVY = 16  # a node is heavy if it holds more than one part in this many of the supply or demand
_THIN = 100  # a piece is thin if its longest path is this many times its mean width
_SPARSE = 1.6  # arcs per node under which a piece is likely to have fallen apart


class GraphMethod:
    """The `Method` for graphs."""

    def __init__(self, order: Graph, y: Floats, workers: Workers) -> None:
        self.order, self.y, self.workers = order, y, workers
        self.ranking, self.downwards = workers.sized(order.nodes).together(
            lambda: Ranking.of(order, y, workers.inline()), lambda: adjacency(order.nodes, order.heads, order.tails())
        )

    def find_dual(self, costs: Costs) -> Dual:
        graph, workers = self.order, self.workers
        dual = Dual.zero(len(self.y), graph.nodes)
        on_top, at_bottom = find_trees(graph)
        tangled = ~(on_top | at_bottom)
        if tangled.any():
            loss, terms = Ranks(self.ranking.row, dual.h), rank_terms(self.ranking, costs)
            dual = Dual(dual.h, *find_flows(graph, tangled, loss, terms, workers))
        if not tangled.all():
            workers.sized(graph.nodes).together(
                lambda: solve_trees(graph, on_top, 1, self.y, costs, dual, workers.stop),
                lambda: solve_trees(graph, at_bottom, -1, self.y, costs, dual, workers.stop),
            )
        return dual

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        upwards = self.order.arc_start, self.order.heads
        return bounds_on_graph(upwards, self.downwards, self.ranking, costs, dual, self.workers.sized(self.order.nodes))


def find_flows(graph: Graph, chosen: Flags, loss: Loss, terms: Array, workers: Workers) -> tuple[Indices, Integers]:
    """Solve the chosen components in rounds. Returns `parent` and `carried`, as in Dual."""
    forest = Forest.of(graph.arc_start[:-1], graph.arc_start[1:], graph.heads.copy())

    def rounds(pieces: Pieces, queue: Array, stack: Array, limit: int) -> int:
        return _rounds(pieces, queue, stack, limit, forest, Labels.empty(largest(queue)))

    solve_pieces(graph, chosen, loss, terms, workers, rounds)
    return forest.flows()


@inlined
def _travels_far(forest: Forest, members: Indices, supply: Integers) -> bool:
    """Say whether much of a piece's flow has far to go.

    It has if the supply comes first, and in a thin piece with a heavy node, which trades with nodes all along it.
    """
    if len(members) <= _NEAR:
        return False
    if supply_comes_first(members, supply):
        return True
    total, heaviest = 0, 0
    for node in members:
        total, heaviest = total + max(supply[node], 0), max(heaviest, abs(supply[node]))
    if heaviest <= total // _HEAVY:
        return False
    for node in members:
        forest.label[node] = 0
    return measure_heights(forest, members) ** 2 > _THIN * len(members)


@routine
def _count_parts(forest: Forest, members: Indices) -> int:
    """Number a piece's connected parts in `forest.label`, and return how many there are.

    A dense piece is seldom worth the look, and counts as one.
    """
    arcs = 0
    for node in members:
        forest.label[node] = node
        arcs += forest.nodes[node].last_arc - forest.nodes[node].first_arc
    if arcs > _SPARSE * len(members):
        return 1
    for node in members:
        for arc in range(forest.nodes[node].first_arc, forest.nodes[node].last_arc):
            join(forest.label, node, forest.heads[arc])
    parts = 0
    for node in members:
        parts = number(forest.label, node, parts)
    return parts


@kernel
def _rounds(pieces: Pieces, queue: Array, stack: Array, limit: int, forest: Forest, labels: Labels) -> int:
    """Work through the queue, as `solve_pieces` asks.

    Try the cheap greedy sweep first. Once it has failed to find a maximum flow in a piece, that piece and its parts are
    "warm": they use pseudoflow, starting from no flow the first time and from the last round's flow after that. Only
    where flow has far to go does a warm piece get a sweep as well, as a start for pseudoflow.
    """
    for start in queue:
        stack[0], top = start, 1
        while top:
            if top > 1 and start.last - start.first > limit:
                return top
            piece = stack[top - 1]
            members, listed = pieces.members[piece.first : piece.last], pieces.spare_members[piece.first : piece.last]
            parts = _count_parts(forest, members) if (piece.warm or pieces.splits_early) and not piece.joined else 1
            if parts > 1:
                top = separate(pieces, stack, top, forest.label, parts)
                continue
            try_level(pieces, piece)
            maximum, rising = len(members) == 1 and not piece.bisect, 0
            far = piece.warm and _travels_far(forest, members, pieces.supply)
            if not maximum and (far or not piece.warm):
                sweep(forest, members, pieces.supply, far)
                maximum, rising = reach(forest, members, pieces.rises, listed, far)
            if not maximum and not piece.warm:
                piece.warm = True
                clear(forest, members, pieces.supply)
                continue
            if not maximum:
                rising = maximise(forest, labels, members, pieces.supply, pieces.rises, listed, pieces.stop)
                if pieces.stop[0]:
                    return 0
            if 0 < rising < len(members):
                drop_cut_arcs(forest, members, pieces.rises)
            top = settle(pieces, stack, top, rising)
    return 0
