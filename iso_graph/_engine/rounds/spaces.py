"""Finds the dual on three or more columns, with a sparse graph that grows only where a cut would break the order.

The rounds are those of graphs.py, but each node starts with no arcs at all. Once pseudoflow has done what it can with
the arcs there are, a search of the true order (`_order/orthants.py`) extends the rising side to all that lies above it.
If that reaches no unmet demand, the flow is maximum and the cut is right. Otherwise the pairs that it came by become
arcs, some flow is sent along them, and pseudoflow goes on from there.

Flow need only go straight from a supply to a demand, so the search goes from the one kind to the other. A node has room
for a few arcs, and forgets old ones; no arc is needed for the cut to be right, or for each search to send more flow.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, indices, owners
from iso_graph._base.compiler.jit import kernel, routine
from iso_graph._base.workers import Workers
from iso_graph._engine.method import Costs, Dual, Ranking
from iso_graph._engine.rounds.forest import Forest, add_arc, clear, drop_cut_arcs, graft, pass_to_roots
from iso_graph._engine.rounds.greedy import SweepOrder, divide, restart_even_sides, sweep_space
from iso_graph._engine.rounds.pieces import (
    Loss,
    Pieces,
    RoundsMethod,
    largest,
    settle,
    solve_pieces,
    supply_comes_first,
    try_level,
)
from iso_graph._engine.rounds.pseudoflow import Labels, maximise
from iso_graph._engine.rounds.spread import claim, pop_claimed, rings, seeds
from iso_graph._order.orthants import Index, Places, build, index_range, take_above
from iso_graph._order.shapes import ARCS_PER_POINT, Space


class _DemandSearch(NamedTuple):
    """One thread's scratch for `_extend`, with room for its largest piece.

    The demands that the last search missed are above none of the nodes that it reached. They have an index of their
    own, which those nodes need not search.
    """

    unreached: Index  # the demands that the last search missed
    others: Index  # the other demands that are not yet on the rising side
    found: Indices  # the demands that one supply has just taken
    hungry: Indices  # supplies that may have more above them
    least: Integers  # per cell of `others`, for the greedy sweep


class SpaceMethod(RoundsMethod[Space]):
    """The `Method` for spaces."""

    def flows_in_rounds(self, loss: Loss, terms: Array) -> tuple[Indices, Integers]:
        return find_flows(self.order, loss, terms, self.workers)

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        space, ring = self.order, rings(dual)
        below, above = self.workers.sized(8 * space.nodes).together(
            lambda: spread_upwards(space, space.places, ring, seeds(self.ranking, dual.h < costs.up, -1)),
            lambda: spread_upwards(space, space.places.mirrored(), ring, seeds(self.ranking, dual.h > -costs.down, 1)),
        )
        return below, above


def find_flows(space: Space, loss: Loss, terms: Array, workers: Workers) -> tuple[Indices, Integers]:
    """Solve a space in rounds. Returns `parent` and `carried`, as in Dual."""
    first_arc = indices(space.nodes) * np.int32(ARCS_PER_POINT)
    forest, reached = (
        Forest.of(first_arc, first_arc, np.empty(space.nodes * ARCS_PER_POINT, np.int32)),
        np.empty(space.nodes, np.bool_),
    )
    sweep = SweepOrder.of(space, workers)

    def rounds(pieces: Pieces, queue: Array, stack: Array, limit: int) -> int:
        size = largest(queue)
        unreached, others, (found, hungry) = Index.empty(size), Index.empty(size), np.empty((2, size + 1), np.int32)
        search = _DemandSearch(unreached, others, found, hungry, np.empty_like(others.cells))
        return _rounds(pieces, queue, stack, limit, forest, Labels.empty(size), space.places, search, reached, sweep)

    solve_pieces(space, np.ones(space.components, np.bool_), loss, terms, workers, rounds)
    return forest.flows()


@routine
def _extend(
    pieces: Pieces,
    forest: Forest,
    places: Places,
    search: _DemandSearch,
    reached: Flags,
    members: Indices,
    listed: Indices,
    count: int,
) -> tuple[bool, int]:
    """Extend the rising side, listed[:count], through the true order, adding arcs and sending flow along them.

    Returns what `forest.reach` does. `reached` flags the nodes that the last search of this round reached, and is
    updated. Each supply takes one of the demands above it, then two more, and so on, so that most go to a near
    neighbour.
    """
    rises = pieces.rises
    old, new = 0, 0
    for node in members:
        wanted = not rises[node] and pieces.supply[node] <= 0
        search.unreached.point[old], search.others.point[new] = node, node
        old, new = old + (wanted and not reached[node]), new + (wanted and reached[node])
    build(search.unreached, places, old)
    build(search.others, places, new)
    maximum, position, hungry, most = True, 0, 0, 1
    while position < count or hungry:
        for node in listed[position:count]:
            search.hungry[hungry] = node
            hungry += pieces.supply[node] > 0
        position, waiting, hungry = count, hungry, 0
        for node in search.hungry[:waiting]:
            taken = take_above(search.others, places, node, most, search.found)
            if not reached[node]:
                taken += take_above(search.unreached, places, node, most - taken, search.found[taken:])
            for head in search.found[:taken]:
                add_arc(forest, node, head)
                if not rises[head]:
                    balanced, count = graft(forest.nodes, head, node, rises, listed, count)
                    maximum &= balanced
            search.hungry[hungry] = node
            hungry += taken == most
        most = min(2 * most, len(members))
    pass_to_roots(forest.nodes, listed[:count])
    for node in members:
        reached[node] = rises[node]
    return maximum, count


@kernel
def _rounds(
    pieces: Pieces,
    queue: Array,
    stack: Array,
    limit: int,
    forest: Forest,
    labels: Labels,
    places: Places,
    search: _DemandSearch,
    reached: Flags,
    sweep: SweepOrder,
) -> int:
    """Work through the queue, as `solve_pieces` asks.

    In each round, pseudoflow and `_extend` take turns until the flow is maximum in the true order. They go on
    from the last round's flow, unless the piece is large and its level has moved far: it then starts afresh. A
    large piece starts with a greedy sweep, except where the supply comes first, which the searches meet faster.
    """
    for start in queue:
        stack[0], top = start, 1
        while top:
            if top > 1 and start.last - start.first > limit:
                return top
            piece = stack[top - 1]
            members, listed = pieces.members[piece.first : piece.last], pieces.spare_members[piece.first : piece.last]
            try_level(pieces, piece)
            first, last, is_large = piece.first, piece.last, len(members) >= sweep.large
            if not piece.warm and is_large and not supply_comes_first(members, pieces.supply):
                sweep_space(sweep, first, last, forest, places, pieces.supply, search.others, search.least)
            elif not piece.warm:
                clear(forest, members, pieces.supply)
            piece.warm = True
            for node in members:
                reached[node] = False
            maximum, rising = False, 0
            while not maximum:
                rising = maximise(forest, labels, members, pieces.supply, pieces.rises, listed, pieces.stop)
                if pieces.stop[0]:
                    return 0
                maximum = rising == 0
                if rising:
                    maximum, rising = _extend(pieces, forest, places, search, reached, members, listed, rising)
            is_cut = 0 < rising < len(members)
            if is_cut:
                drop_cut_arcs(forest, members, pieces.rises)
            top = settle(pieces, stack, top, rising)
            if is_cut and is_large:
                divide(sweep, first, last, pieces.rises, listed)
                restart_even_sides(sweep, stack[top - 2], stack[top - 1])
    return 0


def spread_upwards(space: Space, places: Places, ring: Indices, seed: Ranking) -> Indices:
    """Return, per node, the row of the first seed that reaches it, or NONE.

    A seed travels up the order of `places` and round each `ring`. Each component's seeds must be consecutive.
    """
    room, bound = int(np.diff(space.node_start).max()), np.full(space.nodes, NONE, np.int32)
    scratch = Index.empty(room), np.empty(room + 1, np.int32), np.empty(room, np.int32), np.zeros(space.nodes, np.bool_)
    _spread(places, space.node_start, owners(space.node_start), ring, seed, *scratch, bound)
    return bound


@kernel
def _spread(
    places: Places,
    node_start: Indices,
    component: Indices,
    ring: Indices,
    seed: Ranking,
    index: Index,
    found: Indices,
    stack: Indices,
    taken: Flags,
    bound: Indices,
) -> None:
    """Fill in `bound` for `spread_upwards`.

    `component` is per node. `index`, `found` and `stack` are scratch for one component at a time, and `taken` flags the
    nodes that have left the index.
    """
    current = NONE
    for k in range(len(seed.row)):
        if component[seed.node[k]] != current:
            current = component[seed.node[k]]
            index_range(index, places, node_start[current], node_start[current + 1])
        top = claim(bound, stack, 0, seed.node[k], seed.row[k])
        while top:
            node, top = pop_claimed(bound, stack, top, ring, seed.row[k])
            # A node that has been taken was above another, and so was everything above it.
            for other in found[: 0 if taken[node] else take_above(index, places, node, len(found), found)]:
                taken[other] = True
                top = claim(bound, stack, top, other, seed.row[k])
