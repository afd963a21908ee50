"""Opens anything that users pass as a table, as a stream of Arrow batches."""

import contextlib
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import duckdb
import pyarrow as pa

from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.limits import MAX_ROWS, SPLIT_ADVICE, require_count, require_memory
from iso_graph._base.option_values import suggestion
from iso_graph._base.versions import arrow_reader
from iso_graph._io import duck
from iso_graph._io.cells.column_types import select_list, typed_columns
from iso_graph._io.cells.grid import roles_of
from iso_graph._io.cells.times import as_durations
from iso_graph._io.graph_kinds import GRAPH_KINDS
from iso_graph._io.graphs.graph_files import read_graph
from iso_graph._io.graphs.graph_objects import graph_table
from iso_graph._io.parts import Part, given_folder, list_files, parts_of
from iso_graph._io.read_options import Reading
from iso_graph._io.text.delimited import load_text
from iso_graph._io.text.jsonl import load_json
from iso_graph._io.text.tidy import tidy_query
from iso_graph._io.text.xlsx import load_sheets
from iso_graph._io.typed.objects import find_table, open_object, with_ordered_enums
from iso_graph._io.typed.parquet import open_parquet, parquet_query, partitions

Source = Any

_WHOLE = 1 << 22  # rows per batch when all of a table is wanted
_UNREADABLE: tuple[type[Exception], ...] = (
    OSError,
    EOFError,
    UnicodeError,
    NotImplementedError,
    pa.ArrowException,
    duckdb.Error,
)
_UNREADABLE += (zipfile.BadZipFile, zlib.error, lzma.LZMAError)

LOADERS = {"text": load_text, "json": load_json, "xlsx": load_sheets}


def read_table(source: Source, con: duck.Connection | None, reading: Reading) -> pa.Table:
    """Read all of a table into memory. Raise an error if it has too many rows, or memory is about to run out."""
    if isinstance(source, pa.Table):
        reading.name_unused_missing("a table in memory")
        return source
    with open_stream(source, con, reading, None) as reader:
        batches, rows = [], 0
        for batch in reader:
            batches.append(batch)
            rows += batch.num_rows
            require_count(rows, MAX_ROWS, "rows", SPLIT_ADVICE)
            require_memory(4 * batch.get_total_buffer_size(), "reading more of the table", SPLIT_ADVICE)
        return pa.Table.from_batches(batches, reader.schema)


@contextlib.contextmanager
def open_stream(
    source: Source, con: duck.Connection | None, reading: Reading, rows: int | None
) -> Iterator[pa.RecordBatchReader]:
    """Open a table as batches of about `rows` rows. A `rows` of None says that all of it will be held in memory."""
    if isinstance(source, str) and con is not None and (relation := find_table(source, con)) is not None:
        source = relation
    if isinstance(source, str | os.PathLike):
        label = "standard input" if source == "-" else shown(os.fspath(source))
        with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder, contextlib.ExitStack() as stack:
            with blamed_on(label):
                parts, root = find_parts(os.fspath(source), label, folder, con)
                reader = open_parts(parts, root, label, reading, rows, folder, stack)
            yield with_ordered_enums(pa.RecordBatchReader.from_batches(reader.schema, _guarded(reader, label)))
    elif (table := graph_table(source, reading)) is not None:
        yield table.to_reader(rows)
    else:
        reading.name_unused_missing("a table in memory or in a database")
        with contextlib.ExitStack() as stack:
            yield with_ordered_enums(open_object(source, rows, reading.roles, stack))


def read_graph_file(path: str, readings: list[Reading]) -> list[pa.Table]:
    """Parse a graph file once, and return a table for each reading: that of its vertices, or that of its edges."""
    label = shown(path)
    with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder, blamed_on(label):
        graph = read_graph(find_parts(path, label, folder)[0], label)
    readings[0].name_unused_missing(label)
    return [graph.table(reading) for reading in readings]


@contextlib.contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Turn a failure to read, within the block, into an InputError that names `label`."""
    try:
        yield
    except _UNREADABLE as error:
        raise InputError(f"cannot read {label}: {duck.first_line(error)}") from None


def _guarded(reader: pa.RecordBatchReader, label: str) -> Iterator[pa.RecordBatch]:
    """Yield a reader's batches, and name `label` in any failure to read one."""
    with blamed_on(label):
        yield from reader


