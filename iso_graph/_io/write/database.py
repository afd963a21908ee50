"""Writes a table into a DuckDB database file."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass

import duckdb
import pyarrow as pa

from iso_graph._base.errors import InputError, IsoGraphError, listed, shown, warn
from iso_graph._io import duck
from iso_graph._io.write.handover import Handover
from iso_graph._io.write.staging import Staging, cause_of, remove, require_rows

# With these a commit goes straight into the file. One that goes to the log stands even if the file cannot grow.
_NO_LOG = {"checkpoint_threshold": "0B", "auto_checkpoint_skip_wal_threshold": "0"}


@dataclass(frozen=True)
class TableOutput:
    """A table to be written into a DuckDB database file, which may or may not exist yet."""

    path: str
    name: str
    replace: bool

    def check(self) -> None:
        """Refuse, before any work is done, a table or a database that could not be written."""
        if os.path.exists(self.path):
            with self._blamed(), duckdb.connect(self.path) as con:
                self._target(con)
        elif os.path.exists(log := _log(self.path)):  # DuckDB would replay it into the new database
            raise InputError(f"{shown(log)} is the log of a database that is no longer there. Move or delete it")

    def write(self, reader: pa.RecordBatchReader, staging: Staging) -> None:
        """Write the rows as the table. It appears when `staging` ends."""
        names = reader.schema.names
        if len({name.lower() for name in names}) < len(names):
            raise InputError(
                f"a DuckDB table cannot hold columns whose names differ only in case: {listed(names, 20)}. "
                "Write to Parquet or CSV"
            )
        (self._add if os.path.exists(self.path) else self._write_new)(reader, staging)

    def _write_new(self, reader: pa.RecordBatchReader, staging: Staging) -> None:
        """Write a new database under a temporary name, and check that its rows read back."""
        with staging.file(self.path) as temporary, self._blamed():
            staging.cleanup.callback(remove, _log(temporary))
            os.remove(temporary)  # DuckDB will not open an empty file
            with duckdb.connect(temporary) as con:
                table, rows = self._create(con, reader)
                con.execute("CHECKPOINT")  # closing does it too, but hides a failure
            remove(_log(temporary))
            _read_back(temporary, table, rows)

    def _add(self, reader: pa.RecordBatchReader, staging: Staging) -> None:
        """Create the table in an existing database, in a transaction that `staging` commits last.

        This is done in place and not in a copy, since the database may be large, and the caller may have it open.
        """
        with self._blamed():
            con = staging.cleanup.enter_context(duckdb.connect(self.path))
            con.execute("BEGIN")
            table, rows = self._create(con, reader)
            require_rows(_count(con, table), rows)

        def commit() -> None:
            """Commit the table, move it from the log into the file if need be, and check that its rows read back."""
            try:
                with self._blamed(), _without_log(con):
                    con.execute("COMMIT")
            except IsoGraphError:
                con.close()
                _clear_log(self.path)
                raise
            try:
                with contextlib.suppress(duckdb.TransactionException):  # the caller has a transaction open
                    con.execute("CHECKPOINT")
            except duckdb.Error:
                con.close()
                warn_of_log(self.path)
            con.close()
            with self._blamed():
                _read_back(self.path, table, rows)

        staging.end_with(commit)

    def _create(self, con: duck.Connection, reader: pa.RecordBatchReader) -> tuple[str, int]:
        """Create the table from the rows. Return its name as SQL, and the number of rows that were handed over."""
        con.execute("SET enable_progress_bar = false")
        table, rows = self._target(con), Handover(reader, as_text=False)
        columns = ", ".join(
            f"{value} AS {duck.identifier(n)}" for value, n in zip(rows.values, rows.names, strict=True)
        )
        with rows.explained():
            con.register("__iso_result", rows.reader())
            con.execute(f"CREATE OR REPLACE TABLE {table} AS SELECT {columns} FROM __iso_result")
        return table, rows.count

    def _target(self, con: duck.Connection) -> str:
        """Return the table's name as SQL. Refuse a table that exists, unless it may be replaced.

        What precedes a dot is a schema only if the database has that schema.
        """
        schemas = con.execute(
            "SELECT lower(schema_name) FROM duckdb_schemas() WHERE database_name = current_database()"
        ).fetchall()
        schema, dot, table = self.name.partition(".")
        if not dot or (schema.lower(),) not in schemas:
            schema, table = "main", self.name
        query = (
            "FROM information_schema.tables WHERE table_catalog = current_database() "
            "AND lower(table_schema) = lower(?) AND lower(table_name) = lower(?)"
        )
        if not self.replace and con.execute(query, [schema, table]).fetchall():
            raise InputError(
                f"the table {shown(self.name)} exists in {shown(self.path)}. "
                "To replace it, give --replace (in Python, replace=True)"
            )
        return f"{duck.identifier(schema)}.{duck.identifier(table)}"

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        """Turn a failure within the block into an error that names the database."""
        try:
            yield
        except (OSError, duckdb.Error) as error:
            raise IsoGraphError(f"cannot write to {shown(self.path)}: {cause_of(error)}") from None


def warn_of_log(path: str) -> None:
    """Warn if a database that has just been closed still has changes only in its log."""
    if os.path.exists(log := _log(path)) and os.path.getsize(log):
        warn(f"the latest changes are saved only in {shown(log)}. Keep that file with the database")


def _clear_log(path: str) -> None:
    """Remove the log that a failed commit leaves behind, if it is empty.

    DuckDB empties the log when it opens the database. A read-only connection then keeps writers away while it is
    removed.
    """
    with contextlib.suppress(duckdb.Error, OSError):
        duckdb.connect(path).close()
        with duckdb.connect(path, read_only=True):
            if not os.path.getsize(_log(path)):
                remove(_log(path))


def _log(path: str) -> str:
    """Return the path of a database's write-ahead log."""
    return os.path.realpath(path) + ".wal"


@contextlib.contextmanager
def _without_log(con: duck.Connection) -> Iterator[None]:
    """Make a commit within the block go straight into the file, where this version of DuckDB allows it.

    The settings are the whole database's, which the caller may share, so they are put back afterwards.
    """
    before = con.execute("SELECT name, value FROM duckdb_settings() WHERE name IN ?", [list(_NO_LOG)]).fetchall()
    if len(before) < len(_NO_LOG):  # an older DuckDB
        before = []
    try:
        for name, _ in before:
            con.execute(f"SET {name} = {duck.literal(_NO_LOG[name])}")
        yield
    finally:
        for name, value in before:
            with contextlib.suppress(duckdb.Error):
                con.execute(f"SET {name} = {duck.literal(value)}")


def _count(con: duck.Connection, table: str) -> int:
    return int(duck.first_row(con, f"SELECT count(*) FROM {table}")[0])


def _read_back(path: str, table: str, rows: int) -> None:
    """Open the database again and check the table's number of rows, unless another process has locked it."""
    try:
        con = duckdb.connect(path)
    except duckdb.IOException as error:
        if "lock" in str(error).lower() and "conflicting" in str(error).lower():  # another process has just opened it
            return
        raise
    with con:
        require_rows(_count(con, table), rows)
