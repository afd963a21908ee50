"""Reads tables that are already in the process: frames, Arrow streams, and DuckDB's tables and relations."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from typing import Any

import duckdb
import pyarrow as pa

from iso_graph._base.arrow import chunked, is_text
from iso_graph._base.errors import InputError, listed, shown, warn
from iso_graph._base.names import matches
from iso_graph._io import duck
from iso_graph._io.typed.scalars import exact_column, is_changed_by_arrow

_WHOLE = 1 << 22  # rows per batch when all of a table is wanted
_CONVERSION_ERRORS = (pa.ArrowException, ValueError, TypeError, OverflowError)


def open_object(source: Any, rows: int | None, wanted: Collection[str], stack: ExitStack) -> pa.RecordBatchReader:
    """Open a table as batches of about `rows` rows. `wanted` names the columns in use.

    A `rows` of None says that the whole table will be kept, in a result. Its batches then share no memory with
    anything that the caller could change later. Arrow and Polars data is immutable by convention, and is not copied.
    """
    if isinstance(source, duckdb.DuckDBPyRelation):
        small_hugeints = rows is None and "UHUGEINT" in map(str, source.types)
        return duck.to_table(source).to_reader() if small_hugeints else duck.stream(source, rows or _WHOLE, stack)
    if isinstance(source, pa.Table):
        return source.to_reader(rows)
    try:
        if is_from(source, "polars", "LazyFrame"):
            empty = _from_polars(source.clear().collect())
            frames = source.collect_batches(chunk_size=rows or _WHOLE)
            return pa.RecordBatchReader.from_batches(empty.schema, (b for frame in frames for b in _from_polars(frame)))
        if is_from(source, "polars", "DataFrame"):
            return _from_polars(source)
        if is_from(source, "pandas", "DataFrame"):
            table = _from_pandas(source, wanted)
            return _detached(table).to_reader() if rows is None else table.to_reader(rows)
        if hasattr(source, "__arrow_c_stream__"):
            reader = pa.RecordBatchReader.from_stream(source)
            if rows is not None or _is_immutable(source):
                return reader
            return pa.RecordBatchReader.from_batches(reader.schema, map(_detached, reader))  # it may wrap a frame
        if isinstance(source, Mapping):
            table = pa.table({name: _exact(name, values) for name, values in source.items()})
            safe = [k for k, column in enumerate(source.values()) if _is_immutable(column)]
            return _detached(table, safe).to_reader() if rows is None else table.to_reader(rows)
    except InputError:
        raise
    except _CONVERSION_ERRORS as error:
        raise InputError(f"this {type(source).__name__} cannot be read as a table: {error}") from None
    raise InputError(
        f"a table must be a path, a table name with con=, a DuckDB relation, or a Polars, pandas or Arrow table, "
        f"not {type(source).__name__}"
    )


def is_from(source: Any, package: str, name: str) -> bool:
    """Tell whether `source` is an instance of a package's class `name`, without importing the package."""
    return any(kind.__name__ == name and kind.__module__.split(".")[0] == package for kind in type(source).__mro__)


def _exact(name: Any, values: Any) -> Any:
    """Convert a column of Python objects whose values Arrow would change. Return any other column as it is."""
    holds_objects = isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object"
    if not holds_objects or not is_changed_by_arrow(values):
        return values
    column = exact_column(list(values))
    if column is None:
        raise InputError(f"the column {shown(name)} holds values of several types. Cast them to one")
    return column


def _is_immutable(source: Any) -> bool:
    return type(source).__module__.split(".")[0] in ("pyarrow", "polars", "iso_graph")


def _detached(table: Any, safe: Collection[int] = ()) -> Any:
    """Copy the columns of a table or a batch, which Arrow may have wrapped around NumPy's own memory.

    The columns at the positions in `safe` are left alone. So is text, which NumPy never holds in Arrow's layout.
    """
    memory = pa.default_cpu_memory_manager()
    for position, field in enumerate(table.schema):
        if position not in safe and not is_text(field.type):
            chunks = [chunk.copy_to(memory) for chunk in chunked(table[position]).chunks]
            column = pa.chunked_array(chunks, field.type) if isinstance(table, pa.Table) else chunks[0]
            table = table.set_column(position, field, column)
    return table


