"""The rules on ties, gaps, types, names and errors."""

import datetime as dt
import gc
import tracemalloc
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.time_limit import within

import iso_graph as iso

FAULTS = {
    "weights of ties averaged": ({"x": [0, 1, 1, 1], "y": [5, 1, 1, 1], "w": [2, 1, 1, 1]}, 8, [1] * 4, [1] * 4),
    "ties averaged first": ({"x": [1, 1, 1, 2], "y": [0, 0, 9, 1]}, 9, [0, 0, 0, 1], [0, 0, 0, 1]),
    "zero weights": ({"y": [1, 9, 9, 2], "w": [1, 0, 0, 1]}, 0, [1, 1, 1, 2], [1, 2, 2, 2]),
    "an outlier": ({"y": [6, 7, 8, 0, 11, 12]}, 8, [6, 7, 7, 7, 11, 12], [6, 7, 8, 8, 11, 12]),
    "row order taken for x": ({"x": [3, 2, 1], "y": [3, 2, 1]}, 0, [3, 2, 1], [3, 2, 1]),
}


def fitted(data, **options):
    return iso.fit(data, **{"y": "y", "x": "x", **options}).table["fitted"].to_pylist()


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_of_other_packages(fault, con):
    columns, loss, low, high = FAULTS[fault]
    rows = range(len(low))
    table = pa.table({"row": rows, "x": rows, "w": [1] * len(low), **columns})
    fit = iso.fit(table, y="y", x="x", weight="w", detail=True)
    assert (fit.loss, fit.gap) == (loss, 0)
    assert (fit.table["fitted_min"].to_pylist(), fit.table["fitted_max"].to_pylist()) == (low, high)
    assert fitted(table, weight="w", solution="min") == low and fitted(table, weight="w", solution="max") == high
    con.register("t", table)
    arguments = "'t', y := 'y', x := ['x'], weight := 'w', detail := true"
    assert con.sql(f"FROM iso_fit({arguments}) ORDER BY row").to_arrow_table().to_pydict() == fit.table.to_pydict()
    assert con.sql(f"SELECT loss FROM iso_summary({arguments})").fetchall() == [(loss,)]


@pytest.mark.parametrize(
    ("y", "loss"), [(lambda i: -i, 250_000**2), (lambda i: 1 - i % 2, 250_000), (lambda i: 0 * i, 0)]
)
def test_shapes_that_make_other_solvers_quadratic(y, loss):
    """A quadratic method would take minutes at this size."""
    index = np.arange(500_000)
    iso.fit({"x": index[:9], "y": y(index[:9])}, y="y", x="x", loss="absolute")  # loads or compiles the kernels
    with within(10):
        fit = iso.fit({"x": index, "y": y(index)}, y="y", x="x", loss="absolute")
    assert (fit.loss, fit.gap) == (loss, 0)


def test_nodes_with_very_many_edges():
    """Two layers meet in three nodes. A search that passed all of one's children at each step would take minutes."""
    index, hubs = np.arange(500_000), 500_000 + np.arange(3)
    y = np.r_[np.random.default_rng(0).normal(size=len(index)) + index % 2 / 4, [np.nan] * 3]
    ends = np.c_[np.tile(index, 3), hubs.repeat(len(index))]
    iso.solve([4, 3, 2, 1], [(0, 2), (0, 3), (1, 2), (1, 3)])  # loads or compiles the kernels
    with within(15):
        solution = iso.solve(y, np.where(ends[:, :1] % 2, ends[:, ::-1], ends))
    assert solution.verify()


@pytest.mark.parametrize("seed", range(4))
def test_a_thin_graph_with_heavy_nodes(seed):
    rng, upper = np.random.default_rng(seed), np.arange(1, 6000).repeat(2)
    y, weight = rng.normal(size=6000) + np.arange(6000) / 3000, np.ceil(rng.pareto(0.8, 6000))
    assert iso.solve(y, np.c_[np.maximum(0, upper - rng.integers(1, 9, len(upper))), upper], weight).verify()


