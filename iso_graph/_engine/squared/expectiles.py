"""Fits one part under squared loss, which gives means, or at other quantiles expectiles.

The loss is strictly convex, so an observed row has one optimal value. The others lie anywhere between their neighbours,
and stay within the range of the observed rows' fits.
"""

import copy

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, indices, inverse, owners, starts
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.errors import InputError
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer, ForestFlows
from iso_graph._engine.heaps.trees import find_trees
from iso_graph._engine.rounds import graphs, planes, spaces
from iso_graph._engine.rounds.means import TERM, Means
from iso_graph._engine.rules.bounds import Bounds
from iso_graph._engine.rules.prepared import Prepared
from iso_graph._engine.rules.propagation import along, far
from iso_graph._engine.rules.rounding import hold_exactly
from iso_graph._engine.rules.ruled import settle_the_rest
from iso_graph._engine.scores import add
from iso_graph._engine.squared import chain_pooling, tree_pooling
from iso_graph._order.rules import Rules, link_ends
from iso_graph._order.shapes import Chains, Graph, Order, Plane, Space

_LIGHT = 2.0**-50  # a share of a component's weight, under which a row's supply is only a few units
_TOO_LIGHT = (
    "the range of the weights does not fit 62 bits, so rows far lighter than the rest may be fitted badly. "
    "Raise the smallest weights, or set them to 0"
)


