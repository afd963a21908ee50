"""Fits one part under absolute or quantile loss, with bounds and steps.

Bounds come first. Once they have been carried through the order, each y is clipped to those of its node. The optimal
fits of the clipped y, without bounds, obey the bounds on every observed row and are the optimal fits wanted. Clipping
the fit instead would be wrong: a ceiling on one row can free another.

Steps come next. If they are differences of a height, y minus that height is fitted without them. Otherwise see
chain_steps.py and graph_steps.py.
"""

import numpy as np

from iso_graph._base.arrays import NONE, Array, Flags, Floats, Indices, owners
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.workers import Workers
from iso_graph._engine.absolute.quantiles import Absolute, judge_rounding
from iso_graph._engine.answer import Answer, ForestFlows
from iso_graph._engine.costs import integer_costs
from iso_graph._engine.rules.bounds import Bounds
from iso_graph._engine.rules.chain_steps import solve_chains
from iso_graph._engine.rules.fixed_point import FAR, per_component
from iso_graph._engine.rules.graph_steps import solve_arcs
from iso_graph._engine.rules.prepared import Prepared
from iso_graph._engine.rules.propagation import ArcPropagator, Propagator, far
from iso_graph._engine.rules.rounding import hold_exactly
from iso_graph._engine.scores import score
from iso_graph._order.rules import Rules
from iso_graph._order.shapes import Chains, Order


class Ruled:
    """The solver for one part under absolute or quantile loss, when there are rules or y holds times.

    `y`, `weight` and `doubts` are as for `Absolute`, except that `y` may be times. `strict` is as for `Bounds`.
    """

    def __init__(
        self, order: Order, y: Array, weight: Floats, rules: Rules, workers: Workers, doubts: set[str], strict: bool
    ) -> None:
        self.order, self.weight, self.rules, self.workers, self.doubts = order, weight, rules, workers, doubts
        self.prepared = prepared = Prepared(order, y, rules, workers, strict)
        self.y = prepared.bounds.clip(prepared.y, per_row=True)
        self.plain = None  # the solver without steps, if that is enough
        if prepared.height is not None or not prepared.has_steps:
            lowered = self.y if prepared.height is None else self.y - prepared.height[owners(order.row_start)]
            # Adding FAR makes the integers positive, so that they sort as the doubles with the same bits do.
            self.plain = Absolute(order, lowered if prepared.grid is None else lowered + FAR, weight, workers, doubts)

    def fit(self, quantile: float, solution: str, out: Answer) -> None:
        """Fit one quantile into `out`, leaving `fitted` alone. The loss is infinite where the bounds cross."""
        prepared, grid = self.prepared, self.prepared.grid
        inner = out._replace(low=out.low.view(self.y.dtype), high=out.high.view(self.y.dtype))
        low, high = self._fit_plainly(quantile, solution, inner) if self.plain else self._fit_steps(quantile, inner)
        if out.held is not None:
            out.held[:] = 0
            self._answer_for_bounds(quantile, low, high, out)
        low, high, known = settle_the_rest(
            self.order,
            prepared.bounds,
            prepared.propagator if prepared.has_steps else None,
            self.y,
            self.weight,
            low,
            high,
        )
        for values, target in ((low, out.low), (high, out.high)):
            target[:] = (
                grid.values(values, known) if grid else values if known is None else np.where(known, values, np.nan)
            )
        if grid is not None:
            out.loss[:], out.gap[:] = grid.amounts(out.loss), grid.amounts(out.gap)
            if self.rules.has_bounds and not grid.exact.all():  # the grid itself keeps the order
                hold_exactly(self.order, self.rules, out)
        out.loss[prepared.bounds.broken] = np.inf

    def _fit_plainly(self, quantile: float, solution: str, out: Answer) -> tuple[Array, Array]:
        """Fit the clipped y, less any height, without rules; and fill in the dual, the loss and the gap.

        Returns the least and the greatest fit with the height added back, infinite where no observation bounds a node.
        """
        assert self.plain is not None
        below, above = self.plain.fit(quantile, solution, out)
        low, high, height = out.low, out.high, self.prepared.height
        if self.prepared.grid is not None:
            low, high = (fit - FAR if height is None else fit - FAR + height for fit in (low, high))
        return np.where(below == NONE, -far(low), low), np.where(above == NONE, far(high), high)

    def _fit_steps(self, quantile: float, out: Answer) -> tuple[Array, Array]:
        """Do as `_fit_plainly` does, for steps that are not differences of a height.

        Chains try dynamic programming first, and fall back on the method for graphs if it takes too long.
        """
        order, prepared, workers = self.order, self.prepared, self.workers
        costs, scale = integer_costs(self.weight, order.row_start[order.node_start], quantile)
        found = None
        if isinstance(order, Chains):
            (found,) = workers.sized(order.nodes).together(
                lambda: solve_chains(order, self.y, prepared.least, prepared.most, costs, workers.stop)  # type: ignore[arg-type]
            )
        if found is None:
            propagator = prepared.propagator
            arcs, feasible = (
                (propagator.arcs, propagator.feasible) if isinstance(propagator, ArcPropagator) else prepared.arcs()
            )
            found = solve_arcs(order, arcs, feasible, self.y, costs, workers)
        low, high, dual = found
        score(order, self.y, low, self.weight, quantile, costs, scale, dual.h, out)
        out.parts.append((0, ForestFlows(order.node_start, None, dual.parent, dual.carried, scale.unit)))
        for component in np.flatnonzero(scale.coarse | (out.gap > 1e-10 * out.loss)).tolist():
            judge_rounding(out.share(order, component, component + 1), scale.coarse[component], self.doubts)
        return low, high

    def _answer_for_bounds(self, quantile: float, low: Array, high: Array, out: Answer) -> None:
        """Turn the dual and the loss of the clipped y into those of the true y, and fill in the bounds' duals.

        A clipped row's true y lies beyond its bound, so its h must be at its limit. The bound's dual makes up the
        change.
        """
        order = self.order
        for side in self.prepared.bounds.sides:
            force, furthest = np.zeros(order.nodes), high if side.sign > 0 else low
            rows = self.prepared.y, self.weight, 2 * (1 - quantile if side.sign > 0 else quantile), out.dual
            _unclip(order.node_start, order.row_start, side.sign, side.value, furthest, *rows, force, out.loss, out.gap)
            self.prepared.bounds.hold(side, force, out)


