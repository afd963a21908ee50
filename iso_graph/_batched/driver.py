"""`iso.fit_batched`: set the rows aside, deal them into batches, fit each, and merge back in input order."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Integral
from typing import Any, Unpack

import pyarrow as pa

from iso_graph._api.fitting import fit_tables
from iso_graph._api.graph_input import checked_order
from iso_graph._base.arrow import take_rows, with_columns
from iso_graph._base.errors import InputError, rows_named_by, shown
from iso_graph._base.keywords import FitKeywords
from iso_graph._base.options import Options
from iso_graph._base.workers import Workers
from iso_graph._batched.deal import Deal, deal
from iso_graph._batched.intake import Intake, take_in
from iso_graph._batched.proofs import Proofs
from iso_graph._certificate.file import write_certificate
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source
from iso_graph._io.write.in_place import require_all_kept
from iso_graph._io.write.overwrites import database_files, is_read_by, refuse_overwrites, refuse_table_overwrite
from iso_graph._io.write.sinks import Sink
from iso_graph._io.write.spill import Spill, Ticket, scratch_folder
from iso_graph._io.write.staging import Path, Staging, require_writable, staged
from iso_graph._result import display
from iso_graph._result.merging import merge_summaries, shift_labels

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def fit_batched(
    data: Source,
    out: str | os.PathLike[str],
    *,
    memory_limit: str | int,
    into: str | None = None,
    replace: bool = False,
    raw_csv: bool = False,
    certificate: str | os.PathLike[str] | None = None,
    edges: Source = None,
    con: Any = None,
    read_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[FitKeywords],
) -> pa.Table:
    """Fit a table that is larger than memory, and write `Fit.table` to `out`. Returns `Fit.summary`.

    Takes the arguments of `fit`, and gives the same fitted values in the same row order.

    Args:
        out: a Parquet, CSV, TSV or Arrow file, or with `into` a DuckDB database. It is replaced atomically.
        memory_limit: bytes, or text such as '1GB'. Each group, or each component of `edges`, must fit.
        into: the table to create.
        replace: allow `into` to replace a table.
        raw_csv: write CSV cells as they are, even those that a spreadsheet would run as formulas.
        certificate: a Parquet file to write too, with which `iso-graph verify` proves `out` optimal.
    """
    edges, checked = checked_order(data, edges, options)
    sink = Sink(os.fspath(out), into, replace, raw_csv)
    sink.check()
    files, inputs = [] if certificate is None else [os.fspath(certificate)], [edges, *database_files(con).values()]
    for file in files:
        require_writable(file)
    if into is None:
        refuse_overwrites([os.fspath(out), *files], inputs, (data, sink.path), con)
    else:
        refuse_overwrites(files, [*inputs, out], (data, None), con)
        refuse_table_overwrite(os.fspath(out), into, con, [edges], data)
    in_place, reading = into is None and is_read_by(sink.path, data, con), Reading.of(read_options)
    with (
        staged() as staging,
        Workers(threads, progress, parse_size(memory_limit)) as workers,
        scratch_folder() as folder,
    ):
        intake = take_in(data, edges, con, checked, reading, folder, workers)
        summary = fit_into(intake, sink, staging, workers, certificate)[0]
        if in_place:
            require_all_kept(sink, staging, reading, intake.options)
        return summary


def parse_size(size: str | int) -> int:
    """Return the bytes in a memory limit such as '500MB' or '2GiB'. A limit below 1,000 bytes is refused."""
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt]i?)?b?\s*", str(size).lower())
    number = int(float(found[1]) * _UNITS[found[2] or ""]) if found and isinstance(size, str | Integral) else 0
    if number < 1000:
        raise InputError(f"memory_limit must be a size such as '500MB' or '2GB', not {shown(size)}")
    return number


def fit_into(
    intake: Intake, sink: Sink, staging: Staging, workers: Workers, certificate: Path | None, advise: bool = False
) -> tuple[pa.Table, int]:
    """Fit the rows of `intake` batch by batch, and stage the output, in input order, and any certificate.

    Returns the summary and, with `advise`, how many groups have a flat fit only because y runs the other way.
    """
    options, dealt, results = intake.options, deal(intake, workers), Spill(intake.folder, "results")
    result_of: dict[Ticket, Ticket] = {}
    summaries, done, proofs = [], 0, None if certificate is None else Proofs(intake)
    flat, advise = 0, advise and (bool(options.x) or len(dealt.batches()) == 1)  # a graph's group may span batches
    workers.begin("fitting", intake.rows)
    with Workers(workers.threads, memory=workers.memory) as inner:
        for batch in dealt.batches():
            with rows_named_by(partial(dealt.input_row, intake, batch)):
                new, summary, backwards = _fit_batch(dealt, batch, options, inner, proofs, advise)
            flat += backwards
            new, first = shift_labels(new, options, done), 0
            for portion in dealt.row_portions[batch]:
                result_of[portion], first = results.put(new.slice(first, portion.rows)), first + portion.rows
            summaries.append(summary)
            done += len(new)
            workers.advance(len(new))
    dealt.portions.discard()
    summary, blank = merge_summaries(summaries, options), new.schema.empty_table()

    width = len(options.new_names)

    def merged() -> Iterator[tuple[pa.Table, pa.Table]]:
        """Yield the output chunk by chunk, each with the certificate's arrays for its rows."""
        for chunk, (placement, portions) in zip(intake.chunks, dealt.placements, strict=True):
            new = pa.concat_tables([blank, *(results.get(result_of[portion]) for portion in portions)])
            new = take_rows(new, intake.spill.get_indices(placement))
            yield _beside(intake.spill.get(chunk), new.select(range(width))), new.select(range(width, new.num_columns))
            workers.advance(len(new))

    workers.begin("writing", intake.rows * (1 if proofs is None else 2))
    if certificate is not None and proofs is not None:
        write_certificate(certificate, proofs.contents(merged()), staging)
    schema = _beside(pa.Table.from_batches([], intake.schema), blank.select(range(width))).schema
    reader = pa.RecordBatchReader.from_batches(schema, (batch for rows, _ in merged() for batch in rows.to_batches()))
    sink.write(reader, staging, json.dumps(display.record(summary, options)))
    return summary, flat


def _fit_batch(
    dealt: Deal, batch: int, options: Options, workers: Workers, proofs: Proofs | None, advise: bool
) -> tuple[pa.Table, pa.Table, int]:
    """Fit one batch, and return its new columns, its summary, and its count of groups that run the other way.

    With `proofs`, the certificate's arrays follow the new columns. Without `advise`, the count is 0.
    """
    fit = fit_tables(dealt.rows(batch), dealt.edges(batch), options, workers, notices=False)
    new = fit.table.select(options.new_names)
    if proofs is not None:
        arrays = proofs.add(fit)
        new = pa.Table.from_arrays([*new.columns, *arrays.columns], [*new.column_names, *arrays.column_names])
    return new, fit.summary, fit._backwards if advise else 0


def _beside(table: pa.Table, new: pa.Table) -> pa.Table:
    return with_columns(table, dict(zip(new.column_names, new.columns, strict=True)))
