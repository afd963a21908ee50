"""Reads a written output beside the certificate's rows.

Text loses types: '007' could be a number, and an apostrophe could be the writer's. So the input's columns are not
parsed again. The certificate has them in their own types, and each cell must be how that value is written.
"""

import contextlib
import csv
import glob
import io
import os
import shutil
from collections.abc import Generator, Iterator, Sequence

import duckdb
import numpy as np
import pyarrow as pa

from iso_graph._base.arrow import Column, is_text, plain, to_flags, whole
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, VerificationError, listed, shown
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._base.options import Options
from iso_graph._base.versions import arrow_reader
from iso_graph._certificate.tables import standard
from iso_graph._io import duck
from iso_graph._io.parts import Part
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import blamed_on, find_parts, open_parts, open_stream
from iso_graph._io.typed.objects import find_table
from iso_graph._io.write.formats import with_apostrophe
from iso_graph._io.write.handover import Handover
from iso_graph._verify import plain_columns


class Output:
    """Reads an output's rows in step with the certificate's, and checks that their input columns agree."""

    def __init__(self, chunks: Iterator[pa.Table], options: Options, clock: Clock | None, con: duck.Connection) -> None:
        self._chunks, self._options, self._clock, self._con = chunks, options, clock, con
        self._waiting, self._done = next(chunks), 0

    def new_columns(self, given: pa.Table, expected: int) -> pa.Table:
        """Take the next len(given) rows, check that their input columns are as in `given`, and return the new ones.

        `expected` is the number of rows that were fitted. If the output has another number, that is reported in place
        of a differing cell.
        """
        while len(self._waiting) < len(given):
            if (chunk := next(self._chunks, None)) is None:
                self.require_rows(expected)
            self._waiting = pa.concat_tables([self._waiting, chunk])
        found = self._waiting.slice(0, len(given))
        for name in self._options.data_names:
            if len(rows := _differences(self._con, found[name], given[name])):
                row = self._done + int(rows[0]) + 1
                self.require_rows(expected)
                raise VerificationError(f"the column {shown(name)} is not the one that was fitted, from row {row:,}")
        self._waiting, self._done = self._waiting.slice(len(given)), self._done + len(given)
        return pa.table({name: self._typed(found[name], name) for name in self._options.added_names})

    def _typed(self, column: Column, name: str) -> Column:
        if self._clock is None or name not in self._options.value_names:
            return _numeric(column, name)
        return _times(self._con, column, self._clock, name)

    def require_rows(self, expected: int) -> None:
        """Read the output to its end, and raise VerificationError unless it has `expected` rows."""
        rows = self._done + len(self._waiting) + sum(map(len, self._chunks))
        if rows != expected:
            raise VerificationError(f"the output has {rows:,} rows, but {expected:,} were fitted")


def _numeric(column: Column, name: str) -> Column:
    try:
        return column.cast(pa.float64()) if is_text(column.type) else column
    except pa.ArrowInvalid:
        raise VerificationError(f"the column {shown(name)} has a cell that is no number") from None


def _times(con: duck.Connection, column: Column, clock: Clock, name: str) -> Column:
    """Convert a fitted column back to the time type of y, which the output's format may have lacked.

    A cell that is not a whole number of ticks is refused.
    """
    fine, zoned = "_NS" if clock.tick == 1 else "", "TZ" if getattr(clock.kind, "tz", None) else ""
    kind = {"moment": f"TIMESTAMP{zoned}{fine}", "time of day": f"TIME{fine}", "duration": "INTERVAL"}[clock.sense]
    try:
        if is_text(column.type):
            cells = con.from_arrow(pa.Table.from_arrays([column], ["c"]))
            column = duck.to_table(cells.project(f"c::{kind}"))[0]
        ticks = clock.bound(column, False, name)
        if np.array_equal(ticks, clock.bound(column, True, name)):
            return clock.column(ticks)
    except (duckdb.ConversionException, InputError):
        pass
    raise VerificationError(f"the column {shown(name)} has a cell that is not of the type of y")


