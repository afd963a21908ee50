"""Finds the dual on two columns, with no edges: one sweep finds a maximum flow, and a sweep back finds the cut.

Going along the first column, each demand draws on the highest supply that is below it. Lower
supplies can serve every later demand that this one could, so the choice is never regretted.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Indices, Integers, owners
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.workers import Workers
from iso_graph._engine import bitset
from iso_graph._engine.method import Costs, Dual, Ranking
from iso_graph._engine.rounds.pieces import Loss, Pieces, RoundsMethod, largest, settle, solve_pieces, try_level
from iso_graph._engine.rounds.spread import claim, pop_claimed, rings, seeds
from iso_graph._order.shapes import Plane


class _Shelf(NamedTuple):
    """One thread's scratch: the supply of a piece that the sweep has passed and that is not yet drawn, by height."""

    stocked: bitset.Bitset  # the heights that have some
    amount: Integers  # per height: how much is left
    node: Indices  # per height: whose it is


class PlaneMethod(RoundsMethod[Plane]):
    """The `Method` for planes."""

    def flows_in_rounds(self, loss: Loss, terms: Array) -> tuple[Indices, Integers]:
        return find_flows(self.order, loss, terms, self.workers)

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        plane, ring = self.order, rings(dual)
        last = plane.nodes - 1
        # Stack the components so that each lies wholly under the one before: then none is above another.
        height = plane.height + (plane.nodes - plane.node_start[1:])[owners(plane.node_start)]

        def upwards() -> Indices:
            return _spread_upwards(height, ring, seeds(self.ranking, dual.h < costs.up, -1))

        def downwards() -> Indices:
            row, node = seeds(self.ranking, dual.h > -costs.down, 1)
            return _spread_upwards(last - height[::-1], last - ring[::-1], Ranking(row, last - node))[::-1].copy()

        below, above = self.workers.sized(plane.nodes).together(upwards, downwards)
        return below, above


def find_flows(plane: Plane, loss: Loss, terms: Array, workers: Workers) -> tuple[Indices, Integers]:
    """Solve a plane in rounds. Returns `parent` and `carried`, as in Dual."""
    dual, height = Dual.zero(0, plane.nodes), plane.height.copy()  # renumbered from 0 within each piece

    def rounds(pieces: Pieces, queue: Array, stack: Array, limit: int) -> int:
        size = largest(queue)
        shelf = _Shelf(bitset.empty(size), np.empty(size, np.int64), np.empty(size, np.int32))
        return _rounds(pieces, queue, stack, limit, height, shelf, dual)

    solve_pieces(plane, np.ones(plane.components, np.bool_), loss, terms, workers, rounds)
    return dual.parent, dual.carried


@inlined
def _draw(shelf: _Shelf, dual: Dual, node: int, height: int, need: int) -> int:
    """Meet a demand from the highest supplies below it. Returns the lowest height drawn on, or NONE if they ran out."""
    while need:
        height = bitset.previous(shelf.stocked, height)
        if height == NONE:
            break
        source, amount = shelf.node[height], shelf.amount[height]
        if amount > need:
            shelf.amount[height] -= need
            dual.parent[node], dual.carried[node] = source, -need
            break
        bitset.remove(shelf.stocked, height)
        dual.parent[source], dual.carried[source] = node, amount
        need -= amount
    return height


@inlined
def _flow(members: Indices, height: Indices, supply: Integers, shelf: _Shelf, dual: Dual, lowest: Indices) -> None:
    """Sweep along a piece, and write a maximum flow to `dual`.

    `lowest` gets, for each position in `members`, what `_draw` returned, or the node's own height if it has no demand.
    """
    bitset.clear(shelf.stocked, len(members))
    for node in members:
        dual.parent[node], dual.carried[node] = NONE, 0
    for k in range(len(members)):
        node = members[k]
        lowest[k] = height[node]
        if supply[node] > 0:
            bitset.add(shelf.stocked, height[node])
            shelf.amount[height[node]], shelf.node[height[node]] = supply[node], node
        else:
            lowest[k] = _draw(shelf, dual, node, height[node], -supply[node])


