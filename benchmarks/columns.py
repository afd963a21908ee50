"""`iso.fit` on orders from columns, and with lists of quantiles."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks import peers
from benchmarks.measure import Line, agree, alone, faster, memory, race, slower, within
from benchmarks.workloads import antichains, graph, layers, points

SKLEARN = "scikit-learn, 1M rows, d = 1"
_GRADES = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": list("JIHGFED"),
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}


def fit_points(columns: dict[str, Any], **options: Any) -> iso.Fit:
    fit = iso.fit(pa.table(columns), y="y", x=[name for name in columns if name[0] == "x"], weight="w", **options)
    agree(fit.loss, fit.loss - fit.gap)
    return fit


def _two_ways(given: dict[str, Any]) -> Line:
    """The way that the fit chooses, beside the general one."""

    def by_searches() -> float:
        with mock.patch("iso_graph._order.points.columns._graph", return_value=None):
            return fit_points(given).loss

    (chosen, general), losses = race(lambda: fit_points(given).loss, by_searches)
    agree(*losses)
    return slower("four rising layers of 25,000, d = 3", chosen, "without the rendezvous graph", general, 1)


def columns(seed: int) -> Iterator[Line]:
    """Orders from columns: shuffled rows, weighted"""
    from model_diagnostics._utils.isotonic import isotonic_regression

    sklearn = partial(peers.sklearn_mean, points(1_000_000, 1, seed))
    for rows, dims, target in (
        (10**6, 1, 2),
        (10**6, 2, 10),
        (10**5, 3, 2),
        (10**5, 4, 8),
        (10**5, 6, 15),
        (10**6, 3, 40),
    ):
        compare = faster if dims == 1 else slower
        fit = partial(fit_points, points(rows, dims, seed))
        (ours, theirs), _ = race(lambda: fit().loss, sklearn, rounds=2 if rows * dims > 2e6 else 4)  # noqa: B023
        yield within(compare(f"{rows:,} rows, d = {dims}", ours, SKLEARN, theirs, target, memory(fit)[0]), 2e9)
    for dims in (2, 3):
        yield alone(f"opposed antichains of 50,000, d = {dims}", partial(fit_points, antichains(50_000, dims)))
    yield _two_ways(layers(100_000, 4, seed))
    diamonds = Path(__file__).parent.parent / "examples/data/diamonds.parquet"
    yield alone("diamonds, d = 4", partial(iso.fit, diamonds, y="price", x=["carat", *_GRADES], levels=_GRADES))

    short = {**points(100_000, 1, seed), "w": np.ones(100_000)}  # model-diagnostics' median takes no weights

    def model_diagnostics() -> float:
        y = short["y"][np.argsort(short["x0"])]
        return float(np.abs(y - isotonic_regression(y, functional="median")[0]).sum())

    (ours, theirs), losses = race(lambda: fit_points(short).loss, model_diagnostics, rounds=1)
    agree(*losses)
    yield faster("100,000 rows, d = 1, unweighted", ours, "model-diagnostics' median", theirs, None)


def quantiles(seed: int) -> Iterator[Line]:
    """19 quantiles, from 0.05 to 0.95, beside the median"""
    y, edges, weight = graph("deep", 300_000, seed)
    nodes = pa.table({"id": np.arange(len(y)), "y": y, "w": weight})
    cases = {
        "chain, 1M rows": partial(fit_points, points(1_000_000, 1, seed)),
        "plane, 1M rows": partial(fit_points, points(1_000_000, 2, seed)),
        "deep, 300,000 nodes": partial(iso.fit, nodes, y="y", node="id", edges=edges, weight="w"),
    }
    for case, fit in cases.items():
        (one, many), _ = race(lambda: fit().loss, lambda: fit(quantile=np.arange(1, 20) / 20).loss)  # noqa: B023
        yield slower(case, many, "the median", one, None)
