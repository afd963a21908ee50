"""Fits one part under absolute or quantile loss: integer costs, their dual, the fits that follow, and the loss."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iso_graph._base.arrays import Array, Floats, Indices, indices
from iso_graph._base.errors import InputError
from iso_graph._base.workers import Workers
from iso_graph._engine.absolute import exact
from iso_graph._engine.answer import Answer, ForestFlows, choose
from iso_graph._engine.costs import integer_costs
from iso_graph._engine.heaps.chains import ChainMethod
from iso_graph._engine.method import Method
from iso_graph._engine.rounds.graphs import GraphMethod
from iso_graph._engine.rounds.planes import PlaneMethod
from iso_graph._engine.rounds.spaces import SpaceMethod
from iso_graph._engine.scores import extreme_fits, score
from iso_graph._order.shapes import Chains, Graph, Order, Plane, Space
from iso_graph._verify.lemma import Claim, is_proved

METHODS: dict[type[Order], Callable[[Any, Floats, Workers], Method]] = {
    Chains: ChainMethod,
    Plane: PlaneMethod,
    Space: SpaceMethod,
    Graph: GraphMethod,
}

# Limits on a component's gap, as shares of its loss. Past _CLOSE it is solved again exactly, if it is small enough.
# If it is not, a gap past _PROVABLE gives a warning, and one past _TOLERABLE an error.
_CLOSE, _PROVABLE, _TOLERABLE = 1e-10, 5e-10, 1e-6

ADVICE = "Raise the smallest weights or set them to 0, or take a quantile further from 0 and 1"
_ROUNDED = (
    "the range of the weights, with the quantile, does not fit 62 bits, and the component cannot be solved exactly "
    "instead, as it is too large or has steps"
)
_UNPROVED = (
    "the range of the weights, with the quantile, does not fit 62 bits. The fit was solved exactly and is optimal, "
    f"but doubles cannot hold its proof, so verify() may fail. {ADVICE}"
)


class Absolute:
    """The solver for one part under absolute or quantile loss, without rules. It adds its warnings to `doubts`.

    `y` and `weight` follow `order.rows`. An unobserved row has weight 0 and, if `y` holds doubles, a NaN. The methods
    only compare y. So integers from 2**52 to 2**62 serve as well, read as the doubles with the same bits.
    """

    def __init__(self, order: Order, y: Array, weight: Floats, workers: Workers, doubts: set[str]) -> None:
        self.order, self.y, self.weight, self.workers, self.doubts = order, y, weight, workers, doubts
        self.keys = y if y.dtype.kind == "f" else np.where(weight > 0, y.view(np.float64), np.nan)
        self.method = METHODS[type(order)](order, self.keys, workers)

    def fit(self, quantile: float, solution: str, out: Answer) -> tuple[Indices, Indices]:
        """Fit one quantile into `out`, leaving `fitted` and `held` alone. Returns what `Method.tightest_bounds` does.

        A component whose costs were rounded too far is solved again exactly, if that is within reach.
        """
        order = self.order
        costs, scale = integer_costs(self.weight, order.row_start[order.node_start], quantile)
        dual = self.method.find_dual(costs)
        below, above = self.method.tightest_bounds(costs, dual)
        extreme_fits(order, self.keys, below, above, out.low.view(np.float64), out.high.view(np.float64))
        score(order, self.y, choose(out.low, out.high, solution), self.weight, quantile, costs, scale, dual.h, out)
        out.parts.append((0, ForestFlows(order.node_start, order.helpers(), dual.parent, dual.carried, scale.unit)))
        for component in np.flatnonzero(scale.coarse | (out.gap > _CLOSE * out.loss)).tolist():
            part, share = order.part(component, component + 1), out.share(order, component, component + 1)
            if not exact.within_reach(part):
                judge_rounding(share, scale.coarse[component], self.doubts)
                continue
            nodes = slice(*order.node_start[component : component + 2])
            first_row = order.row_start[nodes.start]
            rows = slice(first_row, first_row + len(part.rows))
            inner = Absolute(part, self.y[rows], self.weight[rows], self.workers.inline(), self.doubts)
            for mine, found in zip((below, above), inner.fit_exactly(quantile, solution, share), strict=True):
                mine[nodes] = np.where(found < 0, found, found + first_row)
            dual.carried[nodes] = 0
            out.adopt(share, nodes.start)
        return below, above

    def fit_exactly(self, quantile: float, solution: str, out: Answer) -> tuple[Indices, Indices]:
        """Do as `fit` does in unbounded integers, for an order of one component."""
        order, observed = self.order, self.weight > 0
        found = exact.exact_dual(order, self.keys, self.weight, quantile)
        below, above = self.method.tightest_bounds(found.costs, found.dual)
        extreme_fits(order, self.keys, below, above, out.low.view(np.float64), out.high.view(np.float64))
        node = np.repeat(indices(order.nodes), np.diff(order.row_start))
        with np.errstate(over="ignore", invalid="ignore"):
            residual = np.where(observed, self.y - choose(out.low, out.high, solution)[node], 0).astype(np.float64)
            out.dual[:], out.loss[0], out.gap[0] = found.h, np.sum(np.sort(found.h * residual)), 0
        out.parts.append((0, found.flows))
        claim = Claim(node, np.zeros(order.nodes, np.int32), self.weight, quantile, found.h, *found.flows)
        if np.isfinite(out.loss[0]) and not is_proved(claim, residual):
            self.doubts.add(_UNPROVED)
        return below, above


def judge_rounding(share: Answer, coarse: bool, doubts: set[str]) -> None:
    """Refuse, warn of or accept the fit of one component's rounded costs, according to its gap.

    `coarse` says that a cost was rounded by more than 0.1%, which earns a warning however small the gap is.
    """
    if share.gap[0] > _TOLERABLE * share.loss[0]:
        raise InputError(f"{_ROUNDED}. {ADVICE}")
    if coarse or share.gap[0] > _PROVABLE * share.loss[0]:
        doubts.add(f"{_ROUNDED}. Its loss is within `gap` of the least, but light rows may be fitted badly. {ADVICE}")