def _list_files(path: str, folder: str, con: duck.Connection | None) -> list[str]:
    """List the files behind a path, or raise an InputError if there are none.

    Standard input or a pipe is first copied to a file in `folder`.
    """
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
        copy = os.path.join(folder, "input")  # a pipe can be read only once
        with (
            open(copy, "wb") as out,
            contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as pipe,
        ):
            shutil.copyfileobj(pipe, out)
        return [copy]
    if files := list_files(path):
        return files
    if os.path.isdir(path):
        raise InputError(f"the folder {shown(path)} holds no files")
    if con is None:
        raise InputError(f"there is no file {shown(path)}. For a DuckDB table, give con= (--database)")
    tables = [name for (name,) in con.execute("SELECT table_name FROM information_schema.tables").fetchall()]
    raise InputError(f"there is no table or file {shown(path)}{suggestion(path, tables)} The tables: {listed(tables)}")


def find_parts(path: str, label: str, folder: str, con: duck.Connection | None = None) -> tuple[list[Part], str | None]:
    """Return the files behind a path, which must all have one format, and the root of their hive partitions.

    The root is the folder that holds the key=value folders, or None if there are no partitions to read.
    """
    path = os.path.expanduser(path)
    files = _list_files(path, folder, con)
    single = path == "-" or (os.path.exists(path) and not os.path.isdir(path))
    parts = [part for file in files for part in parts_of(file, label if single else shown(file), folder)]
    kinds = {part.kind: part.label for part in parts}
    if len(kinds) > 1:
        advice = "Unpack it first" if single else "Choose with a pattern such as *.parquet"
        raise InputError(f"{label} mixes formats: {', '.join(kinds.values())}. {advice}")
    root = None if single else given_folder(path)
    if root is None or not any(partitions(file, root) for file in files):
        return parts, None
    if parts[0].kind == "parquet" and [part.path for part in parts] == files:
        return parts, root
    if len({os.path.dirname(file) for file in files}) > 1:
        raise InputError(f"{label} is a hive folder of {parts[0].kind} files. Only plain Parquet is read that way")
    return parts, None


def open_parts(
    parts: list[Part],
    root: str | None,
    label: str,
    reading: Reading,
    rows: int | None,
    folder: str,
    stack: contextlib.ExitStack,
) -> pa.RecordBatchReader:
    """Open the files that `find_parts` found as one stream of batches, with the reader for their format.

    Text, JSON and xlsx files are loaded into a grid of cells, whose columns then get their types. Tidy CSV files skip
    the grid. `folder` takes temporary files, and `stack` closes whatever the stream holds open.
    """
    kind = parts[0].kind
    if kind not in LOADERS:
        reading.name_unused_missing(label)
    if kind in GRAPH_KINDS:
        return read_graph(parts, label).table(reading).to_reader(rows)
    if kind in ("arrow", "stream"):
        return _open_ipc([part.path for part in parts], kind, stack)
    if kind == "parquet" and len(parts) == 1 and root is None:
        return open_parquet(parts[0], reading, rows, stack)
    con = stack.enter_context(duck.private_connection(folder, reading.memory))
    if kind == "parquet":
        return duck.stream(con.sql(parquet_query(con, parts, root, label, reading)), rows or _WHOLE)
    if query := tidy_query(con, parts, reading):
        return arrow_reader(con.sql(query), rows or _WHOLE)
    columns = typed_columns(LOADERS[kind](con, parts, label, reading, folder), reading)
    reader, names = (
        arrow_reader(con.sql(f"SELECT {select_list(columns)} FROM cells"), rows or _WHOLE),
        list(columns),
    )
    measures = [k for k, role in roles_of(names, reading, label).items() if role in ("measure", "order")]

    def finished(batch: pa.RecordBatch) -> pa.RecordBatch:
        return as_durations(batch.rename_columns(names), measures)

    empty = pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in reader.schema.types], schema=reader.schema)
    return pa.RecordBatchReader.from_batches(finished(empty).schema, map(finished, reader))


def _open_ipc(files: list[str], kind: str, stack: contextlib.ExitStack) -> pa.RecordBatchReader:
    """Read Arrow IPC files, which must have the same columns, one after another."""
    opener = pa.ipc.open_file if kind == "arrow" else pa.ipc.open_stream
    schema = opener(stack.enter_context(pa.OSFile(files[0]))).schema

    def batches() -> Iterator[pa.RecordBatch]:
        for path in files:
            with pa.OSFile(path) as file:
                reader = opener(file)
                if not reader.schema.equals(schema):
                    raise InputError(f"{shown(path)} and {shown(files[0])} have different columns")
                yield from map(reader.get_batch, range(reader.num_record_batches)) if kind == "arrow" else reader

    return pa.RecordBatchReader.from_batches(schema, batches())
