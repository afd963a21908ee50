"""The SQL functions."""

import hashlib
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import iso_graph as iso
from iso_graph._sql import udfs

ROWS = "SELECT * FROM (VALUES (1, 1), (2, 5), (3, 3)) v(x, y)"
FITTED = [(1,), (4,), (4,)]
NAMES = ['we"ird', "it's", "two words", "a; DROP TABLE kept; --", "select", "größe", " padded ", "a\\1", "x') --", "*"]


def fitted(con, source="t", prefix=""):
    return con.sql(
        f"{prefix} SELECT fitted FROM iso_fit('{source}', y := 'y', x := ['x']) ORDER BY x ASC NULLS LAST"
    ).fetchall()


def quoted(text, mark):
    return mark + text.replace(mark, mark * 2) + mark


def rows_of(table):
    return sorted(map(str, table.to_pylist()))


def test_every_kind_of_source(con, here):
    con.execute(f"CREATE TABLE t AS {ROWS}; CREATE VIEW v AS FROM t; CREATE SCHEMA s; CREATE TABLE s.u AS FROM t")
    (here / "a.b").mkdir()
    con.execute(
        "COPY t TO 'a.b/my.data.v1.parquet'; COPY t TO 't.parquet'; COPY t TO 'hive' (FORMAT parquet, PARTITION_BY x)"
    )
    table = con.table("t").to_arrow_table()
    for name, frame in {
        "arrow": table,
        "once": table.to_reader(),
        "pol": pl.DataFrame(table),
        "pan": table.to_pandas(),
    }.items():
        con.register(name, frame)
    for source in (
        "t",
        "v",
        "s.u",
        "t.parquet",
        "a.b/my.data.v1.parquet",
        "hive/*/*.parquet",
        "arrow",
        "once",
        "pol",
        "pan",
    ):
        assert fitted(con, source) == FITTED
    assert fitted(con, "c", f"WITH c AS ({ROWS})") == FITTED


def test_results_are_written_back(con, here):
    con.execute(f"CREATE TABLE t AS {ROWS}; CREATE TABLE out AS FROM iso_fit('t', y := 'y', x := 'x')")
    con.execute("COPY (FROM iso_fit('t', y := 'y', x := 'x')) TO 'out.parquet'")
    for source in ("out", "'out.parquet'"):
        assert con.sql(f"SELECT fitted FROM {source} ORDER BY x ASC NULLS LAST").fetchall() == FITTED


def test_nothing_is_left_in_the_database(here):
    with duckdb.connect("a.duckdb") as con:
        con.execute(f"CREATE TABLE t AS {ROWS}")
    before = hashlib.sha256((here / "a.duckdb").read_bytes()).digest()
    for read_only in (True, False):
        with duckdb.connect("a.duckdb", read_only=read_only) as con:
            iso.register(con)
            assert fitted(con) == FITTED
    assert hashlib.sha256((here / "a.duckdb").read_bytes()).digest() == before


def test_transactions_and_cursors():
    con = duckdb.connect()
    for _ in range(2):
        con.begin()
        iso.register(con)
        iso.register(con)
        con.execute(f"CREATE TABLE t AS {ROWS}")
        assert fitted(con) == FITTED
        con.rollback()
    con.execute(f"CREATE TABLE t AS {ROWS}")
    for _ in range(2):  # the second cursor uses functions that the first, now closed, created
        with con.cursor() as cursor:
            iso.register(cursor)
            assert fitted(cursor) == FITTED


