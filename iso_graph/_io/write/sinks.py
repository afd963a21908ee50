"""Decides where a result's rows go, and in which format."""

import os
import sys
from dataclasses import dataclass

import pyarrow as pa

from iso_graph._base.errors import InputError, listed, shown
from iso_graph._io.write import formats, terminal
from iso_graph._io.write.database import TableOutput
from iso_graph._io.write.staging import Staging, require_writable, writing_standard_output

_METADATA_KEY = b"iso_graph"

_FORMATS = {
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".csv", ".tsv", ".csv.gz", ".tsv.gz"), "text"),
    **dict.fromkeys((".arrow", ".ipc", ".feather"), "arrow"),
    **dict.fromkeys((".duckdb", ".ddb", ".db"), "database"),
    ".graphml": "graph",
}


@dataclass(frozen=True)
class Sink:
    """Where rows are written: a file, the table `into` in a database file or, with no path, standard output."""

    path: str | None = None
    into: str | None = None
    replace: bool = False
    raw_csv: bool = False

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

    @property
    def delimiter(self) -> str:
        return "\t" if str(self.path).lower().removesuffix(".gz").endswith(".tsv") else ","

    def check(self, graph: bool = False) -> None:
        """Refuse now what would otherwise be refused after the work. `graph` says that GraphML is allowed."""
        if self.format == "graph" and not graph:
            raise InputError(
                "GraphML is written only by the command iso-graph fit, for an order on nodes and without "
                "--memory-limit. Write a table instead, such as a .parquet file"
            )
        if self.path is not None:
            require_writable(self.path)
        if self.format == "database":
            self._table().check()

    def write(self, reader: pa.RecordBatchReader, staging: Staging, metadata: str | None = None) -> None:
        """Write the rows. Standard output gets them at once, and anything else appears when `staging` ends.

        `metadata` is stored only in a Parquet or Arrow file.
        """
        if self.path is None:
            with writing_standard_output():
                if sys.stdout.isatty():
                    terminal.show(reader)
                else:
                    formats.write_text(reader, sys.stdout.buffer, ",", self.raw_csv)
        elif self.format == "database":
            self._table().write(reader, staging)
        else:
            with staging.file(self.path) as temporary:
                self._write_file(reader, temporary, metadata)

    def _table(self) -> TableOutput:
        """Return the table to write, or refuse a path and a table name that do not go together."""
        if self.path is None or not self.into:
            raise InputError("writing to a database takes both its file (--out) and a table name (--into)")
        if any(self.path.lower().endswith(suffix) for suffix, name in _FORMATS.items() if name != "database"):
            raise InputError(f"--into names a table, but {shown(self.path)} is not a DuckDB database")
        return TableOutput(os.path.expanduser(self.path), self.into, self.replace)

    def _write_file(self, reader: pa.RecordBatchReader, path: str, metadata: str | None) -> None:
        if self.format == "text":
            with (
                open(path, "wb") as file,
                pa.CompressedOutputStream(file, "gzip") if str(self.path).lower().endswith(".gz") else file as out,
            ):
                return formats.write_text(reader, out, self.delimiter, self.raw_csv)
        schema, batches = formats.storable_schema(reader.schema), reader
        if schema != reader.schema:
            reader = pa.RecordBatchReader.from_batches(schema, (formats.under_schema(b, schema) for b in batches))
        if metadata is not None:
            schema = schema.with_metadata({**(schema.metadata or {}), _METADATA_KEY: metadata})
        (formats.write_parquet if self.format == "parquet" else formats.write_arrow)(reader, schema, path)
