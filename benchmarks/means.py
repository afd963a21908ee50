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


def _on_points(columns: dict[str, Floats]) -> float:
    return fit_points(columns, loss="squared").loss


def _on_graph(given: Graph, loss: str) -> float:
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
    sklearn = partial(peers.sklearn_mean, line)
    (ours, theirs), (loss, fitted) = race(partial(_on_points, line), sklearn, rounds=5)
    agree(loss, line["w"] @ (line["y"] - fitted) ** 2)
    yield faster("1,000,000 rows, d = 1", ours, SKLEARN, theirs, 2.5)
    (ours, theirs), _ = race(partial(_on_points, points(1_000_000, 2, seed)), sklearn)
    yield slower("1,000,000 rows, d = 2", ours, SKLEARN, theirs, 4)
    plane = points(10_000, 2, seed)
    (ours,), (loss,) = race(partial(_on_points, plane), rounds=15)
    (theirs,), (their_loss,) = race(partial(peers.clarabel_mean, _with_covering_edges(plane)), rounds=1, warm=False)
    agree(loss, their_loss, share=1e-6)
    yield faster("10,000 rows, d = 2", ours, "Clarabel, given the edges", theirs, 1000)
    for shape in SHAPES:
        solve = partial(_on_graph, graph(shape, 1_000_000, seed))
        (ours, theirs), _ = race(partial(solve, "squared"), partial(solve, "absolute"))
        yield slower(f"{shape}, 1M nodes", ours, "the median", theirs, 2)
