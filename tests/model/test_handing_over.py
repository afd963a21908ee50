"""A fit as a table of intervals, as a frame, and under a file name."""

import datetime as dt
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.inputs.random_columns import COLUMNS, with_nulls

import iso_graph as iso

JOIN = """SELECT c.fitted_p20, c.fitted_p60 FROM new_rows n LEFT JOIN curve c ON n.g IS NOT DISTINCT FROM c.g
          AND (c.x_from IS NULL OR n.x >= c.x_from) AND (c.x_to IS NULL OR n.x < c.x_to) ORDER BY n.i"""


@pytest.mark.parametrize("decreasing", [False, True, "auto"])
@pytest.mark.parametrize(
    ("x", "y"), [("double", "double"), ("date", "int32"), ("decimal", "date"), ("int64", "timestamp")]
)
def test_a_join_on_the_curve_is_step_prediction(con, tmp_path, x, y, decreasing):
    rng = np.random.default_rng(4)
    k, group, fresh = rng.integers(-50, 50, 300), rng.integers(0, 3, 300), np.arange(-70, 70).repeat(4)
    trend = np.where(group == 1, -k, k) + rng.integers(-20, 20, 300)
    data = pa.table({"g": with_nulls(rng, pa.array(group)), "x": COLUMNS[x](k), "y": COLUMNS[y](trend)})
    new_rows = pa.table({"i": range(560), "g": [0, 1, None, 9] * 140, "x": COLUMNS[x](fresh)})
    with warnings.catch_warnings(action="ignore"):
        fit = iso.fit(data, y="y", x="x", by="g", quantile=[0.6, 0.2], decreasing=decreasing)
        wanted = fit.predict(new_rows, method="step")
    fit.save(model := tmp_path / "g=7[1]")
    assert fit.curve.column_names == ["g", "x_from", "x_to", "fitted_p60", "fitted_p20"]
    assert fit.curve == iso.load(model).curve and fit.curve["x_from"].type == data["x"].type
    for name, table in {"data": data, "new_rows": new_rows, "curve": fit.curve}.items():
        con.register(name, table)
    assert con.sql(JOIN).fetchall() == list(
        zip(*wanted.select(["fitted_p20", "fitted_p60"]).to_pydict().values(), strict=True)
    )
    options = f"y := 'y', x := 'x', by := 'g', quantile := [0.6, 0.2], decreasing := {decreasing!r}"
    for arguments in (f"'data', {options}", f"'{model}'"):
        found = con.sql(f"FROM iso_curve({arguments})")
        assert found.columns == fit.curve.column_names and found.types == con.table("curve").types
        assert found.fetchall() == con.table("curve").fetchall()


def test_grades_have_a_row_each(con, tmp_path):
    levels = ["none", "low", "mid", "high", "it's top"]
    data = pa.table({"x_to": [1, 1, 2], "x": ["low", "high", "MID"], "y": [1, 5, 3]})
    fit = iso.fit(data, y="y", x="x", by="x_to", levels={"x": levels}, output="rows")
    wanted = list(zip([1] * 5 + [2] * 5, levels * 2, [*levels[1:], None] * 2, [1, 1, 1, 5, 5, *[3] * 5], strict=True))
    assert [tuple(row.values()) for row in fit.curve.to_pylist()] == wanted and fit.curve["x_from"].type.ordered
    fit.save(tmp_path / "m")
    con.register("data", data)
    grades = str(levels).replace('"it\'s top"', "'it''s top'")
    for arguments in (f"'data', y := 'y', x := 'x', by := 'x_to', levels := {{x: {grades}}}", f"'{tmp_path / 'm'}'"):
        found = con.sql(f"FROM iso_curve({arguments}, output := 'rows')")
        assert found.fetchall() == wanted and found.columns == ["by_x_to", "x_from", "x_to", "rows"]
        assert str(found.types[-1]) == "DOUBLE"
    con.execute("CREATE TABLE t AS SELECT x::ENUM('low', 'high') AS x, y FROM data WHERE y <> 3")
    query = "SELECT x_from, x_to, fitted, x_to > 'low'::ENUM('low', 'high') FROM iso_curve('t', y := 'y', x := 'x')"
    assert con.sql(query).fetchall() == [(None, "high", 1, True), ("high", None, 5, None)]


