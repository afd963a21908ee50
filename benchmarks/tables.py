"""`iso.fit`, SQL, `iso.cover` and prediction."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

import iso_graph as iso
from benchmarks.engine import solve
from benchmarks.measure import Line, agree, faster, memory, race, slower, within
from benchmarks.workloads import Graph, antichains, graph, groups_sql, points

_SKLEARN = "scikit-learn's L2 fit, 1M rows"
_GRADES = {
    "cut": ["Fair", "Good", "Very Good", "Premium", "Ideal"],
    "color": list("JIHGFED"),
    "clarity": ["I1", "SI2", "SI1", "VS2", "VS1", "VVS2", "VVS1", "IF"],
}


def _fit_points(columns: dict[str, Any]) -> iso.Fit:
    fit = iso.fit(pa.table(columns), y="y", x=[name for name in columns if name[0] == "x"], weight="w")
    agree(fit.loss, fit.loss - fit.gap)
    return fit


def _alone(case: str, call: Any) -> Line:
    return within(Line(case, race(call, rounds=2)[0][0], peak=memory(call)[0]), 2e9)


def columns(seed: int) -> Iterator[Line]:
    """Orders from columns: shuffled rows, weighted"""
    from model_diagnostics._utils.isotonic import isotonic_regression
    from sklearn.isotonic import IsotonicRegression

    line = points(1_000_000, 1, seed)

    def sklearn() -> None:
        IsotonicRegression().fit_transform(line["x0"], line["y"], sample_weight=line["w"])

    for rows, dims, compare, target in ((10**6, 1, faster, 2), (10**6, 2, slower, 10), (10**5, 3, slower, 20)):
        fit = partial(_fit_points, points(rows, dims, seed))
        (ours, theirs), _ = race(lambda: fit().loss, sklearn)  # noqa: B023
        yield within(compare(f"{rows:,} rows, d = {dims}", ours, _SKLEARN, theirs, target, memory(fit)[0]), 2e9)
    yield _alone("20,000 rows, d = 6", partial(_fit_points, points(20_000, 6, seed)))
    for dims in (2, 3):
        yield _alone(f"opposed antichains of 50,000, d = {dims}", partial(_fit_points, antichains(50_000, dims)))
    diamonds = Path(__file__).parent.parent / "examples/data/diamonds.parquet"
    yield _alone("diamonds, d = 4", partial(iso.fit, diamonds, y="price", x=["carat", *_GRADES], levels=_GRADES))

    short = {**points(100_000, 1, seed), "w": np.ones(100_000)}  # model-diagnostics' median takes no weights

    def model_diagnostics() -> float:
        y = short["y"][np.argsort(short["x0"])]
        return float(np.abs(y - isotonic_regression(y, functional="median")[0]).sum())

    (ours, theirs), losses = race(lambda: _fit_points(short).loss, model_diagnostics, rounds=1)
    agree(*losses)
    yield faster("100,000 rows, d = 1, unweighted", ours, "model-diagnostics' median", theirs, None)


def groups(seed: int) -> Iterator[Line]:
    """10M rows in 100,000 groups, beside DuckDB's windowed median"""
    con = duckdb.connect()
    con.execute("SET enable_progress_bar = false")
    iso.register(con)
    con.execute(f"CREATE TABLE t AS {groups_sql(10_000_000, 100_000)}")

    def create(query: str) -> None:
        con.execute(f"CREATE OR REPLACE TABLE result AS {query}")

    window = partial(create, "SELECT *, median(y) OVER (PARTITION BY g) FROM t")
    in_sql = partial(create, "FROM iso_fit('t', y := 'y', x := ['x'], by := ['g'], weight := 'w')")
    peak = memory(in_sql)[0]
    (theirs, ours), _ = race(window, in_sql)
    yield within(slower("CREATE TABLE AS FROM iso_fit(...)", ours, "median OVER", theirs, 3, peak), 2.5e9)
    ((sql_loss,),) = con.sql("SELECT sum(w * abs(y - fitted)) FROM result").fetchall()
    fit = partial(iso.fit, con.table("t").to_arrow_table(), y="y", x="x", by="g", weight="w")
    (ours, theirs), (loss, _) = race(lambda: fit().loss, window)
    agree(loss, sql_loss)
    yield slower("iso.fit on Arrow", ours, "median OVER", theirs, 1.5, memory(fit)[0])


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
    yield _alone("cover: deep", partial(iso.cover, _edge_table(graph("deep", 1_000_000, seed).edges)))
    pairs = _edge_table(np.transpose(np.triu_indices(2000, 1)))
    yield _alone("cover: all pairs of a 2,000-node chain", partial(iso.cover, pairs))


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
        fits = [_fit_points(train)]
        fits[0].predict(new)
        (theirs, ours), _ = race(lambda: fits.append(_fit_points(train)), lambda: fits.pop().predict(new))  # noqa: B023
        yield slower(f"d = {dims}", ours, "the fit", theirs, 1)
