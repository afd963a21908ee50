"""The engine's entry points. They cut an order into parts of whole components, and solve those side by side."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from iso_graph._base.arrays import Array, Floats, absent, batches, gather
from iso_graph._base.errors import InputError, warn
from iso_graph._base.workers import GRAIN, Workers
from iso_graph._engine.absolute.quantiles import Absolute
from iso_graph._engine.answer import Answer, choose
from iso_graph._engine.rules.heights import Conflict
from iso_graph._engine.rules.prepared import Prepared
from iso_graph._engine.rules.raw_violations import RawViolations, find_raw_violations
from iso_graph._engine.rules.ruled import Ruled
from iso_graph._engine.scores import spread_to_rows
from iso_graph._engine.squared.expectiles import Squared
from iso_graph._order.rules import Rules
from iso_graph._order.shapes import Chains, Order
from iso_graph._order.task import Task

_SMALL = 1 << 13  # a job with less work than this is over before a thread could start


def solve_order(order: Order, task: Task, workers: Workers) -> list[Answer]:
    """Fit the task's y to the order, and return one answer for each quantile.

    Raises Conflict, with the node numbers of the whole order and the input's row numbers, if the rules cannot all hold.
    """
    y, rules = task.y, task.rules
    answers = [
        Answer.for_fits_only(order, len(y), y.dtype)
        if task.fits_only
        else Answer.blank(order, len(y), y.dtype, rules.has_bounds)
        for _ in task.quantiles
    ]
    by_quantile = sorted(zip(task.quantiles, answers, strict=True), key=lambda pair: pair[0])
    doubts: set[str] = set()  # warnings, which the parts add and which are each given once at the end

    def solve_part(span: tuple[int, int], inner: Workers) -> None:
        """Fit every quantile on the components in `span`, with the threads of `inner`."""
        part, first_node = order.part(*span), int(order.node_start[span[0]])
        part_y = gather(y, part.rows, inner)
        weight = np.ones(len(part_y)) if task.weight is None else gather(task.weight, part.rows, inner)
        weight[absent(part_y)] = 0
        # With enough quantiles to keep them busy, or on a chain, which one thread solves, each thread takes a quantile.
        apart = len(by_quantile) >= (2 if isinstance(part, Chains) else 2 * inner.threads)
        within, across = (inner.inline(), inner) if apart else (inner, inner.inline())
        with _renumbered(part, first_node):
            fitter = _fitter(part, part_y, weight, task, rules.part(order, *span, part.rows, inner), within, doubts)
        shares = [
            answer.scratch_share(part, *span, rules.has_bounds) if task.fits_only else answer.share(order, *span)
            for _, answer in by_quantile
        ]

        def fit(k: int) -> None:
            fitter.fit(by_quantile[k][0], task.solution, shares[k])

        def hand_out(k: int) -> None:
            """Pass a finished share to its answer: the rows' fits, the loss in the caller's units, and the flows."""
            share = shares[k]
            spread_to_rows(part, choose(share.low, share.high, task.solution), share.fitted)
            share.loss[:], share.gap[:] = share.loss / task.per_unit, share.gap / task.per_unit
            if not task.fits_only:
                by_quantile[k][1].adopt(share, first_node)

        across.expand(fit, range(len(shares)))
        for previous, share in pairwise(shares):  # exact fits never cross; those from rounded weights could
            np.maximum(share.low, previous.low, out=share.low)
            np.maximum(share.high, previous.high, out=share.high)
        across.expand(hand_out, range(len(shares)))
        workers.advance(len(part_y))

    workers.begin("fitting", len(order.rows))
    for_each_part(order, solve_part, workers)
    if not task.trial:
        require_finite([answer.loss for answer in answers])
        for doubt in sorted(doubts):
            warn(doubt)
    return answers


def _fitter(
    part: Order, y: Array, weight: Floats, task: Task, rules: Rules, workers: Workers, doubts: set[str]
) -> Absolute | Ruled | Squared:
    """Prepare the solver that this loss and these rules need. Its `fit` then serves each quantile."""
    if task.squared:
        constant = all(bound is None or len(bound) == 1 for bound in (task.rules.floor, task.rules.ceiling))
        return Squared(part, y, weight, rules, workers, doubts, not task.trial, constant)
    if rules.has_bounds or rules.has_steps or y.dtype.kind == "i":
        return Ruled(part, y, weight, rules, workers, doubts, not task.trial)
    return Absolute(part, y, weight, workers, doubts)


@contextlib.contextmanager
def _renumbered(part: Order, first_node: int) -> Iterator[None]:
    """Translate a Conflict from a part's own numbers to the nodes of the whole order and the rows of the input."""
    try:
        yield
    except Conflict as conflict:
        rows = (None if row is None else int(part.rows[row]) for row in (conflict.floor_row, conflict.ceiling_row))
        raise Conflict(conflict.path + np.int32(first_node), *rows) from None


def require_finite(losses: Sequence[Floats]) -> None:
    """Raise InputError if the losses, or their sum, have overflowed."""
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(sum(loss.sum() for loss in losses)):
            raise InputError(
                "the loss, or a residual, is past 1.8e308, the largest double. Scale y or the weights down"
            )


def raw_violations_of(order: Order, y: Array, rules: Rules, workers: Workers) -> RawViolations:
    """Find where the raw `y` breaks the order or a rule. `y` and the result are both by input row."""
    if not order.nodes:
        return RawViolations(order.rows, order.rows, order.rows, np.empty(0))
    own_y, own_rules = gather(y, order.rows, workers), rules.part(order, 0, order.components, order.rows, workers)
    with _renumbered(order, 0):
        found = find_raw_violations(Prepared(order, own_y, own_rules, workers), own_y)
    return found._replace(lower=order.rows[found.lower], upper=order.rows[found.upper])


def for_each_part(order: Order, function: Callable[[tuple[int, int], Workers], None], workers: Workers) -> None:
    """Cut the order into parts, and call `function((first, last), workers)` on the components of each.

    Parts run side by side, the largest first. One that is too large to balance gets all the threads to itself.
    """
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
