"""Writes and reads the certificate's Parquet file, a chunk at a time."""

import contextlib
import json
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from iso_graph._base.arrow import from_numpy, to_numpy, whole
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, listed, shown
from iso_graph._base.options import Options
from iso_graph._certificate.digests import ColumnDigests, EdgeDigest
from iso_graph._certificate.tables import ROWS, SCORES, Share, joined, packed, standard, stated, unpacked
from iso_graph._io.duck import first_line
from iso_graph._io.write.formats import read_back_parquet
from iso_graph._io.write.staging import Path, Staging
from iso_graph._verify.audit import Certificate, value_names
from iso_graph._version import __version__

FORMAT_VERSION = 1
_KEY = b"iso_graph_certificate"
_ROW_GROUP = 1 << 18


class Contents(NamedTuple):
    """What `write_certificate` writes, as streams of chunks.

    Each stream has at least one chunk, and one schema for all of its chunks.
    """

    options: Options
    rows: Iterable[tuple[pa.Table, pa.Table]]  # in order: chunks of the output, each beside its `Share.arrays`
    parts: Mapping[str, Iterable[pa.Table]]  # by name: the chunks of each of `Share.parts`
    edges: Iterable[pa.Table] | None  # as `EdgeDigest` takes them; None unless they were given


def write_certificate(path: Path, contents: Contents, staging: Staging) -> None:
    """Write a certificate to a temporary file, which `staging` later moves to `path`.

    The rows come first and then each other part, with NULL in the columns of the rest. The header goes last, in the
    file's metadata, because its digests are known only then.
    """
    import pyarrow.parquet as pq

    options, digests, rows = contents.options, ColumnDigests(contents.options), 0

    def of_rows() -> Iterator[dict[str, Any]]:
        nonlocal rows
        for output, arrays in contents.rows:
            digests.add(output)
            for some, more in zip(_cut(output.select(options.data_names)), _cut(arrays), strict=True):
                number, rows = from_numpy(np.arange(rows, rows + len(some))), rows + len(some)
                beside = dict(zip(more.column_names, more.columns, strict=True))
                yield {"row": number, "input": packed(standard(some)), **beside}

    def of_part(name: str) -> Iterator[dict[str, Any]]:
        return ({name: packed(some)} for table in contents.parts[name] for some in _cut(table))

    streams = {ROWS: of_rows(), **{name: of_part(name) for name in contents.parts}}
    firsts = {part: next(stream) for part, stream in streams.items()}
    kinds = {name: column.type for first in firsts.values() for name, column in first.items()}
    schema, written = pa.schema({"part": pa.string(), **kinds}), 0
    settings = {"use_dictionary": ["part"], "column_encoding": {"row": "DELTA_BINARY_PACKED"}, "compression": "zstd"}
    with staging.file(path) as temporary:
        try:
            with pq.ParquetWriter(temporary, schema, write_page_checksum=True, **settings) as writer:
                for part, stream in streams.items():
                    for columns in chain([firsts.pop(part)], stream):
                        if size := len(next(iter(columns.values()))):
                            filled = (columns.get(name) or pa.nulls(size, kind) for name, kind in kinds.items())
                            writer.write_table(pa.Table.from_arrays([pa.repeat(part, size), *filled], schema=schema))
                            written += size
                writer.add_key_value_metadata({_KEY: json.dumps(_header(contents, rows, digests))})
        except pa.ArrowNotImplementedError as error:
            raise InputError(f"a column cannot be stored in a certificate ({error}). Cast it") from None
        read_back_parquet(temporary, written)


def _cut(table: pa.Table) -> Iterator[pa.Table]:
    """Cut a table into row groups. An empty table gives one, so that its schema is still seen."""
    return (table.slice(first, _ROW_GROUP) for first in range(0, max(len(table), 1), _ROW_GROUP))


def _header(contents: Contents, rows: int, digests: ColumnDigests) -> dict[str, Any]:
    """Build the file's JSON metadata. This reads the stream of edges to its end, for their digest."""
    edges = EdgeDigest(contents.options, digests.clock)
    if contents.edges is not None:
        deque(edges.passing(contents.edges), 0)
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "options": stated(contents.options),
        "rows": rows,
        "parts": list(contents.parts),
        "values": value_names(contents.options),
        "digests": digests.result(),
        "edges": None if contents.edges is None else edges.result(),
        **({} if digests.clock is None else {"time": str(digests.clock.kind)}),
    }


