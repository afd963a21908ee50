"""Reads Parquet files, and folders of them with hive partitions."""

import base64
import contextlib
import glob
import os
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from iso_graph._base.arrow import from_numpy, nulls, to_numpy
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.limits import MAX_ROWS, SPLIT_ADVICE, require_count, require_memory
from iso_graph._base.names import folded
from iso_graph._io.cells.column_types import typed_columns
from iso_graph._io.cells.grid import Grid, grades_of, roles_of
from iso_graph._io.duck import Connection, identifier, literal
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading

_NULLS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")


def open_parquet(part: Part, reading: Reading, rows: int | None, stack: contextlib.ExitStack) -> pa.RecordBatchReader:
    """Open one Parquet file as batches of `rows` rows or, if that is None, read all of it.

    It uses Arrow's reader, which restores the types that were written, ordered categoricals of text among them.
    """
    file = stack.enter_context(_open(part.path, "us"))
    if _needs_nanoseconds(file, part.path):
        file = stack.enter_context(_open(part.path, "ns"))
    name_lost_orders(part, reading)
    intervals = {column.path for column in file.schema if column.converted_type == "INTERVAL"}
    names = file.schema_arrow.names
    spans = (
        [k for k, role in roles_of(names, reading, part.label).items() if role == "measure" and names[k] in intervals]
        if intervals
        else []
    )
    if rows is not None:
        return _with_durations(pa.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches(rows)), spans)
    meta = file.metadata
    require_count(meta.num_rows, MAX_ROWS, "rows", SPLIT_ADVICE)
    size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
    require_memory(max(size, 8 * meta.num_rows * meta.num_columns), f"reading {part.label}", SPLIT_ADVICE)
    return _with_durations(file.read().to_reader(), spans)


def _with_durations(reader: pa.RecordBatchReader, positions: list[int]) -> pa.RecordBatchReader:
    """Convert the columns at `positions` from Parquet's intervals to durations, and refuse any with months.

    DuckDB writes such intervals. Arrow reads each as 12 bytes: months, days and milliseconds.
    """

    def converted(batch: pa.RecordBatch) -> pa.RecordBatch:
        for k in positions:
            name, missing = batch.schema.names[k], nulls(batch[k])
            months, days, milliseconds = to_numpy(batch[k], "V12").view("<i4").reshape(-1, 3).astype(np.int64).T
            if (months if missing is None else months[~missing]).any():
                raise InputError(f"the column {shown(name)} has an interval with months. Write it in days")
            spans = from_numpy((days * 86_400_000 + milliseconds % 2**32) * 1000, missing)
            batch = batch.set_column(k, name, spans.view(pa.duration("us")))
        return batch

    if not positions:
        return reader
    empty = pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in reader.schema.types], schema=reader.schema)
    return pa.RecordBatchReader.from_batches(converted(empty).schema, map(converted, reader))


def _open(path: str, unit: str) -> Any:
    """Open a Parquet file so that its INT96 times are read in `unit`."""
    import pyarrow.parquet as pq

    return pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False, coerce_int96_timestamp_unit=unit)


def _needs_nanoseconds(file: Any, path: str) -> bool:
    """Tell whether to read a file's INT96 times, which Spark writes, as nanoseconds.

    As nanoseconds they wrap round outside the years 1677 to 2262. So the answer is yes only if some time needs that
    precision and none would wrap.
    """
    old = {column.path for column in file.schema if column.physical_type == "INT96"}
    if not old or not old <= set(file.schema_arrow.names):
        return False
    needed, names = False, sorted(old)
    with _open(path, "ns") as other:
        for batches in zip(file.iter_batches(columns=names), other.iter_batches(columns=names), strict=True):
            for name in names:
                micro, nano = (batch[name].drop_null().cast(pa.int64()).to_numpy() for batch in batches)
                if (nano // 1000 != micro).any():
                    return False
                needed |= bool((nano % 1000).any())
    return needed


def name_lost_orders(part: Part, reading: Reading) -> None:
    """Warn if a column of x was an ordered categorical whose order the file has lost.

    Parquet keeps the order of categories only if they are text.
    """
    if "order" not in reading.roles.values():
        return
    import pyarrow.parquet as pq

    stored = (pq.read_metadata(part.path).metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))) if stored else pa.schema([])
    graded = grades_of(schema.names, reading)
    for k, role in roles_of(schema.names, reading, part.label).items():
        kind = schema.field(k).type
        ordered = role == "order" and k not in graded and pa.types.is_dictionary(kind) and kind.ordered
        if ordered and "string" not in str(kind.value_type):
            reading.warn(
                f"the column {shown(schema.names[k])} of {part.label} was an ordered categorical, but Parquet has not "
                "kept the order of its categories, so they are ordered by value. For another, give levels (--levels)"
            )


