"""The interface of a method, which finds the dual for one form of order under absolute or quantile loss."""

from typing import NamedTuple, Protocol

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers, indices, owners
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._order.shapes import Order


class Costs(NamedTuple):
    """Each row's bounds on h, as integers: (D-1) reads -down <= h <= up.

    The arrays follow `Order.rows`. Both costs are 0 if the row is unobserved.
    """

    up: Integers
    down: Integers


class Dual(NamedTuple):
    """The paper's h and F, which a method fills in. The edges with F > 0 form a forest, so F is kept by node."""

    h: Integers  # per row
    parent: Indices  # per node: its neighbour towards the root, or NONE
    carried: Integers  # per node: F up to the parent, or -F down from it

    @classmethod
    def zero(cls, rows: int, nodes: int) -> "Dual":
        return cls(np.zeros(rows, np.int64), np.full(nodes, NONE, np.int32), np.zeros(nodes, np.int64))


class Ranking(NamedTuple):
    """The rows of each component in order of y."""

    row: Indices  # per rank: a position in Order.rows
    node: Indices  # per rank: that row's node

    @classmethod
    def of(cls, order: Order, y: Floats, workers: Workers) -> "Ranking":
        row = indices(len(y))
        sort_segments(float_keys(y), row, order.row_start[order.node_start], workers)
        return cls(row, owners(order.row_start)[row])


class Method(Protocol):
    """A solver, prepared for one order and its y, that serves any number of quantiles."""

    y: Floats

    def find_dual(self, costs: Costs) -> Dual:
        """Return an optimal dual for these costs."""

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        """Return, per node, the row whose y bounds its fit most tightly from below, and from above; or NONE.

        By Condition A, h < up means g >= y and h > -down means g <= y. Those bounds travel along
        the order (the paper's P-1), and by Condition B' both ways along an edge with F > 0.
        """