def _differences(con: duck.Connection, found: Column, given: Column) -> np.ndarray:
    """Return the rows in which `found`, a column of the output, is neither the `given` value nor its text."""
    if found.type == given.type or not is_text(found.type):
        one, other = plain(found), plain(given)
        if one.equals(other):
            return np.empty(0)
        if one.type == other.type == pa.float64() and one.null_count == other.null_count == 0:
            a, b = plain_columns.numbers(one), plain_columns.numbers(other)
            return np.flatnonzero((a != b) & ~(np.isnan(a) & np.isnan(b)))
    pair = Handover(pa.Table.from_arrays([whole(found), whole(given)], ["found", "given"]).to_reader(), as_text=True)
    with pair.explained():
        con.register("pair", pa.Table.from_batches(pair.batches(), pair.empty.schema))
        kind = str(con.sql("SELECT c1 FROM pair").types[0])
        same = ["cell IS NOT DISTINCT FROM c1::VARCHAR"]
        if kind in ("DOUBLE", "FLOAT", "INTERVAL") or kind.endswith("TIME ZONE") or kind.startswith("TIMESTAMPTZ"):
            same.insert(0, f"TRY_CAST(cell AS {kind}) = c1")  # the writer's zone, say, may not be ours
        elif kind.startswith("DECIMAL") or pa.types.is_integer(given.type):  # a cast alone would round 7.4 to 7
            same.append(f"TRY_CAST(cell AS {kind}) = c1 AND TRY_CAST(cell AS DOUBLE) = c1::DOUBLE")
        same.append(f"cell = {with_apostrophe('c1')}")
        cases = " ".join(f"WHEN {test} THEN false" for test in same)
        query = f"SELECT CASE {cases} ELSE true END FROM (SELECT c0::VARCHAR AS cell, c1 FROM pair)"
        return np.flatnonzero(to_flags(con.sql(query).to_arrow_table()[0]))


def output_chunks(
    source: str, con: duck.Connection | None, options: Options, rows: int, folder: str, memory: int | None
) -> Generator[pa.Table, None, None]:
    """Yield the output's columns that the fit read or added, in chunks of `rows`. The first chunk is empty."""
    names, label = [*options.data_names, *options.added_names], "standard input" if source == "-" else shown(source)
    with contextlib.ExitStack() as stack, blamed_on(label):
        if con is not None and find_table(source, con) is not None:
            reader = stack.enter_context(open_stream(source, con, Reading(), rows))
        else:
            parts, root = find_parts(source, label, folder, con)
            if len(parts) == 1 and parts[0].kind == "text":
                private = stack.enter_context(duck.private_connection(folder))
                private.execute(f"SET memory_limit = '{8 * MAX_LINE_BYTES}B'")  # or it keeps what it has read
                reader = arrow_reader(_cells(private, parts[0], names, folder), rows)
            else:
                reader = open_parts(parts, root, label, Reading(memory=memory, verbatim=True), rows, folder, stack)
        _require_columns(names, reader.schema.names)
        yield standard(pa.Table.from_batches([], reader.schema).select(names))
        for batch in reader:
            yield standard(pa.Table.from_batches([batch]).select(names))


def _require_columns(names: Sequence[str], columns: Sequence[str]) -> None:
    if lacking := [name for name in names if columns.count(name) != 1]:
        raise VerificationError(f"a column is missing from the output, or is there twice: {listed(lacking)}")


def _cells(con: duck.Connection, part: Part, names: list[str], folder: str) -> duckdb.DuckDBPyRelation:
    """Read the named columns of a CSV or TSV file as text, with nothing trimmed or skipped.

    Only an empty cell without quotes is NULL.
    """
    path = part.path or os.path.join(folder, "output.csv")
    if not part.path:
        with part.open() as packed, open(path, "wb") as out:
            shutil.copyfileobj(packed, out)
    headers = {delimiter: _header(path, delimiter, names) for delimiter in ",\t"}
    delimiter, header = max(headers.items(), key=lambda item: len(set(item[1]) & set(names)))
    _require_columns(names, header)
    cells = con.sql(
        f"""FROM read_csv({duck.literal(glob.escape(path))}, auto_detect = false, header = true,
            columns = {{{", ".join(f"c{k}: 'VARCHAR'" for k in range(len(header)))}}},
            delim = {duck.literal(delimiter)}, quote = '"', escape = '"', allow_quoted_nulls = false,
            hive_partitioning = false, compression = 'none', parallel = false,
            max_line_size = {MAX_LINE_BYTES}, buffer_size = {2 * MAX_LINE_BYTES})"""
    )
    return cells.project(", ".join(f"c{header.index(name)} AS {duck.identifier(name)}" for name in names))


def _header(path: str, delimiter: str, names: list[str]) -> list[str]:
    """Read a text file's column names, without the apostrophe that the writer may have put in front of one."""
    with open(path, "rb") as file, io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
        try:
            header = next(csv.reader(text, delimiter=delimiter), [])
        except csv.Error:
            return []
    return [cell[1:] if cell not in names and cell[:1] == "'" and cell[1:] not in header else cell for cell in header]
