"""Blocks: the connected sets of nodes that share a fitted value."""

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, owners, starts
from iso_graph._base.sorting import float_keys
from iso_graph._base.workers import Workers
from iso_graph._order.graph.unions import union_components
from iso_graph._order.orthants import components
from iso_graph._order.points.columns import plane_components
from iso_graph._order.points.distinct import find_points
from iso_graph._order.points.helpers import without_slack_helpers
from iso_graph._order.shapes import Graph, Order, Plane, Space


def find_blocks(order: Order, fit: Floats, workers: Workers) -> Indices:
    """Return the number of each node's block, or NONE where it has no fit. `fit` has a value per node."""
    if isinstance(order, Graph):
        if order.has_helpers:
            fit = without_slack_helpers(order, fit)
        tails = order.tails()
        level = fit[tails] == fit[order.heads]
        block = union_components(order.nodes, tails[level], order.heads[level])
    elif isinstance(order, Space):
        level_sets = find_points([float_keys(fit)], owners(order.node_start), order.components, workers)
        block = np.empty(order.nodes, np.int32)
        block[level_sets.rows] = components(order.places.take(level_sets.rows), level_sets.row_start)
    elif isinstance(order, Plane):
        level_sets = find_points([float_keys(fit)], owners(order.node_start), order.components, workers)
        block = np.empty(order.nodes, np.int32)
        block[level_sets.rows] = owners(plane_components(order.height[level_sets.rows], level_sets.row_start))
    else:
        opens = np.ones(order.nodes, np.bool_)
        opens[1:] = fit[1:] != fit[:-1]
        opens[order.node_start[:-1]] = True
        block = starts(opens)[1:] - 1
    block[np.isnan(fit)] = NONE
    return block
