"""Short stand-ins for the output's new columns and for the edges. They tie a certificate to them, and prove nothing."""

import hashlib
from collections.abc import Iterable, Iterator

import duckdb
import numpy as np
import pyarrow as pa

from iso_graph._base.options import Options
from iso_graph._certificate.layout import standard
from iso_graph._check import reading
from iso_graph._io import duck
from iso_graph._io.handover import Handover


class ColumnDigests:
    """For each new column, SHA-256 of its values as doubles, however the rows are cut into chunks."""

    def __init__(self, options: Options) -> None:
        self._hashes = {name: hashlib.sha256() for name in options.new_names}

    def add(self, rows: pa.Table) -> None:
        for name, digest in self._hashes.items():
            values = reading.numbers(rows[name])
            digest.update(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8", copy=False).data)

    def result(self) -> dict[str, str]:
        return {name: digest.hexdigest() for name, digest in self._hashes.items()}


class EdgeDigest:
    """The sum of a hash of each edge's text, so that neither the edges' order nor their file's format matters."""

    def __init__(self) -> None:
        self._rows = self._sum = 0

    def passing(self, chunks: Iterable[pa.Table]) -> Iterator[pa.Table]:
        """Each chunk has the lower end, the upper end, then any group columns."""
        with duckdb.connect() as con:
            con.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
            for chunk in chunks:
                rows = Handover(standard(chunk).to_reader(1 << 17), as_text=True)
                text = " || ',' || ".join(f"coalesce(hex(({value})::VARCHAR), '-')" for value in rows.values)
                with rows.explained():
                    con.register("edges", pa.Table.from_batches(rows.batches(), rows.empty.schema))
                    query = f"SELECT coalesce(sum(('0x' || md5({text})[:16])::UBIGINT), 0) FROM edges"
                    self._sum += duck.first_row(con, query)[0]
                self._rows += len(chunk)
                yield chunk

    def result(self) -> dict[str, object]:
        return {"rows": self._rows, "digest": f"{self._sum % 2**64:016x}"}
