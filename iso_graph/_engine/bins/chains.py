"""Finds the bins of every group: chooses a method for each, and runs the groups side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iso_graph._base.arrays import Array, Flags, Floats, Indices, gather, indices
from iso_graph._base.workers import Workers
from iso_graph._engine.bins.merging import merge_blocks
from iso_graph._engine.bins.objectives import Information, LeastAbsolute, LeastSquares, Objective
from iso_graph._engine.bins.pools import Moments, scaled_weights, standardised, unit_scale
from iso_graph._engine.bins.refining import refined
from iso_graph._engine.bins.search import FALLING, RISING, Binning, preferred
from iso_graph._engine.run import solve_order
from iso_graph._engine.squared.chain_pooling import rows_by_node
from iso_graph._order.shapes import Chains, Order
from iso_graph._order.task import Task

ALL_CUTS = 2_000  # the most nodes in a chain whose every cut is searched
SHARE_SLACK = 1 - 1e-12  # so that 5 rows of 100 hold a share of 0.05, however it was rounded
_SHORT = 40  # nodes. Searches of shorter chains spend their time in Python, where threads only wait for each other


class Goal(NamedTuple):
    """What the bins of each chain must meet, and what they are judged by."""

    max_bins: int
    min_share: float
    shapes: tuple[str, ...]  # any one of these: RISING, FALLING or both, or else PEAK or VALLEY
    weight: Floats  # per chain: that of its group, which may have rows outside the chain
    outcomes: list[Floats]  # likewise that of its events and of its non-events, if the criterion is iv; or else empty


class Cuts(NamedTuple):
    """The bins that were found."""

    move: Array  # per node: 1 or -1 if a bin starts there with a greater or a lesser level than the last, or else 0
    exact: Flags  # per chain: whether no bins are better
    falls: Flags  # per chain: whether FALLING was chosen


def cut_chains(order: Order, task: Task, goal: Goal, workers: Workers) -> Cuts:
    """Find the bins of each chain. Every row must be observed, and each chain must meet the limits as one bin."""
    cuts = Cuts(
        np.zeros(order.nodes, np.int8), np.ones(order.components, np.bool_), np.zeros(order.components, np.bool_)
    )
    sizes, is_monotone = np.diff(order.node_start), goal.shapes[0] in (RISING, FALLING)
    merges = task.squared and is_monotone and not goal.min_share and not goal.outcomes
    fits = {shape: _isotonic(order, task, shape, workers) for shape in goal.shapes if merges}

    def cut(chain: int, inner: Workers) -> None:
        nodes = slice(*order.node_start[chain : chain + 2])
        objective = _objective(order.part(chain, chain + 1), task, goal, chain, inner)
        found: list[Binning]
        if merges:
            found = [merge_blocks(objective.nodes, fits[s][nodes], goal.max_bins, s, inner) for s in goal.shapes]
        elif sizes[chain] <= ALL_CUTS:
            found = [objective.search(indices(sizes[chain] + 1), goal.shapes, goal.max_bins, inner)]
        else:
            found = [refined(objective, s, goal.max_bins, inner) for s in goal.shapes]
            cuts.exact[chain] = goal.max_bins == 1
        best = preferred(found, objective.floor)
        cuts.move[nodes][best.cuts], cuts.falls[chain] = best.moves, best.shape == FALLING

    _for_each_chain(sizes, cut, workers)
    return cuts


def levels_of_bins(
    order: Order, move: Array, outside: Order, task: Task, workers: Workers
) -> tuple[Chains, Array, Floats]:
    """Return the bins as nodes that stand alone, with the fitted value and the loss of each.

    The chains' bins come first, as `Cuts.move` cuts them, and each node of `outside` is one more. The values come from
    the ordinary solver. If they do not move as the search's rounded ones did, the bins on both sides are joined.
    """
    rows, opens = np.r_[order.rows, outside.rows], move != 0
    opens[order.node_start[:-1]] = True
    first = np.flatnonzero(opens)
    while True:
        row_start = np.r_[order.row_start[first], outside.row_start + np.int32(len(order.rows))]
        bins = Chains(rows, row_start, indices(len(row_start)))
        (answer,) = solve_order(bins, task, workers)
        level = answer.of_nodes(slice(None), task.solution)
        own, last = level[: len(first)], np.roll(level[: len(first)], 1)
        holds = (move[first] == 0) | np.where(move[first] > 0, own > last, own < last)
        if holds.all():
            return bins, level, answer.loss
        first = first[holds]


def _for_each_chain(sizes: Indices, function: Callable[[int, Workers], None], workers: Workers) -> None:
    """Call `function(chain, workers)` on each chain: the long ones side by side, and the short ones on one thread."""
    inner, long = workers if len(sizes) == 1 else workers.inline(), np.flatnonzero(sizes >= _SHORT)

    def run(chains: list[int]) -> None:
        for chain in chains:
            if not workers.stop[0]:
                function(chain, inner)
                workers.advance(1)

    workers.begin("binning", len(sizes), "groups")
    tasks = [np.flatnonzero(sizes < _SHORT).tolist(), *([chain] for chain in long[np.argsort(-sizes[long])].tolist())]
    (workers if len(long) > 1 else workers.inline()).expand(run, tasks)


def _isotonic(order: Order, task: Task, shape: str, workers: Workers) -> Array:
    """Return a value per node that changes where the isotonic means in one direction do."""
    return solve_order(order, task._replace(y=task.y if shape == RISING else -task.y, trial=True), workers)[0].low


def _objective(part: Order, task: Task, goal: Goal, chain: int, workers: Workers) -> Objective:
    """Read the rows of one chain, in an order and on a scale that the order of the input cannot change."""
    y = gather(task.y, part.rows, workers)
    y = y if y.dtype.kind == "f" else (y - y.min()).view(np.uint64).astype(np.float64)
    weight, exponent = np.ones(len(y)), 0
    if task.weight is not None:
        exponent = unit_scale(goal.weight[chain : chain + 1])
        weight = scaled_weights(gather(task.weight, part.rows, workers), exponent)
    if len(y) > part.nodes:
        ranked = rows_by_node(part, y, weight, workers)
        y, weight = y[ranked], weight[ranked]
    rows = Moments(weight, y if goal.outcomes else standardised(y))
    nodes, least = rows.pooled(part.row_start), goal.min_share * SHARE_SLACK * np.ldexp(goal.weight[chain], exponent)
    if goal.outcomes:
        shares = [
            weight * own / np.ldexp(total[chain], exponent)
            for own, total in zip((y, 1 - y), goal.outcomes, strict=True)
        ]
        events, others = (np.add.reduceat(s, part.row_start[:-1]) if len(y) > part.nodes else s for s in shares)
        return Information(nodes, least, events, others)
    if task.squared:
        return LeastSquares(nodes, least)
    return LeastAbsolute(nodes, least, rows, part.row_start, task.quantiles[0], workers)
