"""`verify()`, beside the fit that it proves."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks.measure import Line, memory, race, slower
from benchmarks.workloads import SHAPES, graph, groups_sql, points


def _beside_fit(case: str, fit: Callable[[], Any]) -> Line:
    """Each check gets a fresh result, so that whatever it has to build, such as `flows`, counts."""
    peak = memory(fit().verify)[0]  # which warms both up
    fresh: list[Any] = []
    (theirs, ours), _ = race(lambda: fresh.append(fit()), lambda: fresh.pop().verify(), warm=False)
    return slower(case, ours, "the fit", theirs, 3, peak)


def _groups(rows: int, groups: int) -> Callable[[], iso.Fit]:
    with duckdb.connect() as con:
        con.execute("SET enable_progress_bar = false")
        table = con.sql(groups_sql(rows, groups)).to_arrow_table()
    return partial(iso.fit, table, y="y", x="x", by="g", weight="w")


def _on_edges(shape: str, nodes: int, seed: int) -> Callable[[], iso.Fit]:
    y, edges, weight = graph(shape, nodes, seed)
    table = pa.table({"id": np.arange(len(y)), "y": y, "w": weight})
    links = pa.table({"lower": edges[:, 0], "upper": edges[:, 1]})
    return partial(iso.fit, table, y="y", node="id", edges=links, weight="w")


def verify(seed: int) -> Iterator[Line]:
    """verify() on a fresh result, beside the fit"""
    yield _beside_fit("10M rows in 100,000 groups", _groups(10_000_000, 100_000))
    plane = pa.table(points(1_000_000, 2, seed))
    yield _beside_fit("1M rows, d = 2", partial(iso.fit, plane, y="y", x=["x0", "x1"], weight="w"))
    for shape in SHAPES:
        yield _beside_fit(f"iso.solve: {shape}, 1M nodes", partial(iso.solve, *graph(shape, 1_000_000, seed)))
    for shape in ("grid", "deep"):
        yield _beside_fit(f"iso.fit: {shape}, 1M nodes", _on_edges(shape, 1_000_000, seed))
