"""Turns an integer dual into what the caller sees: the fits, h, the loss and the gap."""

import numpy as np

from iso_graph._base.arrays import NONE, Array, Floats, Indices, Integers
from iso_graph._base.compiler.jit import inlined, kernel
from iso_graph._engine.answer import Answer
from iso_graph._engine.costs import Scale
from iso_graph._engine.method import Costs
from iso_graph._order.shapes import Order


def extreme_fits(order: Order, y: Floats, below: Indices, above: Indices, low: Floats, high: Floats) -> None:
    """Fill in `low` and `high`, per node, with the y of the rows in `below` and `above` that bound its fit.

    A node without such a row takes that end of its component's range of y, or NaN if the component has no observation.
    """
    _extreme_fits(order.node_start, order.row_start, y, below, above, low, high)


@kernel
def _extreme_fits(
    node_start: Indices, row_start: Indices, y: Floats, below: Indices, above: Indices, low: Floats, high: Floats
) -> None:
    """Do the work of `extreme_fits`. Only `low` and `high` are written."""
    for component in range(len(node_start) - 1):
        first, last = node_start[component], node_start[component + 1]
        least, most = np.inf, -np.inf
        for row in range(row_start[first], row_start[last]):
            least = y[row] if y[row] < least else least
            most = y[row] if y[row] > most else most
        if least > most:
            least = most = np.nan
        for node in range(first, last):  # adding 0.0 turns -0.0 into 0.0, whichever row came first
            low[node] = (least if below[node] == NONE else y[below[node]]) + 0.0
            high[node] = (most if above[node] == NONE else y[above[node]]) + 0.0


def score(
    order: Order,
    y: Array,
    fit: Array,
    weight: Floats,
    quantile: float,
    costs: Costs,
    scale: Scale,
    h: Integers,
    out: Answer,
) -> None:
    """Fill in `out.dual`, `out.loss` and `out.gap` for a fit and its integer `h`.

    `y` (per row) and `fit` (per node) are both doubles, or both integers.
    """
    _score(order.node_start, order.row_start, y, fit, weight, quantile, costs, scale, h, out.dual, out.loss, out.gap)


@inlined
def add(total: float, error: float, value: float) -> tuple[float, float]:
    """Add `value` to a sum that is kept as `total + error`, and return the new pair (Knuth's two-sum)."""
    new = total + value
    part = new - total
    return new, error + ((total - (new - part)) + (value - part))


@kernel
def _score(
    node_start: Indices,
    row_start: Indices,
    y: Array,
    fit: Array,
    weight: Floats,
    quantile: float,
    costs: Costs,
    scale: Scale,
    h: Integers,
    dual: Floats,
    losses: Floats,
    gaps: Floats,
) -> None:
    """Write each row's h as a double to `dual`, and each component's loss and gap to `losses` and `gaps`.

    The gap is what h lacks of Condition A, times the residuals. It counts both what the integers lack and what rounding
    took from the costs. A cost that was rounded up to 1 leaves h past its true bound, and that excess may cost as much
    as the largest residual.
    """
    for component in range(len(node_start) - 1):
        unit, more, rounded = scale.unit[component, 0], scale.unit[component, 1], scale.rounded[component]
        loss, error, lack, largest, excess = 0.0, 0.0, 0.0, 0.0, 0.0
        for node in range(node_start[component], node_start[component + 1]):
            for row in range(row_start[node], row_start[node + 1]):
                if weight[row] == 0:
                    dual[row] = 0.0
                    continue
                up, down = 2 * quantile * weight[row], 2 * (1 - quantile) * weight[row]
                value = h[row] * unit * more
                # Which side of its bounds or of its fit a row is on cannot be predicted, so arithmetic chooses.
                top, bottom = (h[row] == costs.up[row]) & (not rounded), (h[row] == -costs.down[row]) & (not rounded)
                within = up if value > up else value
                within = -down if within < -down else within
                dual[row] = top * up - bottom * down + (1 - top - bottom) * within
                residual = float(y[row] - fit[node])
                under, over = up * residual, -down * residual
                loss, error = add(loss, error, under if under > over else over)
                short = (residual > 0) * (costs.up[row] - h[row] + scale.grain[0] * rounded)
                short += (residual < 0) * (costs.down[row] + h[row] + scale.grain[1] * rounded)
                lack += short * unit * abs(residual) if short else 0.0
                largest = max(largest, abs(residual))
                excess += abs(value - dual[row])
        losses[component] = loss + error if loss < np.inf else loss
        gaps[component] = lack * more + (excess * largest if scale.coarse[component] else 0.0)


def spread_to_rows(order: Order, fit: Array, fitted: Array) -> None:
    """Give each input row the value of its node."""
    _spread_to_rows(order.row_start, order.rows, fit.view(np.int64), fitted.view(np.int64))


@kernel
def _spread_to_rows(row_start: Indices, rows: Indices, fit: Integers, fitted: Integers) -> None:
    for node in range(len(fit)):
        for row in range(row_start[node], row_start[node + 1]):
            fitted[rows[row]] = fit[node]
