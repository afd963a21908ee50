"""`register(con, shared=True)` reaches every cursor, and never writes a database file."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import iso_graph as iso
from iso_graph._sql.aggregates import LOSS_OF
from iso_graph._sql.calls import SIGNATURES

TABLE = "CREATE TABLE t AS FROM (VALUES (1, 5, 2), (2, 3, 3), (3, 9, 4)) v(x, y, upper)"
FIT = "SELECT fitted FROM {}iso_fit('t', y := 'y', x := 'x') ORDER BY x"
FITTED = [(4,), (4,), (9,)]


def every_call(prefix):
    """A query for each function, with whichever of these options it takes."""
    for name, (tables, options) in SIGNATURES.items():
        given = ["y := 'y'", "x := 'x'"] if "y" in options else ["edge_columns := ['x', 'upper']"]
        arguments = ["'t'", *["'t'" if name == "predict" else "'targets'"] * (len(tables) - 1), *given]
        yield f"WITH targets AS (SELECT y FROM t) FROM {prefix}iso_{name}({', '.join(arguments)}) ORDER BY ALL"
    yield from (f"SELECT {prefix}iso_{name}(x, y) FROM t" for name in LOSS_OF)


def database_file(path, *more):
    with duckdb.connect(path) as con:
        con.execute("; ".join([TABLE, *more]))
    return path


@pytest.mark.parametrize("kind", ["memory", "file", "read-only"])
def test_cursors_made_before_and_after_call_every_function_on_threads(con, tmp_path, kind):
    con.execute(TABLE)
    expected = [con.sql(query).fetchall() for query in every_call("")]
    path = database_file(tmp_path / "shop.duckdb")
    before = path.read_bytes()
    with duckdb.connect(":memory:" if kind == "memory" else path, read_only=kind == "read-only") as shared:
        if kind == "memory":
            shared.execute(TABLE)
        cursors = [shared.cursor(), shared.cursor()]
        iso.register(shared, shared=True)
        cursors += [shared.cursor(), cursors[0].cursor()]
        queries = list(every_call("" if kind == "memory" else "iso."))
        with ThreadPoolExecutor(len(cursors)) as pool:
            found = list(pool.map(lambda cursor: [cursor.sql(query).fetchall() for query in queries], cursors))
        assert found == [expected] * len(cursors) and all(expected)
        assert shared.sql(FIT.format("")).fetchall() == FITTED
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_cursor_fits_its_own_tables_and_times(tmp_path):
    with duckdb.connect(tmp_path / "shop.duckdb") as con:
        iso.register(con, shared=True)
        cursor = con.cursor()
        cursor.execute("CREATE TEMP TABLE t AS FROM (VALUES (1, DATE '2024-01-03'), (2, DATE '2024-01-01')) v(x, y)")
        assert cursor.sql(FIT.format("iso.")).fetchall() == [(dt.date(2024, 1, 2),)] * 2


@pytest.mark.parametrize("prefix", ["", "iso."])
def test_the_functions_outlive_a_rollback_and_the_cursor_that_registered_them(tmp_path, prefix):
    with duckdb.connect(tmp_path / "shop.duckdb" if prefix else ":memory:") as con:
        con.execute(TABLE)
        with con.cursor() as cursor:
            cursor.execute("BEGIN; DELETE FROM t")
            iso.register(cursor, shared=True)
            cursor.execute("ROLLBACK")
        assert con.cursor().sql(FIT.format(prefix)).fetchall() == FITTED


def test_several_threads_may_register_at_once(tmp_path):
    with duckdb.connect(database_file(tmp_path / "shop.duckdb")) as con, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda cursor: iso.register(cursor, shared=True), [con.cursor() for _ in range(4)]))
        assert con.sql(FIT.format("iso.")).fetchall() == FITTED


def test_a_file_in_use_beside_an_in_memory_database_is_not_written(tmp_path):
    path = database_file(tmp_path / "shop.duckdb")
    before = path.read_bytes()
    with duckdb.connect() as con:
        con.execute(f"ATTACH '{path}'; USE shop")
        iso.register(con, shared=True)
        assert con.cursor().sql(FIT.format("").replace("'t'", "'shop.t'")).fetchall() == FITTED
    assert path.read_bytes() == before


@pytest.mark.parametrize(("name", "more"), [("ISO.duckdb", []), ("shop.duckdb", ["CREATE SCHEMA iso"])])
def test_a_database_or_schema_named_iso_is_refused(tmp_path, name, more):
    path = database_file(tmp_path / name, *more)
    before = path.read_bytes()
    with duckdb.connect(path) as con:
        with pytest.raises(iso.InputError, match="needs the name iso"):
            iso.register(con, shared=True)
        assert len(con.sql("SHOW DATABASES").fetchall()) == 1
    assert path.read_bytes() == before
