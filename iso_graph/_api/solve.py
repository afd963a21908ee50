"""`iso.solve`: the engine alone, on arrays."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from iso_graph._base.arrays import Floats, Indices, indices, owners
from iso_graph._base.arrow import from_numpy
from iso_graph._base.compiler.jit import kernel
from iso_graph._base.errors import InputError
from iso_graph._base.keywords import LossName, SolutionName
from iso_graph._base.limits import MAX_PAPER_NODES, MAX_PAPER_SIZE, require_count, require_graph
from iso_graph._base.option_values import choice, one_quantile
from iso_graph._base.options import LOSSES, SOLUTIONS
from iso_graph._base.workers import Workers
from iso_graph._columns.numbers import read_observations
from iso_graph._engine.absolute.exact import exact_costs
from iso_graph._engine.absolute.paper import DualAlgorithm
from iso_graph._engine.answer import Answer, Flows, ForestFlows, LinkFlows, choose, joined
from iso_graph._engine.run import require_finite, solve_order
from iso_graph._order.edges import find_edges
from iso_graph._order.graph.renumbering import Layout, lay_out
from iso_graph._order.graph.unions import union_components
from iso_graph._order.task import Task
from iso_graph._verify.audit import verify_arrays
from iso_graph._verify.lemma import Claim


@dataclass(frozen=True)
class Solution:
    """An optimal fit on arrays, with the dual that proves it. Fits are NaN in a component with no observation.

    Attributes:
        fitted: the fit, per node.
        fitted_min: the least optimal fit.
        fitted_max: the greatest.
        dual: the paper's h, per node.
        flow: the paper's F, per input edge.
        loss: the optimal loss.
        gap: how far the loss may be above the least.
    """

    __module__ = "iso_graph"

    fitted: Floats
    fitted_min: Floats
    fitted_max: Floats
    dual: Floats
    flow: Floats
    loss: float
    gap: float
    _input: tuple[Floats, Floats, float, Indices, Indices] = field(repr=False)  # y, weight, quantile, lower, upper
    _squared: bool = field(default=False, repr=False)

    def verify(self) -> bool:
        """Prove all three fits optimal from the dual, as `Fit.verify` does."""
        y, weight, quantile, lower, upper = self._input
        group = np.zeros(len(y), np.int32)
        claim = Claim(group, group, weight, quantile, self.dual, lower, upper, self.flow, squared=self._squared)
        with Workers() as workers:
            fits = self.fitted, self.fitted_min, self.fitted_max
            verify_arrays(y, claim, fits, self.loss, self.gap, workers.sized(len(y)))
        return True


def solve(
    y: ArrayLike,
    edges: ArrayLike,
    weight: ArrayLike | None = None,
    quantile: float = 0.5,
    solution: SolutionName = "mid",
    engine: Literal["auto", "paper"] = "auto",
    *,
    loss: LossName = "absolute",
    threads: int | None = None,
) -> Solution:
    """Find the values closest to `y` with fitted[i] <= fitted[j] for each row (i, j) of `edges`.

    This is the engine alone, without igraph. `y` and `weight` have a value per node, and `edges` is an (m, 2) array of
    indices. A NaN in `y`, or a weight of 0, is an unobserved node. A cycle makes its nodes equal.

    engine='paper' follows Chung's Steps 1 to 5 literally, in plain Python, and gives the same fits.
    loss='squared' fits means, or at other quantiles expectiles.

    >>> import iso_graph as iso
    >>> s = iso.solve([1, 5, 3], [(0, 1), (1, 2)])
    >>> s.fitted_min, s.fitted_max, s.flow, s.gap
    (array([1., 3., 3.]), array([1., 5., 5.]), array([0., 1.]), 0.0)
    """
    quantile = one_quantile(quantile)
    choice("solution", solution, SOLUTIONS)
    engine_name = choice("engine", engine, ("auto", "paper"))
    squared = choice("loss", loss, LOSSES) == "squared"
    if squared and engine_name == "paper":
        raise InputError("engine='paper' is for absolute loss. Use engine='auto'")
    y_column, weight_column = _column(y, "y"), None if weight is None else _column(weight, "weight")
    if weight_column is not None and len(weight_column) != len(y_column):
        raise InputError(f"weight has {len(weight_column):,} values, but y has {len(y_column):,}")
    values, weights = read_observations(y_column, weight_column, "y", "weight")
    lower, upper = _ends(edges, len(values))
    given = values.copy(), np.ones(len(values)) if weights is None else weights.copy(), quantile, lower, upper
    if engine_name == "paper":
        require_count(len(values), MAX_PAPER_NODES, "nodes for engine='paper'", "Use engine='auto'")
        most, what = MAX_PAPER_SIZE // max(len(values), 1), f"edges on {len(values):,} nodes for engine='paper'"
        require_count(len(lower), most, what, "Use engine='auto'")
    with Workers(threads) as workers:
        (layout,) = workers.sized(len(lower)).together(lambda: lay_out(len(values), lower, upper, union_components))
        if engine_name == "paper":
            return Solution(*_by_the_paper(layout, *given, solution), given)
        order = layout.with_rows(layout.old, indices(len(values) + 1))
        (answer,) = solve_order(order, Task(values, weights, [quantile], solution, squared=squared), workers)
        arrays = answer.low, answer.high, answer.dual
        (low, high, dual), flow = workers.sized(len(values)).together(
            lambda: [per_node.take(layout.new) for per_node in arrays],
            lambda: _edge_flows(layout, answer, lower, upper),
        )
    return Solution(
        answer.fitted, low, high, dual, flow, float(answer.loss.sum()), float(answer.gap.sum()), given, squared
    )


def _column(values: Any, name: str) -> pa.Array:
    """Convert a one-dimensional array-like to Arrow. Masked values become NULL."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    try:
        array = np.asarray(values)
        if array.ndim != 1:
            raise ValueError(f"its shape is {array.shape}")
        if array.dtype.kind in "iuf" and array.dtype.isnative and not np.ma.is_masked(values):
            return from_numpy(array)
        return pa.array(values if np.ma.is_masked(values) else array.tolist())
    except (ValueError, TypeError, OverflowError, pa.ArrowException) as error:
        raise InputError(f"{name} must be a one-dimensional array of numbers: {error}") from None


