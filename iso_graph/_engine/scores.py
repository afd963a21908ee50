"""From integers back to the caller's scale: the fits, h, the loss and the dual objective."""

from typing import Any

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers
from iso_graph._base.jit import inlined, kernel
from iso_graph._engine.method import Costs
from iso_graph._order.shapes import Order


def extreme_fits(order: Order, y: Floats, below: Indices, above: Indices, low: Floats, high: Floats) -> None:
    """Read the bounds off their rows. A node without one takes the end of its component's range."""
    _extreme_fits(order.node_start, order.row_start, y, below, above, low, high)


@kernel
def _extreme_fits(
    node_start: Indices, row_start: Indices, y: Floats, below: Indices, above: Indices, low: Floats, high: Floats
) -> None:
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
    order: Order, y: Floats, weight: Floats, quantile: float, costs: Costs, h: Integers, fit: Floats, out: Any
) -> None:
    """Fill in `fitted`, `dual`, `loss` and `objective` of the Answer `out`."""
    _score(order.node_start, order.row_start, order.rows, y, weight, quantile, costs, h, fit, out)


@inlined
def _add(total: float, error: float, value: float) -> tuple[float, float]:
    """A sum that keeps its rounding error (Knuth's two-sum)."""
    new = total + value
    part = new - total
    return new, error + ((total - (new - part)) + (value - part))


@kernel
def _score(
    node_start: Indices,
    row_start: Indices,
    rows: Indices,
    y: Floats,
    weight: Floats,
    quantile: float,
    costs: Costs,
    h: Integers,
    fit: Floats,
    out: Any,
) -> None:
    for component in range(len(node_start) - 1):
        first, last = node_start[component], node_start[component + 1]
        centre = fit[(first + last) // 2]  # h sums to 0, so a shift of y only saves digits
        loss, loss_error, objective, objective_error = 0.0, 0.0, 0.0, 0.0
        for node in range(first, last):
            for row in range(row_start[node], row_start[node + 1]):
                out.fitted[rows[row]] = fit[node]
                if weight[row] == 0:
                    out.dual[row] = 0.0
                    continue
                up, down = 2 * quantile * weight[row], 2 * (1 - quantile) * weight[row]
                value = h[row] * out.unit[component]
                value = up if (h[row] == costs.up[row]) | (value > up) else value
                value = -down if (h[row] == -costs.down[row]) | (value < -down) else value
                out.dual[row] = value
                residual = y[row] - fit[node]
                loss, loss_error = _add(loss, loss_error, (up if residual > 0 else -down) * residual)
                objective, objective_error = _add(objective, objective_error, value * (y[row] - centre))
        out.loss[component] = loss + loss_error if loss < np.inf else loss
        out.objective[component] = objective + objective_error
