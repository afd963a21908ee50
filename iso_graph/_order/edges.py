"""The order that an edge table gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Indices, bucket, indices, inverse, owners, starts
from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.limits import SPLIT_ADVICE, require_graph
from iso_graph._base.workers import Workers
from iso_graph._columns.codes import encode_integers
from iso_graph._columns.ids import EdgeCodes
from iso_graph._order.graph import network
from iso_graph._order.graph.reduction import covering_arcs
from iso_graph._order.graph.renumbering import Layout, adjacency, lay_out, renumber, repeat_components
from iso_graph._order.shapes import Order

_DENSE = 6  # arcs per node from which `fit` tries to reduce the graph
_REDUCTION_BUDGET = 16  # moves per arc and group that it may spend on that


class EdgeOrder(NamedTuple):
    """The order built from an edge table, and what ties it back to the ids and the groups."""

    order: Order
    node_code: Indices  # per node of the order: its node in EdgeCodes
    group: Indices  # per component
    edges: Indices  # per component: the number of its distinct edges, before any reduction


def refuse_cycle(nodes: int, lower: Indices, upper: Indices, id_values: Callable[[Indices], list[object]]) -> None:
    """Raise the InputError that shows one cycle of a graph that has some. `id_values` gives the ids of nodes."""
    cycle, count = network.find_cycle(nodes, lower, upper)
    names = [shown(value) for value in id_values(cycle if len(cycle) <= 21 else np.r_[cycle[:15], cycle[-5:]])]
    if len(cycle) > 21:
        names.insert(15, f"({len(cycle) - 20:,} more)")
    raise InputError(
        f"the edges contain a cycle: {' -> '.join(names)}. In all, {counted(count, 'node')} lie on cycles. "
        "Remove an edge, or give each cycle one value with cycles='merge' (--cycles merge)"
    )


def edge_order(
    codes: EdgeCodes,
    row_group: Indices,
    merge_cycles: bool,
    workers: Workers,
    reverse: bool = False,
    reduce: bool = True,
) -> EdgeOrder:
    """Build the order that the edges give, with the rows at its nodes.

    The edges are analysed once, and each group then gets a copy of the components that hold its rows. `reverse` turns
    every edge round. `reduce` allows it to drop edges that others imply, which it must not if they carry steps.
    """
    nodes = len(codes.first)
    require_graph(nodes, len(codes.lower), "the order", SPLIT_ADVICE, workers.memory)
    lower, upper = (codes.upper, codes.lower) if reverse else (codes.lower, codes.upper)
    layout = lay_out(nodes, lower, upper, network.components)
    if not (layout.acyclic or merge_cycles):
        refuse_cycle(nodes, codes.lower, codes.upper, codes.id_values)

    placed = np.flatnonzero(codes.row_node != NONE) if codes.row_node.min(initial=0) == NONE else slice(None)
    node, group, count = layout.new[codes.row_node[placed]], row_group[placed], len(layout.node_start) - 1
    component = owners(layout.node_start)[node] if count > 1 else np.zeros(len(node), np.int32)
    copy = encode_integers(group * np.int64(count) + component)
    chosen, copy_group = component[copy.first], group[copy.first]
    edges = np.diff(layout.arc_start[layout.node_start])
    total_nodes, total_edges = int(np.diff(layout.node_start)[chosen].sum()), int(edges[chosen].sum())
    if reduce and layout.acyclic and total_edges > _DENSE * total_nodes:
        layout = _reduced(layout, _REDUCTION_BUDGET * total_edges / len(layout.heads), workers)
        total_edges = int(np.diff(layout.arc_start[layout.node_start])[chosen].sum())

    if len(chosen) == count == np.count_nonzero(np.bincount(chosen)):  # each component once: no copy is needed
        chosen, copy_group = indices(count), copy_group[inverse(chosen)]
    else:
        require_graph(total_nodes, total_edges, "the order, copied for each group", SPLIT_ADVICE, workers.memory)
        old_start, layout = layout.node_start, repeat_components(layout, chosen)
        node += (layout.node_start[:-1] - old_start[chosen])[copy.code]
    row_node = np.full(len(row_group), NONE, np.int32)
    row_node[placed] = node
    return EdgeOrder(layout.with_rows(*bucket(row_node, len(layout.old))), layout.old, copy_group, edges[chosen])


def _reduced(layout: Layout, budget: float, workers: Workers) -> Layout:
    """Return the layout without the implied arcs that can be found within `budget` moves per arc."""
    keep = covering_arcs(layout.arc_start, layout.heads, workers, budget)
    return layout._replace(arc_start=starts(keep)[layout.arc_start], heads=layout.heads[keep])


def covering_edges(codes: EdgeCodes, merge_cycles: bool, workers: Workers) -> Indices:
    """Return the numbers of the edge table's rows that no others imply, in rising order.

    A cycle is refused unless `merge_cycles` is set, and then the edges within cycles are all kept. Loops are dropped,
    and of repeated edges only the first is kept.
    """
    nodes, lower, upper = len(codes.first), codes.lower, codes.upper
    require_graph(nodes, 4 * len(lower), "the covering relation", "Split the edges by group", workers.memory)
    rows = indices(len(lower))
    within = rows[:0]
    if not lay_out(nodes, lower, upper, lambda trees, *_: np.zeros(trees, np.int32)).acyclic:
        if not merge_cycles:
            refuse_cycle(nodes, lower, upper, codes.id_values)
        strong = network.strong_components(nodes, lower, upper)
        within = rows[(strong[lower] == strong[upper]) & (lower != upper)]
        within = within[encode_integers(lower[within] * np.int64(nodes) + upper[within]).first]
        lower, upper = strong[lower], strong[upper]
    proper = lower != upper
    rows, lower, upper = rows[proper], lower[proper], upper[proper]
    old = network.topological_order(nodes, lower, upper)
    new = inverse(old)
    arc_start, heads = renumber(*adjacency(nodes, lower, upper), old, new)
    keep = covering_arcs(arc_start, heads, workers)
    kept = find_edges(nodes, new[lower], new[upper], owners(arc_start)[keep], heads[keep])
    return np.sort(np.r_[rows[kept], within])


def find_edges(nodes: int, lower: Indices, upper: Indices, wanted_lower: Indices, wanted_upper: Indices) -> Indices:
    """Return, for each wanted pair, the first edge that joins it. Every pair must be among the edges."""
    pairs = encode_integers(np.r_[lower, wanted_lower] * np.int64(nodes) + np.r_[upper, wanted_upper])
    return pairs.first[pairs.code[len(lower) :]]


def component_numbers(codes: EdgeCodes) -> Indices:
    """Return each node's component, numbered in order of first appearance."""
    layout = lay_out(len(codes.first), codes.lower, codes.upper, network.components)
    return encode_integers(owners(layout.node_start)[layout.new].astype(np.int64)).code