@inlined
def _cut(members: Indices, height: Indices, lowest: Indices, rises: Flags) -> int:
    """Sweep back along a piece to flag the rising side of a minimum cut in `rises`, and return its size.

    A node stays down if its demand was not met, or it is under a node that stays down, or it drew on supply that does.
    """
    line, rising = NONE, 0
    for k in range(len(members) - 1, -1, -1):
        node = members[k]
        rises[node] = lowest[k] > line
        rising += rises[node]
        line = height[node] if (lowest[k] <= line) & (height[node] > line) else line
    return rising


@inlined
def _renumber_heights(members: Indices, height: Indices, rises: Flags, new: Indices) -> None:
    """Renumber the heights from 0 on each side of a cut, keeping their order. `new` is scratch."""
    for node in members:
        new[height[node]] = rises[node]
    risen = 0
    for old in range(len(members)):
        side = new[old]
        new[old] = risen if side else old - risen
        risen += side
    for node in members:
        height[node] = new[height[node]]


@kernel
def _rounds(pieces: Pieces, queue: Array, stack: Array, limit: int, height: Indices, shelf: _Shelf, dual: Dual) -> int:
    """Work through the queue, as `solve_pieces` asks. Each round finds its flow afresh."""
    for start in queue:
        stack[0], top = start, 1
        while top and not pieces.stop[0]:
            piece = stack[top - 1]
            members, spare = pieces.members[piece.first : piece.last], pieces.spare_members[piece.first : piece.last]
            try_level(pieces, piece)
            _flow(members, height, pieces.supply, shelf, dual, spare)
            rising = _cut(members, height, spare, pieces.rises)
            if 0 < rising < len(members):
                _renumber_heights(members, height, pieces.rises, spare)
            top = settle(pieces, stack, top, rising)
            if top > 1 and len(members) > limit:
                return top
    return 0


def _spread_upwards(height: Indices, ring: Indices, seed: Ranking) -> Indices:
    """Return, per node, the row of the first seed that reaches it, or NONE."""
    leaves = 1 << len(height).bit_length()
    tallest = np.full(2 * leaves, NONE, np.int32)
    tallest[leaves : leaves + len(height)] = height
    bound = np.full(len(height), NONE, np.int32)
    _spread(height, ring, seed, tallest, bound, np.empty_like(bound))
    return bound


@inlined
def _take_above(tallest: Indices, node: int, height: int) -> int:
    """Remove and return the first node from `node` on that is at least this high, or return NONE.

    `tallest` is a tournament tree over the heights of the nodes that remain.
    """
    leaves = len(tallest) // 2
    cell = leaves + node
    while tallest[cell] < height:
        while cell & 1:
            cell >>= 1
        if cell == 0:
            return NONE
        cell += 1
    while cell < leaves:
        cell = 2 * cell + (tallest[2 * cell] < height)
    found = cell - leaves
    tallest[cell] = NONE
    while cell > 1:
        best = tallest[cell] if tallest[cell] > tallest[cell ^ 1] else tallest[cell ^ 1]
        cell >>= 1
        if tallest[cell] == best:
            break
        tallest[cell] = best
    return found


@kernel
def _spread(height: Indices, ring: Indices, seed: Ranking, tallest: Indices, bound: Indices, stack: Indices) -> None:
    """Fill in `bound` for `_spread_upwards`. `tallest` comes with only its leaves set, and `stack` is scratch."""
    leaves = len(tallest) // 2
    for cell in range(leaves - 1, 0, -1):
        tallest[cell] = max(tallest[2 * cell], tallest[2 * cell + 1])
    for k in range(len(seed.row)):
        row = seed.row[k]
        top = claim(bound, stack, 0, seed.node[k], row)
        while top:
            node, top = pop_claimed(bound, stack, top, ring, row)
            # A node that has been taken was above another, and so was everything above it.
            found = NONE if tallest[leaves + node] == NONE else _take_above(tallest, node, height[node])
            while found != NONE:
                top = claim(bound, stack, top, found, row)
                found = _take_above(tallest, found, height[node])
