"""Refuses to replace a data file by its fitted rows, unless they keep all that it held.

The finished output is compared with the file, so the check needs no list of what a reader may leave out.
"""

import contextlib
import csv
import glob
import io
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO

import duckdb
import pyarrow as pa

from iso_graph._base.arrow import BLANKS
from iso_graph._base.errors import shown
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._base.names import matches
from iso_graph._base.options import Options
from iso_graph._io import duck
from iso_graph._io.parts import Part, parts_of
from iso_graph._io.read_options import Reading
from iso_graph._io.text.decoding import decoded, lines
from iso_graph._io.text.header import Header, read_header, split
from iso_graph._io.write.overwrites import overwrite_error
from iso_graph._io.write.sinks import Sink
from iso_graph._io.write.staging import Staging

Row = tuple[int, list[str]]  # the number of its last line, and its cells

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")  # as the output has it
_BARE_NUMBER = re.compile(r"[-+\u2212()\d.,'\u2019\s]+([eE][-+]?\d+)?")  # as a file may have it, with no unit
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?([-+]\d\d):?(\d\d)?$")
_AS_FORMULA = " as it is, unless you give --raw-csv (in Python, raw_csv=True)"
_OWN_METADATA = {b"ARROW:schema", b"iso_graph"}


def require_all_kept(sink: Sink, staging: Staging, reading: Reading, options: Options) -> None:
    """Raises an InputError if what is staged for `sink` lacks anything in the file that it is to replace."""
    name = str(sink.path)
    if (paths := staging.old_and_new(name)) is None:
        return
    with tempfile.TemporaryDirectory(prefix="iso-graph-") as folder:
        old, new = (parts_of(path, shown(name), folder)[0] for path in paths)
        with open(paths[0], "rb") as file:
            is_archive = file.read(4) == b"PK\x03\x04"
        lost: str | None
        if is_archive or {"stream": "arrow"}.get(old.kind, old.kind) != sink.format:
            lost = "its format, which is not the one that its name says"
        elif sink.format == "text":
            reading = replace(reading.for_data(options), quiet=True)
            lost = _lost_from_text(old, new, sink.delimiter, reading, options.fitted_names)
        elif sink.format == "parquet":
            lost = _lost_from_parquet(old.path, new.path, options.fitted_names)
        else:
            lost = _lost_from_table(_arrow_shape(old), _arrow_shape(new), options.fitted_names)
    if lost is not None:
        raise overwrite_error(name, f"it is the data, and the output does not keep {lost}")


def _lost_from_text(old: Part, new: Part, delimiter: str, reading: Reading, fitted: list[str]) -> str | None:
    """Describe the first thing in the text file `old` that `new` lacks, or return None."""
    header = decoded(old, reading, lambda text: read_header(lines(text, old.label), old.label, reading)[0])

    def compare(text: IO[str]) -> str | None:
        with io.TextIOWrapper(new.open(), "utf-8") as output:
            written = csv.reader(output, delimiter=delimiter)
            return _first_lost(_filled_rows(text, header.delimiter), written, header, reading.header_row != 0, fitted)

    with _long_cells():
        return decoded(old, reading, compare)


def _filled_rows(text: IO[str], delimiter: str) -> Iterator[Row]:
    """Yields the rows that hold anything, apart from Excel's line that names the delimiter."""
    first = text.readline().removeprefix("\ufeff")
    reader = split(chain(["\n" if re.fullmatch(r'"?sep=."?\s*', first) else first], text), delimiter)
    return ((reader.line_num, cells) for cells in reader if "".join(cells).strip(BLANKS))


