"""Prepares one part's rules for use, by either loss or by the search for violations."""

import numpy as np

from iso_graph._base.arrays import Array, Integers
from iso_graph._base.workers import Workers
from iso_graph._engine.rules.bounds import Bounds
from iso_graph._engine.rules.fixed_point import FAR, FixedPoint
from iso_graph._engine.rules.heights import Conflict, exact_height, least_height
from iso_graph._engine.rules.propagation import (
    ArcPropagator,
    Arcs,
    ChainPropagator,
    HeightPropagator,
    Propagator,
    along,
)
from iso_graph._order.rules import Rules, link_ends
from iso_graph._order.shapes import Graph, Order


class Prepared:
    """One part's y and rules, in the form that the solvers need.

    `y` and the bounds follow `order.rows`. Raises Conflict if the rules cannot all hold; but see `Bounds` for `strict`.

    Attributes:
        grid: the values as integers. None if y holds doubles and there are no steps, so that values are only compared.
        y: per row, on the grid if there is one. So are the values in the other attributes.
        least, most: the steps per link, or None. `most` is FAR on a link without one, and None if no link has one.
        height: per node, values of which every step is a difference. None if there are none such, or no steps.
        propagator: carries values along the order and the steps.
        bounds: the floors and ceilings that reach each node.
    """

    def __init__(self, order: Order, y: Array, rules: Rules, workers: Workers, strict: bool = True) -> None:
        self.order, self.workers, self.has_steps = order, workers, rules.has_steps
        self.grid = grid = FixedPoint(order, y, rules) if rules.has_steps or y.dtype.kind == "i" else None
        self.y: Array = y if grid is None else grid.y
        floor, ceiling = (rules.floor, rules.ceiling) if grid is None else (grid.floor, grid.ceiling)
        self.height: Integers | None = None if grid is None else grid.height
        self.least, self.most = (None, None) if grid is None else (grid.least, grid.most)
        self.most = None if self.most is None or (self.most == FAR).all() else self.most
        self.propagator = self._choose_propagator()
        self.bounds = Bounds(order, floor, ceiling, self.propagator, strict)

    def _choose_propagator(self) -> Propagator:
        """Choose the propagator that suits the order and its steps, and set `height` if the steps have one."""
        order, least, most = self.order, self.least, self.most
        if least is None:
            plain = along(order, self.y.dtype)
            return plain if self.height is None else HeightPropagator(plain, self.height)
        if most is not None and (crossed := least > most).any():
            lower, upper = (end[crossed.argmax()] for end in link_ends(order))
            raise Conflict(np.array([lower, upper, lower], np.int32))
        if not isinstance(order, Graph):
            if most is None:  # the sum may wrap around between chains, which subtracting undoes
                total = np.cumsum(least) - least
                self.height = total - np.repeat(total[order.node_start[:-1]], np.diff(order.node_start))
            return ChainPropagator(order, least, least[:0] if most is None else most)
        self.height = exact_height(Arcs(order.arc_start, order.heads, least)) if most is None else None
        if self.height is not None:
            return HeightPropagator(along(order, least.dtype), self.height)
        return ArcPropagator(*self.arcs())

    def arcs(self) -> tuple[Arcs, Integers]:
        """Return the steps as arcs, and a fit that obeys them. A greatest step is an arc that points down."""
        assert self.least is not None
        lower, upper = link_ends(self.order)
        most = np.full(len(lower), FAR) if self.most is None else self.most
        real, limited = lower != upper, most != FAR
        ends = np.r_[lower[real], upper[limited]], np.r_[upper[real], lower[limited]]
        arcs = Arcs.of(self.order.nodes, *ends, np.r_[self.least[real], -most[limited]])
        (feasible,) = self.workers.sized(len(lower)).together(lambda: least_height(arcs, self.workers.stop))
        return arcs, feasible