def partitions(path: str, root: str) -> dict[str, str | None]:
    """Return the keys and values of the folders named key=value between the root and a file."""
    found: dict[str, str | None] = {}
    for folder in os.path.relpath(path, root).split(os.sep)[:-1]:
        key, _, value = map(unquote, folder.partition("="))
        if key and "=" in folder:
            if folded(key) in map(folded, found):
                raise InputError(f"{shown(path)} is in two folders that give {shown(key)}. Rename one")
            found[key] = None if value in _NULLS else value
    return found


def parquet_query(con: Connection, parts: list[Part], root: str | None, label: str, reading: Reading) -> str:
    """Return SQL that reads the files, with a column for each partition below `root`.

    A partition that is also a column of the files must agree with it. `con` must be a private connection.
    """
    paths = [part.path for part in parts]
    files = f"[{', '.join(literal(glob.escape(path)) for path in paths)}], hive_partitioning = false"
    files += ", union_by_name = true" if len(paths) > 1 else ""
    name_lost_orders(parts[0], reading)
    folders = [partitions(path, root) if root else {} for path in paths]
    for path, folder in zip(paths, folders, strict=True):
        if folder.keys() != folders[0].keys():
            raise InputError(f"{label} has files in unlike partitions: {listed([paths[0], path])}. Choose with a glob")
    if not folders[0]:
        return f"FROM read_parquet({files})"
    own = con.sql(f"FROM read_parquet({files})")
    kinds = {folded(name): (name, str(kind)) for name, kind in zip(own.columns, own.types, strict=True)}
    source, place, star = f"read_parquet({files})", "file_index::BIGINT + 1", "*"
    if "file_index" in kinds:  # a column of this name hides DuckDB's own
        source, star = f"read_parquet({files}, filename = '__iso_file')", "* EXCLUDE (__iso_file)"
        place = f"list_position({_list(paths)}, __iso_file)"
    for key in folders[0]:
        if folded(key) in kinds:
            name, kind = kinds[folded(key)]
            text = f"{_list([folder[key] for folder in folders])}[{place}]"
            differs = f"{identifier(name)} IS DISTINCT FROM TRY_CAST({text} AS {kind})"
            con.execute("SET TimeZone = 'UTC'")
            query = f"SELECT {text}, {identifier(name)}::VARCHAR FROM {source} WHERE {differs} LIMIT 1"
            for outer, inner in con.execute(query).fetchall():
                raise InputError(
                    f"in {label}, a folder gives {shown(key)} the value {shown(outer)}, but a file in it has a column "
                    f"of that name with {shown(inner)}. Rename the folders or the column"
                )
    added = _partition_lists(
        con, [key for key in sorted(folders[0]) if folded(key) not in kinds], folders, label, reading
    )
    columns = "".join(f", {values}[{place}] AS {identifier(key)}" for key, values in added.items())
    return f"SELECT {star}{columns} FROM {source}"


def _partition_lists(
    con: Connection, keys: list[str], folders: list[dict[str, str | None]], label: str, reading: Reading
) -> dict[str, str]:
    """Return, for each key, SQL for the list of its values, one for each file.

    The values get their types as the cells of a text file do.
    """
    if not keys:
        return {}
    cells = ", ".join(f"unnest({_list([folder[key] for folder in folders])}) AS c{k}" for k, key in enumerate(keys))
    con.execute(f"CREATE TABLE cells AS SELECT {cells}")
    lists = {}
    for key, value in typed_columns(Grid(con, label, keys, row_name=""), replace(reading, missing=None)).items():
        rows = con.execute(f"SELECT ({value})::VARCHAR, typeof({value}) FROM cells").fetchall()
        lists[key] = f"({_list([text for text, _ in rows])}::{rows[0][1]}[])"
    return lists


def _list(values: list[Any]) -> str:
    """Return SQL for a list of texts."""
    return f"([{', '.join('NULL' if value is None else literal(value) for value in values)}]::VARCHAR[])"
