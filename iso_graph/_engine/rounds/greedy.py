"""Finds a first flow in a large piece of a space, in one sweep down one of its columns.

Every demand that the sweep has passed is above all later supplies in that column, so only the other columns decide
which supplies can still meet it. Each supply therefore meets the demands above it that have the least sum of the other
columns, and leaves those that more supplies can reach. With two columns that would be a maximum flow. With more it
comes close, and spares pseudoflow its first passes.
"""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Flags, Indices, Integers, indices
from iso_graph._base.compiler.jit import inlined, routine
from iso_graph._base.workers import Workers
from iso_graph._engine.rounds.forest import Forest, add_arc, attach, clear
from iso_graph._engine.rounds.pieces import Record, move_rising_to_end
from iso_graph._order.orthants import UNRANKED, Index, Places, build_empty, least_above, set_cell
from iso_graph._order.points.distinct import sorted_by
from iso_graph._order.shapes import Space

LARGE = 20_000  # the nodes in a piece from which the sweep is faster than going on from an earlier flow


class SweepOrder(NamedTuple):
    """The nodes in two orders, piece by piece like `Pieces.members`. All is empty if no piece is large."""

    large: int  # LARGE, which a kernel would otherwise hold as a constant
    upwards: Indices  # by the column that is swept
    across: Indices  # along the Z-shaped curve of the other columns
    rank: Integers  # per node: the sum of its other columns
    cell: Indices  # scratch, per node: a demand's cell in the index

    @classmethod
    def of(cls, space: Space, workers: Workers) -> "SweepOrder":
        """Choose the column to sweep, and sort each component's nodes."""
        if np.diff(space.node_start).max() < LARGE:
            return cls(LARGE, indices(0), indices(0), np.empty(0, np.int64), indices(0))
        coordinates = space.places.coordinates
        spans = np.array([column.max() for column in coordinates.T])
        swept = int(spans.argmax())  # the column with the most values
        others = np.delete(coordinates, swept, 1)
        keys = coordinates[:, swept].astype(np.int64), Places.of(others).along_the_curve()
        upwards, across = (sorted_by(key, space.node_start, workers) for key in keys)
        rank = sum(column * (2**40 // max(int(column.max()), 1)) for column in others.T.astype(np.int64))
        return cls(LARGE, upwards, across, np.asarray(rank), np.empty(space.nodes, np.int32))


@routine
def sweep_space(
    sweep: SweepOrder,
    first: int,
    last: int,
    forest: Forest,
    places: Places,
    supply: Integers,
    index: Index,
    least: Integers,
) -> None:
    """Replace the flow on the piece [first, last) by a greedy one. `index` and `least` are scratch."""
    nodes, demands = forest.nodes, 0
    clear(forest, sweep.upwards[first:last], supply)
    for node in sweep.across[first:last]:
        index.point[demands], sweep.cell[node] = node, demands
        demands += supply[node] < 0
    build_empty(index, places, least, demands)
    for position in range(last - 1, first - 1, -1):
        node = sweep.upwards[position]
        if supply[node] < 0:
            set_cell(index, places, least, sweep.cell[node], sweep.rank[node])
        while nodes[node].excess > 0:
            cell = least_above(index, places, least, node)
            if cell == NONE:
                break
            add_arc(forest, node, index.point[cell])
            if _meet(forest, node, index.point[cell]):
                set_cell(index, places, least, cell, UNRANKED)


@inlined
def _meet(forest: Forest, node: int, head: int) -> bool:
    """Send all that `node` can give or `head` can take, and return whether the demand of `head` is then met.

    Both are roots. The one that is used up is hung from the other.
    """
    nodes = forest.nodes
    given, taken = nodes[node].excess, -nodes[head].excess
    if given >= taken:
        attach(nodes, head, node, -taken)
    else:
        attach(nodes, node, head, given)
    nodes[node].excess, nodes[head].excess = max(given - taken, 0), min(given - taken, 0)
    return given >= taken


@routine
def divide(sweep: SweepOrder, first: int, last: int, rises: Flags, spare: Indices) -> None:
    """Move the rising nodes of a piece to its end in both orders, as a cut does to `Pieces.members`."""
    move_rising_to_end(sweep.upwards[first:last], rises, spare)
    move_rising_to_end(sweep.across[first:last], rises, spare)


@inlined
def restart_even_sides(sweep: SweepOrder, lower: Record, upper: Record) -> None:
    """After an even cut of a large piece, mark its large sides for a new sweep.

    Their levels will lie far from its own, so little of its flow would serve them.
    """
    below, above = lower.last - lower.first, upper.last - upper.first
    if 4 * min(below, above) >= below + above:
        lower.warm, upper.warm = below < sweep.large, above < sweep.large
