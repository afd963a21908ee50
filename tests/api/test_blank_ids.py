"""A blank id is a missing one from every source, as it is in a CSV file."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import iso_graph as iso
import iso_graph.integrations.polars

TREES = {"y": "y", "node": "id", "parent": "parent", "max_step": 20}
BLANKS = ["", " ", "\t\xa0"]


def trees(root):
    return {"id": list("abcd"), "parent": [root, "a", root, "c"], "y": [10, 8, 100, 90]}


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize(
    "source", [dict, pd.DataFrame, pl.DataFrame, lambda data: pd.DataFrame(data).astype({"parent": "category"})]
)
def test_a_blank_parent_joins_no_trees(source, blank):
    fit = iso.fit(source(trees(blank)), **TREES)
    assert fit.table["fitted"].to_pylist() == [10, 8, 100, 90] and fit.verify()
    assert fit.table["parent"].to_pylist() == trees(blank)["parent"]
    assert not len(iso.violations(source(trees(blank)), **TREES))


def test_a_blank_parent_on_every_surface(con, cli, here):
    pq.write_table(pa.table(trees("")), "trees.parquet")
    call = "iso_fit('trees.parquet', y := 'y', node := 'id', parent := 'parent', max_step := 20)"
    assert con.sql(f"SELECT list(fitted ORDER BY id) FROM {call}").fetchall() == [([10, 8, 100, 90],)]
    expression = pl.col("y").iso.fit(node="id", parent="parent", max_step=20)
    assert pl.DataFrame(trees("")).select(expression)["fitted"].to_list() == [10, 8, 100, 90]
    flags = [
        "--y",
        "y",
        "--node",
        "id",
        "--parent",
        "parent",
        "--max-step",
        "20",
        "--out",
        "out.parquet",
        "--certificate",
        "proof.parquet",
    ]
    for more in ([], ["--memory-limit", "200MB"]):
        assert cli("fit", "trees.parquet", *flags, *more).status == 0
        assert pq.read_table("out.parquet")["fitted"].to_pylist() == [10, 8, 100, 90]
        assert cli("verify", "out.parquet", "--certificate", "proof.parquet").status == 0


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize("order", [{"parent": "parent"}, {"separator": "/"}, {"edges": [("a/b", "a")]}])
def test_rows_with_a_blank_id_are_not_one_node(order, blank):
    rows = {"id": ["a", "a/b", blank, blank], "parent": [None, "a", "a", None], "y": [1, 3, 50, 60]}
    with pytest.warns(iso.IsoGraphWarning, match="2 rows with a missing value in 'id'"):
        fit = iso.fit(rows, y="y", node="id", **order)
    assert fit.table["fitted"].to_pylist() == [2, 2, None, None] and fit.verify()
    with pytest.warns(iso.IsoGraphWarning, match="no prediction for 1 new row"):
        assert fit.predict({"id": ["a", blank]})["fitted"].to_pylist() == [2, None]


def test_a_blank_prefix_of_a_path_still_orders_the_paths_below_it(con):
    fit = iso.fit({"id": [" /a", " /b", "//c"], "y": [0, 10, 5]}, y="y", node="id", separator="/", max_step=2)
    assert fit.table["fitted"].to_pylist() == [4, 6, 5] and fit.verify()
    con.execute("CREATE TABLE new_rows AS SELECT unnest([' ', '', ' /a']) AS id")
    assert dict(con.sql(fit.to_sql()).fetchall()) == {" ": None, "": None, " /a": 4}


@pytest.mark.parametrize("blank", BLANKS)
def test_an_edge_with_a_blank_end_is_refused(blank, here):
    rows, edges = {"id": ["a", "b"], "y": [1, 2]}, {"lower": ["a", blank], "upper": [blank, "b"]}
    for call in (
        lambda: iso.fit(rows, y="y", node="id", edges=edges),
        lambda: iso.fit_batched(rows, "out.parquet", memory_limit="200MB", y="y", node="id", edges=edges),
        lambda: iso.cover(edges),
        lambda: iso.components(edges),
    ):
        with pytest.raises(iso.InputError, match="'lower' must not be NULL or blank"):
            call()


def test_the_plain_sql_check_leaves_out_blank_ids(cli, here, root):
    pq.write_table(pa.table({"id": ["a", "b", "", " "], "y": [3, 1, 7, 9]}), "rows.parquet")
    pq.write_table(pa.table({"lower": ["a"], "upper": ["b"]}), "edges.parquet")
    flags = [
        "--y",
        "y",
        "--node",
        "id",
        "--edges",
        "edges.parquet",
        "--out",
        "fitted.parquet",
        "--certificate",
        "proof.parquet",
    ]
    assert cli("fit", "rows.parquet", *flags).status == 0
    assert pq.read_table("fitted.parquet")["fitted"].to_pylist() == [2, 2, None, None]
    assert cli("sql", "--file", root / "sql/verify_edges.sql").out.splitlines()[1].split(",")[-5] == "true"


def test_any_other_parent_without_a_row_is_counted(con, here):
    rows = {"id": list("abcdef"), "parent": ["0", "a", "0", "c", "none", "e"], "y": [10, 8, 100, 90, 1, 1]}
    warning = r"'parent' names 2 parents with no row \('0', 'none'\).*make it NULL"
    pq.write_table(pa.table(rows), "rows.parquet")
    for call in (
        lambda: iso.fit(rows, **TREES),
        lambda: iso.fit_batched(rows, "out.parquet", memory_limit="200MB", **TREES),
        lambda: con.sql("FROM iso_fit('rows.parquet', y := 'y', node := 'id', parent := 'parent')").fetchall(),
    ):
        with pytest.warns(iso.IsoGraphWarning, match=warning):
            call()
    rows["parent"] = [parent if parent in rows["id"] else None for parent in rows["parent"]]
    assert iso.fit(rows, **TREES).table["fitted"].to_pylist() == rows["y"]