class CertificateFile:
    """A certificate that is open for reading, with its header checked. `stack` closes it.

    A chunk of its part `rows` has the columns `options.data_names`, then those of `Share.arrays`. `blank` has an empty
    table for each part. `records` counts the records of all parts, and `size` their bytes before compression.
    """

    def __init__(self, path: Path, stack: contextlib.ExitStack) -> None:
        import pyarrow.parquet as pq

        self._name, path = shown(os.fspath(path)), os.path.expanduser(path)
        if not os.path.isfile(path):
            raise InputError(f"there is no certificate file {self._name}")
        with self._blamed():
            self._file = stack.enter_context(pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False))
            header = self._header()
            self.options = Options.for_fit(header["options"], header["edges"] is not None, notices=False)
            self.rows, self.digests, self.edges = int(header["rows"]), dict(header["digests"]), header["edges"]
            schema, parts = self._file.schema_arrow, list(header["parts"])
            self._arrays = [name for name in schema.names if name not in ("part", "row", "input", *parts)]
            self._refuse_unknown({*self._arrays, *parts} - {*Certificate._fields, SCORES})
            nothing = pa.RecordBatch.from_arrays([pa.nulls(0, kind) for kind in schema.types], schema=schema)
            self.blank = {part: self._table(part, nothing) for part in (ROWS, *parts)}
            if self.blank[ROWS].column_names != [*self.options.data_names, *self._arrays]:
                raise ValueError("its columns are not those that its options name")
            self.clock = Clock.of(self.blank[ROWS][self.blank[ROWS].column_names.index(self.options.y)].type)
            if (self.proof(self.blank).nodes is None) != bool(self.options.x):
                raise ValueError("its parts are not those of its order")
        meta = self._file.metadata
        self.records: int = meta.num_rows
        self.size: int = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))

    def _header(self) -> dict[str, Any]:
        text = (self._file.metadata.metadata or {}).get(_KEY)
        if text is None:
            raise InputError(f"{self._name} is Parquet, but not a certificate. Write one with fit --certificate")
        header: dict[str, Any] = json.loads(text)
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self._name} has format version {header['format_version']}, from a newer iso-graph. "
                f"This one reads up to version {FORMAT_VERSION}: upgrade it"
            )
        self._refuse_unknown(set(header["options"]) - set(Options.__dataclass_fields__))
        return header

    def _refuse_unknown(self, names: set[str]) -> None:
        if names:
            raise InputError(f"{self._name} holds {listed(sorted(names))}, which only a newer iso-graph can check")

    def chunks(self, rows: int) -> Iterator[tuple[str, pa.Table]]:
        """Yield (the name of a part, a chunk of it), at most `rows` records at a time. The rows come in order."""
        done = 0
        with self._blamed():
            for batch in self._file.iter_batches(rows):
                parts = pc.unique(batch["part"]).to_pylist()
                for part in parts:
                    if part not in self.blank:
                        raise ValueError(f"it has a part {shown(part)} that its metadata does not list")
                    mine = batch.filter(pc.equal(batch["part"], part)) if len(parts) > 1 else batch
                    if part == ROWS:
                        if not np.array_equal(to_numpy(mine["row"], np.int64), np.arange(done, done + len(mine))):
                            raise ValueError("its rows are not in order")
                        done += len(mine)
                    yield part, self._table(part, mine)
            if done != self.rows:
                raise ValueError("its rows are not as many as its metadata says")

    def _table(self, part: str, batch: pa.RecordBatch) -> pa.Table:
        table = unpacked(whole(batch["input" if part == ROWS else part]))
        for name in self._arrays if part == ROWS else ():
            table = table.append_column(name, batch[name])
        return table

    def proof(self, tables: Mapping[str, pa.Table]) -> Certificate:
        """Build the Certificate from a table for each part. The table of the rows may have more columns at its end."""
        first = len(self.options.data_names)
        arrays = tables[ROWS].select(range(first, first + len(self._arrays)))
        with self._blamed():
            return joined(
                self.options, Share(arrays, {part: tables[part] for part in self.blank if part != ROWS}), self.clock
            )

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        """Turn an error raised while reading into an InputError that says the file is damaged."""
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
            raise InputError(f"{self._name} is damaged, or not a certificate: {first_line(error)}") from None