def test_a_curve_needs_one_x_and_may_be_empty(con):
    data = pa.table({"a": [1], "b": [1], "y": [2], "none": pa.array([None], pa.float64())})
    con.register("data", data)
    with pytest.raises(iso.InputError, match="one x"):
        iso.fit(data, y="y", x=["a", "b"]).curve  # noqa: B018
    with pytest.raises(duckdb.Error, match="one x"):
        con.sql("FROM iso_curve('data', y := 'y', x := ['a', 'b'])")
    assert len(iso.fit(data, y="none", x="a").curve) == 0
    assert con.sql("FROM iso_curve('data', y := 'none', x := 'a')").fetchall() == []


INDEXES = {
    "default": pd.RangeIndex(3),
    "range": pd.RangeIndex(10, 1, -3, name="k"),
    "filtered": pd.Index([7, 2, 2]),
    "named": pd.Index(["a", "b", None], name="id"),
    "like a column": pd.Index([5, 9, 6], name="x"),
    "times": pd.to_datetime(["2020-01-01", "2021-01-01", "2019-05-05"]).tz_localize("Asia/Tokyo"),
    "levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["p", None]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_frames_keep_the_index_and_gain_no_stray_column(index):
    columns = {"x": [1, 2, 3], "y": pd.array([1, 4, 3], "Int64"), "kind": pd.Categorical(["u", "v", "u"])}
    frame = pd.DataFrame(columns, index=index)
    fit = iso.fit(frame, y="y", x="x")
    pd.testing.assert_frame_equal(fit.to_pandas(), frame.assign(fitted=[1, 3.5, 3.5]))
    pd.testing.assert_frame_equal(iso.fit(frame, y="y", x="x", output="y").to_pandas(), frame.assign(y=[1, 3.5, 3.5]))
    assert set(fit.to_polars().columns) - set(index.names) == {*columns, "fitted"} - set(index.names)


def test_frames_from_other_tables(con):
    frame = pl.DataFrame(
        {"x": [2, 1], "y": [1, 3], "id": [2**60 + 1, None], "e": pl.Series(["b", "a"], dtype=pl.Enum(["b", "a"]))}
    )
    fit = iso.fit(frame, y="y", x="x")
    assert fit.to_polars().equals(frame.with_columns(fitted=2.0)) and fit.to_polars().schema["e"] == frame.schema["e"]
    assert fit.to_pandas()["id"].tolist() == [2**60 + 1, pd.NA]
    spans = iso.fit(con.sql("SELECT 1 AS x, INTERVAL 26 HOUR AS y"), y="y", x="x")
    assert spans.to_polars()["fitted"][0] == spans.to_pandas()["fitted"][0] == dt.timedelta(hours=26)
    numbered = iso.fit(pd.DataFrame([[1, 5], [2, 7]]), y="1", x="0").to_pandas()
    assert numbered.to_dict("list") == {"0": [1, 2], "1": [5, 7], "fitted": [5, 7]}
    by_index = pd.DataFrame({"y": [3, 5]}, index=pd.RangeIndex(2, name="t"))
    pd.testing.assert_frame_equal(iso.fit(by_index, y="y", x="t").to_pandas(), by_index.assign(fitted=[3.0, 5.0]))


def test_a_model_under_another_formats_name_is_said_to_be_parquet(cli, here):
    fit = iso.fit({"x": [1], "y": [2]}, y="y", x="x")
    (here / "in.csv").write_text("x,y\n1,2\n")
    for name in ("m.csv", "M.JSON", "m.csv.gz", "m.xlsx", "m.sql", "m.pkl"):
        with pytest.warns(iso.IsoGraphWarning, match=r"End it in \.parquet"):
            fit.save(here / name)
        run = cli("fit", "in.csv", "--y", "y", "--x", "x", "--save-model", name)
        assert run.status == 0 and "always saved as Parquet" in run.err and iso.load(name).loss == 0
    for name in ("m.parquet", "m", "m.model", "m.v1.2", "m.csv.parquet", "csv"):
        fit.save(name)
        assert iso.load(name).loss == 0
