"""The SQL functions assume nothing about the session, or about how DuckDB calls them."""

import asyncio
import signal
import threading

import pytest


def test_a_name_that_duckdb_and_python_fold_differently(con):
    con.execute("""CREATE TABLE t AS FROM (VALUES ('a', 0, 1, 5), ('b', 0, 1, 105)) v("İl", il, x, y)""")
    assert con.sql(
        "SELECT fitted FROM iso_fit('t', y := 'y', x := 'x', by := 'İl') ORDER BY y ASC NULLS LAST"
    ).fetchall() == [(5,), (105,)]
    assert con.sql("SELECT #1 FROM iso_summary('t', y := 'y', x := 'x', by := 'İL') ORDER BY 1 ASC").fetchall() == [
        ("a",),
        ("b",),
    ]


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_lateral_makes_several_calls_at_once(con, threads):
    con.execute(
        f"SET threads = {threads}; CREATE TABLE t AS SELECT i % 3 g, i x, (hash(i) % 99)::INT y FROM range(60) r(i)"
    )
    lateral = "range(4) o(k), LATERAL (WITH u AS (FROM t WHERE g = o.k) FROM iso_fit('u', y := 'y', x := 'x'))"
    found, right = (
        f"SELECT x, fitted FROM {source} ORDER BY x ASC NULLS LAST"
        for source in (lateral, "iso_fit('t', y := 'y', x := 'x', by := 'g')")
    )
    assert con.sql(found).fetchall() == con.sql(right).fetchall()


def test_iso_median_pairs_each_x_with_its_own_value(con):
    assert con.sql("SELECT iso_median(x, 10 * x) FROM (VALUES (1), (3), (2)) v(x)").fetchall() == [
        ([{"x": x, "fitted": 10 * x} for x in (1, 2, 3)],)
    ]
    rows = "VALUES (INTERVAL 1 MONTH, 1), (INTERVAL 30 DAYS, 3), (INTERVAL 2 MONTHS, 9)"
    ((pairs,),) = con.sql(f"SELECT iso_median(x, y) FROM ({rows}) v(x, y)").fetchall()
    assert [(pair["x"].days, pair["fitted"]) for pair in pairs] == [(30, 2), (60, 9)]


def test_a_query_leaves_no_signal_handler_or_thread(con):
    async def handler():
        return signal.getsignal(signal.SIGINT)

    con.sql("WITH t AS (SELECT 1 x) FROM iso_fit('t', y := 'x', x := 'x')").fetchall()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler is not asyncio.run(handler())
    assert "iso-graph-ctrl-c" not in [thread.name for thread in threading.enumerate()]