def _from_polars(frame: Any) -> pa.RecordBatchReader:
    """Open a Polars frame as Arrow batches.

    Arrow has no 128-bit integers, so they become decimals. An Object column is refused, since it would arrive as the
    bytes of its address.
    """
    import polars as pl

    for name, kind in frame.schema.items():
        if str(kind) in ("Int128", "UInt128"):
            decimals = frame[name].cast(pl.Decimal(38, 0), strict=False)
            if decimals.null_count() > frame[name].null_count():
                raise InputError(f"the column {shown(name)} has integers of more than 38 digits. Cast it to text")
            frame = frame.with_columns(decimals)
        elif kind == pl.Object or "Int128" in str(kind):
            raise InputError(f"the column {shown(name)} has type {kind}, which Arrow cannot hold. Cast it, or drop it")
    return pa.RecordBatchReader.from_stream(frame)


def with_ordered_enums(reader: pa.RecordBatchReader) -> pa.RecordBatchReader:
    """Mark the columns that were Polars Enums as ordered dictionaries.

    Polars 1 does not mark an Enum as ordered, in a frame or in a file, but names it in the field's metadata.
    """

    def marked(field: pa.Field) -> pa.Field:
        is_enum = pa.types.is_dictionary(field.type) and any(
            key.startswith(b"_PL_ENUM") for key in field.metadata or ()
        )
        return field.with_type(pa.dictionary(field.type.index_type, field.type.value_type, True)) if is_enum else field

    def retyped(column: pa.Array, field: pa.Field) -> pa.Array:
        if column.type == field.type:
            return column
        return pa.DictionaryArray.from_arrays(column.indices, column.dictionary, ordered=True)

    schema = pa.schema(map(marked, reader.schema), reader.schema.metadata)
    if schema == reader.schema:
        return reader
    batches = (pa.RecordBatch.from_arrays(list(map(retyped, b.columns, schema)), schema=schema) for b in reader)
    return pa.RecordBatchReader.from_batches(schema, batches)


def _from_pandas(frame: Any, wanted: Collection[str]) -> pa.Table:
    """Convert a pandas frame to Arrow, with no value changed in silence.

    A column of several types is refused if it is `wanted`, and otherwise becomes text, with a warning. Arrow makes no
    column of an index of consecutive integers, so it is told to if the index is `wanted`.
    """
    levels = [name for name in frame.index.names if isinstance(name, str) and name not in frame.columns]
    keep_index = any(matches(name, levels) for name in wanted) or None
    objects = {name: column for name, column in frame.items() if column.dtype == object}
    exact = {name: exact_column(list(column)) for name, column in objects.items() if is_changed_by_arrow(column)}
    mixed = [name for name, column in exact.items() if column is None]
    frame = frame.astype(dict.fromkeys(exact, "string")) if exact else frame
    try:
        table = pa.Table.from_pandas(frame, preserve_index=keep_index)
    except _CONVERSION_ERRORS:
        mixed += [name for name, column in objects.items() if name not in exact and not _has_one_type(column)]
        table = pa.Table.from_pandas(frame.astype(dict.fromkeys(mixed, "string")), preserve_index=keep_index)
    if used := [found for name in wanted for found in matches(name, list(map(str, mixed)))]:
        raise InputError(f"the column {shown(used[0])} holds values of several types. Cast it to one, with astype")
    if mixed:
        warn(f"the values of {listed(mixed)} are of several types, which Arrow cannot hold. They come back as text")
    for position, name in enumerate(frame.columns):
        if exact.get(name) is not None:
            table = table.set_column(position, table.column_names[position], exact[name])
    return table


def _has_one_type(column: Any) -> bool:
    try:
        pa.array(column, from_pandas=True)
    except _CONVERSION_ERRORS:
        return False
    return True


def find_table(name: str, con: duck.Connection) -> Any:
    """Return a relation for the table or view of this name, or None if the connection has none.

    One on the search path comes first. The name is looked up in the catalogue and not simply tried, since a failed
    query would abort the caller's transaction.
    """
    known = con.execute(
        "SELECT table_catalog, table_schema, table_name, in_search_path(table_catalog, table_schema) "
        "FROM information_schema.tables"
    ).fetchall()
    elsewhere = []
    for database, schema, table, visible in known:
        spellings = [(table,), (schema, table), (database, table), (database, schema, table)]
        for parts in spellings:
            quoted = ".".join(map(duck.identifier, parts))
            if name.lower() in (quoted.lower(), ".".join(parts).lower()) or (
                name.replace('"', "").lower() == ".".join(parts).lower()
            ):
                if visible:
                    return con.sql(f"FROM {quoted}")
                elsewhere.append((parts == (database, table) and schema != "main", spellings[-1]))
                break
    best = [path for remote, path in elsewhere if remote == min(elsewhere)[0]]
    if len(best) > 1:
        raise InputError(f"{shown(name)} could be any of {listed(['.'.join(path) for path in best])}. Name one in full")
    return con.sql(f"FROM {'.'.join(map(duck.identifier, best[0]))}") if best else None
