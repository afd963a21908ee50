"""Tables set aside on disk, in one file however many there are."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import Indices
from iso_graph._base.arrow import from_numpy, to_numpy
from iso_graph._base.errors import IsoGraphError, shown
from iso_graph._io.duck import first_line


@contextlib.contextmanager
def scratch_folder() -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder:
        try:
            yield folder
        except BrokenPipeError:
            raise
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise IsoGraphError(
                f"cannot set rows aside in {shown(os.path.dirname(folder))}: {first_line(error)}. "
                "Free some space, or point TMPDIR elsewhere"
            ) from None


class Ticket(NamedTuple):
    offset: int
    size: int
    rows: int


class Spill:
    def __init__(self, folder: str, name: str) -> None:
        self._path = os.path.join(folder, name)
        open(self._path, "wb").close()

    def put(self, table: pa.Table) -> Ticket:
        offset = os.path.getsize(self._path)
        with open(self._path, "ab") as file, pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)
        return Ticket(offset, os.path.getsize(self._path) - offset, len(table))

    def get(self, ticket: Ticket) -> pa.Table:
        with pa.OSFile(self._path) as file:  # read, not mapped: mapped pages would count as memory in use
            file.seek(ticket.offset)
            return pa.ipc.open_stream(file.read_buffer(ticket.size)).read_all()

    def put_indices(self, values: Indices) -> Ticket:
        return self.put(pa.Table.from_arrays([from_numpy(values)], ["values"]))

    def get_indices(self, ticket: Ticket) -> Indices:
        return to_numpy(self.get(ticket)[0], np.int32)

    def discard(self) -> None:
        os.truncate(self._path, 0)
