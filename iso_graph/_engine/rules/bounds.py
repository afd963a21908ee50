"""Floors and ceilings, carried through the order, and the dual that they earn."""

from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, owners
from iso_graph._base.compiler.jit import kernel
from iso_graph._engine.answer import Answer, Flows
from iso_graph._engine.rules.heights import Conflict
from iso_graph._engine.rules.propagation import Propagator, far
from iso_graph._order.shapes import Order


class Side(NamedTuple):
    """The floors (`sign` 1) or the ceilings (-1), per node."""

    sign: int
    own: Array  # the tightest of its rows
    row: Indices  # which row that is
    value: Array  # the tightest that reaches it
    source: Indices  # the node through which that came, or NONE

    def path(self, node: int) -> list[int]:
        """From a node back to the one whose bound reaches it."""
        path = [node]
        while self.source[path[-1]] != NONE:
            path.append(int(self.source[path[-1]]))
        return path


class _Routes(NamedTuple):
    """Flow between each node and its source."""

    sign: int
    source: Indices
    amount: Floats

    def listed(self) -> Flows:
        node = np.flatnonzero((self.amount > 0) & (self.source != NONE)).astype(np.int32)
        lower, upper = (self.source[node], node)[:: self.sign]
        return Flows(lower, upper, self.amount[node])


def tightest(order: Order, values: Array, sign: int) -> tuple[Array, Indices]:
    """Per node, the greatest of its rows' values (with a `sign` of -1, the least), and that row or NONE."""
    best, row = np.empty(order.nodes, values.dtype), np.empty(order.nodes, np.int32)
    _tightest(order.row_start, values, sign, far(values), best, row)
    return best, row


@kernel
def _tightest(row_start: Indices, values: Array, sign: int, infinity: float, best: Array, best_row: Indices) -> None:
    for node in range(len(best)):
        best[node], best_row[node] = -sign * infinity, NONE
        for row in range(row_start[node], row_start[node + 1]):
            if sign * values[row] > sign * best[node]:
                best[node], best_row[node] = values[row], row


class Bounds:
    """`floor` and `ceiling` follow `order.rows`. Unless `strict`, a conflict only marks its component as `broken`."""

    def __init__(
        self, order: Order, floor: Array | None, ceiling: Array | None, reach: Propagator, strict: bool
    ) -> None:
        self.order, self.sides = order, []
        for values, sign, carry in ((floor, 1, reach.up), (ceiling, -1, reach.down)):
            if values is not None:
                own, row = tightest(order, values, sign)
                self.sides.append(Side(sign, own, row, *carry(own)))
        self.broken: Flags = np.zeros(order.components, np.bool_)
        if len(self.sides) == 2 and (crossed := self.sides[0].value > self.sides[1].own).any():
            if strict:
                path = self.sides[0].path(int(crossed.argmax()))[::-1]
                raise Conflict(np.array(path, np.int32), self.sides[0].row[path[0]], self.sides[1].row[path[-1]])
            self.broken[owners(order.node_start)[crossed]] = True

    def clip(self, values: Array, per_row: bool = False) -> Array:
        """NaN stays NaN."""
        for side in self.sides:
            one_each = not per_row or (len(values) == self.order.nodes and np.diff(self.order.row_start).all())
            limit = side.value if one_each else side.value[owners(self.order.row_start)]
            values = (np.maximum if side.sign > 0 else np.minimum)(values, limit)
        return values

    def pinned(self) -> Flags:
        """The nodes whose own bounds leave one value."""
        return self.sides[0].own == self.sides[1].own if len(self.sides) == 2 else np.zeros(self.order.nodes, np.bool_)

    def hold(self, side: Side, force: Floats, out: Answer) -> None:
        """Let the bounds exert a `force` on each node that they hold: route it from the rows that gave them."""
        assert out.held is not None
        _route(side.source, side.row, side.sign, np.zeros(len(force), np.int32), force, out.held)
        out.parts.append((0, _Routes(side.sign, side.source, force)))


@kernel
def _route(source: Indices, row: Indices, sign: int, waiting: Indices, amount: Floats, held: Floats) -> None:
    """Add each node's amount to its source's, from the leaves in. `waiting` counts the nodes yet to add theirs."""
    for node in range(len(source)):
        if source[node] != NONE:
            waiting[source[node]] += 1
    for leaf in range(len(source)):
        node = leaf
        while waiting[node] == 0:
            waiting[node] = NONE
            if source[node] == NONE:
                if amount[node]:
                    held[row[node]] += sign * amount[node]
                break
            amount[source[node]] += amount[node]
            node = source[node]
            waiting[node] -= 1
