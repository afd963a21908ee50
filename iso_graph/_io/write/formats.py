"""Writes rows as Parquet, Arrow or delimited text."""

import os
import shutil
import tempfile
from typing import IO

import duckdb
import pyarrow as pa

from iso_graph._base.arrow import standard_type
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, counted, shown, warn
from iso_graph._io import duck
from iso_graph._io.write.handover import Handover
from iso_graph._io.write.staging import cause_of, require_rows

_FORMULA = r"^([\t\r]|\s*[-+=@\x{FF0B}\x{FF0D}\x{FF1D}\x{FF20}])"
_NUMBER = r"\s*[-+]?[0-9.,]*([eE][-+]?[0-9]+)?\s*"
_COLUMNS_AT_ONCE = 64
_DURATIONS = Clock(pa.duration("us"), 1000)
_NOT_PARQUET = "Write to Arrow or to a table"
_FREE_TEXT = ("VARCHAR", "BLOB", "ENUM", "JSON", "UNION", "VARIANT")  # the DuckDB types whose text can start anyhow


def storable_schema(schema: pa.Schema) -> pa.Schema:
    """Return the schema with the values of each dictionary of an extension type in their storage type.

    Neither Arrow files nor Parquet bring back such a dictionary. pandas.cut makes one.
    """

    def stripped(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind) and isinstance(kind.value_type, pa.BaseExtensionType):
            return pa.dictionary(kind.index_type, kind.value_type.storage_type, kind.ordered)
        return kind

    return pa.schema((field.with_type(stripped(field.type)) for field in schema), schema.metadata)


