"""What a method is given, and what it returns."""

from typing import NamedTuple, Protocol

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers, indices, owners
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._order.shapes import Order


class Costs(NamedTuple):
    """Per row, in the order's own sequence: (D-1) reads -down <= h <= up. Both are 0 if unobserved."""

    up: Integers
    down: Integers


class Dual(NamedTuple):
    """The paper's h and F. The edges with F > 0 form a forest, so F is kept by node."""

    h: Integers  # per row
    parent: Indices  # per node: its neighbour towards the root, or NONE
    carried: Integers  # per node: F up to the parent, or -F down from it

    @classmethod
    def zero(cls, rows: int, nodes: int) -> "Dual":
        return cls(np.zeros(rows, np.int64), np.full(nodes, NONE, np.int32), np.zeros(nodes, np.int64))


class Ranking(NamedTuple):
    """The rows of each component in order of y."""

    row: Indices
    node: Indices

    @classmethod
    def of(cls, order: Order, y: Floats, workers: Workers) -> "Ranking":
        row = indices(len(y))
        sort_segments(float_keys(y), row, order.row_start[order.node_start], workers)
        return cls(row, owners(order.row_start)[row])


class Method(Protocol):
    """A solver, prepared for one order and its y, that serves any number of quantiles."""

    y: Floats

    def find_dual(self, costs: Costs) -> Dual:
        """An optimal dual."""

    def tightest_bounds(self, costs: Costs, dual: Dual) -> tuple[Indices, Indices]:
        """Per node, the rows whose y bound its fit from below and from above, or NONE.

        By Condition A, h < up means g >= y and h > -down means g <= y. By (P-1) those bounds
        travel along the order, and by Condition B' both ways along an edge with F > 0.
        """
