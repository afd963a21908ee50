"""Checks a written output against its certificate: that it has the rows that were fitted, and is optimal."""

import contextlib
import json
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from iso_graph._base.arrow import with_columns
from iso_graph._base.errors import InputError, VerificationError, counted, listed
from iso_graph._base.limits import require_memory
from iso_graph._base.names import find, find_edge_columns
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._certificate.digests import ColumnDigests, EdgeDigest
from iso_graph._certificate.file import CertificateFile
from iso_graph._certificate.output import Output, output_chunks
from iso_graph._certificate.passes import EDGES, Passes, Whole, check_bytes
from iso_graph._certificate.tables import ROWS, standard, stated
from iso_graph._columns.hierarchy import hierarchy_edges
from iso_graph._io import duck
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import open_stream
from iso_graph._io.write.spill import scratch_folder
from iso_graph._verify import plain_columns
from iso_graph._verify.audit import verify_table


class Proved(NamedTuple):
    """What `verify_output` has proved. As text, it is the line that `iso-graph verify` prints."""

    options: Options
    rows: int
    edges: int | None
    loss: float

    def __str__(self) -> str:
        edges = "" if self.edges is None else f" and {counted(self.edges, 'edge')}"
        options = json.dumps(stated(self.options), ensure_ascii=False)
        return f"proved optimal: {counted(self.rows, 'row')}{edges}, loss {self.loss:.12g}, for {options}"


def verify_output(
    output: str, certificate: str, edges: str | None, con: duck.Connection | None, reading: Reading, workers: Workers
) -> Proved:
    """Verify an output against its certificate, and raise VerificationError if it is not proved optimal.

    `output` and `edges` name files, or tables in `con`. `reading` says how to read the edges. If `workers.memory` is
    set, the groups are set aside on disk and verified in passes.
    """
    limit = workers.memory
    size = 1 << 20 if limit is None else min(max(limit // 2000, 1 << 12), 1 << 18)
    with contextlib.ExitStack() as stack:
        file = CertificateFile(certificate, stack)
        if edges is None and file.edges is not None:
            raise InputError("this fit's order is an edge table or a graph. Give it with --edges")
        if edges is not None and file.edges is None:
            raise InputError("this fit's order comes from its own rows. Leave out --edges")
        options, folder = file.options, stack.enter_context(scratch_folder())
        private = stack.enter_context(duck.private_connection(folder, limit))
        chunks = stack.enter_context(contextlib.closing(output_chunks(output, con, options, size, folder, limit)))
        rows = Output(chunks, options, file.clock, private)
        blank = {**file.blank, ROWS: _beside(file.blank[ROWS], rows.new_columns(file.blank[ROWS], file.rows))}
        edge_chunks: Iterator[pa.Table] = iter(())
        if edges is not None:  # on a connection of its own, since the output's is half read
            own = None if con is None else stack.enter_context(con.cursor())
            edge_chunks = stack.enter_context(contextlib.closing(_edges(edges, own, options, reading, size, limit)))
            blank[EDGES] = next(edge_chunks)

        cost = check_bytes(file.size, file.records + (file.edges or {}).get("rows", 0))
        if limit is None:
            require_memory(cost, f"checking {counted(file.rows, 'row')}", "Give --memory-limit")
        passes = Whole() if limit is None else Passes(private, options, blank, cost, folder, limit)
        for part, chunk in blank.items():
            passes.add(part, chunk)
        digests, edge_digest = ColumnDigests(options), EdgeDigest(options, file.clock)
        workers.begin("reading", file.records)
        for part, chunk in file.chunks(size):
            if part == ROWS:
                digests.add(new := rows.new_columns(chunk, file.rows))
                chunk = _beside(chunk, new)
            passes.add(part, chunk)
            workers.advance(len(chunk))
        rows.require_rows(file.rows)
        for chunk in edge_digest.passing(edge_chunks) if edges is not None else ():
            passes.add(EDGES, chunk)

        workers.begin("checking", file.rows)
        loss = math.fsum(_verify_pass(file, tables, workers) for tables in passes)
    _require_same(file, digests, edge_digest)
    return Proved(options, file.rows, file.edges and file.edges["rows"], loss)


def _beside(rows: pa.Table, new: pa.Table) -> pa.Table:
    return pa.Table.from_arrays([*rows.columns, *new.columns], [*rows.column_names, *new.column_names])


def _edges(
    source: str, con: duck.Connection | None, options: Options, reading: Reading, rows: int, memory: int | None
) -> Generator[pa.Table, None, None]:
    """Yield the edge table in chunks: the two ends, any group columns, then any steps. The first chunk is empty."""
    with open_stream(source, con, replace(reading, memory=memory).for_edges(options), rows) as reader:
        names = list(chain(*find_edge_columns(options, reader.schema.names)))
        steps = [name for name in options.edge_step_names if name not in names]
        found = [*names, *(find(name, reader.schema.names, "edges", "the edge table") for name in steps)]
        for batches in chain([[]], ([batch] for batch in reader)):
            yield standard(pa.Table.from_batches(batches, reader.schema).select(found)).rename_columns(names + steps)


def _verify_pass(file: CertificateFile, tables: dict[str, pa.Table], workers: Workers) -> float:
    """Run the checker on the whole groups of one pass, and return their stated loss once it has agreed."""
    options, rows, edges, proof = file.options, tables[ROWS], tables.get(EDGES), file.proof(tables)
    rows = rows.select([*range(len(options.data_names)), *range(file.blank[ROWS].num_columns, rows.num_columns)])
    if options.is_hierarchy:
        given = rows if proof.observed is None else with_columns(rows, {options.y: proof.observed})
        edges = hierarchy_edges(given, options, options.step_names)
        proof = proof._replace(options=replace(options, edge_columns=tuple(edges.column_names[:2])))
    try:
        verify_table(rows, edges, proof, workers)
    except VerificationError as error:
        ids = [rows[name] for name in (options.node, options.parent) if name is not None]
        if any((plain_columns.missing_ids(column) & ~plain_columns.missing(column)).any() for column in ids):
            hint = "Some ids are blank. Release 0.1.0 took those for a node, so if it made this fit, fit again"
            raise VerificationError(f"{error}. {hint}") from None
        raise
    workers.advance(len(rows))
    return proof.loss


def _require_same(file: CertificateFile, digests: ColumnDigests, edges: EdgeDigest) -> None:
    """Raise VerificationError if the edges or the new columns do not have the certificate's digests.

    This is done last, so that a change that breaks the proof is reported by the condition that it breaks.
    """
    if file.edges is not None and edges.result() != file.edges:
        raise VerificationError("the edges are not those that were fitted, though the fit is optimal for them")
    if changed := [name for name, digest in digests.result().items() if file.digests.get(name) != digest]:
        raise VerificationError(f"the fit is optimal, but a column has changed since it was written: {listed(changed)}")
