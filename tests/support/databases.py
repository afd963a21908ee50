"""Loads an Arrow table into each database, runs a query there, and returns the rows as Python values."""

import datetime as dt
import sqlite3
import warnings
from decimal import Decimal

import duckdb
import pyarrow as pa


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def in_duckdb(table, query, name):
    with duckdb.connect() as con:
        con.execute("SET default_collation = 'nocase'; SET TimeZone = 'Asia/Tokyo'; SET integer_division = true")
        con.from_arrow(table).create("loaded")
        con.execute(f"ALTER TABLE loaded RENAME TO {quoted(name)}")
        result = con.sql(query)
        return result.columns, result.fetchall()


def in_sqlite(table, query, name):
    def stored(value):
        if isinstance(value, dt.date | dt.time):
            return value.isoformat()
        return float(value) if isinstance(value, Decimal) else value

    con = sqlite3.connect(":memory:")
    con.execute(f"CREATE TABLE {quoted(name)} ({', '.join(f'{quoted(c)} COLLATE NOCASE' for c in table.column_names)})")
    rows = [tuple(map(stored, row.values())) for row in table.to_pylist()]
    con.executemany(f"INSERT INTO {quoted(name)} VALUES ({', '.join('?' * table.num_columns)})", rows)
    cursor = con.execute(query)
    result = [column[0] for column in cursor.description], cursor.fetchall()
    con.close()
    return result


def postgres_type(kind):
    if pa.types.is_timestamp(kind):
        return "timestamptz" if kind.tz else "timestamp"
    names = {"uint64": "numeric", "int32": "integer", "int": "bigint", "double": "float8", "float": "real"}
    names |= {"decimal": "numeric", "date": "date", "time": "time", "duration": "interval", "bool": "boolean"}
    names |= {"binary": "bytea", "extension<arrow.uuid": "uuid", "": "text"}
    return next(name for start, name in names.items() if str(kind).startswith(start))


def in_postgres(con, table, query, name):
    def cell(value):
        if isinstance(value, dt.timedelta):
            value = f"{value.days} days {value.seconds} seconds {value.microseconds} microseconds"
        value = "\\x" + value.hex() if isinstance(value, bytes) else value
        return "" if value is None else quoted(str(value))

    columns = ", ".join(f"{quoted(field.name)} {postgres_type(field.type)}" for field in table.schema)
    con.execute_simple("BEGIN; SET LOCAL standard_conforming_strings = off; SET LOCAL TimeZone = 'Asia/Tokyo'")
    try:
        con.execute_simple(f"CREATE TABLE {quoted(name)} ({columns})")
        lines = [",".join(map(cell, row.values())) + "\n" for row in table.to_pylist()]
        con.execute_unnamed(f"COPY {quoted(name)} FROM STDIN (FORMAT csv)", stream=lines)
        result = con.execute_simple(query)
        return [column["name"] for column in result.columns], result.rows or []
    finally:
        con.execute_simple("ROLLBACK")


def agree(database, model, new, method="linear", table="new_rows"):
    """Assert that the exported query gives what `predict` does, and return that."""
    dialect, run = database
    new = pa.table(new)
    new = new.append_column("n", pa.array(range(len(new)), pa.int64()))
    with warnings.catch_warnings(action="ignore"):
        expected = model.predict(new, method=method)
    names, rows = run(new, model.to_sql(quoted(table), dialect, method), table)
    assert names == expected.column_names
    rows = sorted(rows, key=lambda row: row[new.num_columns - 1])
    for k in range(new.num_columns - 1, expected.num_columns):
        wanted, found = expected[k].to_pylist(), [row[k] for row in rows]
        if dialect == "sqlite" and pa.types.is_temporal(expected[k].type):
            parse = type(next(filter(None, wanted))).fromisoformat
            found = [text and parse(text) for text in found]
        assert found == wanted
    return expected
