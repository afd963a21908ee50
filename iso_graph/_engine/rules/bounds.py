"""Finds the tightest floor and ceiling that apply to each node, and the duals of the bounds that bind.

A floor under one node is, with the steps between, a floor under every node above it. Ceilings pass down likewise.
"""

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
    own: Array  # the tightest bound among the node's own rows, or infinity
    row: Indices  # the row that gives `own`, or NONE
    value: Array  # the tightest bound that reaches the node from anywhere
    source: Indices  # the node through which `value` came, or NONE

    def path(self, node: int) -> list[int]:
        """List the nodes from this one back to the one whose bound reaches it."""
        path = [node]
        while self.source[path[-1]] != NONE:
            path.append(int(self.source[path[-1]]))
        return path


class _Routes(NamedTuple):
    """The flows that carry the bounds' duals: an amount per node, which runs between it and its `Side.source`."""

    sign: int
    source: Indices
    amount: Floats

    def listed(self) -> Flows:
        node = np.flatnonzero((self.amount > 0) & (self.source != NONE)).astype(np.int32)
        lower, upper = (self.source[node], node)[:: self.sign]
        return Flows(lower, upper, self.amount[node])


def tightest(order: Order, values: Array, sign: int) -> tuple[Array, Indices]:
    """Return, per node, the greatest of its rows' values (with a `sign` of -1, the least), and that row or NONE."""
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
    """The floors and ceilings of one part, carried through the order. `sides` has a `Side` for each kind given.

    `floor` and `ceiling` follow `order.rows`. If a floor is above a ceiling that it reaches, that raises Conflict when
    `strict`, and otherwise only flags the component in `broken`.
    """

    def __init__(
        self, order: Order, floor: Array | None, ceiling: Array | None, propagator: Propagator, strict: bool
    ) -> None:
        self.order, self.sides = order, []
        for values, sign, carry in ((floor, 1, propagator.up), (ceiling, -1, propagator.down)):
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
        """Clip values, given per node or `per_row`, to the bounds that reach their nodes. NaN stays NaN."""
        for side in self.sides:
            one_each = not per_row or (len(values) == self.order.nodes and np.diff(self.order.row_start).all())
            limit = side.value if one_each else side.value[owners(self.order.row_start)]
            values = (np.maximum if side.sign > 0 else np.minimum)(values, limit)
        return values

    def pinned(self) -> Flags:
        """Flag the nodes whose own floor and ceiling are equal."""
        return self.sides[0].own == self.sides[1].own if len(self.sides) == 2 else np.zeros(self.order.nodes, np.bool_)

    def hold(self, side: Side, force: Floats, out: Answer) -> None:
        """Add one side's duals to `out.held`, and the flows that carry them to `out.parts`.

        `force` is, per node, the supply that its floor must give it or the demand that its ceiling must. That is routed
        from the row that has the bound. The array is overwritten with the flows, and kept.
        """
        assert out.held is not None
        _route(side.source, side.row, side.sign, np.zeros(len(force), np.int32), force, out.held)
        out.parts.append((0, _Routes(side.sign, side.source, force)))


@kernel
def _route(source: Indices, row: Indices, sign: int, waiting: Indices, amount: Floats, held: Floats) -> None:
    """Add each node's `amount` to its source's, from the leaves in, and each root's total to `held` at its row.

    `waiting` starts at 0, and counts for each node the nodes that have yet to add theirs.
    """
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
