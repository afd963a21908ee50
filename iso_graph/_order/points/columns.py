"""The order that columns give: chains for one, a plane for two, and for more a space or a sparse graph."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iso_graph._base.arrays import Flags, Indices, Integers, bucket, gather, indices, inverse, owners, ranges, starts
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.limits import BYTES_PER_NODE, MAX_POINTS, ROUND_ADVICE, require_count, require_memory
from iso_graph._base.workers import Workers
from iso_graph._order.graph import network
from iso_graph._order.graph.renumbering import lay_out
from iso_graph._order.orthants import Places, components
from iso_graph._order.points.distinct import Points, dense_ranks, find_points, sorted_by
from iso_graph._order.points.rendezvous import sparse_graph
from iso_graph._order.shapes import ARCS_PER_POINT, Chains, Graph, Order, Plane, Space

# `_graph` is tried on _LARGE points or more, if the largest group is itself that large or is _TINY.
_LARGE = 20_000  # points
_TINY = 64  # points in a group
_FEW = 4  # arcs to a point, which the graph should not exceed


def column_order(keys: Sequence[Integers], group: Indices, groups: int, workers: Workers) -> Order:
    """Build the order that the columns of x give within each group, in the simplest form that holds it.

    `keys` has an array for each column. `group` is each row's group in range(groups), or NONE to leave the row out.
    """
    points = find_points(keys, group, groups, workers)
    start = points.start[np.r_[True, np.diff(points.start) > 0]]
    if len(keys) == 1 or not len(points.rows):
        return Chains(points.rows, points.row_start, start)
    first_rows = points.first_rows()
    if len(keys) == 2:
        return _plane(points, start, gather(keys[1], first_rows, workers), workers)
    ranks = telling_ranks([key[first_rows] for key in keys], start, workers)
    if len(ranks) < 2:
        return Chains(points.rows, points.row_start, start)
    if len(ranks) == 2:
        return _plane(points, start, ranks[1].astype(np.int64), workers)
    return _graph(points, start, ranks, workers) or _space(points, start, ranks, workers)


def _space(points: Points, start: Indices, ranks: list[Indices], workers: Workers) -> Space:
    """Build a Space, with each component's points consecutive and listed along the Z-shaped curve."""
    size, what = len(ranks[0]), f"the order of {len(ranks)} columns"
    require_count(size, MAX_POINTS, f"distinct points in {what}", ROUND_ADVICE)
    require_memory(size * (BYTES_PER_NODE + 4 * (ARCS_PER_POINT + 4 * len(ranks))), what, ROUND_ADVICE, workers.memory)
    places = Places.of(np.column_stack(ranks))
    point = sorted_by(places.along_the_curve(), start, workers)  # ties stay in lexicographic order
    places = places.take(point)
    first = components(places, start)
    moved, bounds = bucket(first, len(first))
    point, sizes = point[moved], np.diff(points.row_start)[point[moved]]
    node_start = bounds[np.r_[True, np.diff(bounds) > 0]]
    return Space(points.rows[ranges(points.row_start[point], sizes)], starts(sizes), node_start, places.take(moved))


def telling_ranks(keys: Sequence[Integers], start: Indices, workers: Workers) -> list[Indices]:
    """Return the columns as ranks within each segment, without those that are constant or repeat an earlier one."""
    ranks: list[Indices] = []
    for key in keys:
        rank = dense_ranks(key, start, workers)
        if rank.any() and not any(np.array_equal(rank, earlier) for earlier in ranks):
            ranks.append(rank)
    return ranks


def _plane(points: Points, start: Indices, second: Integers, workers: Workers) -> Plane:
    """Build a Plane from points in lexicographic order. `second` is the key of each in the second column."""
    height = inverse(sorted_by(second, start, workers))
    node_start = plane_components(height, start)
    lowest = np.minimum.reduceat(height, node_start[:-1])
    return Plane(points.rows, points.row_start, node_start, height - np.repeat(lowest, np.diff(node_start)))


def plane_components(height: Indices, start: Indices) -> Indices:
    """Cut each segment of a plane into its components, which are always consecutive. Returns their start array."""
    opens = np.ones(len(height) + 1, np.bool_)
    _mark_components(height, start, np.empty_like(height), opens)
    return np.flatnonzero(opens).astype(np.int32)


@kernel
def _mark_components(height: Indices, start: Indices, lowest: Indices, opens: Flags) -> None:
    """Leave `opens`, which comes all true, set only at the nodes that start a component, and at its end.

    A component starts where every earlier node of the segment is higher than every node from there on. `lowest` is
    scratch: per node, the least height up to it.
    """
    for segment in range(len(start) - 1):
        first, last = start[segment], start[segment + 1]
        for node in range(first, last):
            lowest[node] = height[node] if node == first else min(height[node], lowest[node - 1])
        highest = -1
        for node in range(last - 1, first, -1):
            highest = max(height[node], highest)
            opens[node] = lowest[node - 1] > highest


def _graph(points: Points, start: Indices, ranks: list[Indices], workers: Workers) -> Order | None:
    """Build the whole order as a graph with helpers if it is large and yet needs few arcs. Otherwise return None.

    Few are needed when layers lie wholly above each other, or when all the groups are tiny.
    """
    if start[-1] < _LARGE or _TINY < np.diff(start).max() < _LARGE:
        return None
    # The first column costs no factor of log n, so it should be the one with the most values.
    ranks = sorted(ranks, key=lambda rank: -rank.max())
    point = find_points([rank.astype(np.int64) for rank in ranks], owners(start), len(start) - 1, workers).rows
    if (found := sparse_graph(np.column_stack(ranks[1:])[point], start, _FEW * len(point), workers)) is None:
        return None
    nodes, lower, upper = found
    layout = lay_out(nodes, lower, upper, network.components)
    source = np.r_[point, indices(nodes - len(point)) + len(point)][layout.old]
    row_start = np.r_[points.row_start, np.full(nodes - len(point), len(points.rows), np.int32)]
    sizes = np.diff(row_start)[source]
    order = layout.with_rows(points.rows[ranges(row_start[source], sizes)], starts(sizes))
    return replace(order, has_helpers=True) if isinstance(order, Graph) else order