@kernel
def _unclip(
    node_start: Indices,
    row_start: Indices,
    sign: int,
    bound: Array,
    furthest: Array,
    y: Array,
    weight: Floats,
    slope: float,
    h: Floats,
    force: Floats,
    loss: Floats,
    gap: Floats,
) -> None:
    """Move the `h` of each row that one side's bounds clipped to its limit, and add the change to its node's `force`.

    Each component's `loss` gains what clipping had taken from it. `slope` is the limit of h for a weight of 1, and
    `furthest` is the optimal fit furthest from the bound. Where that is off the bound, h is at its limit already,
    except for rounding, which goes into `gap`.
    """
    for component in range(len(loss)):
        added = 0.0
        for node in range(node_start[component], node_start[component + 1]):
            for row in range(row_start[node], row_start[node + 1]):
                if weight[row] > 0 and sign * bound[node] > sign * y[row]:
                    distance, lacking = abs(float(bound[node] - y[row])), slope * weight[row] + sign * h[row]
                    added += slope * weight[row] * distance
                    if furthest[node] == bound[node]:
                        h[row], force[node] = -sign * slope * weight[row], force[node] + lacking
                    else:
                        gap[component] += lacking * distance
        loss[component] += added


def settle_the_rest(
    order: Order, bounds: Bounds, propagator: Propagator | None, y: Array, weight: Floats, low: Array, high: Array
) -> tuple[Array, Array, Flags | None]:
    """Give values that obey every rule to the nodes whose `low` or `high` is infinite.

    Such a node takes the end of its component's range of y, or of its pinned values if it has no y, as far as the steps
    and then the bounds allow. Without steps no `propagator` is needed.

    Returns the new `low` and `high`, and flags for the nodes that have a value at all. The flags are None if every row
    is observed and every node has a row.
    """
    infinity = far(y)
    if weight.all() and np.diff(order.row_start).all():
        return low, high, None
    sizes, is_helper, fits = np.diff(order.node_start), order.helpers(), []
    for fit, sign in ((low, -1), (high, 1)):
        extreme, none = np.maximum if sign > 0 else np.minimum, -sign * infinity
        end = per_component(extreme, np.where(weight > 0, y, none), order.row_start[order.node_start])
        if len(bounds.sides) == 2:
            pins = per_component(extreme, np.where(bounds.pinned(), bounds.sides[0].own, none), order.node_start)
            end = np.where(end == none, pins, end)
        known, unset = np.repeat(end != none, sizes), fit == -none
        fit = np.where(unset, np.repeat(end, sizes), fit)
        if propagator is not None and unset.any():
            fit = (propagator.up if sign > 0 else propagator.down)(
                fit if is_helper is None else np.where(is_helper, none, fit)
            )[0]
        fits.append(bounds.clip(np.where(fit == none, 0, fit)))
    return fits[0], fits[1], known
