"""Solves an order in parts of whole components, and turns each dual into fits and a score."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, Integers, batches, gather
from iso_graph._base.workers import GRAIN, Workers
from iso_graph._engine.chains import ChainMethod
from iso_graph._engine.costs import integer_costs, report_distorted
from iso_graph._engine.graphs import GraphMethod
from iso_graph._engine.method import Costs, Dual, Method
from iso_graph._engine.planes import PlaneMethod
from iso_graph._engine.scores import extreme_fits, score
from iso_graph._order.shapes import Chains, Graph, Order, Plane

_METHODS: dict[type[Order], Callable[[Any, Floats, Workers], Method]] = {
    Chains: ChainMethod,
    Plane: PlaneMethod,
    Graph: GraphMethod,
}
_SMALL = 1 << 13  # a job with less work than this is over before a thread could start


class Answer(NamedTuple):
    """The result for one quantile. Fits are NaN where a component has no observation."""

    fitted: Floats  # per input row
    low: Floats  # per node: the least optimal fit
    high: Floats  # per node: the greatest
    dual: Floats  # h, per element of Order.rows
    hop: Indices  # per node: Dual.parent minus the node
    carried: Integers  # per node: as in Dual
    unit: Floats  # per component: what 1 in `carried` is worth
    loss: Floats  # per component
    objective: Floats  # per component: the sum of h * y

    def of_nodes(self, nodes: Indices | slice, solution: str) -> Floats:
        return choose(self.low[nodes], self.high[nodes], solution)

    def flows(self) -> tuple[Indices, Indices, Integers]:
        """The pairs of nodes with F > 0: (lower, upper, F in units)."""
        node = np.flatnonzero(self.carried).astype(np.int32)
        parent, carried = node + self.hop[node], self.carried[node]
        return np.where(carried > 0, node, parent), np.where(carried > 0, parent, node), np.abs(carried)


def choose(low: Floats, high: Floats, solution: str) -> Floats:
    """One of the optimal fits."""
    if solution != "mid":
        return low if solution == "min" else high
    with np.errstate(over="ignore"):
        middle = low + high
    middle *= 0.5
    overflowed = np.isinf(middle)
    return np.where(overflowed, low * 0.5 + high * 0.5, middle) if overflowed.any() else middle


def solve_order(
    order: Order,
    y: Floats,
    weight: Floats | None,
    quantiles: Sequence[float],
    solution: str,
    workers: Workers,
) -> list[Answer]:
    """One answer per quantile. `y` is NaN exactly on the unobserved rows."""
    answers = [_blank_answer(order, len(y)) for _ in quantiles]
    by_quantile = sorted(zip(quantiles, answers, strict=True), key=lambda pair: pair[0])
    distorted: list[int] = []

    def solve_part(span: tuple[int, int], inner: Workers) -> None:
        part = order.part(*span)
        part_y = gather(y, part.rows, inner)
        part_weight = np.ones(len(part_y)) if weight is None else gather(weight, part.rows, inner)
        part_weight[np.isnan(part_y)] = 0
        solver = _METHODS[type(order)](part, part_y, inner)
        previous, rounded = None, 0
        for quantile, answer in by_quantile:
            share = _share(answer, order, *span)
            rounded = max(rounded, _solve(solver, part, part_weight, quantile, solution, share, previous, inner))
            previous = share
        distorted.append(rounded)
        workers.advance(len(part_y))

    workers.begin("fitting", len(order.rows))
    _for_each_part(order, solve_part, workers)
    report_distorted(sum(distorted))
    return answers


def highest_below(order: Order, y: Floats, workers: Workers) -> Indices:
    """Per node, the input row with the greatest y at or below it, or NONE."""
    own_y = gather(y, order.rows, workers)
    observed = (~np.isnan(own_y)).astype(np.int64)
    solver = _METHODS[type(order)](order, own_y, workers)
    below, _ = solver.tightest_bounds(Costs(observed, observed), Dual.zero(len(own_y), order.nodes))
    return np.append(order.rows, np.int32(NONE))[below]


def _for_each_part(order: Order, function: Callable[[tuple[int, int], Workers], None], workers: Workers) -> None:
    """Parts run side by side, except that one too large to balance gets all the threads to itself."""
    start = order.work_start()
    total, inline = int(start[-1]), workers.inline()
    if total < _SMALL and isinstance(order, Chains):
        workers = inline
    shared = []
    for first, last in batches(start, min(GRAIN, max(_SMALL, total // (4 * workers.threads)))):
        if start[last] - start[first] > max(_SMALL, total / workers.threads / 1.5):
            function((first, last), workers)
        else:
            shared.append((first, last))
    shared.sort(key=lambda span: start[span[0]] - start[span[1]])
    workers.expand(lambda span: function(span, inline), shared)


def _blank_answer(order: Order, rows: int) -> Answer:
    nodes, components = order.nodes, order.components
    return Answer(
        fitted=np.empty(rows) if len(order.rows) == rows else np.full(rows, np.nan),
        low=np.empty(nodes),
        high=np.empty(nodes),
        dual=np.empty(len(order.rows)),
        hop=np.empty(nodes, np.int32),
        carried=np.empty(nodes, np.int64),
        unit=np.empty(components),
        loss=np.empty(components),
        objective=np.empty(components),
    )


def _share(answer: Answer, order: Order, first: int, last: int) -> Answer:
    """Views of what components [first, last) write."""
    nodes = slice(order.node_start[first], order.node_start[last])
    rows, components = slice(order.row_start[nodes.start], order.row_start[nodes.stop]), slice(first, last)
    arrays: Sequence[Any] = answer
    spans = slice(None), nodes, nodes, rows, nodes, nodes, components, components, components
    return Answer._make(array[span] for array, span in zip(arrays, spans, strict=True))


def _solve(
    solver: Method,
    part: Order,
    weight: Floats,
    quantile: float,
    solution: str,
    out: Answer,
    previous: Answer | None,
    workers: Workers,
) -> int:
    """Fill `out` for one part and quantile. Returns the number of distorted weights."""
    costs, out.unit[:], distorted = integer_costs(weight, part.row_start[part.node_start], quantile)
    dual = solver.find_dual(costs)
    extreme_fits(part, solver.y, *solver.tightest_bounds(costs, dual), out.low, out.high)
    if previous is not None:  # exact fits never cross; those from rounded weights could
        np.maximum(out.low, previous.low, out=out.low)
        np.maximum(out.high, previous.high, out=out.high)
    np.subtract(dual.parent, np.arange(part.nodes, dtype=np.int32), out=out.hop)
    out.carried[:] = dual.carried
    score(part, solver.y, weight, quantile, costs, dual.h, choose(out.low, out.high, solution), out)
    return distorted