def test_values_far_smaller_than_the_rest_keep_their_digits_under_steps():
    y = np.r_[np.pi * 1e-6 * np.arange(1, 301), np.pi * 1e6]
    rows = {"g": np.arange(2).repeat(301), "x": np.tile(np.arange(301), 2), "y": np.r_[y, y / 3]}
    assert fitted(rows, by="g", min_step=0, max_step=1e7) == rows["y"].tolist()


def test_iso_fit_keeps_no_proof_in_memory(con):
    con.execute("CREATE TABLE t AS SELECT i % 9999 g, i x, hash(i) % 99 y FROM range(2000000) r(i)")

    query = "SELECT sum(fitted) FROM iso_fit('t', y := 'y', x := 'x', by := 'g')"
    con.sql(query).fetchall()  # loads the kernels
    tracemalloc.start()
    try:
        con.sql(query).fetchall()
        assert tracemalloc.get_traced_memory()[1] / 2_000_000 < 52  # bytes to a row. With the proof it is about 60
    finally:
        tracemalloc.stop()


def test_a_lone_node_gets_duckdbs_median(con):
    con.execute("CREATE TABLE t AS SELECT hash(i) % 300 g, 0 x, (hash(i, 1) % 99) / 4 y FROM range(2000) r(i)")
    query = "SELECT median(y) OVER (PARTITION BY g) = fitted FROM iso_fit('t', y := 'y', x := 'x', by := 'g')"
    assert con.sql(query).fetchall() == [(True,)] * 2000


def test_integer_weights_equal_repeated_rows():
    rng = np.random.default_rng(0)
    table = pa.table({"x": rng.integers(0, 300, 2000), "y": rng.integers(0, 50, 2000), "w": rng.integers(1, 5, 2000)})
    repeat = np.repeat(np.arange(2000), table["w"])
    assert fitted(table.take(repeat), quantile=0.3) == list(np.array(fitted(table, weight="w", quantile=0.3))[repeat])


@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_gaps():
    rows = {
        "g": ["a", "a", "a", "a", "a", "b", None, None],
        "x": [1, 2, 3, None, np.nan, 1, 1, 2],
        "y": [4, np.nan, 2, 9, 9, None, 7, 5],
        "w": [1, None, 1, 1, 1, -1, 1, 1],
    }
    fit = iso.fit(rows, y="y", x="x", by="g", weight="w")
    assert fit.table["fitted"].to_pylist() == [3, 3, 3, None, None, None, 6, 6] and fit.verify()
    assert fit.summary.select(["g", "rows", "blocks", "loss"]).to_pydict() == {
        "g": ["a", "b", None],
        "rows": [5, 1, 2],
        "blocks": [1, 0, 1],
        "loss": [2, 0, 2],
    }


@pytest.mark.parametrize("x", [["x"], ["x", "g"], ["x", "g", "y"]])
@pytest.mark.parametrize("rows", [0, 2])
@pytest.mark.filterwarnings("ignore:.*no place in the order")
@pytest.mark.filterwarnings("ignore:there is no prediction")
def test_no_rows_and_no_values(x, rows):
    table = pa.table({"g": pa.nulls(rows, pa.int8()), "x": pa.nulls(rows), "y": pa.nulls(rows, pa.float64())})
    fit = iso.fit(table, y="y", x=x, by="g", detail=True)
    assert fit.table["fitted"].to_pylist() == [None] * rows and fit.table["fitted"].type == pa.float64()
    assert (fit.loss, len(fit.flows), len(fit.summary)) == (0, 0, min(rows, 1)) and fit.verify()
    assert fit.predict({"g": [1], "x": [1], "y": [1]})["fitted"].to_pylist() == [None]
    assert len(iso.violations(table, y="y", x=x)) == len(iso.cover(table, x=x)) == 0 and "loss 0" in repr(fit)


