"""Fits means on chains, by pooling adjacent violators.

Each node starts as a pool of its own, and joins the pool before it for as long as that has a greater mean. A pool keeps
its sum from an origin of its own, the y of one of its rows, so that a large offset in y costs no digits.
"""

from typing import Any

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, indices
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._base.sorting import float_keys, runs, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer, LinkFlows
from iso_graph._engine.scores import add
from iso_graph._order.shapes import Order

# A pool holds the nodes from `first` to `last`, inclusive. Its `total` is the sum of weight * (y - origin).
_POOL = np.dtype([("origin", "f8"), ("weight", "f8"), ("total", "f8"), ("first", "i4"), ("last", "i4")])


def in_canonical_order(y: Floats, weight: Floats, start: Indices, workers: Workers) -> Indices:
    """List the rows of each segment by y and then weight, so that sums do not depend on the order of the input."""
    rows, keys = indices(len(y)), float_keys(y)
    sort_segments(keys, rows, start, workers)
    if len(ties := runs(keys, start)) <= len(rows) and weight.min() < weight.max():
        sort_segments(float_keys(weight[rows]), rows, ties, workers)
    return rows


def rows_by_node(order: Order, y: Floats, weight: Floats, workers: Workers) -> Indices:
    """List the rows node by node, and within each node in canonical order."""
    if len(y) <= order.nodes and np.diff(order.row_start).all():
        return indices(len(y))
    return in_canonical_order(y, weight, order.row_start, workers)


def fit_chains(order: Order, y: Floats, weight: Floats, workers: Workers, out: Answer) -> Floats:
    """Fit means on chains, filling in `out.dual` and the flows.

    Returns a value per node, which counts only where the node has an observation.
    """
    rows = rows_by_node(order, y, weight, workers)
    value, flow = np.full(order.nodes, np.nan), np.zeros(order.nodes)
    stack = np.empty(int(np.diff(order.node_start).max()), _POOL)
    _pool(order.node_start, order.row_start, rows, y, weight, stack, value, out.dual, flow)
    out.parts.append((0, LinkFlows(flow)))
    return value


@inlined
def _settle(pool: Any, row_start: Indices, rows: Indices, y: Floats, weight: Floats, h: Floats, flow: Floats) -> float:
    """Return a finished pool's mean, corrected by a second pass over its rows, and fill in its `h` and `flow`.

    A row's h is the slope of its loss, and the flow is the running sum of those.
    """
    mean, total, error = pool.origin + pool.total / pool.weight, 0.0, 0.0
    for row in rows[row_start[pool.first] : row_start[pool.last + 1]]:
        if weight[row]:
            residual, rest = add(y[row], 0.0, -mean)
            total, error = add(total, error + weight[row] * rest, weight[row] * residual)
    correction, total, error = (total + error) / pool.weight, 0.0, 0.0
    for node in range(pool.first, pool.last + 1):
        for row in rows[row_start[node] : row_start[node + 1]]:
            h[row] = 2 * weight[row] * (y[row] - mean - correction) if weight[row] else 0.0
            total, error = add(total, error, h[row])
        flow[node] = max(total + error, 0.0) if node < pool.last else 0.0
    return mean + correction


@kernel
def _pool(
    node_start: Indices,
    row_start: Indices,
    rows: Indices,
    y: Floats,
    weight: Floats,
    stack: Array,
    value: Floats,
    h: Floats,
    flow: Floats,
) -> None:
    """Pool each chain, and fill in `value` and `flow` per node and `h` per row.

    `rows` comes from `rows_by_node`. `stack` is scratch, with room for a pool for each node of the longest chain.
    """
    for chain in range(len(node_start) - 1):
        top = 0
        for node in range(node_start[chain], node_start[chain + 1]):
            origin, own, total, first = 0.0, 0.0, 0.0, node
            for row in rows[row_start[node] : row_start[node + 1]]:
                h[row] = 0.0
                if weight[row]:
                    origin = origin if own else y[row]
                    own, total = own + weight[row], total + weight[row] * (y[row] - origin)
            while own and top:
                before = stack[top - 1]
                if before.origin - origin + before.total / before.weight <= total / own:
                    break
                if before.weight > own:  # the heavier pool's origin is the nearer to the mean
                    total, origin = before.total + total + own * (origin - before.origin), before.origin
                else:
                    total += before.total + before.weight * (before.origin - origin)
                own, first, top = own + before.weight, before.first, top - 1
            if own:
                pool, top = stack[top], top + 1
                pool.origin, pool.weight, pool.total, pool.first, pool.last = origin, own, total, first, node
        level = -np.inf
        for k in range(top):
            # Rounding must not break the order, so a level is never under the one before it.
            level = max(level, _settle(stack[k], row_start, rows, y, weight, h, flow)) + 0.0
            for node in range(stack[k].first, stack[k].last + 1):
                value[node] = level