def test_eight_threads_on_cursors_of_one_database():
    con = duckdb.connect()
    con.execute("CREATE TABLE t AS SELECT i % 50 g, hash(i) % 999 x, hash(i, 1) % 99 y FROM range(100000) r(i)")

    def total(k):
        cursor = con.cursor()
        iso.register(cursor)
        query = f"SELECT sum(fitted) FROM iso_fit('t', y := 'y', x := 'x', by := 'g', quantile := 0.{k})"
        return {cursor.sql(query).fetchall()[0][0] for _ in range(3)}

    expected = [iso.fit("t", con=con, y="y", x="x", by="g", quantile=k / 10).table["fitted"] for k in range(1, 9)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(total, range(1, 9))) == [{values.to_numpy().sum()} for values in expected]


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_names(con, name):
    table, y, group = name, name + "y", name + "g"
    columns = ", ".join(quoted(column, '"') for column in (name, y, group))
    con.execute("CREATE TABLE kept (a INT)")
    con.execute(f"CREATE TABLE {quoted(table, chr(34))} AS FROM (SELECT *, 0 FROM ({ROWS})) v({columns})")
    table_text, x_text, y_text, by_text, new_text = (quoted(text, "'") for text in (table, name, y, group, name + "f"))
    arguments = f"{table_text}, y := {y_text}, x := [{x_text}, {by_text}], by := {by_text}, output := {new_text}"
    options = {"con": con, "y": y, "x": [name, group], "by": group, "output": name + "f"}
    fit = iso.fit(table, **options)
    assert fit.table[name + "f"].to_pylist() == [1, 4, 4]
    expected = {
        "fit": fit.table,
        "summary": fit.summary,
        "flows": fit.flows,
        "violations": iso.violations(table, **options),
    }
    for function, result in expected.items():
        assert rows_of(con.sql(f"FROM iso_{function}({arguments})").to_arrow_table()) == rows_of(result)
    assert con.sql("FROM kept").fetchall() == []


def test_columns_may_share_names_with_options_and_differ_in_case(con):
    con.execute(f'CREATE TABLE data AS SELECT x AS " Node", y AS "BY", 1 AS read, 2 AS whole FROM ({ROWS})')
    result = con.sql("FROM iso_fit('data', y := 'by', x := 'node') ORDER BY 1 ASC NULLS LAST")
    assert result.columns == [" Node", "BY", "read", "whole", "fitted"] and result.fetchall()[1] == (2, 5, 1, 2, 4)


def test_other_columns_keep_their_types(con):
    kinds = "uuid() u, 'b'::ENUM('b', 'a') e, 2::HUGEINT << 100 h, [{'a': 1}] l, '12:00:00+02'::TIMETZ z, NULL::INT n"
    con.execute(f"CREATE TABLE t AS SELECT *, {kinds} FROM ({ROWS})")
    result = con.sql("SELECT * EXCLUDE fitted FROM iso_fit('t', y := 'y', x := ['x', 'e'], by := 'h')")
    assert result.types == con.table("t").types and result.except_(con.table("t")).fetchall() == []
    assert con.sql("FROM iso_summary('t', y := 'y', x := 'x', by := ['u', 'e'])").types[:2] == con.table("t").types[2:4]


@pytest.mark.parametrize("per_group", [False, True])
def test_edges_give_pythons_results(con, per_group):
    con.execute(
        "CREATE TABLE t AS SELECT i % 3 g, 'n' || hash(i) % 40 id, (hash(i, 1) % 99)::INT y FROM range(90) r(i)"
    )
    con.execute(
        f"""CREATE TABLE e AS SELECT {"g," * per_group} 'n' || a p, 'n' || b c
        FROM range(40) r(a), range(40) s(b), range(3) q(g) WHERE b - a = 2 OR (b > a AND hash(a, b, g) % 30 = 0)"""
    )
    options = {"con": con, "y": "y", "node": "id", "edges": "e", "edge_columns": ["p", "c"], "by": "g"}
    fit = iso.fit("t", quantile=[0.25, 0.5], detail=True, **options)
    order = "edge_columns := ['p', 'c']" + ", by := 'g'" * per_group
    arguments = "'t', y := 'y', node := 'id', edges := 'e', edge_columns := ['p', 'c'], by := 'g'"
    arguments += ", quantile := [0.25, 0.5], detail := true"
    alone = {"con": con, "edge_columns": ["p", "c"], "by": "g" if per_group else None}
    expected = {
        f"fit({arguments})": fit.table,
        f"summary({arguments})": fit.summary,
        f"flows({arguments})": fit.flows,
        f"violations({arguments})": iso.violations("t", **options),
        f"cover('e', {order})": iso.cover("e", **alone),
        f"components('e', {order})": iso.components("e", **alone),
        "cover('t', x := ['y', 'g'], decreasing := ['g'])": iso.cover("t", con=con, x=["y", "g"], decreasing="g"),
    }
    for call, result in expected.items():
        assert rows_of(con.sql(f"FROM iso_{call}").to_arrow_table()) == rows_of(result), call


