"""`iso.fit` on edge tables and graph objects, `iso.cover`, and prediction."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks.columns import fit_points
from benchmarks.engine import solve
from benchmarks.measure import Line, agree, alone, memory, race, slower
from benchmarks.workloads import Graph, graph, points


def _edge_table(edges: Any) -> pa.Table:
    return pa.table({"lower": edges[:, 0], "upper": edges[:, 1]})


def _beside_solve(case: str, given: Graph, rows: dict[str, Any], edges: Any, target: float, **options: Any) -> Line:
    table = pa.table({**rows, "y": given.y, "w": given.weight})
    fit = partial(iso.fit, table, y="y", node="id", edges=_edge_table(edges), weight="w", **options)
    (ours, theirs), losses = race(lambda: fit().loss, partial(solve, given))
    agree(*losses)
    return slower(case, ours, "iso.solve", theirs, target, memory(fit)[0])


def edges(seed: int) -> Iterator[Line]:
    """Orders from edge tables, 1M nodes"""
    for shape in ("grid", "deep"):
        given = graph(shape, 1_000_000, seed)
        yield _beside_solve(f"fit: {shape}", given, {"id": np.arange(1_000_000)}, given.edges, 3)
    shared, rng = graph("shallow", 100, seed), np.random.default_rng(seed)
    group, node = np.divmod(np.arange(1_000_000), 100)
    copies = (shared.edges + 100 * np.arange(10_000)[:, None, None]).reshape(-1, 2)
    given = Graph(shared.y[node] + np.round(rng.normal(0, 3e5, len(node))), copies, shared.weight[node])
    yield _beside_solve(
        "fit: 10,000 groups on one 100-node DAG", given, {"g": group, "id": node}, shared.edges, 2, by="g"
    )
    yield alone("cover: deep", partial(iso.cover, _edge_table(graph("deep", 1_000_000, seed).edges)))
    pairs = _edge_table(np.transpose(np.triu_indices(2000, 1)))
    yield alone("cover: all pairs of a 2,000-node chain", partial(iso.cover, pairs))


def graphs(seed: int) -> Iterator[Line]:
    """A parent column and an igraph object, 1M nodes, beside the same fit from an edge table"""
    import igraph

    def beside(case: str, call: Any, rows: pa.Table, pairs: pa.Table, listing: Any = lambda: None) -> Line:
        plain = partial(iso.fit, rows, y="y", node="id", edges=pairs, weight="w")
        (ours, theirs, listed), losses = race(lambda: call().loss, lambda: plain().loss, lambda: bool(listing()))
        agree(*losses[:2])
        return slower(case, ours - listed, "an edge table", theirs, 2, memory(call)[0])

    tree, ids = graph("tree", 1_000_000, seed), np.arange(1_000_000)
    boss = np.full(len(ids), -1)
    boss[tree.edges[:, 1]] = tree.edges[:, 0]
    for name, kind in (("integer", pa.int64()), ("text", pa.string())):
        places = {"id": pa.array(ids).cast(kind), "boss": pa.array(boss, mask=boss < 0).cast(kind)}
        rows = pa.table({**places, "y": -tree.y, "w": tree.weight})
        pairs = pa.table({"lower": rows["id"], "upper": rows["boss"]}).drop_null()
        fit = partial(iso.fit, rows, y="y", node="id", parent="boss", weight="w")
        yield beside(f"parent: tree, {name} ids", fit, rows, pairs)
    for shape in ("tree", "deep"):
        given = graph(shape, len(ids), seed)
        attributes = {"y": given.y.tolist(), "w": given.weight.tolist()}
        network = igraph.Graph(len(ids), given.edges.tolist(), directed=True, vertex_attrs=attributes)
        rows = pa.table({"id": ids, "y": given.y, "w": given.weight})
        fit = partial(iso.fit, network, y="y", weight="w")
        yield beside(f"igraph: {shape}, less get_edgelist", fit, rows, _edge_table(given.edges), network.get_edgelist)


def predict(seed: int) -> Iterator[Line]:
    """The first prediction of 1M new rows, beside the 1M-row fit"""
    for dims in (1, 2):
        train, new = points(1_000_000, dims, seed), pa.table(points(1_000_000, dims, seed + 1))
        fits = [fit_points(train)]
        fits[0].predict(new)
        (theirs, ours), _ = race(lambda: fits.append(fit_points(train)), lambda: fits.pop().predict(new))  # noqa: B023
        yield slower(f"d = {dims}", ours, "the fit", theirs, 1)