def _first_lost(
    rows: Iterator[Row], written: Iterator[list[str]], header: Header, has_header: bool, fitted: list[str]
) -> str | None:
    """Describe the first cell of `rows` that is not in its place in `written`, or return None.

    A column that has one of the `fitted` names is meant to be replaced, so its cells may change.
    """
    for line, cells in islice(rows, has_header):
        if line < header.lines:
            return _cell_in_line(cells, line)
    names = next(written)
    known = set(names)
    kept = [k for k, name in enumerate(header.names) if name or f"column{k + 1}" in known]
    if missing := [name for name in header.names if name and name not in known]:
        return f"the column {shown(missing[0])}" + _AS_FORMULA * (f"'{missing[0]}" in known)
    replaced = {header.names.index(name) for wanted in fitted for name in matches(wanted, header.names)}
    for line, cells in rows:
        if (row := next(written, None)) is None:
            return _cell_in_line(cells, line)
        if cells != row[: len(cells)]:
            placed = dict(zip(kept, row, strict=False))
            if lost := [c for k, c in enumerate(cells) if k not in replaced and not _keeps(c, placed.get(k, ""))]:
                return _cell_in_line(lost, line) + _AS_FORMULA * (f"'{lost[0]}" in row)
    return None


def _cell_in_line(cells: Iterable[str], line: int) -> str:
    """Describe the first cell that is not blank, and its line, for a message."""
    return f"{shown(next(cell for cell in cells if cell.strip(BLANKS)))} in line {line:,}"


def _keeps(old: str, new: str) -> bool:
    """Says whether a cell survives. A number or a time may be spelled anew, but not lose its unit or its zone."""
    old, new = old.strip(BLANKS), new.strip(BLANKS)
    if not old or old.lower() == new.lower():
        return True
    if _NUMBER.fullmatch(new):
        return _BARE_NUMBER.fullmatch(old) is not None
    return bool(re.search(r"\d", old) and re.match(r"-?\d", new)) and _offset(old) in (_offset(new), "")


def _offset(time: str) -> str:
    """Returns a time's offset from UTC as in +0530, or '' if it has none."""
    return f"{found[1]}{found[2] or '00'}" if (found := _OFFSET.search(time)) else ""


@contextlib.contextmanager
def _long_cells() -> Iterator[None]:
    """Let Python's CSV reader take cells as long as our longest line, within the block."""
    before = csv.field_size_limit(MAX_LINE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _lost_from_parquet(old: str, new: str, fitted: list[str]) -> str | None:
    """Describe metadata, a column, a type or rows that the Parquet file `old` has and `new` lacks, or return None."""
    import pyarrow.parquet as pq

    before, after = pq.read_metadata(old), pq.read_metadata(new)
    if keys := set(before.metadata or ()) - set(after.metadata or ()) - _OWN_METADATA:
        return f"the metadata {shown(min(keys).decode(errors='replace'))}"
    return _lost_from_table((before.num_rows, _parquet_types(old)), (after.num_rows, _parquet_types(new)), fitted)


def _parquet_types(path: str) -> dict[str, str]:
    """Returns each column's type as DuckDB reads it, since Arrow takes some of Parquet's types for plain bytes."""
    with duckdb.connect() as con:
        rows = con.sql(f"FROM read_parquet({duck.literal(glob.escape(path))}, hive_partitioning = false)")
        kinds = (str(kind).replace("TIMESTAMP_NS", "TIMESTAMP") for kind in rows.types)  # Spark's times may be either
        return dict(zip(rows.columns, kinds, strict=True))


def _arrow_shape(part: Part) -> tuple[int, dict[str, str]]:
    """Returns the number of rows, and the columns. Their types are left blank, since Arrow output holds every type."""
    with pa.memory_map(part.path) as file:
        reader = (pa.ipc.open_file if part.kind == "arrow" else pa.ipc.open_stream)(file)
        batches = map(reader.get_batch, range(reader.num_record_batches)) if part.kind == "arrow" else reader
        return sum(batch.num_rows for batch in batches), dict.fromkeys(reader.schema.names, "")


def _lost_from_table(old: tuple[int, dict[str, str]], new: tuple[int, dict[str, str]], fitted: list[str]) -> str | None:
    """Describe a column, a type or rows that `old` has and `new` lacks, or return None.

    Each table is given as its number of rows, and the type of each column. A `fitted` column may change its type.
    """
    (old_rows, old_types), (new_rows, new_types) = old, new
    for name, kind in old_types.items():
        if name not in new_types:
            return f"the column {shown(name)}"
        if new_types[name] != kind and name not in fitted:
            return f"the type {kind} of the column {shown(name)}"
    return f"all of its {old_rows:,} rows" if new_rows < old_rows else None