def test_empty_tables(con):
    con.execute("CREATE TABLE t (g INT, x INT, y INT); CREATE TABLE e (lower INT, upper INT)")
    calls = [f"{name}('t', y := 'y', x := 'x', by := 'g')" for name in ("fit", "summary", "flows", "violations")]
    calls += ["fit('t', y := 'y', node := 'x', edges := 'e')", "cover('e')", "components('e')"]
    for call in [*calls, "predict('t', 't', y := 'y', x := 'x')"]:
        assert con.sql(f"FROM iso_{call}").fetchall() == []
    assert con.sql("SELECT iso_median(x, y) FROM t").fetchall() == [([],)]


def test_one_call_and_aligned_rows_on_a_random_source(con, monkeypatch):
    calls, columns = [], udfs._columns
    monkeypatch.setattr(udfs, "_columns", lambda *arguments: calls.append(1) or columns(*arguments))
    con.execute("CREATE VIEW t AS SELECT x, 2 * x y FROM (SELECT random() x FROM range(300000))")
    query = "SELECT bool_and(fitted_p10 = y AND fitted_p90_max = y) FROM iso_fit('t', y := 'y', x := 'x', "
    assert con.sql(query + "quantile := [0.1, 0.9], detail := true) WHERE fitted_p90 > 1").fetchall() == [(True,)]
    con.sql("FROM iso_flows('t', y := 'y', x := 'x', decreasing := true) WHERE flow > 1").fetchall()
    assert len(calls) == 2


def test_levels_as_struct_or_map(con):
    con.register("t", pd.DataFrame({"x": ["low", "mid", "top"], "y": [3, 2, 1]}))
    for levels in ("{'x': ['top', 'mid', 'low']}", "MAP {'x': ['top', 'mid', 'low']}"):
        assert con.sql(f"SELECT loss FROM iso_summary('t', y := 'y', x := 'x', levels := {levels})").fetchall() == [
            (0,)
        ]


@pytest.mark.filterwarnings("ignore:.*no place in the order")
def test_iso_median(con):
    con.execute(
        """CREATE TABLE t AS SELECT i % 3000 g, nullif(DATE '2020-01-01' + (hash(i) % 9)::INT, '2020-01-05') x,
        nullif(hash(i, 1) % 50, 0) y FROM range(20000) r(i) UNION ALL VALUES (-1, NULL, 1)"""
    )
    found = con.sql("SELECT g, unnest(iso_median(x, y), recursive := true) FROM t GROUP BY g ORDER BY ALL")
    expected = (
        "SELECT DISTINCT g, x, fitted FROM iso_fit('t', y := 'y', x := 'x', by := 'g') WHERE x NOTNULL ORDER BY ALL"
    )
    assert found.columns == ["g", "x", "fitted"] and found.fetchall() == con.sql(expected).fetchall()
    with pytest.raises(duckdb.BinderException):
        con.sql("SELECT iso_median(x, y) OVER (PARTITION BY g) FROM t")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fit('t', y := 'yy', x := 'x')", "no column 'yy'.*Did you mean 'y'"),
        ("summary('t', y := 'y', x := 'x', by := 'nope')", "by: there is no column 'nope'"),
        ("fit('t', y := 'y')", "give the order"),
        ("fit('t', x := 'x')", "y is required"),
        ("fit('t', y := 'y', x := 'x', quantile := 2)", "strictly between"),
        ("fit('t', y := 'y', x := 'x', output := 'X')", "clashes"),
        ("fit(NULL, y := 'y', x := 'x')", "must be the name of a table"),
        ("fit('nope', y := 'y', x := 'x')", "nope does not exist"),
    ],
)
def test_errors_name_the_cause(con, call, message):
    con.execute(f"CREATE TABLE t AS {ROWS}")
    with pytest.raises(duckdb.Error, match=message):
        con.sql(f"FROM iso_{call}").fetchall()


@pytest.mark.filterwarnings("ignore:there is no prediction")
def test_predict_from_rows_and_from_a_file(con, here):
    con.execute(f"CREATE TABLE t AS {ROWS}")
    con.register("new", pa.table({"X": [0, 1.5, 9, None]}))
    iso.fit("t", con=con, y="y", x="x").save("model.parquet")
    for call in ("'t', 'new', y := 'y', x := 'x'", "'model.parquet', 'new'"):
        assert con.sql(f"FROM iso_predict({call}) ORDER BY 1 ASC NULLS LAST").fetchall() == [
            (0, 1),
            (1.5, 2.5),
            (9, 4),
            (None, None),
        ]
        steps = con.sql(f"SELECT p FROM iso_predict({call}, method := 'step', output := 'p') WHERE x = 1.5")
        assert steps.fetchall() == [(1,)]
