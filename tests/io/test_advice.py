"""Each message that gives advice is followed here: the call then works, and no sound row is lost."""

import datetime as dt
import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import iso_graph as iso
from iso_graph._base import limits
from iso_graph._columns import ids

ROWS = {"x": [1, 2, 3], "y": [1, 5, 3]}
FIT = [1, 4, 4]
NODES = {"x": None, "node": "x"}
DAYS = ["2024-01-09", "2024-01-10", "2024-02-01"]
NOON = dt.datetime(2024, 1, 1, 12)
LONG = 2**60


def fitted(**changes):
    """Capitals name columns that take the place of those in ROWS. The other keywords are options."""
    columns = {name.lower(): changes.pop(name) for name in list(changes) if name.isupper()}
    data = changes.pop("frame", dict)({**ROWS, **columns})
    return iso.fit(data, **{"y": "y", "x": "x", **changes}).table["fitted"].to_pylist()


# The advice; what draws it; what following it changes; the fit that results.
ADVICE = [
    ("pd.to_datetime", {"X": DAYS}, {"X": pd.to_datetime(DAYS)}, FIT),
    (r"dates first.*str.to_date\(\)", {"X": DAYS}, {"X": pl.Series(DAYS).str.to_date()}, FIT),
    ("pd.to_numeric", {"X": ["9", "10", "11.5"]}, {"X": pd.to_numeric(["9", "10", "11.5"])}, FIT),
    ("str.to_time", {"X": ["09:00"] * 3}, {"X": pl.Series(["09:00"] * 3).str.to_time()}, [3] * 3),
    ("List its grades", {"X": ["S", "M", "L"]}, {"levels": {"x": ["S", "M", "L"]}}, FIT),
    ("list them with levels", {"X": ["3", "2", "1"]}, {"levels": {"x": [3, 2, 1]}}, FIT),
    ("cast it first", {"Y": ["1", "5", "3"]}, {"Y": pa.array(["1", "5", "3"]).cast("double")}, FIT),
    ("use NULL for a row", {"Y": [1, np.inf, 3]}, {"Y": [1, None, 3]}, [1, 2, 3]),
    ("Cast it to a number", {"X": [[1], [2], [3]]}, {"X": [1, 2, 3]}, FIT),
    ("with astype", {"frame": pd.DataFrame, "Y": [1, "5", 3]}, {"Y": pd.Series([1, "5", 3]).astype(float)}, FIT),
    ("Scale y or the weights", {"Y": [1e308, -1e308, 1e308]}, {"Y": [1e300, -1e300, 1e300]}, [0, 0, 1e300]),
    ("Scale y down", {"Y": [1e200] * 3, "loss": "squared"}, {"Y": [1e100] * 3}, [1e100] * 3),
    ("no max_step. Use loss='absolute'", {"max_step": 9, "loss": "squared"}, {"loss": "absolute"}, FIT),
    ("or use loss='absolute'", {"Y": [NOON] * 3, "loss": "squared"}, {"loss": "absolute"}, [NOON] * 3),
    (
        "Use loss='absolute', which takes any steps",
        {**NODES, "edges": [(1, 2), (2, 3), (1, 3)], "min_step": 1, "loss": "squared"},
        {"loss": "absolute"},
        [1, 3.5, 4.5],
    ),
    (
        "Give constant bounds and no steps",
        {**NODES, "edges": [(1, 2), (2, 3), (3, 2)], "cycles": "merge", "at_least": "x", "loss": "squared"},
        {"at_least": 2},
        [2, 4, 4],
    ),
    ("cycles='merge'", {**NODES, "edges": [(1, 2), (2, 3), (3, 2)]}, {"cycles": "merge"}, FIT),
    (
        "leave out edges that lack an end",
        {**NODES, "edges": {"lower": [1, 2, 3], "upper": [2, 3, None]}},
        {"edges": {"lower": [1, 2], "upper": [2, 3]}},
        FIT,
    ),
    ("with edge_columns", {**NODES, "edges": {"a": [1, 2], "b": [2, 3]}}, {"edge_columns": ["a", "b"]}, FIT),
    (
        "To reverse the order, use decreasing",
        {**NODES, "P": [None, 1, 2], "parent": "p", "edge_columns": ["upper", "lower"]},
        {"edge_columns": None, "decreasing": True},
        FIT,
    ),
    (
        "dtype='Int64'",
        {**NODES, "X": [LONG + 1, LONG + 2, LONG + 3], "P": [LONG + 2.0, LONG + 3.0, None], "parent": "p"},
        {"P": pd.array([LONG + 2, LONG + 3, None], dtype="Int64")},
        FIT,
    ),
    ("Read it as text", {**NODES, "X": [1.1, 1.2, 1.0], "separator": "."}, {"X": ["1.1", "1.2", "1"]}, FIT),
    (
        "Give the order with parent instead",
        {**NODES, "X": ["a/" * 2000, "a/a", "a"], "separator": "/"},
        {"separator": None, "parent": "p", "P": ["a/a", "a", None]},
        FIT,
    ),
    ("Name the columns in which", {"x": ["x", "z"], "Z": [3, 2, 1], "decreasing": "auto"}, {"decreasing": "z"}, FIT),
    ("give a list", {"x": "x,z", "Z": [1, 2, 3]}, {"x": ["x", "z"]}, FIT),
    (
        "Bound it with at_least and at_most",
        {"Y": [dt.time(23)] * 3, "min_step": "2h"},
        {"at_most": dt.time(23)},
        [dt.time(19), dt.time(21), dt.time(23)],
    ),
    ("subtract an offset", {"Y": [2.0**70 + 2**18] * 3, "min_step": 0.001}, {"Y": [0] * 3}, [-0.001, 0, 0.001]),
    (
        "Cast y to a coarser unit",
        {"Y": (wide := np.array([-(2**62) - 1, 0, 2**62 + 2]).astype("datetime64[ns]")), "min_step": 1},
        {"Y": wide.astype("datetime64[s]")},
        wide.astype("datetime64[s]").tolist(),
    ),
    (
        "Cast one of them",
        {**NODES, "X": [NOON.date()] * 3, "edges": [(1, 2)]},
        {"X": [1, 2, 2]},
        FIT,
    ),
]


