"""Squared loss."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks import peers
from benchmarks.columns import SKLEARN, fit_points
from benchmarks.measure import Line, agree, faster, race, slower
from benchmarks.workloads import SHAPES, Floats, Graph, graph, points
from iso_graph._base.keywords import LossName


def _on_points(columns: dict[str, Floats]) -> float:
    return fit_points(columns, loss="squared").loss


def _on_graph(given: Graph, loss: LossName) -> float:
    solution = iso.solve(*given, loss=loss)
    agree(solution.loss, solution.loss - solution.gap)
    return solution.loss


def _with_covering_edges(plane: dict[str, Floats]) -> Graph:
    cover, by_x0 = iso.cover(pa.table(plane), x=["x0", "x1"]).flatten(), np.argsort(plane["x0"])
    ends = [by_x0[np.searchsorted(plane["x0"], cover[f"{end}.x0"], sorter=by_x0)] for end in ("lower", "upper")]
    return Graph(plane["y"], np.column_stack(ends), plane["w"])


def means(seed: int) -> Iterator[Line]:
    """loss='squared'"""
    line = points(1_000_000, 1, seed)
    ours = [partial(_on_points, columns) for columns in (line, points(1_000_000, 2, seed))]
    theirs = [partial(peer, line) for peer in (peers.scipy_mean, peers.sklearn_mean)]
    (one, two, scipy, sklearn), (loss, _, *fits) = race(*ours, *theirs, rounds=7)
    agree(loss, *(line["w"] @ (line["y"] - fitted) ** 2 for fitted in fits))
    yield slower("1,000,000 rows, d = 1", one, "sorting and SciPy", scipy, None)
    yield faster("1,000,000 rows, d = 1", one, SKLEARN, sklearn, 2.5)
    yield slower("1,000,000 rows, d = 2", two, SKLEARN, sklearn, 4)
    plane = points(10_000, 2, seed)
    (own,), (loss,) = race(partial(_on_points, plane), rounds=15)
    (other,), (their_loss,) = race(partial(peers.clarabel_mean, _with_covering_edges(plane)), rounds=1, warm=False)
    agree(loss, their_loss, share=1e-6)
    yield faster("10,000 rows, d = 2", own, "Clarabel, given the edges", other, 1000)
    for shape in SHAPES:
        solve = partial(_on_graph, graph(shape, 1_000_000, seed))
        (own, other), _ = race(partial(solve, "squared"), partial(solve, "absolute"))
        yield slower(f"{shape}, 1M nodes", own, "the median", other, 2)