@pytest.mark.parametrize(
    "x",
    [
        pa.array([2**62, 2**62 + 1]),
        pa.array([-(2**63), 2**63 - 1]),
        pa.array([1, 2**64 - 1], pa.uint64()),
        pa.array([1.0, np.nextafter(1, 2)]),
        pa.array([-np.inf, np.inf]),
        pa.array([-2, -1], pa.float32()),
        pa.array([Decimal("-0.2"), Decimal("0.1")], pa.decimal32(4, 2)),
        pa.array([Decimal(10**30), Decimal(10**30 + 1)]),
        pa.array([dt.date(1960, 1, 1), dt.date(2020, 1, 1)]),
        pa.array([1_700_000_000_000_000_000, 1_700_000_000_000_000_001], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([dt.time(9), dt.time(10)]),
        pa.array([dt.timedelta(1), dt.timedelta(2)]),
        pa.array([(0, 20, 0), (1, 0, 0)], pa.month_day_nano_interval()),
        pa.array([False, True]),
        pa.array(pd.Categorical(["low", "high"], ["low", "high"], ordered=True)),
        pa.array(pd.cut([1, 20], [0, 2, 10, 30])),
    ],
    ids=lambda x: str(x.type),
)
def test_x_is_compared_in_its_own_type(x):
    assert fitted({"x": x, "y": [1, 3]}) == [1, 3]
    fit = iso.fit({"x": x, "y": [3, 1]}, y="y", x="x", decreasing=True)
    assert fit.loss == 0 and fit.predict({"x": x})["fitted"].to_pylist() == [3, 1]
    pooled = iso.fit({"x": x, "y": [3, 1]}, y="y", x="x")
    assert pooled.loss == 2 and pooled.verify()


def test_negative_zero_ties_with_zero():
    assert fitted({"x": [-0.0, 0.0], "g": [0.0, -0.0], "y": [1, 3]}, by="g") == [2, 2]


def test_y_and_weight_may_be_decimal_or_boolean():
    weight = [Decimal("0.1"), Decimal("0.2"), Decimal("0.3")]
    assert fitted({"x": [1, 2, 3], "y": [True, True, False], "w": weight}, weight="w", loss="absolute") == [0.5] * 3
    assert fitted({"x": [1, 2, 3], "y": weight, "w": [True] * 3}, weight="w") == [0.1, 0.2, 0.3]
    assert fitted({"x": [1], "y": [2**60]}) == [2**60]


def test_every_kind_of_table(here):
    columns = {"x": ["mid", "low", "high"], "y": [1, 3, 5]}
    levels = ["low", "mid", "high"]
    frame = pl.DataFrame(columns, schema_overrides={"x": pl.Enum(levels)})
    frame.write_parquet("t.parquet")
    con = duckdb.connect()
    con.execute("CREATE SCHEMA s; CREATE TABLE s.t AS SELECT x::ENUM('low', 'mid', 'high') x, y FROM 't.parquet'")
    categorical = pd.DataFrame(columns).astype({"x": pd.CategoricalDtype(levels, ordered=True)})
    for source in (frame, frame.lazy(), categorical, con.table("s.t"), "s.t", "t.parquet", here / "t.parquet"):
        assert fitted(source, con=con) == [2, 2, 5]
    assert fitted(pa.table(columns).to_reader(1), levels={"x": levels}) == [2, 2, 5]
    fit = iso.fit(frame, y="y", x="x")
    assert pl.DataFrame(fit).equals(frame.with_columns(fitted=pl.Series([2.0, 2, 5])))
    assert con.sql("SELECT sum(fitted) FROM fit").fetchall() == [(9,)]


def test_names_match_exactly_first():
    rows = {" X ": [1, 2], "y": [3, 1], "Y": [1, 3]}
    assert fitted(rows) == [2, 2] and fitted(rows, y="Y") == [1, 3]
    with pytest.raises(iso.InputError, match="matches several columns"):
        fitted(rows, y=" y")


def test_new_columns():
    fit = iso.fit({"x": [1], "y": [1], "loss": [0]}, y="y", x="x", by="loss", quantile=[0.025], detail=True, output="z")
    assert fit.table.column_names[3:] == ["z_p2_5", "z_p2_5_min", "z_p2_5_max", "dual_p2_5", "component", "block_p2_5"]
    assert fit.summary.column_names[:3] == ["by_loss", "quantile", "rows"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"price": [1, 2]}, {"y": "prize"}, "no column 'prize' in the data. Did you mean 'price'"),
        ({"y": [1, -np.inf]}, {}, "'y' must not be infinite.*1 row, such as -inf in row 2"),
        ({"y": [0, 2**53 + 1]}, {}, "double cannot hold.*9007199254740993"),
        ({"y": [0, 2**63 - 1]}, {}, "double cannot hold"),
        ({"y": [0, Decimal(10**30 + 1)]}, {}, "double cannot hold"),
        ({"y": ["1", "2"]}, {}, "'y' must hold numbers, not text"),
        ({"w": [-1, -2]}, {"weight": "w"}, "'w' must not be negative.*2 rows, such as -1 in row 1"),
        ({"w": [1, np.inf]}, {"weight": "w"}, "must not be infinite"),
        ({"w": [1, None]}, {"weight": "w"}, "must not be missing"),
        ({"x": ["low", "high"]}, {}, "holds text.*levels=.*--levels"),
        ({"x": pa.array(["a", "b"]).dictionary_encode()}, {}, "holds text"),
        ({"x": ["a", "c"]}, {"levels": {"x": ["a", "b"]}}, "outside its levels.*1 row, such as 'c'"),
        ({"x": [[1], [2]]}, {}, "no order"),
        ({"g": [[1], [2]]}, {"by": "g"}, "single values"),
        ({"Fitted": [1, 2]}, {}, "'fitted' clashes"),
        ({"dual": [1, 2]}, {"detail": True}, "'dual' clashes"),
        ({}, {"levels": {"x": [1, 1]}}, "twice"),
        ({}, {"levels": ["a"]}, "levels must look like"),
        ({}, {"decreasing": "y"}, "decreasing: there is no column 'y' in x"),
        ({}, {"quantile": 0}, "strictly between"),
        ({}, {"quantile": float("nan")}, "strictly between"),
        ({}, {"quantile": [0.5, 0.5]}, "none twice"),
        ({}, {"cycles": "drop"}, "cycles must be one of"),
        ({}, {"x": None}, "give the order"),
        ({}, {"node": "x"}, "not both"),
        ({}, {"x": 3}, "must be a column name"),
    ],
)
def test_errors_name_the_cause(columns, options, message):
    with pytest.raises(iso.InputError, match=message) as caught:
        fitted({"x": [1, 2], "y": [1, 2], **columns}, **options)
    assert isinstance(caught.value, ValueError) and isinstance(caught.value, iso.IsoGraphError)


