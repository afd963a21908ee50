"""Digests of the output's new columns and of the edges. They tie a certificate to those, but are no proof."""

import hashlib
from collections.abc import Iterable, Iterator

import duckdb
import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import absent
from iso_graph._base.arrow import from_numpy
from iso_graph._base.clock import Clock
from iso_graph._base.names import find_edge_columns
from iso_graph._base.options import Options
from iso_graph._certificate.tables import standard
from iso_graph._columns.rule_values import read_rule
from iso_graph._io import duck
from iso_graph._io.write.handover import Handover
from iso_graph._verify import plain_columns


class ColumnDigests:
    """Takes the SHA-256 of each new column's values, as doubles or ticks, however the rows are cut into chunks."""

    def __init__(self, options: Options) -> None:
        self._hashes = {name: hashlib.sha256() for name in options.added_names}
        self._y = options.y
        self.clock: Clock | None = None  # of y, once rows that have it were added

    def add(self, rows: pa.Table) -> None:
        if self._y in rows.column_names:
            self.clock = Clock.of(rows[self._y].type)
        for name, digest in self._hashes.items():
            values = plain_columns.values(rows[name])
            values = np.where(np.isnan(values), np.nan, values + 0.0) if values.dtype.kind == "f" else values
            digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).data)

    def result(self) -> dict[str, str]:
        return {name: digest.hexdigest() for name, digest in self._hashes.items()}


class EdgeDigest:
    """Sums a hash of each edge's text, so that neither the edges' order nor their file's format matters."""

    def __init__(self, options: Options, clock: Clock | None) -> None:
        self._options, self._clock = options, clock
        self._rows = self._sum = 0

    def _identity(self, chunk: pa.Table) -> pa.Table:
        """Return the columns that are hashed: the ends, the groups, then the steps.

        Steps are put in the units of y, so that it does not matter what type their file gave them.
        """
        ends, by = find_edge_columns(self._options, chunk.column_names)
        columns = standard(chunk.select(ends + by)).columns
        for option in ("min_step", "max_step"):
            if isinstance(name := getattr(self._options, option), str):
                steps = read_rule(option, name, chunk, self._clock)
                assert steps is not None
                columns.append(from_numpy(steps + 0, absent(steps)))
        return pa.Table.from_arrays(columns, [f"e{k}" for k in range(len(columns))])

    def passing(self, chunks: Iterable[pa.Table]) -> Iterator[pa.Table]:
        """Yield each chunk of edges unchanged, adding it to the digest on the way.

        A chunk has the lower end, the upper end, any group columns, then any steps.
        """
        with duckdb.connect() as con:
            con.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
            for chunk in chunks:
                rows = Handover(self._identity(chunk).to_reader(1 << 17), as_text=True)
                text = " || ',' || ".join(f"coalesce(hex(({value})::VARCHAR), '-')" for value in rows.values)
                with rows.explained():
                    con.register("edges", pa.Table.from_batches(rows.batches(), rows.empty.schema))
                    query = f"SELECT coalesce(sum(('0x' || md5({text})[:16])::UBIGINT), 0) FROM edges"
                    self._sum += duck.first_row(con, query)[0]
                self._rows += len(chunk)
                yield chunk

    def result(self) -> dict[str, object]:
        return {"rows": self._rows, "digest": f"{self._sum % 2**64:016x}"}