def under_schema(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """Convert a batch to the schema that `storable_schema` gives, or back from it."""
    if batch.schema.types == schema.types:
        return batch
    columns = [
        column
        if column.type == kind
        else pa.DictionaryArray.from_arrays(
            column.indices, column.dictionary.cast(kind.value_type), ordered=kind.ordered
        )
        for column, kind in zip(batch.columns, schema.types, strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def write_parquet(reader: pa.RecordBatchReader, schema: pa.Schema, path: str) -> None:
    """Write the rows as a Parquet file, and check that as many read back."""
    import pyarrow.parquet as pq

    schema, rows = pa.schema(map(_storable, schema), schema.metadata), 0
    # Dictionary encoding is slow to give up on doubles, which seldom repeat.
    repeating = [column.name for column in schema if not pa.types.is_floating(column.type)]
    try:
        with pq.ParquetWriter(path, schema, use_dictionary=repeating, write_page_checksum=True) as writer:
            for batch in reader:
                pairs = zip(batch.columns, schema, strict=True)
                writer.write_batch(pa.RecordBatch.from_arrays([_as(*pair) for pair in pairs], schema=schema))
                rows += batch.num_rows
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"a column cannot be stored as Parquet ({error}). {_NOT_PARQUET}") from None
    read_back_parquet(path, rows)


def read_back_parquet(path: str, rows: int) -> None:
    """Check that a Parquet file's footer counts `rows` rows."""
    import pyarrow.parquet as pq

    if os.path.isfile(path):  # not a pipe
        require_rows(pq.read_metadata(path).num_rows, rows)


def _storable(column: pa.Field) -> pa.Field:
    """Returns a field in a type that Arrow's Parquet writer takes.

    It cannot take the dictionaries of string views that Polars makes, nor nested ones. An interval becomes a duration,
    since Parquet's own intervals have no sign and end at the millisecond.
    """
    if pa.types.is_interval(kind := column.type):
        return column.with_type(_DURATIONS.kind)
    if not pa.types.is_dictionary(kind):
        return column
    return column.with_type(kind.value_type if pa.types.is_nested(kind.value_type) else standard_type(kind))


def _as(column: pa.Array, field: pa.Field) -> pa.Array:
    """Convert a column to the type that `_storable` chose for its field."""
    if pa.types.is_interval(column.type):
        try:
            return _DURATIONS.column(Clock(column.type, _DURATIONS.tick).ticks(column, field.name))
        except InputError:
            raise InputError(
                f"the column {shown(field.name)} has an interval with months or nanoseconds, or a very long one, "
                f"which cannot be stored as Parquet. {_NOT_PARQUET}"
            ) from None
    kind = field.type
    decoded = pa.types.is_dictionary(column.type) and not pa.types.is_dictionary(kind)
    return column.dictionary_decode() if decoded else column if column.type == kind else column.cast(kind)


def write_arrow(reader: pa.RecordBatchReader, schema: pa.Schema, path: str) -> None:
    """Write the rows as an Arrow IPC file, and check that as many read back.

    An IPC file's dictionaries may only grow, so each batch's is merged into those before it.
    """
    options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
    previous, rows = None, 0
    with pa.ipc.new_file(path, schema, options=options) as writer:
        for batch in reader:
            if previous is not None and any(map(pa.types.is_dictionary, schema.types)):
                batch = pa.Table.from_batches([previous, batch]).unify_dictionaries().to_batches()[-1]
            writer.write_batch(batch)
            previous, rows = batch.slice(0, 1) if batch.num_rows else previous, rows + batch.num_rows
    if os.path.isfile(path):
        with pa.memory_map(path) as file:  # mapped, so that only each batch's header is read
            written = pa.ipc.open_file(file)
            require_rows(sum(written.get_batch(k).num_rows for k in range(written.num_record_batches)), rows)


def write_text(reader: pa.RecordBatchReader, out: IO[bytes], delimiter: str, raw: bool) -> None:
    """Write the rows to `out` as delimited text.

    Unless `raw`, text that a spreadsheet would run as a formula gets an apostrophe in front, with a warning. The header
    is written as a row, so that DuckDB neither renames a column nor leaves a formula in it.
    """
    options = f"FORMAT csv, HEADER false, COMPRESSION none, DELIMITER {duck.literal(delimiter)}"
    rows, defused = Handover(reader, as_text=True), 0
    with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder, duck.private_connection(folder) as con:
        part = os.path.join(folder, "part.csv")

        def append(query: str) -> None:
            try:
                con.execute(f"COPY ({query}) TO {duck.literal(part)} ({options})")
            except duckdb.IOException as error:
                raise OSError(
                    f"{cause_of(error)}, in the temporary folder {shown(os.path.dirname(folder))}. "
                    "Free some space, or point TMPDIR elsewhere"
                ) from None
            with open(part, "rb") as written:
                shutil.copyfileobj(written, out)

        with rows.explained():
            con.register("batch", rows.empty)
            kinds = con.sql(f"SELECT {', '.join(rows.values)} FROM batch").types
            texts = [] if raw else [k for k, kind in enumerate(kinds) if str(kind).startswith(_FREE_TEXT)]
            names = list(map(duck.literal, rows.names))
            if not raw:
                query = f"SELECT {with_apostrophe('name')} FROM unnest([{', '.join(names)}]) AS header(name)"
                header = [name for (name,) in con.execute(query).fetchall()]
                defused += sum(new != old for new, old in zip(header, rows.names, strict=True))
                names = list(map(duck.literal, header))
            append(f"SELECT {', '.join(names)}")
            for batch in rows.batches():
                counts = _count_formulas(con, batch, rows.values, texts)
                cells = (with_apostrophe(value) if counts.get(k) else value for k, value in enumerate(rows.values))
                con.register("batch", batch)
                append(f"SELECT {', '.join(cells)} FROM batch")
                defused += sum(counts.values())
    out.flush()
    if defused:
        warn(
            f"an apostrophe was put before {counted(defused, 'cell')} that a spreadsheet would run as a formula. "
            "To write text as it is, give --raw-csv (in Python, raw_csv=True)"
        )


def _count_formulas(con: duck.Connection, batch: pa.RecordBatch, values: list[str], texts: list[int]) -> dict[int, int]:
    """Count the cells that a spreadsheet would run, in each of the columns at the positions `texts`.

    It takes a few columns at a time, since DuckDB's time to plan a query grows with the square of their number.
    """
    counts: dict[int, int] = {}
    for first in range(0, len(texts), _COLUMNS_AT_ONCE):
        some = texts[first : first + _COLUMNS_AT_ONCE]
        con.register("batch", batch.select(some))
        sums = ", ".join(f"coalesce(sum(({_is_formula(values[k])})::INTEGER), 0)" for k in some)
        counts.update(zip(some, duck.first_row(con, f"SELECT {sums} FROM batch"), strict=True))
    return counts


def _is_formula(cell: str) -> str:
    """Return SQL that is true for text that starts as a formula does, and is not just a number."""
    text, formula, number = f"({cell})::VARCHAR", duck.literal(_FORMULA), duck.literal(_NUMBER)
    return f"CASE WHEN regexp_matches({text}, {formula}) THEN NOT regexp_full_match({text}, {number}) END"


def with_apostrophe(cell: str) -> str:
    """Return SQL that puts an apostrophe before text that a spreadsheet would run."""
    return f"CASE WHEN {_is_formula(cell)} THEN '''' ELSE '' END || ({cell})::VARCHAR"
