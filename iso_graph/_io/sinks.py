"""Writes a result so that, whatever happens, the old output or the new one is there whole."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import duckdb
import pyarrow as pa

from iso_graph._base.arrow import is_text, standard_type
from iso_graph._base.errors import InputError, IsoGraphError, listed, shown
from iso_graph._io import duck

_METADATA_KEY = b"iso_graph"

_FORMATS = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".csv", ".tsv", ".csv.gz", ".tsv.gz"), "text"),
    **dict.fromkeys((".arrow", ".ipc", ".feather"), "arrow"),
    **dict.fromkeys((".duckdb", ".ddb", ".db"), "database"),
}
_FORMULA = r"^([\t\r]|\s*[-+=@\x{FF0B}\x{FF0D}\x{FF1D}\x{FF20}])"
_NUMBER = r"\s*[-+]?[0-9.,]*([eE][-+]?[0-9]+)?\s*"


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[str]:
    """A temporary path that takes the place of `path` if the block succeeds."""
    target = os.path.realpath(os.path.expanduser(path))
    require_writable(target)
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device has nothing to keep
        yield os.fspath(path)
        return
    temporary = os.path.join(os.path.dirname(target), f".iso-graph-{secrets.token_hex(6)}.tmp")
    try:
        open(temporary, "xb").close()
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        yield temporary
        with open(temporary, "r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except (OSError, duckdb.IOException) as error:
        raise IsoGraphError(f"cannot write {shown(os.fspath(path))}: {duck.first_line(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def require_writable(path: str) -> None:
    if os.path.isdir(path):
        raise InputError(f"cannot write {shown(path)}: it is a folder")
    if not os.path.isdir(folder := os.path.dirname(os.path.abspath(path))):
        raise InputError(f"cannot write {shown(path)}: there is no folder {shown(folder)}")


@dataclass(frozen=True)
class Sink:
    """Where rows go: a file, a table in a database file, or with no path, standard output."""

    path: str | None = None
    into: str | None = None
    replace: bool = False
    raw_csv: bool = False
    types: Mapping[str, str] = field(default_factory=dict)  # DuckDB types that Arrow loses, by column

    @property
    def format(self) -> str:
        if self.into is not None:
            return "database"
        if self.path is None:
            return "text"
        for suffix, name in _FORMATS.items():
            if self.path.lower().endswith(suffix):
                return name
        raise InputError(
            f"cannot tell a format from the name {shown(self.path)}. End it in {listed(list(_FORMATS), 20)}"
        )

    def check(self) -> None:
        """Refuse now what would otherwise be refused after the work."""
        if self.path is not None:
            require_writable(self.path)
        if self.format != "database":
            return
        if self.path is None or not self.into:
            raise InputError("writing to a database takes both its file (--out) and a table name (--into)")
        if any(self.path.lower().endswith(suffix) for suffix, name in _FORMATS.items() if name != "database"):
            raise InputError(f"--into names a table, but {shown(self.path)} is not a DuckDB database")
        if os.path.exists(self.path):
            with self._database(self.path) as con:
                self._target(con)

    def write(self, reader: pa.RecordBatchReader, metadata: str | None = None) -> None:
        if self.path is None:
            return self._print(reader)
        if self.format == "database" and os.path.exists(self.path):
            return self._write_table(reader, self.path)
        schema = reader.schema
        if metadata is not None:
            schema = schema.with_metadata({**(schema.metadata or {}), _METADATA_KEY: metadata})
        with atomic(self.path) as temporary:
            if self.format == "database":
                os.remove(temporary)  # DuckDB will not open an empty file
                self._write_table(reader, temporary)
            elif self.format == "text":
                self._write_text(reader, temporary)
            elif self.format == "parquet":
                _write_parquet(reader, schema, temporary)
            else:
                _write_arrow(reader, schema, temporary)

    @contextlib.contextmanager
    def _database(self, path: str) -> Iterator[duck.Connection]:
        try:
            with duckdb.connect(path) as con:
                con.execute("SET enable_progress_bar = false")
                yield con
        except duckdb.Error as error:
            raise IsoGraphError(f"cannot write to {shown(self.path)}: {duck.first_line(error)}") from None

    def _target(self, con: duck.Connection) -> str:
        """The table's name as SQL. What precedes a dot is a schema only if the database has that schema."""
        name = str(self.into)
        schemas = con.execute(
            "SELECT lower(schema_name) FROM duckdb_schemas() WHERE database_name = current_database()"
        )
        schema, dot, table = name.partition(".")
        if not dot or (schema.lower(),) not in schemas.fetchall():
            schema, table = "main", name
        query = "FROM information_schema.tables WHERE lower(table_schema) = lower(?) AND lower(table_name) = lower(?)"
        if not self.replace and con.execute(query, [schema, table]).fetchall():
            raise InputError(f"the table {shown(name)} exists in {shown(self.path)}. To replace it, give --replace")
        return f"{duck.identifier(schema)}.{duck.identifier(table)}"

    def _write_table(self, reader: pa.RecordBatchReader, path: str) -> None:
        names = reader.schema.names
        if len({name.lower() for name in names}) < len(names):
            raise InputError(f"a DuckDB table cannot hold columns whose names differ only in case: {listed(names, 20)}")
        with self._database(path) as con:
            con.register("__iso_result", _numbered(reader))
            columns = ", ".join(
                f"c{k}{'::' + self.types[name] if name in self.types else ''} AS {duck.identifier(name)}"
                for k, name in enumerate(names)
            )
            con.execute(f"CREATE OR REPLACE TABLE {self._target(con)} AS SELECT {columns} FROM __iso_result")

    def _write_text(self, reader: pa.RecordBatchReader, path: str) -> None:
        """The header is written as a row, so that DuckDB neither renames a column nor leaves a formula in it."""
        name = (self.path or "").lower()
        options = f"FORMAT csv, HEADER false, COMPRESSION none, DELIMITER {duck.literal(_delimiter(name))}"
        cell = (lambda text: text) if self.raw_csv else _defused
        header = ", ".join(cell(duck.literal(name)) for name in reader.schema.names)
        cells = ", ".join(
            cell(f"c{k}::VARCHAR") if _may_be_formula(kind) else f"c{k}" for k, kind in enumerate(reader.schema.types)
        )
        with (
            tempfile.TemporaryDirectory(prefix="iso-graph-") as folder,
            duck.private_connection(folder) as con,
            contextlib.nullcontext(sys.stdout.buffer) if self.path is None else open(path, "wb") as file,
            pa.CompressedOutputStream(file, "gzip") if name.endswith(".gz") else contextlib.nullcontext(file) as out,
        ):
            part = os.path.join(folder, "part.csv")

            def append(query: str) -> None:
                con.execute(f"COPY ({query}) TO {duck.literal(part)} ({options})")
                with open(part, "rb") as written:
                    shutil.copyfileobj(written, out)

            append(f"SELECT {header}")
            for batch in _numbered(reader):
                con.register("batch", batch)
                append(f"SELECT {cells} FROM batch")
            out.flush()

    def _print(self, reader: pa.RecordBatchReader) -> None:
        if not sys.stdout.isatty():
            return self._write_text(reader, "")
        with duckdb.connect() as con:
            con.from_arrow(reader).show(max_width=shutil.get_terminal_size().columns)


