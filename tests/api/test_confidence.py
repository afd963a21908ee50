"""`confidence` and `fill` on every surface, and what they refuse."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from support.oracles import column

import iso_graph as iso
import iso_graph.integrations.polars

INF = float("inf")


def trial(kind, size=900):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 200, size)
    y = {
        "median": x / 50 + rng.normal(size=size),
        "rate": (rng.random(size) < x / 200) * 1.0,
        "time": (x * 1000 + rng.integers(0, 10**5, size)).astype("datetime64[us]"),
    }[kind]
    gaps = pa.array(y, mask=rng.random(size) < 0.2)
    return pa.table({"g": rng.choice(["a", "b", "c"], size), "x": x, "y": gaps, "w": rng.integers(1, 3, size)})


@pytest.mark.parametrize(
    ("kind", "more"),
    [("median", {"quantile": [0.25, 0.5], "detail": True}), ("rate", {"loss": "squared"}), ("time", {})],
)
def test_every_surface_gives_the_same_columns(con, cli, here, kind, more):
    pq.write_table(rows := trial(kind), "rows.parquet")
    options = {"x": "x", "by": "g", "weight": "w", "confidence": 0.9, "fill": "linear", **more}
    fit = iso.fit(rows, y="y", **options)
    stems = ["fitted_p25", "fitted_p50"] if "quantile" in more else ["fitted"]
    names = [*stems, *(f"{stem}_{edge}" for stem in stems for edge in ("low", "high"))]
    assert fit.table.column_names[4 : 4 + len(names)] == names and fit.verify()
    right = fit.table.select(names).to_pydict()

    named = "y := 'y', " + ", ".join(f"{name} := {value!r}" for name, value in options.items())
    assert con.sql(f"FROM iso_fit('rows.parquet', {named})").to_arrow_table().select(names).to_pydict() == right
    in_batches = con.sql(f"SELECT {', '.join(names)} FROM iso_fit('rows.parquet', {named}, batches := 2)").fetchall()
    assert sorted(in_batches, key=str) == sorted(zip(*right.values(), strict=True), key=str)
    predicted = con.sql(f"FROM iso_predict('rows.parquet', 'rows.parquet', {named})").to_arrow_table()
    assert predicted.select(names).to_pydict() == right
    summary = con.sql(f"FROM iso_summary('rows.parquet', {named})").to_arrow_table()
    assert (
        summary["order_rejected"].to_pylist() == fit.summary["order_rejected"].to_pylist() == [False] * 3 * len(stems)
    )

    iso.fit_batched(rows, "batched.parquet", y="y", memory_limit="200kB", **options)
    assert pq.read_table("batched.parquet", columns=names).to_pydict() == right
    assert (
        pl.DataFrame(rows)
        .select(pl.col("y").iso.fit(**options))
        .unnest("fitted")
        .select(names)
        .to_dict(as_series=False)
        == right
    )

    flags = [f"--{k}" if v is True else f"--{k}={str(v).strip('[]')}" for k, v in options.items()]
    for out in ("out.csv", "out.parquet"):
        saved = "--save-model=model.parquet", "--certificate=proof.parquet", "--summary=summary.json"
        assert cli("fit", "rows.parquet", "--y=y", *flags, "--out", out, *saved).status == 0
        assert cli("verify", out, "--certificate", "proof.parquet").status == 0
    assert pq.read_table("out.parquet", columns=names).to_pydict() == right
    assert json.loads((here / "summary.json").read_text())["options"]["confidence"] == 0.9
    assert iso.load("model.parquet").predict(rows).select(names).to_pydict() == right
    from_file = con.sql("FROM iso_predict('model.parquet', 'rows.parquet')").to_arrow_table()
    assert from_file.select(names).to_pydict() == right


def test_a_rejected_order_is_told_in_sql_and_by_the_command(con, cli, here):
    pq.write_table(pa.table({"x": range(100), "y": range(100, 0, -1)}), "falls.parquet")
    with pytest.warns(iso.IsoGraphWarning, match="does not only rise"):
        query = "SELECT order_rejected FROM iso_summary('falls.parquet', y := 'y', x := 'x', confidence := 0.95)"
        assert con.sql(query).fetchall() == [(True,)]
    assert "does not only rise" in cli("fit", "falls.parquet", "--y=y", "--x=x", "--confidence=0.95").err


@pytest.mark.parametrize(
    ("y", "options", "low", "high"),
    [([3, 4], {}, -INF, INF), ([0, 1], {"loss": "squared"}, 0, 1), ([dt.date(2024, 1, 1)] * 2, {}, None, None)],
)
def test_thin_data_has_no_bound(y, options, low, high):
    rows = {"g": [1, 1, 2, 1], "x": [1, 2, 1, None], "y": [*y, None, y[0]]}
    with pytest.warns(iso.IsoGraphWarning, match="no place"):
        table = iso.fit(rows, y="y", x="x", by="g", confidence=0.95, **options).table.to_pydict()
    assert (table["fitted_low"][0], table["fitted_high"][1]) == (low, high)
    assert table["fitted_low"][2:] == table["fitted_high"][2:] == [None, None]


def test_no_rows_and_a_fit_that_replaces_y():
    nothing = iso.fit(trial("median").slice(0, 0), y="y", x="x", weight="w", confidence=0.9, fill="linear")
    assert nothing.table.column_names[-2:] == ["fitted_low", "fitted_high"] and len(nothing.summary) == 0
    rows = {"x": [1, 2, None], "y": [0.25, 0.5, 0.75], "n": [4, 4, 4]}
    with pytest.warns(iso.IsoGraphWarning, match="no place"):
        fit = iso.fit(rows, y="y", x="x", weight="n", loss="squared", confidence=0.9, output="y")
    assert fit.table.column_names == ["x", "y", "n", "y_low", "y_high"] and fit.verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "strictly between 0 and 1"),
        ({"confidence": True}, "strictly between 0 and 1"),
        ({"x": ["x", "w"]}, "confidence is for one x"),
        ({"x": None, "node": "x", "edges": [(1, 2)]}, "confidence is for one x"),
        ({"at_least": 0}, "cannot go with at_least"),
        ({"max_step": 1}, "cannot go with max_step"),
        ({"decreasing": "auto"}, "direction that the data did not choose"),
        ({"weight": "share"}, "'share' must be whole.*row 1"),
        ({"weight": "huge"}, "past the limit"),
        ({"loss": "squared"}, "must be a rate.*row 2"),
        ({"loss": "squared", "y": "share"}, "must be a rate"),
        ({"loss": "squared", "y": "share", "weight": "w"}, "must be a rate.*row 2"),
        ({"loss": "squared", "quantile": 0.9}, "not expectiles"),
        ({"output": "taken"}, "'taken_low' clashes"),
        ({"confidence": None, "fill": "linear", "x": ["x", "w"]}, "fill='linear' is for one x"),
        ({"fill": "cubic"}, "fill must be one of"),
    ],
)
def test_refusals(options, message):
    rows = {"x": [1, 2], "y": [1, 2], "w": [2, 3], "share": [0.5, 0.5], "huge": [1e12, 1], "taken_low": [0, 0]}
    with pytest.raises(iso.InputError, match=message):
        iso.fit(rows, **{"y": "y", "x": "x", "confidence": 0.9, **options})


def test_jobs_that_would_ignore_the_options_refuse_them(con):
    con.execute("CREATE TABLE t AS SELECT 1 AS x, 2 AS y")
    for function, option in (
        ("violations", "fill := 'linear'"),
        ("flows", "confidence := 0.9"),
        ("curve", "confidence := 0.9"),
    ):
        with pytest.raises(Exception, match=r"Leave (it )?out"):
            con.sql(f"FROM iso_{function}('t', y := 'y', x := 'x', {option})").fetchall()
    with pytest.raises(iso.InputError, match="confidence does not apply to violations"):
        iso.violations({"x": [1], "y": [2]}, y="y", x="x", confidence=0.9)


def test_a_share_in_single_precision_is_a_rate():
    rows = {"x": [1, 2], "y": np.array([1 / 3, 5 / 7], np.float32), "n": [3000, 7]}
    assert iso.fit(rows, y="y", x="x", weight="n", loss="squared", confidence=0.9).table["fitted_low"][0].as_py() > 0.3


@pytest.mark.parametrize(
    ("x", "y", "options", "right"),
    [
        ([0, 1, 9, 10], [0, None, None, 10], {}, [0, 1, 9, 10]),
        ([0, 1, 9, 10], [0, None, None, 10], {"fill": "level"}, [0, 5, 5, 10]),
        ([0, 1, 9, 10], [0, None, None, 10], {"loss": "squared"}, [0, 1, 9, 10]),
        ([0, 1, 9, 10], [10, None, None, 0], {"decreasing": "auto"}, [10, 9, 1, 0]),
        ([-5, 0, 0, 5, 10, 11], [None, 2, None, None, 4, None], {}, [2, 2, 2, 3, 4, 4]),
        ([0, 1, 2, 3], [0, 9, None, 3], {"solution": "min"}, [0, 3, 3, 3]),
        ([0, 1, 9, 10], [0, None, None, 10], {"min_step": 2}, [0, 2, 8, 10]),
        ([0, 1, 9, 10], [0, None, None, 10], {"max_step": 4}, [0, 3, 7, 10]),
        ([0, 5, 6, 10], [0, None, None, 10], {"min_step": 2}, [0, 4.5, 6.5, 10]),
        ([0, 1, 9, 10], [0, None, None, 10], {"at_least": "floor"}, [0, 3, 9, 10]),
        (["a", "b", "e"], [0, None, 8], {"levels": {"x": list("abcde")}}, [0, 2, 8]),
        ([0, 1, 4], [dt.date(2024, 1, 1), None, dt.date(2024, 1, 9)], {}, [dt.date(2024, 1, d) for d in (1, 3, 9)]),
    ],
)
def test_fill(x, y, options, right):
    rows = {"x": x, "y": y, "floor": [None, 3, *[None] * (len(x) - 2)]}
    fit = iso.fit(rows, y="y", x="x", detail=True, **{"fill": "linear", **options})
    assert fit.table["fitted"].to_pylist() == right and fit.verify()
    assert fit.predict({"x": x})["fitted"].to_pylist() == right


@pytest.mark.parametrize("seed", range(40))
def test_fill_keeps_every_rule_and_every_observed_fit(seed):
    rng, size = np.random.default_rng(seed), 60
    x = rng.random(size).round(2)
    y = np.where(rng.random(size) < 0.5, np.nan, 10 * x + rng.normal(size=size))
    rows = {"g": rng.integers(0, 3, size), "x": x, "y": y, "top": np.where(rng.random(size) < 0.2, 9 * x + 1, np.nan)}
    loss = "squared" if seed % 4 == 0 else "absolute"
    rules = [{}, {"min_step": 0.07}, {"at_most": "top"}, {"at_most": "top", "min_step": 0.01}, {"min_step": -0.3}]
    options = {"y": "y", "x": "x", "by": "g", "loss": loss, "decreasing": seed % 7 == 0, **rules[seed % 5]}
    options |= {"max_step": 0.9} if seed % 4 == 1 else {}
    level, linear = (iso.fit(rows, **options, fill=fill, detail=True) for fill in ("level", "linear"))
    assert linear.verify() and linear.loss == level.loss
    before, after = (column(fit.table, "fitted") for fit in (level, linear))
    assert after[~np.isnan(y)] == pytest.approx(before[~np.isnan(y)], rel=1e-14)
    for g in range(3) if len(options) == 5 else ():
        known = np.flatnonzero((rows["g"] == g) & ~np.isnan(y))
        known = known[np.argsort(x[known])]
        assert after[rows["g"] == g] == pytest.approx(np.interp(x[rows["g"] == g], x[known], after[known]))


@pytest.mark.parametrize(
    "rules", [{"min_step": 3e-6}, {"max_step": 0.002}, {"at_most": dt.datetime(1970, 1, 1, 0, 0, 0, 150_000)}]
)
def test_fill_of_times_with_rules_and_a_group_with_no_observation(rules):
    rows = trial("time", 200)
    rows = rows.set_column(2, "y", pc.if_else(pc.equal(rows["g"], "c"), None, rows["y"]))
    level, linear = (iso.fit(rows, y="y", x="x", by="g", fill=fill, **rules) for fill in ("level", "linear"))
    assert linear.verify() and linear.table["fitted"].null_count == level.table["fitted"].null_count > 0
    assert linear.table != level.table
