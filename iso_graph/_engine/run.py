"""Solves an order in parts of whole components, side by side."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from iso_graph._base.arrays import NONE, Floats, Indices, batches, gather
from iso_graph._base.errors import InputError, warn
from iso_graph._base.workers import GRAIN, Workers
from iso_graph._engine.absolute import METHODS, Absolute
from iso_graph._engine.answer import Answer, choose
from iso_graph._engine.method import Costs, Dual
from iso_graph._engine.scores import spread_to_rows
from iso_graph._order.shapes import Chains, Order

_SMALL = 1 << 13  # a job with less work than this is over before a thread could start


def solve_order(
    order: Order,
    y: Floats,
    weight: Floats | None,
    quantiles: Sequence[float],
    solution: str,
    workers: Workers,
) -> list[Answer]:
    """One answer per quantile. `y` is NaN exactly on the unobserved rows."""
    answers = [Answer.blank(order, len(y), y.dtype) for _ in quantiles]
    by_quantile = sorted(zip(quantiles, answers, strict=True), key=lambda pair: pair[0])
    doubts: set[str] = set()

    def solve_part(span: tuple[int, int], inner: Workers) -> None:
        part = order.part(*span)
        part_y = gather(y, part.rows, inner)
        part_weight = np.ones(len(part_y)) if weight is None else gather(weight, part.rows, inner)
        part_weight[np.isnan(part_y)] = 0
        fitter = Absolute(part, part_y, part_weight, inner, doubts)
        shares = [answer.share(order, *span) for _, answer in by_quantile]
        for (quantile, answer), share in zip(by_quantile, shares, strict=True):
            fitter.fit(quantile, solution, share)
            answer.adopt(share, int(order.node_start[span[0]]))
        for previous, share in pairwise(shares):  # exact fits never cross; those from rounded weights could
            np.maximum(share.low, previous.low, out=share.low)
            np.maximum(share.high, previous.high, out=share.high)
        for share in shares:
            spread_to_rows(part, choose(share.low, share.high, solution), share.fitted)
        workers.advance(len(part_y))

    workers.begin("fitting", len(order.rows))
    _for_each_part(order, solve_part, workers)
    require_finite([answer.loss for answer in answers])
    for doubt in sorted(doubts):
        warn(doubt)
    return answers


def require_finite(losses: Sequence[Floats]) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(sum(loss.sum() for loss in losses)):
            raise InputError(
                "the loss, or a residual, is past 1.8e308, the largest double. Scale y or the weights down"
            )


def highest_below(order: Order, y: Floats, workers: Workers) -> Indices:
    """Per node, the input row with the greatest y at or below it, or NONE."""
    own_y = gather(y, order.rows, workers)
    observed = (~np.isnan(own_y)).astype(np.int64)
    solver = METHODS[type(order)](order, own_y, workers)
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
