"""Whatever is left out, or kept apart although it looks the same, is counted aloud on every surface."""

import warnings

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import iso_graph as iso
import iso_graph.integrations.polars


@pytest.fixture(params=["python", "sql", "batches", "polars", "command"])
def notices(request, here, con, cli):
    """What a fit says, on one surface."""

    def run(rows, edges=None, **options):
        pq.write_table(pa.table(rows), "t.parquet")
        if edges is not None:
            pq.write_table(pa.table(edges), "e.parquet")
            options["edges"] = "e.parquet"
        if request.param == "command":
            return cli("fit", "t.parquet", "--y", "y", "--quiet", *(f"--{k}={v}" for k, v in options.items())).err
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", iso.IsoGraphWarning)
            if request.param == "python":
                iso.fit("t.parquet", y="y", **options)
            elif request.param == "batches":
                iso.fit_batched("t.parquet", "out.parquet", memory_limit="50MB", y="y", **options)
            elif request.param == "polars":
                pl.read_parquet("t.parquet").select(pl.col("y").iso.fit(**options))
            else:
                arguments = ", ".join(f"{name} := '{value}'" for name, value in options.items())
                con.sql(f"FROM iso_fit('t.parquet', y := 'y', {arguments})").fetchall()
        return "\n".join(str(warning.message) for warning in caught if warning.category is iso.IsoGraphWarning)

    return run


def test_rows_with_no_place(notices):
    rows = {"x": [1, None, float("nan"), 2], "y": [1, 2, 3, 4]}
    assert "2 rows with a missing value in 'x' have no place" in notices(rows, x="x")
    assert "2 rows with a missing value in 'x'" in notices(rows, {"lower": [1], "upper": [2]}, node="x")


@pytest.mark.parametrize(
    "twins", [("North", "NORTH"), ("a", "a "), ("a b", "a\xa0 b"), ("\xe9", "e\u0301"), ("Peru", "Perú"), ("1", "1.0")]
)
def test_groups_and_ids_that_look_alike(notices, twins):
    rows = {"g": [*twins, "z", twins[0]], "x": [1] * 4, "y": [1, 2, 3, 4]}
    assert "the group column 'g' has 2 values that differ only" in notices(rows, x="x", by="g")
    edges = {"lower": [twins[1]], "upper": ["z"]}
    assert "the node id has 2 values that differ only" in notices({"g": [twins[0], "z"], "y": [1, 2]}, edges, node="g")
    assert notices({**rows, "g": [twins[0], twins[0], "z", twins[0]]}, x="x", by="g") == ""  # spelled alike


def test_values_that_really_differ_pass_in_silence(notices):
    assert notices({"g": ["007", "7", "1.10", "1.1", "A", "b", None], "x": [1] * 7, "y": range(7)}, x="x", by="g") == ""


def test_a_constraint_lost_to_letter_case_is_named():
    edges = {"lower": ["A", "b"], "upper": ["B", "C"]}
    with pytest.warns(iso.IsoGraphWarning, match="such as 'b', 'B'"):
        iso.fit({"id": ["A", "B", "C"], "y": [3, 2, 1]}, y="y", node="id", edges=edges)
    for function in (iso.cover, iso.components):
        with pytest.warns(iso.IsoGraphWarning, match="such as 'b', 'B'"):
            function(edges)


def test_a_collation_is_not_applied_in_silence(con):
    con.execute(
        "CREATE TABLE t (g VARCHAR COLLATE NOCASE, x INT, y INT); INSERT INTO t VALUES ('a', 1, 1), ('A', 1, 3)"
    )
    with pytest.warns(iso.IsoGraphWarning, match="'a', 'A'. They are kept apart"):
        con.sql("FROM iso_fit('t', y := 'y', x := 'x', by := 'g')").fetchall()


def test_an_unordered_categorical_that_duckdb_has_sorted(con):
    con.register("t", pd.DataFrame({"x": pd.Categorical(["low", "mid", "high"]), "y": [1, 2, 3]}))
    for call in (
        lambda: iso.fit("t", con=con, y="y", x="x"),
        lambda: con.sql("FROM iso_fit('t', y := 'y', x := 'x')").fetchall(),
        lambda: con.sql("SELECT iso_median(x, y) FROM t").fetchall(),
    ):
        with pytest.warns(iso.IsoGraphWarning, match="alphabetical order .'high', 'low', 'mid'.*Give its levels"):
            call()
    assert iso.fit("t", con=con, y="y", x="x", levels={"x": ["low", "mid", "high"]}).loss == 0
    for grades in ("'A', 'B'", "'Q1', 'Q2'", "'low', 'high'"):
        assert iso.fit(con.sql(f"SELECT unnest([{grades}])::ENUM({grades}) x, 1 y"), y="y", x="x").loss == 0


def test_levels_ignore_case_and_spaces_unless_that_merges_two():
    rows = {"x": ["fair", " GOOD"], "y": [1, 2]}
    assert iso.fit(rows, y="y", x="x", levels={"x": ["Fair", "Good"]}).table["fitted"].to_pylist() == [1, 2]
    assert iso.fit({"x": ["AA", "Aa"], "y": [1, 2]}, y="y", x="x", levels={"x": ["AA", "Aa"]}).loss == 0
    with pytest.raises(iso.InputError, match=r"outside its levels.*'aa'"):
        iso.fit({"x": ["aa"], "y": [1]}, y="y", x="x", levels={"x": ["AA", "Aa"]})


def test_pandas_frames_as_people_have_them():
    frame = pd.DataFrame({"year": [2020, 2021, 2022], "y": [1, 5, 3], "note": [1, "a", None]}).set_index("year")
    frame.index = pd.RangeIndex(2020, 2023, name="year")
    with pytest.warns(iso.IsoGraphWarning, match="'note' are of several types"):
        table = iso.fit(frame, y="y", x="year").table
    assert table.select(["note", "fitted"]).to_pydict() == {"note": ["1", "a", None], "fitted": [1, 4, 4]}
    with pytest.raises(iso.InputError, match=r"'note' holds values of several types.*astype"):
        iso.fit(frame, y="y", x="year", by="note")
    assert iso.fit(frame.astype({"note": "string"}), y="y", x="year", by="note").loss == 0


def test_a_table_in_another_database(con):
    con.execute("ATTACH ':memory:' AS a; CREATE TABLE a.t AS SELECT 1 x, 5 y")
    assert iso.fit("t", con=con, y="y", x="x").table["fitted"].to_pylist() == [5]
    con.execute("ATTACH ':memory:' AS b; CREATE TABLE b.t AS SELECT 1 x, 6 y")
    with pytest.raises(iso.InputError, match=r"any of 'a.main.t', 'b.main.t'. Name one in full"):
        iso.fit("t", con=con, y="y", x="x")
    con.execute("CREATE TABLE t AS SELECT 1 x, 7 y")
    for name, value in {"b.main.t": 6, "a.t": 5, "t": 7}.items():
        assert iso.fit(name, con=con, y="y", x="x").table["fitted"].to_pylist() == [value]


def test_an_error_leaves_the_connection_free(con, here):
    con.execute("CREATE TABLE t AS SELECT i x, 'inf'::DOUBLE y FROM range(500000) r(i)")
    with pytest.raises(iso.InputError, match="infinite") as caught:
        iso.fit_batched("t", "out.parquet", con=con, memory_limit="20MB", y="y", x="x")
    assert caught and con.sql("SELECT count(*) FROM t").fetchall() == [(500_000,)]
