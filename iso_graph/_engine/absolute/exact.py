"""Solves a component again in Python's unbounded integers, when its costs do not fit 62 bits well enough."""

import heapq
import math
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Floats, Indices, owners
from iso_graph._base.limits import MAX_EXACT_ROWS
from iso_graph._engine.absolute.paper import DualAlgorithm
from iso_graph._engine.answer import Flows
from iso_graph._engine.costs import simple_fraction
from iso_graph._engine.method import Costs, Dual
from iso_graph._order.points.helpers import past_helpers
from iso_graph._order.shapes import Chains, Graph, Order, Plane, Space

Arcs = list[tuple[int, int]]


class ExactDual(NamedTuple):
    """An exact dual in two forms: as doubles for the answer, and as a pattern from which to find the fits."""

    h: Floats  # per row
    flows: Flows
    # The fits depend only on which h are at a bound and which F are not 0. These two say that much, in small integers.
    costs: Costs
    dual: Dual


def within_reach(order: Order) -> bool:
    """Say whether a component can be solved exactly: any chain can, and any other order that is small enough."""
    arcs = len(order.heads) if isinstance(order, Graph) else 0
    return isinstance(order, Chains) or max(len(order.rows), order.nodes, arcs // 8) <= MAX_EXACT_ROWS


def exact_costs(weight: Floats, quantile: float) -> tuple[list[int], list[int], int]:
    """Return each row's costs `up` and `down` as exact integers, and the integer that is worth 1.

    A weight of at most 15 digits is read as that decimal.
    """
    share = simple_fraction(quantile) or Fraction(quantile)
    ratios = [(Decimal(t) if float(t := f"{w:.15g}") == w else w).as_integer_ratio() for w in weight.tolist()]
    common = math.lcm(*{denominator for _, denominator in ratios})
    doubled = [2 * numerator * (common // denominator) for numerator, denominator in ratios]
    rest = share.denominator - share.numerator
    return [w * share.numerator for w in doubled], [w * rest for w in doubled], common * share.denominator


def exact_dual(order: Order, y: Floats, weight: Floats, quantile: float) -> ExactDual:
    """Find an optimal dual, without rounding the costs, for an order of one component."""
    up, down, one = exact_costs(weight, quantile)
    arcs = _arcs(order)
    h, flow = (_on_a_chain if isinstance(order, Chains) else _on_a_graph)(order, arcs, y, up, down)
    used = [k for k, amount in enumerate(flow) if amount]
    lower, upper = np.array([arcs[k] for k in used], np.int32).reshape(-1, 2).T
    state = np.array([(value == top) - (value == -bottom) for value, top, bottom in zip(h, up, down, strict=True)])
    dual = Dual(state.astype(np.int64), *_spanning_forest(order, lower, upper))
    amount: Array = np.array([flow[k] for k in used], object)
    if (is_helper := order.helpers()) is not None:
        lower, upper, amount = past_helpers(is_helper, lower, upper, amount)
    observed = (weight > 0).astype(np.int64)
    flows = Flows(lower, upper, np.array([value / one for value in amount], np.float64))
    return ExactDual(np.array([value / one for value in h], np.float64), flows, Costs(observed, observed), dual)


def _arcs(order: Order) -> Arcs:
    """List an order's arcs as (tail, head). For a plane or a space, they are the pairs that no others imply."""
    if isinstance(order, Graph):
        return list(zip(order.tails().tolist(), order.heads.tolist(), strict=True))
    if isinstance(order, Space):
        at = order.places.coordinates
        under = np.triu((at[:, None] <= at[None]).all(axis=2), 1).astype(np.float32)
        return [(lower, upper) for lower, upper in np.argwhere((under > 0) & (under @ under == 0)).tolist()]
    if not isinstance(order, Plane):
        return list(pairwise(range(order.nodes)))
    height, arcs = order.height.tolist(), []
    for node, own in enumerate(height):  # to each later node that is higher, unless one between them is too
        ceiling = len(height)
        for later in range(node + 1, len(height)):
            if own < height[later] < ceiling:
                arcs.append((node, later))
                ceiling = height[later]
    return arcs


def _on_a_chain(order: Order, arcs: Arcs, y: Floats, up: list[int], down: list[int]) -> tuple[list[int], list[int]]:
    """Return h per row and F per arc, by the method of heaps/chains.py."""
    h, keys, start = [-cost for cost in down], (-y).tolist(), order.row_start.tolist()
    heap: list[tuple[float, int]] = []
    for first, last in pairwise(start):
        owed = sum(down[first:last])
        for row in range(first, last):
            if down[row]:
                heapq.heappush(heap, (keys[row], -row))
        while owed:
            top = -heap[0][1]
            paid = min(owed, up[top] - h[top])
            h[top], owed = h[top] + paid, owed - paid
            if h[top] == up[top]:
                heapq.heappop(heap)
    return h, np.cumsum(np.array([0, *h], object))[start[1:-1]].tolist()


def _on_a_graph(order: Order, arcs: Arcs, y: Floats, up: list[int], down: list[int]) -> tuple[list[int], list[int]]:
    """Return h per row and F per arc, by the paper's algorithm.

    That algorithm has one y to a node. So each row becomes a new node, which two arcs hold level with the row's own.
    """
    ties = [(order.nodes + row, node) for row, node in enumerate(owners(order.row_start).tolist())]
    rank, none = np.searchsorted(np.unique(y), y) + 1, [0] * order.nodes
    run = DualAlgorithm(none + rank.tolist(), none + up, none + down, arcs + ties + [tie[::-1] for tie in ties]).run()
    return run.h[order.nodes :], run.F[: len(arcs)]


def _spanning_forest(order: Order, lower: Indices, upper: Indices) -> tuple[Indices, Array]:
    """Return `parent` and `carried`, as in Dual, for a forest that joins the same nodes as these arcs."""
    parent = np.full(order.nodes, NONE, np.int32)
    if isinstance(order, Chains):
        parent[lower] = upper
    else:
        part = np.arange(order.nodes)
        for tail, head in zip(lower, upper, strict=True):
            part[part == part[tail]] = part[head]
        parent[:] = np.where(part == np.arange(order.nodes), NONE, part)
    return parent, (parent != NONE).astype(np.int64)
