"""`batches := k` gives what one call gives, whatever the source."""

import os

import duckdb
import pyarrow as pa
import pytest

import iso_graph as iso

pytestmark = pytest.mark.slow

FIT = "y := 'y', x := 'x', by := 'g'"
ORDERS = {
    "one x": f"{FIT}, at_least := 5, quantile := [0.2, 0.5], output := 'f'",
    "a plane": "y := 'y', x := ['x', 'id'], by := ['g', 'text'], loss := 'squared'",
    "edges": "y := 'y', node := 'id', edges := 'e', by := 'text', min_step := 1, output := 'y'",
    "parent": "y := 'y', node := 'id', parent := 'boss', by := 'g'",
}


@pytest.fixture
def tables(con):
    con.execute("""
        CREATE TABLE t AS SELECT i, nullif(i % 23, 0) g, 'k' || i % 3 AS text, (hash(i) % 9)::INT x, [i] other,
            (hash(i, 1) % 6)::INT id, nullif(id, 0) - 1 boss, (hash(i, 2) % 100000)::INT y FROM range(700) r(i);
        CREATE TABLE e AS SELECT k lower, k + 1 upper FROM range(5) r(k)""")


def assert_same(con, call, count):
    one, many = con.sql(f"FROM {call})"), con.sql(f"FROM {call}, batches := {count})")
    assert (many.columns, many.types) == (one.columns, one.types)
    right, found = one.fetchall(), many.fetchall()
    assert right and sorted(found, key=str) == sorted(right, key=str)
    return found, right


@pytest.mark.parametrize("options", ORDERS.values(), ids=ORDERS)
def test_every_function(con, tables, options):
    for function in ("fit", "summary", *["curve"] * options.startswith(FIT)):
        assert_same(con, f"iso_{function}('t', {options}", 5)
    assert con.sql(f"FROM iso_flows('t', {options}, batches := 5)").fetchall()
    for blame in ("false", "true")[: 1 + ("quantile" not in options)]:
        found, right = assert_same(con, f"iso_violations('t', {options}, blame := {blame}", 3)
        assert [row[-1] for row in found] == [row[-1] for row in right]  # worst first


def test_labels_differ_between_batches(con, tables):
    query = (
        "SELECT count(DISTINCT component), count(DISTINCT block) FROM iso_fit('t', %s, detail := true, batches := %d)"
    )
    assert con.sql(query % (FIT, 40)).fetchall() == con.sql(query % (FIT, 1)).fetchall()


def test_equal_groups_share_a_batch(con):
    equals = ["0.0::DOUBLE, -(0.0::DOUBLE)", "'nan'::FLOAT, -('nan'::FLOAT)", "INTERVAL 1 MONTH, INTERVAL 720 HOURS"]
    for pair in equals:
        con.execute(f"CREATE OR REPLACE TABLE t AS SELECT unnest([{pair}]) g, unnest([1, 2]) x, unnest([3, 1]) y")
        assert con.sql(f"SELECT fitted FROM iso_fit('t', {FIT}, batches := 7)").fetchall() == [(2,), (2,)]
    assert con.sql(f"WITH none AS (FROM t LIMIT 0) FROM iso_fit('none', {FIT}, batches := 3)").fetchall() == []


def test_no_row_is_lost_or_doubled(con, tables, here):
    con.execute("CREATE VIEW dice AS SELECT i, (random() * 20)::INT g, x, y FROM t")
    con.execute("COPY (SELECT i, i % 4 g, x, y FROM t) TO 'parts' (FORMAT parquet, PARTITION_BY g)")
    con.execute("COPY (SELECT i, g, x, y FROM t) TO 't.csv'")
    rows = pa.table({"i": range(700), "g": [k % 9 for k in range(700)], "x": range(700), "y": range(700)})
    con.register("stream", rows.to_reader(100))
    for source in ("dice", "parts/", "t.csv", "stream"):
        query = f"SELECT list_sort(list(i), 'ASC') FROM iso_fit('{source}', {FIT}, batches := 6)"
        assert con.sql(query).fetchall() == [(list(range(700)),)], source


def test_a_file_that_changes_between_batches_is_noticed(con, tables, here, monkeypatch):
    from iso_graph._sql import udfs

    con.execute("COPY t TO 'a.parquet'; COPY (FROM t LIMIT 99) TO 'b.parquet'")
    prepare = udfs.prepare
    monkeypatch.setattr(udfs, "prepare", lambda *given: os.utime("a.parquet", (0, 0)) or prepare(*given))
    with pytest.raises(duckdb.Error, match="has changed since the query was bound"):
        con.sql(f"FROM iso_fit('a.parquet', {FIT}, batches := 4)").fetchall()


def test_what_is_left_out_is_still_counted(con):
    con.execute("""CREATE TABLE t AS SELECT g, g AS id, nullif(x, 0) x, 5 y
        FROM unnest(['North', 'north ', 'NORTH', 'east']) u(g), range(2) r(x)""")
    with pytest.warns(iso.IsoGraphWarning) as caught:
        con.sql(f"FROM iso_fit('t', {FIT}, batches := 50)").fetchall()
    alike, *unplaced = (str(warning.message) for warning in caught)
    assert "'g' has 3 values that differ only" in alike
    assert sum(int(text.partition(" of 50, ")[2].split()[0]) for text in unplaced) == 4
    con.execute("CREATE TABLE e AS SELECT 'east' lower, 'west' upper")  # which no id of some batches matches
    with pytest.warns(iso.IsoGraphWarning, match="no edge names|differ only"):
        assert_same(con, "iso_fit('t', y := 'y', node := 'id', edges := 'e', by := 'g'", 9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("iso_fit('t', y := 'y', x := 'x', batches := 2)", "needs by"),
        (f"iso_fit('t', {FIT}, batches := 0)", "at least 1"),
        (f"iso_fit('t', {FIT}, batches := 2.5)", "whole number"),
        (f"iso_fit('t', {FIT}, batches := 1001)", "past the limit"),
        (f"iso_predict('t', 't', {FIT}, batches := 2)", "takes no batches"),
        ("iso_fit('t', y := 'y', x := 'x', by := 'gg', batches := 2)", "no column 'gg'"),
        ("iso_fit('t', y := 'y', x := 'x', by := 'k', batches := 2)", "matches several columns"),
        (f"iso_fit('t', {FIT}, weight := 'w', batches := 2)", "found at least 1 row, such as -1(?! in row)"),
        (f"iso_fit('t', {FIT}, at_least := 9, at_most := 'y', batches := 2)", "where g = 1: a row must be at least 9"),
    ],
)
def test_refusals(con, call, message):
    con.execute('CREATE TABLE t AS SELECT 1 g, 1 x, 1 y, -1 w, 1 k, 2 " k"')
    with pytest.raises(duckdb.Error, match=message):
        con.sql(f"FROM {call}").fetchall()
