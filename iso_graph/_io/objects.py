"""Tables that are already in the process: frames, Arrow streams, and DuckDB's tables and relations."""

from collections.abc import Mapping
from typing import Any

import duckdb
import pyarrow as pa

from iso_graph._base.errors import InputError
from iso_graph._io import duck


def open_object(source: Any, rows: int) -> pa.RecordBatchReader:
    if isinstance(source, duckdb.DuckDBPyRelation):
        return duck.stream(source, rows)
    if isinstance(source, pa.Table):
        return source.to_reader(rows)
    if hasattr(source, "collect_batches") and hasattr(source, "collect_schema"):  # a Polars LazyFrame
        empty = pa.RecordBatchReader.from_stream(source.clear().collect())
        frames = source.collect_batches(chunk_size=rows)
        return pa.RecordBatchReader.from_batches(
            empty.schema, (batch for frame in frames for batch in pa.RecordBatchReader.from_stream(frame))
        )
    try:
        if hasattr(source, "__arrow_c_stream__"):
            return pa.RecordBatchReader.from_stream(source)
        if isinstance(source, Mapping):
            return pa.table(dict(source)).to_reader(rows)
    except (pa.ArrowException, ValueError, TypeError) as error:
        raise InputError(f"this {type(source).__name__} cannot be read as a table: {error}") from None
    raise InputError(
        f"a table must be a path, a table name with con=, a DuckDB relation, or a Polars, pandas or Arrow table, "
        f"not {type(source).__name__}"
    )


def find_table(name: str, con: duck.Connection) -> Any:
    """Asks the catalogue first, since a failed query would abort the caller's transaction."""
    known = con.execute("SELECT table_catalog, table_schema, table_name FROM information_schema.tables").fetchall()
    for database, schema, table in known:
        if name.lower() == table.lower():
            return con.sql(f"FROM {duck.identifier(table)}")
        for parts in ((table,), (schema, table), (database, table), (database, schema, table)):
            plain, quoted = ".".join(parts), ".".join(map(duck.identifier, parts))
            if name.lower() == quoted.lower() or name.replace('"', "").lower() == plain.lower():
                return con.sql(f"FROM {quoted}")
    return None
