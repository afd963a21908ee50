"""Sets tables aside on disk, in one file however many there are."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Indices
from iso_graph._base.arrow import from_numpy, to_numpy
from iso_graph._base.errors import IsoGraphError, shown
from iso_graph._io.write.formats import storable_schema, under_schema
from iso_graph._io.write.staging import cause_of, signals_held


@contextlib.contextmanager
def scratch_folder() -> Iterator[str]:
    """Make a temporary folder for the block, and remove it afterwards, even after Ctrl-C.

    A failure of the disk, or DuckDB's running out of memory, becomes an error that says where the folder is.
    """
    with contextlib.ExitStack() as stack:
        with signals_held():
            folder = tempfile.mkdtemp(prefix="iso-graph-")
            stack.callback(_remove_folder, folder)
        try:
            yield folder
        except BrokenPipeError:
            raise
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise IsoGraphError(
                f"cannot set rows aside in {shown(os.path.dirname(folder))}: {cause_of(error)}. "
                "Free some space, or point TMPDIR elsewhere"
            ) from None


def _remove_folder(folder: str) -> None:
    with signals_held():
        shutil.rmtree(folder, ignore_errors=True)


class Ticket(NamedTuple):
    """Where a table lies in the file of a Spill. The offset and the size are in bytes."""

    offset: int
    size: int
    rows: int
    schema: pa.Schema | None = None  # the table's own, if it had to be stored under another


def _under(table: pa.Table, schema: pa.Schema) -> pa.Table:
    return pa.Table.from_batches([under_schema(batch, schema) for batch in table.to_batches()], schema)


class Spill:
    """A file of tables that are set aside. `put` appends a table and returns the Ticket with which `get` reads it."""

    def __init__(self, folder: str, name: str) -> None:
        self._path = os.path.join(folder, name)
        open(self._path, "wb").close()

    def put(self, table: pa.Table) -> Ticket:
        offset, own = os.path.getsize(self._path), None
        if (stored := storable_schema(table.schema)) != table.schema:
            own, table = table.schema, _under(table, stored)
        with open(self._path, "ab") as file, pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)
        return Ticket(offset, os.path.getsize(self._path) - offset, len(table), own)

    def get(self, ticket: Ticket) -> pa.Table:
        with pa.OSFile(self._path) as file:  # read, not mapped: mapped pages would count as memory in use
            file.seek(ticket.offset)
            table = pa.ipc.open_stream(file.read_buffer(ticket.size)).read_all()
        return table if ticket.schema is None else _under(table, ticket.schema)

    def put_indices(self, values: Indices) -> Ticket:
        return self.put(pa.Table.from_arrays([from_numpy(values)], ["values"]))

    def get_indices(self, ticket: Ticket) -> Indices:
        return to_numpy(self.get(ticket)[0], np.int32)

    def discard(self) -> None:
        """Empty the file to free its space. No earlier ticket may be used again."""
        os.truncate(self._path, 0)
