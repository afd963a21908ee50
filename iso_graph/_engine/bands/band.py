"""Both edges of a band, for all the chains of an order."""

import math

import numpy as np

from iso_graph._base.arrays import NEVER, NONE, Array, Indices, Integers, absent, gather, indices, inverse
from iso_graph._base.sorting import float_keys, sort_segments
from iso_graph._base.workers import Workers
from iso_graph._engine.answer import Answer, Band
from iso_graph._engine.bands.lower_edge import RankedRows, Runs, quantile_edge, rate_edge
from iso_graph._engine.run import for_each_part
from iso_graph._order.shapes import Order
from iso_graph._order.task import Task


def with_bands(order: Order, task: Task, answers: list[Answer], confidence: float, workers: Workers) -> list[Answer]:
    """Return the answers, each with its band. The weights must be whole and, under squared loss, so must y * weight."""
    log_risk = math.log((1 - confidence) / 2)  # of each edge
    bands = [
        Band(*(np.empty(order.nodes, kind) for kind in (task.y.dtype, task.y.dtype, bool))) for _ in task.quantiles
    ]

    def bound_part(span: tuple[int, int], inner: Workers) -> None:
        part, nodes = order.part(*span), slice(*order.node_start[list(span)])
        y = gather(task.y, part.rows, inner)
        given = 1 if task.weight is None else gather(task.weight, part.rows, inner)
        weight = np.where(absent(y), 0, given).astype(np.int64, copy=False)
        if task.squared:
            edges = [_rate_edges(part, y, weight, log_risk, inner)]
        else:
            edges = _quantile_edges(part, y, weight, task, log_risk, inner)
        for band, answer, (low, high) in zip(bands, answers, edges, strict=True):
            fit, is_bounded = answer.of_nodes(nodes, task.solution), ~absent(high)
            band.crossed[nodes] = (low > high) & is_bounded
            np.minimum(low, fit, out=band.low[nodes])
            band.high[nodes] = np.where(is_bounded, np.maximum(high, fit), high)
        workers.advance(len(y))

    workers.begin("bounding", len(order.rows))
    for_each_part(order, bound_part, workers)
    return [answer._replace(band=band) for answer, band in zip(answers, bands, strict=True)]


def _before(counts: Integers, row_start: Indices) -> Integers:
    """Return, for each node and one more, the sum of `counts` over the rows of all earlier nodes."""
    total = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=total[1:])
    return total if len(row_start) == len(total) else total[row_start]


def _mirrored(start: Array) -> Array:
    """Return a rising array of positions, as seen from its other end."""
    return start[-1] - start[::-1]


def _rate_edges(part: Order, y: Array, trials: Integers, log_risk: float, workers: Workers) -> tuple[Array, Array]:
    """Return the lower and upper edge per node. The upper is 1 less the lower edge of the failures, read backwards."""
    before = _before(trials, part.row_start)
    events = _before(np.rint(np.where(trials > 0, y, 0) * trials).astype(np.int64), part.row_start)
    low, failing = np.empty((2, part.nodes))
    workers.together(
        lambda: rate_edge(Runs.of(part.node_start, before), events, log_risk, low),
        lambda: rate_edge(
            Runs.of(_mirrored(part.node_start), _mirrored(before)), _mirrored(before - events), log_risk, failing
        ),
    )
    return low, 1 - failing[::-1]


def _quantile_edges(
    part: Order, y: Array, weight: Integers, task: Task, log_risk: float, workers: Workers
) -> list[tuple[Array, Array]]:
    """Return the lower and upper edge per node, for each quantile. An edge with no bound is infinite, or NEVER."""
    row_of_rank, last = indices(len(y)), np.int32(len(y) - 1)
    keys = float_keys(y) if y.dtype.kind == "f" else y.copy()
    sort_segments(keys, row_of_rank, part.row_start[part.node_start], workers)
    rows = RankedRows(part.row_start, weight, inverse(row_of_rank), row_of_rank, weight[row_of_rank])
    before = _before(weight, part.row_start)

    def edges(sign: int) -> list[Array]:
        """Return the lower edges or, for a sign of -1, the upper."""
        runs, ranked = Runs.of(part.node_start, before), rows
        if sign < 0:
            runs = Runs.of(_mirrored(part.node_start), _mirrored(before))
            flipped = last - rows.rank[::-1], last - row_of_rank[::-1]
            ranked = RankedRows(
                _mirrored(part.row_start), weight[::-1].copy(), *flipped, rows.weight_of_rank[::-1].copy()
            )
        unbounded = -sign * np.inf if y.dtype.kind == "f" else NEVER
        found, rank = [], np.empty(part.nodes, np.int32)
        for quantile in task.quantiles:
            runs.memo[:] = 0  # its bounds are for one quantile
            quantile_edge(runs, ranked, 1 - quantile if sign > 0 else quantile, log_risk, rank)
            found.append(np.where(rank == NONE, unbounded, y[row_of_rank[::sign][rank]] + 0)[::sign])
        return found

    return list(zip(*workers.together(lambda: edges(1), lambda: edges(-1)), strict=True))
