"""Anything that users pass as a table, as a stream of Arrow batches."""

import contextlib
import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Any

import duckdb
import pyarrow as pa

from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.limits import MAX_ROWS, SPLIT_ADVICE, require_count, require_memory
from iso_graph._base.options import suggestion
from iso_graph._io import duck
from iso_graph._io.cells import typed_relation
from iso_graph._io.objects import find_table, open_object
from iso_graph._io.reading import Reading
from iso_graph._io.text import load_cells
from iso_graph._io.xlsx import write_sheet_as_csv

Source = Any

_WHOLE = 1 << 22  # rows per batch when all of a table is wanted
_MAGIC = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "stream", b"PK\x03\x04": "xlsx"}
_COMPRESSION = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}


def read_table(source: Source, con: duck.Connection | None, reading: Reading) -> pa.Table:
    """All of a table, unless memory is about to run out."""
    if isinstance(source, pa.Table):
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
    """A table in batches of about `rows`. None says that all of it will be held in memory."""
    if isinstance(source, str) and con is not None and (relation := find_table(source, con)) is not None:
        source = relation
    if isinstance(source, str | os.PathLike):
        label = "standard input" if source == "-" else shown(os.fspath(source))
        with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder, contextlib.ExitStack() as stack:
            with _blamed_on(label):
                reader = _open_files(_list_files(os.fspath(source), folder, con), label, reading, rows, folder, stack)
            yield pa.RecordBatchReader.from_batches(reader.schema, _guarded(reader, label))
    else:
        with contextlib.ExitStack() as stack:
            yield open_object(source, rows, reading.roles, stack)


@contextlib.contextmanager
def _blamed_on(label: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, duckdb.Error) as error:
        raise InputError(f"cannot read {label}: {duck.first_line(error)}") from None


def _guarded(reader: pa.RecordBatchReader, label: str) -> Iterator[pa.RecordBatch]:
    with _blamed_on(label):
        yield from reader


def _list_files(path: str, folder: str, con: duck.Connection | None) -> list[str]:
    path = os.path.expanduser(path)
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
        copy = os.path.join(folder, "input")  # a pipe can be read only once
        with (
            open(copy, "wb") as out,
            contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as pipe,
        ):
            shutil.copyfileobj(pipe, out)
        return [copy]
    if os.path.isfile(path):
        return [path]
    pattern = os.path.join(glob.escape(path), "**", "*") if os.path.isdir(path) else path
    files = [file for file in sorted(glob.glob(pattern, recursive=True)) if os.path.isfile(file)]
    if os.path.isdir(path):  # as Spark does, skip _SUCCESS and _temporary/, but not a partition such as _id=1/
        files = [
            f for f in files if not any(p[0] == "_" and "=" not in p for p in os.path.relpath(f, path).split(os.sep))
        ]
    if files:
        return files
    if os.path.isdir(path):
        raise InputError(f"the folder {shown(path)} holds no files")
    if con is None:
        raise InputError(f"there is no file {shown(path)}. For a DuckDB table, give con= (--database)")
    tables = [name for (name,) in con.execute("SELECT table_name FROM information_schema.tables").fetchall()]
    raise InputError(f"there is no table or file {shown(path)}{suggestion(path, tables)} The tables: {listed(tables)}")


def _open_bytes(path: str) -> IO[bytes]:
    with open(path, "rb") as file:
        head = file.read(4)
    compression = next((name for magic, name in _COMPRESSION.items() if head.startswith(magic)), None)
    return pa.input_stream(path, compression=compression)


def _kind(path: str) -> str:
    """A file's format, by its content."""
    with open(path, "rb") as file:
        head = file.read(12)
    if head[8:] == b"DUCK":
        raise InputError(f"{shown(path)} is a DuckDB database. Name a table in it, and give it as con= (--database)")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{shown(path)} is an old or encrypted Excel workbook. Save it as xlsx or CSV")
    unmarked = "parquet" if path.lower().endswith(".parquet") else "text"
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), unmarked)


def _open_files(
    files: list[str], label: str, reading: Reading, rows: int | None, folder: str, stack: contextlib.ExitStack
) -> pa.RecordBatchReader:
    kinds = {_kind(file): file for file in files}
    if len(kinds) > 1:
        raise InputError(
            f"{label} mixes formats: {listed(list(kinds.values()))}. Choose with a pattern such as *.parquet"
        )
    (kind,) = kinds
    single = len(files) == 1 and label in (shown(files[0]), "standard input")
    if kind in ("arrow", "stream"):
        return _open_ipc(files, kind, stack)
    if kind == "parquet" and (single or (len(files) == 1 and "=" not in files[0])):
        return _open_parquet(files[0], rows, stack)
    con = stack.enter_context(duck.private_connection(folder, reading.memory))
    if kind == "parquet":
        paths = ", ".join(duck.literal(glob.escape(file)) for file in files)
        relation = con.sql(f"FROM read_parquet([{paths}], union_by_name = true, hive_partitioning = true)")
        return duck.stream(relation, rows or _WHOLE)
    if any("=" in os.path.dirname(file) for file in files) and len({os.path.dirname(file) for file in files}) > 1:
        raise InputError(f"{label} is a hive folder of {kind} files. Only Parquet is read that way")
    labels = [label] if single else [shown(file) for file in files]
    if kind == "xlsx":
        sheets = [os.path.join(folder, f"sheet{k}.csv") for k in range(len(files))]
        for file, name, sheet in zip(files, labels, sheets, strict=True):
            write_sheet_as_csv(file, name, reading, sheet)
        files, reading = sheets, replace(reading, delimiter=",", encoding="utf-8")
    header = load_cells(
        con, [(n, partial(_open_bytes, f)) for n, f in zip(labels, files, strict=True)], reading, folder
    )
    relation, names = typed_relation(con, header, reading, label)
    reader = relation.to_arrow_reader(rows or _WHOLE)
    schema = pa.schema(field.with_name(name) for field, name in zip(reader.schema, names, strict=True))
    return pa.RecordBatchReader.from_batches(schema, (batch.rename_columns(names) for batch in reader))


def _open_parquet(path: str, rows: int | None, stack: contextlib.ExitStack) -> pa.RecordBatchReader:
    """Arrow's reader, which restores the types that were written, ordered categoricals among them."""
    import pyarrow.parquet as pq

    file = stack.enter_context(pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False))
    if rows is not None:
        return pa.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches(rows))
    meta = file.metadata
    require_count(meta.num_rows, MAX_ROWS, "rows", SPLIT_ADVICE)
    size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
    require_memory(max(size, 8 * meta.num_rows * meta.num_columns), f"reading {shown(path)}", SPLIT_ADVICE)
    return file.read().to_reader()


def _open_ipc(files: list[str], kind: str, stack: contextlib.ExitStack) -> pa.RecordBatchReader:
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