@pytest.mark.parametrize("dims", [1, 2, 3])
def test_violations_are_each_rows_worst(dims):
    rng = np.random.default_rng(dims)
    x, y = rng.integers(0, 30, (400, dims)), np.where(rng.random(400) < 0.2, np.nan, rng.random(400))
    names = list("abc"[:dims])
    rows = {**dict(zip(names, x.T, strict=True)), "y": y}
    excess = np.nanmax(np.where((x[:, None] <= x[None]).all(axis=2), np.nan_to_num(y)[:, None], 0), axis=0) - y
    assert iso.violations(rows, y="y", x=names)["excess"].to_pylist() == sorted(excess[excess > 0], reverse=True)
    assert len(iso.violations(iso.fit(rows, y="y", x=names), y="fitted", x=names)) == 0


def test_violations_see_through_unobserved_nodes():
    edges = {"lower": ["a", "b"], "upper": ["b", "c"]}
    found = iso.violations({"id": ["c", "a"], "y": [1, 4]}, y="y", node="id", edges=edges)
    assert found.to_pylist() == [{"lower": "a", "upper": "c", "lower_y": 4, "upper_y": 1, "excess": 3}]


def test_a_fit_prints_briefly_and_escapes_text():
    rows = {"<i>": ["<script>", "\x1b[31m", *"abcdefg"], "x": [1] * 9, "y": range(9)}
    fit = iso.fit(rows, y="y", x="x", by="<i>")
    assert "9 groups" in repr(fit) and "3 more" in repr(fit) and "\x1b" not in repr(fit)
    assert (
        "&lt;script&gt;" in fit._repr_html_() and "<script>" not in fit._repr_html_() and "<i>" not in fit._repr_html_()
    )


def test_a_dropped_fit_frees_its_memory_without_a_garbage_collection():
    rows = dict(zip("xy", np.random.default_rng(0).random((2, 200_000)), strict=True))
    iso.fit(rows, y="y", x="x")
    gc.disable()
    tracemalloc.start()
    try:
        iso.fit(rows, y="y", x="x")
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < peak / 4
