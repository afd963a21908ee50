"""Checks that a fit obeys its bounds and steps, and that the dual uses only those that bind."""

from typing import Any

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NONE, Array, Floats, Indices, absent, minus
from iso_graph._base.clock import Clock
from iso_graph._base.options import Options
from iso_graph._verify import plain_columns
from iso_graph._verify.edge_order import OrderOfEdges, find_links
from iso_graph._verify.lemma import require
from iso_graph._verify.point_order import OrderOfPoints

_SLACK = "Condition B' fails: flow crosses a step that does not bind"


def rule_values(option: str, given: Any, table: pa.Table, clock: Clock | None) -> Array | None:
    """Read a bound or a step as a value per row of the table, missing where there is no rule. None if not given."""
    if given is None:
        return None
    column = table[given] if isinstance(given, str) else given
    values: Array
    if clock is not None:
        values = (clock.step if "step" in option else clock.bound)(column, option in ("at_least", "min_step"), option)
    else:
        values = plain_columns.numbers(column) if isinstance(given, str) else np.array([given], np.float64)
    return np.broadcast_to(values, len(table))


class StatedRules:
    """The bounds and steps that the options state, read again from the tables, and the checks of a fit on them.

    `observed` is the fitted table with its original y column, and `y` holds the values of its placed rows.
    """

    def __init__(
        self,
        observed: pa.Table,
        edges: pa.Table | None,
        order: OrderOfPoints | OrderOfEdges,
        options: Options,
        y: Array,
    ) -> None:
        self.order, clock = order, Clock.of(observed[options.y].type)
        self.y, self.placed = y, slice(None) if order.placed.all() else order.placed
        self.floor, self.ceiling = (
            rule_values(name, getattr(options, name), observed, clock) for name in ("at_least", "at_most")
        )
        self.groups = int(max(order.node_group.max(initial=0), order.row_group.max(initial=0))) + 1
        self.grain = 2.0**-50 if options.is_squared else 2.0**-56  # means are taken in doubles, medians in integers
        self.height: Array | None = None  # per node, with several x
        self.least: Array | None = None  # this and `most` are per link (`tails`, `heads`), with one x or with edges
        self.most: Array | None = None
        self.steps: list[tuple[Array, Indices]] = []  # each array of steps, beside the group of each of its entries
        if not options.has_steps:
            return
        if isinstance(order, OrderOfPoints) and len(options.x) > 1:
            self._heights(order, observed, options, clock)
            return
        source = observed if edges is None else edges
        least, most = (rule_values(name, getattr(options, name), source, clock) for name in ("min_step", "max_step"))
        least = np.zeros(len(source), y.dtype) if least is None else np.where(absent(least), 0, least)
        if isinstance(order, OrderOfEdges):
            self.tails, self.heads, rows = order.tails, order.heads, order.edge
        else:  # each row's step leads to it from the next smaller x
            rows = np.flatnonzero(order.placed)
            tails = order.row_node[rows] - ~order.falls[rows]
            inside = (tails >= 0) & (tails + 1 < len(order.node_group))
            inside[inside] = order.node_group[tails[inside]] == order.node_group[tails[inside] + 1]
            self.tails, self.heads, rows = tails[inside], tails[inside] + np.int32(1), rows[inside]
        self.least, self.most = least[rows], None if most is None else most[rows]
        self.steps = [(step, order.node_group[self.tails]) for step in (self.least, self.most) if step is not None]

    def _heights(self, order: OrderOfPoints, table: pa.Table, options: Options, clock: Clock | None) -> None:
        """Set each node's height for several x: the sum, over the columns, of the step times its rank in its group."""
        self.height = np.zeros(len(order.at), self.y.dtype)
        for name, given in options.column_steps.items():
            step = rule_values("min_step", given, table, clock)
            assert step is not None
            rank = np.unique(
                order.node_group.astype(np.int64) << 32 | order.at[:, options.x.index(name)], return_inverse=True
            )[1]
            first = np.full(len(order.span), len(rank))
            np.minimum.at(first, order.node_group, rank)
            self.height = self.height + np.maximum(step[:1], -1e290 if clock is None else step[:1]) * (
                rank - first[order.node_group]
            )
            self.steps.append((np.broadcast_to(step[:1], len(rank)), order.node_group))

    def rounding(self, value: Array) -> Floats | None:
        """Return, per group, the distance within which two fitted values count as equal. `value` is per node.

        Only sums of steps in doubles round. So the result is None without steps or for ticks, and 0 for a group whose
        numbers are small enough and whole (or, for the fit, halves) to be exact.
        """
        if not self.steps or value.dtype.kind != "f":
            return None
        group, groups = self.order.node_group, self.groups
        parts = [(2 * value, group), (self.y, self.order.row_group[self.placed]), *self.steps]
        fractional, sizes = np.zeros(groups, np.bool_), np.zeros((len(parts), groups))
        for (values, of), size in zip(parts, sizes, strict=True):
            fractional[of[(values != np.rint(values)) & ~np.isnan(values) | (np.abs(values) > 2.0**53)]] = True
            np.fmax.at(size, of, np.where(np.isinf(values), 0, np.abs(values)))
        largest, links = sizes[:2].max(axis=0), sum(np.bincount(of, minlength=groups) for _, of in self.steps)
        steps = np.minimum(sizes[2:].max(axis=0), 32 * largest)
        return np.where(fractional, 2.0**-50 * sizes[0] + self.grain * (largest + links * steps), 0)

    def verify_bounds(self, fitted: Array, held: Floats | None, rounding: Floats | float) -> None:
        """Check that each placed row's fit is within its bounds, and on the bound wherever their dual `held` is not 0.

        A positive `held` belongs to a floor, and a negative one to a ceiling. A fit within `rounding` is on the bound.
        """
        for given, sign, name in ((self.floor, 1, "at_least"), (self.ceiling, -1, "at_most")):
            room = np.full(len(fitted), np.nan) if given is None else sign * minus(fitted, given[self.placed])
            require(~(room < 0), f"a fitted value breaks {name}")
            if held is not None:
                require((sign * held <= 0) | (room <= rounding), f"the dual leans on an {name} that does not bind")

    def verify_steps(self, value: Array, rounding: Floats | None, lower: Indices, upper: Indices, flow: Floats) -> None:
        """Check that the nodes' values obey the order and the steps, and that flow runs only where a step binds.

        These are (P-1) and Condition B', as steps change them. `lower`, `upper` and `flow` are per flow, and a negative
        flow is that of a greatest step.
        """
        order = self.order
        near = np.zeros(self.groups) if rounding is None else rounding
        if self.height is not None:
            assert isinstance(order, OrderOfPoints)
            known = ~absent(value)
            order.verify_order(np.where(known, value - self.height, value), near, "a step is too small")
            if all((step >= 0).all() for step, _ in self.steps):
                order.verify_order(value)
            slack = minus(value[upper], value[lower], self.height[upper] - self.height[lower])
            require((np.abs(slack) <= near[order.node_group[lower]]) & (flow > 0) | (flow == 0), _SLACK, "flow")
            return
        below, above, near = value[self.tails], value[self.heads], near[order.node_group[self.tails]]
        require(absent(below) == absent(above), "the order is broken: one end of an edge has no value", "edge")
        for step, sign, complaint in ((self.least, 1, "a step is too small"), (self.most, -1, "a step is too large")):
            slack = np.full(len(below), np.nan) if step is None else sign * minus(above, below, step)
            require(~(slack < -near), complaint, "edge")
            binds, leaning = slack <= near, sign * flow > 0
            found = find_links(len(value), self.tails[binds], self.heads[binds], lower[leaning], upper[leaning])
            require(found != NONE, _SLACK, "flow")
        assert self.least is not None  # steps hold to rounding, but a step of 0 or more must not fall at all
        require(~((self.least >= 0) & (above < below)), "the order is broken", "edge")
