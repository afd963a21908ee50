"""Deals the rows, the certificate's parts and the edges into passes of whole groups, which are checked one by one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrays import Indices, bucket
from iso_graph._base.arrow import Column, is_text, plain, take_rows, to_numpy
from iso_graph._base.limits import require_memory
from iso_graph._base.names import find_edge_columns
from iso_graph._base.options import Options
from iso_graph._certificate.tables import ROWS, standard
from iso_graph._io import duck
from iso_graph._io.write.spill import Spill, Ticket

EDGES = "edges"

_COPIES, _BYTES_PER_RECORD = 2, 80  # what a check takes: copies of its tables, and more for each row, flow or edge
_LARGEST_TARGET = 400 << 20


def check_bytes(size: float, records: float) -> float:
    """Estimate the memory needed to verify tables of `size` bytes that hold `records` rows, flows and edges."""
    return _COPIES * size + _BYTES_PER_RECORD * records


class Whole:
    """Collects every chunk in memory, and yields them as a single pass. It stands in for `Passes` without a limit."""

    def __init__(self) -> None:
        self._chunks: dict[str, list[pa.Table]] = defaultdict(list)

    def add(self, part: str, chunk: pa.Table) -> None:
        self._chunks[part].append(chunk)

    def __iter__(self) -> Iterator[dict[str, pa.Table]]:
        yield {part: pa.concat_tables(chunks) for part, chunks in self._chunks.items()}


class Passes:
    """Deals chunks into passes on disk by a hash of their groups, then yields each pass as a table per part.

    `blank` has an empty table for each part. A chunk starts with the group columns or, for edges, has them after the
    two ends. `cost` is the memory that a single pass would take, and `limit` what is allowed.
    """

    def __init__(
        self,
        con: duck.Connection,
        options: Options,
        blank: Mapping[str, pa.Table],
        cost: float,
        folder: str,
        limit: int,
    ) -> None:
        self._con, self._blank, self._limit, self._spill = con, blank, limit, Spill(folder, "passes")
        self._shared = EDGES in blank and not find_edge_columns(options, blank[EDGES].column_names)[1]
        self._common: list[pa.Table] = []  # a shared order goes to every pass
        self._pieces: dict[int, dict[str, list[Ticket]]] = defaultdict(lambda: defaultdict(list))
        self._keys: dict[int, str] = {}  # by position among the group columns: SQL for what is hashed
        self._advice = "Raise the limit: a group is checked whole"
        for k, name in enumerate(options.by):
            kinds = [blank[ROWS][k].type, *([blank[EDGES][2 + k].type] if EDGES in blank and not self._shared else [])]
            if kinds[0] == kinds[-1]:
                self._keys[k] = f"c{k}"
            elif all(is_text(kind) or pa.types.is_integer(kind) for kind in kinds):
                self._keys[k] = f"c{k}::VARCHAR"
            else:  # equal values could hash apart, and an edge in the wrong pass would go unchecked
                self._advice = f"Raise the limit, or give {name!r} one type in the rows and the edges, to split by it"
        if not options.by:
            self._advice = "Raise the limit: only groups are checked in passes, and this fit has no `by`"
        self._count = math.ceil(cost / min(limit / 4, _LARGEST_TARGET)) if self._keys and cost else 1

    def add(self, part: str, chunk: pa.Table) -> None:
        """Set a chunk's records aside, each for the pass of its group. Edges that all groups share stay in memory."""
        if part == EDGES and self._shared:
            self._common.append(chunk)
            self._require(check_bytes(sum(c.nbytes for c in self._common), sum(map(len, self._common))), "the edges")
        elif len(chunk):
            order, start = bucket(self._numbers(chunk.columns[2 * (part == EDGES) :]), self._count)
            chunk = take_rows(chunk, order)
            for number in np.flatnonzero(np.diff(start)).tolist():
                piece = chunk.slice(start[number], start[number + 1] - start[number])
                self._pieces[number][part].append(self._spill.put(piece))

    def _numbers(self, columns: list[Column]) -> Indices:
        """Return the pass of each record, given columns that start with the group columns."""
        if self._count == 1:
            return np.zeros(len(columns[0]), np.int32)
        self._con.register("chunk", pa.table({f"c{k}": _hashable(columns[k]) for k in self._keys}))
        query = f"SELECT (hash({', '.join(self._keys.values())}) % {self._count})::INTEGER FROM chunk"
        return to_numpy(self._con.sql(query).to_arrow_table()[0], np.int32)

    def _require(self, needed: float, what: str) -> None:
        require_memory(needed, f"checking {what}", self._advice, self._limit)

    def __iter__(self) -> Iterator[dict[str, pa.Table]]:
        """Yield the passes, after checking that every one of them fits the memory limit."""
        common = {EDGES: pa.concat_tables([self._blank[EDGES], *self._common])} if self._shared else {}
        degree = len(common[EDGES]) / max(len(pc.unique(plain(common[EDGES][0]))), 1) if common else 0
        every_pass = check_bytes(common[EDGES].nbytes, len(common[EDGES])) if common else 0
        for pieces in self._pieces.values():
            tickets, rows = [t for part in pieces.values() for t in part], sum(t.rows for t in pieces[ROWS])
            records = sum(t.rows for t in tickets) + (rows * degree if self._keys else 0)
            self._require(every_pass + check_bytes(sum(t.size for t in tickets), records), f"{rows:,} rows at once")
        for pieces in self._pieces.values():
            yield {part: self._joined(blank, pieces[part]) for part, blank in self._blank.items()} | common

    def _joined(self, blank: pa.Table, tickets: list[Ticket]) -> pa.Table:
        return pa.concat_tables([standard(self._spill.get(ticket)) for ticket in tickets] or [blank])


def _hashable(column: Column) -> Column:
    column = plain(column)
    return column.cast(pa.large_string()) if pa.types.is_decimal256(column.type) else column