def _ends(edges: Any, nodes: int) -> tuple[Indices, Indices]:
    """Check that `edges` holds pairs of node indices, and return the lower ends and the upper ends."""
    try:
        pairs = np.asarray(edges)
    except ValueError:
        raise InputError("edges must have shape (m, 2), but its rows differ in length") from None
    if pairs.size == 0:
        pairs = np.empty((0, 2), np.int32)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise InputError(f"edges must be integers of shape (m, 2), not {pairs.dtype} of shape {pairs.shape}")
    require_graph(nodes, len(pairs), "the graph", "Solve its components one by one", None)
    if len(pairs) and (pairs.min() < 0 or pairs.max() >= nodes):
        bad = np.flatnonzero(((pairs < 0) | (pairs >= nodes)).any(axis=1))
        raise InputError(
            f"edges must hold indices from 0 to {nodes - 1:,}: found {len(bad):,} that do not, "
            f"such as edges[{bad[0]}] = {pairs[bad[0]].tolist()}"
        )
    return pairs[:, 0].astype(np.int32), pairs[:, 1].astype(np.int32)


def _edge_flows(layout: Layout, answer: Answer, lower: Indices, upper: Indices) -> Floats:
    """Return the flow on each of the caller's edges, from the flows that the engine keeps in its own numbering."""
    flow, signed, parent = np.zeros(len(lower)), np.zeros(len(layout.old)), np.zeros(len(layout.old), np.int32)
    for first, part in answer.parts:
        if isinstance(part, ForestFlows | LinkFlows):
            to_parent = part.signed()
            nodes = slice(first, first + len(to_parent))
            signed[nodes], parent[nodes] = to_parent, part.parent + first
    _flow_on_edges(lower, upper, layout.old.take(parent).take(layout.new), signed.take(layout.new), flow)
    if others := [(first, part.listed()) for first, part in answer.parts if isinstance(part, Flows)]:
        tails, heads, amount = joined(others)
        flow[find_edges(len(layout.old), lower, upper, layout.old[tails], layout.old[heads])] = amount
    return flow


@kernel
def _flow_on_edges(lower: Indices, upper: Indices, parent: Indices, signed: Floats, flow: Floats) -> None:
    """Move each node's flow to the first edge between it and its parent.

    `parent` and `signed` have a value per node; `signed` is positive if the flow runs from the node to its parent. The
    kernel fills `flow`, which has a value per edge, and sets each value of `signed` that it moves to 0.
    """
    for edge in range(len(flow)):
        tail, head = lower[edge], upper[edge]
        if parent[tail] == head and signed[tail] > 0:
            flow[edge], signed[tail] = signed[tail], 0
        elif parent[head] == tail and signed[head] < 0:
            flow[edge], signed[head] = -signed[head], 0


def _by_the_paper(
    layout: Layout, y: Floats, weight: Floats, quantile: float, lower: Indices, upper: Indices, solution: str
) -> tuple[Floats, Floats, Floats, Floats, Floats, float, float]:
    """Solve with the paper's own algorithm, and return the public fields of a `Solution`, in order.

    The algorithm gives the least optimal fit. Run on the mirror image (-y, and the edges reversed), it gives the
    greatest.
    """
    observed, component = ~np.isnan(y), owners(layout.node_start)[layout.new]
    weight = np.where(observed, weight, 0.0)
    up, down, one = exact_costs(weight, quantile)

    def least_fit(y: Floats, up: list[int], down: list[int], *ends: Indices) -> tuple[Floats, DualAlgorithm]:
        levels = np.r_[-np.inf, np.unique(y[observed])]
        f = np.searchsorted(levels, np.where(observed, y, -np.inf))
        run = DualAlgorithm(f.tolist(), up, down, list(zip(*(end.tolist() for end in ends), strict=True))).run()
        floor = np.full(len(layout.node_start) - 1, np.nan)
        np.fmin.at(floor, component, y)
        return np.maximum(levels[np.array(run.g, np.int64)], floor[component]), run

    low, run = least_fit(y, up, down, lower, upper)
    low, high = low + 0.0, 0.0 - least_fit(-y, down, up, upper, lower)[0]
    fitted = choose(low, high, solution).copy()
    dual, flow = (np.array([value / one for value in values], np.float64) for values in (run.h, run.F))
    with np.errstate(over="ignore", invalid="ignore"):
        residual = (y - fitted)[observed]
        bound = 2 * np.where(residual > 0, quantile, quantile - 1) * weight[observed]
        require_finite([bound * residual])
    short = [(up[k] if y[k] > fitted[k] else -down[k]) - run.h[k] for k in np.flatnonzero(observed)]  # of Condition A
    return fitted, low, high, dual, flow, float(bound @ residual), float(np.dot([s / one for s in short], residual))