def _delimiter(name: str) -> str:
    return "\t" if name.removesuffix(".gz").endswith(".tsv") else ","


def _numbered(reader: pa.RecordBatchReader) -> pa.RecordBatchReader:
    """The same rows under the names c0, c1, ..."""
    schema = pa.schema(column.with_name(f"c{k}") for k, column in enumerate(reader.schema))
    batches = (pa.RecordBatch.from_arrays(batch.columns, schema=schema) for batch in reader)
    return pa.RecordBatchReader.from_batches(schema, batches)


def _may_be_formula(kind: pa.DataType) -> bool:
    binary = pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_binary_view(kind)
    return is_text(kind) or binary or pa.types.is_dictionary(kind) or isinstance(kind, pa.BaseExtensionType)


def _defused(text: str) -> str:
    """SQL that puts an apostrophe before text that a spreadsheet would run."""
    runs = (
        f"regexp_matches({text}, {duck.literal(_FORMULA)}) AND NOT regexp_full_match({text}, {duck.literal(_NUMBER)})"
    )
    return f"CASE WHEN {runs} THEN '''' || {text} ELSE {text} END"


def _write_parquet(reader: pa.RecordBatchReader, schema: pa.Schema, path: str) -> None:
    import pyarrow.parquet as pq

    schema = pa.schema(map(_storable, schema), schema.metadata)
    # Dictionary encoding is slow to give up on doubles, which seldom repeat.
    repeating = [column.name for column in schema if not pa.types.is_floating(column.type)]
    try:
        writer = pq.ParquetWriter(path, schema, use_dictionary=repeating, write_page_checksum=True)
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"a column cannot be stored as Parquet ({error}). Write to Arrow or to a table") from None
    with writer:
        for batch in reader:
            writer.write_batch(batch.cast(schema))


def _storable(column: pa.Field) -> pa.Field:
    """Arrow's Parquet writer cannot take the dictionaries of string views that Polars makes."""
    return column.with_type(standard_type(column.type)) if pa.types.is_dictionary(column.type) else column


def _write_arrow(reader: pa.RecordBatchReader, schema: pa.Schema, path: str) -> None:
    """An IPC file's dictionaries may only grow, so each batch's is merged into those before it."""
    options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
    previous = None
    with pa.ipc.new_file(path, schema, options=options) as writer:
        for batch in reader:
            if previous is not None and any(map(pa.types.is_dictionary, schema.types)):
                batch = pa.Table.from_batches([previous, batch]).unify_dictionaries().to_batches()[-1]
            writer.write_batch(batch)
            previous = batch.slice(0, 1) if batch.num_rows else previous