@pytest.mark.parametrize(("advice", "mistake", "remedy", "result"), ADVICE, ids=[case[0] for case in ADVICE])
def test_advice_on_a_fit(advice, mistake, remedy, result):
    with pytest.raises(iso.InputError, match=advice):
        fitted(**mistake)
    assert fitted(**{**mistake, **remedy}) == result


def test_dates_held_as_text_in_sql(con):
    con.execute("CREATE TABLE t AS SELECT unnest(?) AS x, unnest([1, 5, 3]) AS y", [DAYS])
    with pytest.raises(Exception, match="a cast to DATE in SQL"):
        con.sql("FROM iso_fit('t', y := 'y', x := 'x')").fetchall()
    con.execute("CREATE TABLE u AS SELECT x::DATE AS x, y FROM t")
    assert con.sql("SELECT list(fitted ORDER BY x) FROM iso_fit('u', y := 'y', x := 'x')").fetchall() == [(FIT,)]


def test_too_many_edges_are_fitted_in_batches(monkeypatch, here):
    size = 200_000
    monkeypatch.setattr(ids, "MAX_EDGES", size // 2 - 1)
    rows, edges = {"id": np.arange(size), "y": np.arange(size) % 2 * -2}, np.arange(size).reshape(-1, 2)
    with pytest.raises(iso.InputError, match="Fit in batches"):
        iso.fit(rows, y="y", node="id", edges=edges)
    iso.fit_batched(rows, "out.parquet", memory_limit="50MB", y="y", node="id", edges=edges)
    assert pl.read_parquet("out.parquet")["fitted"].to_list() == [-1] * size


def test_components_solved_one_by_one_give_the_same_fit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    with pytest.raises(iso.InputError, match="Solve its components one by one"):
        iso.solve([1, 5, 3, 9], [(0, 1), (1, 2)])
    assert [*iso.solve([1, 5, 3], [(0, 1), (1, 2)]).fitted, *iso.solve([9], []).fitted] == [*FIT, 9]


def test_sql_predicts_in_batches_by_a_join_with_the_curve(con):
    con.execute("CREATE TABLE t AS SELECT i % 3 AS g, i AS x, i * 7 % 10 AS y FROM range(30) r(i)")
    options = "y := 'y', x := 'x', by := 'g'"
    with pytest.raises(Exception, match="Join the new rows with iso_curve"):
        con.sql(f"FROM iso_predict('t', 't', {options}, batches := 2)").fetchall()
    joined = f"""SELECT x, fitted FROM t JOIN iso_curve('t', {options}, batches := 2) c
        ON c.g = t.g AND coalesce(x >= x_from, true) AND coalesce(x < x_to, true) ORDER BY x"""
    predicted = f"SELECT x, fitted FROM iso_predict('t', 't', {options}) ORDER BY x"
    assert con.sql(joined).fetchall() == con.sql(predicted).fetchall()


def test_a_warning_points_at_the_callers_line(here):
    (here / "report.csv").write_text("name,x,y\na,1,1\nb,2,3\nc,3,2\nTotal,,6\n")
    model = iso.fit({"g": [1], "x": [1], "y": [2]}, y="y", x="x", by="g")
    for call in (
        lambda: iso.fit("report.csv", y="y", x="x"),
        lambda: iso.fit_batched("report.csv", "out.csv", memory_limit="200MB", y="y", x="x"),
        lambda: model.predict({"g": [2], "x": [1]}),
    ):
        with pytest.warns(iso.IsoGraphWarning) as caught:
            call()
        assert (caught[0].filename, caught[0].lineno) == (__file__, inspect.getsourcelines(call)[1])
