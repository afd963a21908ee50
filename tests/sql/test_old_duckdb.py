"""Where DuckDB 1 differs, the answer is right or there is an error that says what to do."""

import duckdb
import pytest

import iso_graph as iso
from iso_graph._base.versions import DUCKDB


@pytest.mark.parametrize(
    ("query", "right"),
    [
        (
            "SELECT list(fitted) FROM iso_fit('t', y := 'y', x := 'x', loss := 'squared', decreasing := false)",
            [0, 1],
        ),
        ("SELECT [p.fitted FOR p IN iso_mean(x, y)] FROM t", [0, 1]),
    ],
)
def test_booleans_under_the_lossless_setting(con, query, right):
    con.execute("SET arrow_lossless_conversion = true; CREATE TABLE t AS FROM (VALUES (1, false), (2, true)) v(x, y)")
    try:
        found = con.sql(query).fetchall()
    except duckdb.Error as error:
        assert DUCKDB < (2,) and "SET arrow_lossless_conversion = false" in str(error)
        found = con.execute("SET arrow_lossless_conversion = false").sql(query).fetchall()
    assert found == [(right,)]


def test_a_boolean_beside_a_type_that_needs_that_setting(con):
    rows = con.sql("SELECT k x, {'bits': '01'::BIT, 'flag': k > 0} v FROM range(3) r(k)")
    if DUCKDB < (2,):
        with pytest.raises(iso.InputError, match="needs DuckDB 2"):
            iso.fit(rows, y="x", x="x")
    else:
        assert [bool(v["flag"]) for v in iso.fit(rows, y="x", x="x").table["v"].to_pylist()] == [False, True, True]