class Squared:
    """The solver for one part under squared loss, with or without rules.

    The arguments are those of `Ruled`. `clips` says that the bounds are constants, so that without steps the fit can
    simply be clipped to them.
    """

    def __init__(
        self,
        order: Order,
        y: Floats,
        weight: Floats,
        rules: Rules,
        workers: Workers,
        doubts: set[str],
        strict: bool,
        clips: bool,
    ) -> None:
        if max(np.fmax.reduce(y, initial=0), -np.fmin.reduce(y, initial=0)) > 1e150:
            raise InputError(
                "with loss='squared', y must lie within 1e150, since its square must be a double. Scale y down"
            )
        self.order, self.given, self.weight, self.rules, self.workers, self.doubts = (
            order,
            y,
            weight,
            rules,
            workers,
            doubts,
        )
        self.prepared = prepared = Prepared(order, y, rules, workers, strict)
        self.y, self.bounds = y, prepared.bounds
        if prepared.grid is not None and prepared.height is None:
            raise InputError(
                "with loss='squared', min_step must add up to the same amount along every route between two nodes, as "
                "it does on a tree. On these edges it does not. Use loss='absolute', which takes any steps"
            )
        if prepared.grid is not None:  # fit y minus the height that the steps add up to
            self.y = np.where(weight > 0, self._lowered(prepared.y, owners(order.row_start)), np.nan)
            self.bounds = copy.copy(prepared.bounds)
            self.bounds.sides = [
                s._replace(own=self._lowered(s.own), value=self._lowered(s.value)) for s in self.bounds.sides
            ]
        self.clips = clips and not rules.has_steps
        self.terms: Array | None = None

    def _lowered(self, values: Array, node: Indices | slice = slice(None)) -> Floats:
        """Subtract the heights of `node` from values on the grid, and return doubles in the units of y."""
        grid, height = self.prepared.grid, self.prepared.height
        assert grid is not None and height is not None
        lowered = grid.amounts((values - height[node]).astype(np.float64), owners(self.order.node_start)[node])
        return np.where(np.abs(values) == far(values), np.copysign(np.inf, values), lowered)

    def fit(self, quantile: float, solution: str, out: Answer) -> None:
        """Fit one quantile into `out`, leaving `fitted` alone. `solution` is unused, as it cannot change the loss.

        Means on chains and trees are found by pooling, unless there are bounds that cannot be met by clipping. All else
        is solved in rounds.
        """
        order, observed = self.order, self.weight > 0
        if out.held is not None:
            out.held[:] = 0
        may_pool = quantile == 0.5 and (self.clips or not self.bounds.sides)
        if may_pool and isinstance(order, Chains):
            value = chain_pooling.fit_chains(order, self.y, self.weight, self.workers, out)
        else:
            with_trees = may_pool and isinstance(order, Graph) and not order.has_helpers
            value, flows = self._with_trees(out) if with_trees else self._in_rounds(quantile, out)
            out.parts.append((0, flows))
        if self.bounds.sides:
            free, value = value, self.bounds.clip(value)
            if self.clips and out.held is not None:  # the bound makes up the change of each clipped row's slope
                node = owners(order.row_start)
                moved = np.flatnonzero(observed & (free != value)[node])
                residual = self.y[moved] - value[node[moved]]
                slope = 4 * self.weight[moved] * np.where(residual > 0, quantile, 1 - quantile) * residual
                lift = np.sign(value - free)[node[moved]]
                out.held[moved], out.dual[moved] = lift * np.maximum(lift * (out.dual[moved] - slope), 0), slope
        _score(order.node_start, order.row_start, self.y, self.weight, quantile, value, out.dual, out.loss, out.gap)
        out.low[:], out.high[:] = self._extremes(value)
        if self.prepared.grid is not None:
            self._add_heights(value, out)
        out.loss[self.bounds.broken] = np.inf

    def _with_trees(self, out: Answer) -> tuple[Floats, ForestFlows]:
        """Pool the components that are trees, and solve the others in rounds. Returns what `_in_rounds` does."""
        graph = _as_graph(self.order)
        nodes, (on_top, at_bottom) = graph.nodes, find_trees(graph)
        pooled = tree_pooling.Pooled(np.empty(nodes), out.dual, np.full(nodes, NONE, np.int32), np.zeros(nodes))
        if (tangled := ~(on_top | at_bottom)).any():
            value, flows = self._in_rounds(0.5, out, tangled)
            if tangled.all():
                return value, flows
            pooled = pooled._replace(value=value, parent=flows.parent, carried=flows.signed())
        rows = chain_pooling.rows_by_node(graph, self.y, self.weight, self.workers)
        for chosen, sign in ((on_top, 1), (at_bottom, -1)):
            tree_pooling.fit_trees(graph, chosen, sign, rows, self.y, self.weight, pooled)
        return pooled.value, ForestFlows(graph.node_start, None, pooled.parent, pooled.carried, np.ones((1, 2)))

    def _in_rounds(self, quantile: float, out: Answer, chosen: Flags | None = None) -> tuple[Floats, ForestFlows]:
        """Solve in rounds, filling in the duals of rows and bounds. Returns each node's value, and the flows.

        On a graph, `chosen` may pick the components to solve.
        """
        order, rows, workers = self.order, len(self.y), self.workers
        sizes, row_start = np.diff(order.node_start), order.row_start[order.node_start]
        # Each component's weights are divided by a power of two near the greatest, so that nothing overflows.
        heaviest = np.ldexp(0.5, np.frexp(np.maximum.reduceat(self.weight, row_start[:-1]))[1])
        if self.terms is None:
            self.terms = self._terms(self.weight / np.repeat(heaviest, np.diff(row_start)), row_start)
        per_node = np.full(order.nodes, np.nan), np.zeros(order.nodes), np.zeros(order.nodes)
        loss = Means(float(quantile), *_keys(order, None if self.clips else self.bounds), *per_node, np.zeros(rows))
        if isinstance(order, Space):
            parent, carried = spaces.find_flows(order, loss, self.terms.copy(), workers)
        elif isinstance(order, Plane):
            parent, carried = planes.find_flows(order, loss, self.terms.copy(), workers)
        else:
            chosen = np.ones(order.components, np.bool_) if chosen is None else chosen
            parent, carried = graphs.find_flows(_as_graph(order), chosen, loss, self.terms.copy(), workers)
        unit = np.column_stack([loss.unit, np.repeat(heaviest, sizes)])
        out.dual[:] = loss.h * np.repeat(heaviest, np.diff(row_start))
        for side in [] if self.clips else self.bounds.sides:
            self.bounds.hold(side, np.maximum(side.sign * loss.force * unit[:, 1], 0) * (side.value == loss.value), out)
        return loss.value, ForestFlows(indices(order.nodes + 1), order.helpers(), parent, carried, unit)

    def _terms(self, weight: Floats, row_start: Indices) -> Array:
        """Build the terms for the rounds: each component's observed rows in canonical order, with scaled `weight`."""
        row = chain_pooling.in_canonical_order(self.y, weight, row_start, self.workers)
        row = row if self.weight.all() else row[self.weight[row] > 0]
        total = np.repeat(np.add.reduceat(weight, row_start[:-1]), np.diff(row_start))
        if np.count_nonzero((weight < _LIGHT * total) & (self.weight > 0)) > 1:
            self.doubts.add(_TOO_LIGHT)
        terms = np.empty(len(row), TERM)
        _fill_terms(row, owners(self.order.row_start), self.y, weight, terms)
        return terms

    def _extremes(self, value: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest optimal fit, which differ from `value` only at unobserved nodes."""
        order = self.order
        if self.weight.all() and np.diff(order.row_start).all():
            return value, value
        seen, propagator = np.zeros(order.nodes, np.bool_), along(order, value.dtype)
        seen[owners(order.row_start)[self.weight > 0]] = True
        low, high = propagator.up(np.where(seen, value, -np.inf))[0], propagator.down(np.where(seen, value, np.inf))[0]
        ends = np.where(self.weight > 0, value[owners(order.row_start)], np.nan)
        low, high, known = settle_the_rest(order, self.bounds, propagator, ends, self.weight, low, high)
        return (low, high) if known is None else (np.where(known, low, np.nan), np.where(known, high, np.nan))

    def _add_heights(self, value: Floats, out: Answer) -> None:
        """Add the heights back to `out.low` and `out.high`, and mend what that rounds.

        A node whose value is that of one of its rows gets that row's y exactly.
        """
        grid, height, node = self.prepared.grid, self.prepared.height, owners(self.order.row_start)
        assert grid is not None and height is not None
        untouched = np.flatnonzero(self.y == value[node])
        for fit in (out.low, out.high):
            fit += grid.amounts(height.astype(np.float64), owners(self.order.node_start))
            fit[node[untouched]] = -np.inf
            np.maximum.at(fit, node[untouched], self.given[untouched])
        hold_exactly(self.order, self.rules, out)


def _as_graph(order: Order) -> Graph:
    """Return a graph as it is, and chains as a graph with an arc for each link."""
    if isinstance(order, Graph):
        return order
    lower, upper = link_ends(order)
    return Graph(order.rows, order.row_start, order.node_start, starts(lower != upper), upper[lower != upper])


def _keys(order: Order, bounds: Bounds | None) -> tuple[Indices, Indices, Floats]:
    """Rank the nodes' bounds by value within each component, giving `floor_key`, `ceiling_key` and `key_value`.

    See `Means` for those. Among equal values floors come first, then lower nodes.
    """
    if bounds is None or not bounds.sides:
        return indices(0), indices(0), np.empty(0)
    if isinstance(order, Graph) and (order.tails() > order.heads).any():
        raise InputError(
            "with loss='squared', bounds from columns cannot go with cycles, nor can any bounds beside steps. "
            "Give constant bounds and no steps, or use loss='absolute'"
        )
    values = np.repeat([[-np.inf], [np.inf]], order.nodes, axis=1)
    for side in bounds.sides:
        values[int(side.sign < 0)] = side.value
    by_value = np.lexsort((values.ravel(), np.tile(owners(order.node_start), 2))).astype(np.int32)
    floor, ceiling = inverse(by_value).reshape(2, -1)
    floor[np.isinf(values[0])], ceiling[np.isinf(values[1])] = NONE, len(by_value)
    return floor, ceiling, values.ravel()[by_value]


@kernel
def _fill_terms(rows: Indices, node: Indices, y: Floats, weight: Floats, terms: Array) -> None:
    for k in range(len(rows)):
        term, row = terms[k], rows[k]
        term.y, term.weight, term.node, term.row = y[row], max(weight[row], 1e-150), node[row], row


@kernel
def _score(
    node_start: Indices,
    row_start: Indices,
    y: Floats,
    weight: Floats,
    quantile: float,
    fit: Floats,
    h: Floats,
    losses: Floats,
    gaps: Floats,
) -> None:
    """Write each component's squared loss to `losses`, and its gap to `gaps`.

    Each h is the slope of its row's loss at some residual, which should be the true one. The gap is the loss of the
    difference between the two, less an allowance for rounding.
    """
    for component in range(len(losses)):
        loss, error, gap = 0.0, 0.0, 0.0
        for node in range(node_start[component], node_start[component + 1]):
            for row in range(row_start[node], row_start[node + 1]):
                if weight[row] > 0:
                    residual = y[row] - fit[node]
                    factor = 2 * weight[row] * (quantile if residual > 0 else 1 - quantile)
                    loss, error = add(loss, error, factor * residual * residual)
                    apart = abs(residual - h[row] / (2 * factor)) - 2.0**-40 * abs(residual) - 2.0**-50 * abs(fit[node])
                    gap += factor * apart * apart if apart > 0 else 0.0
        losses[component], gaps[component] = loss + error if loss < np.inf else loss, gap
