"""A delimited or aligned file as people save it, into a grid of text cells."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import IO

import duckdb

from iso_graph._base.errors import InputError, counted, shown
from iso_graph._base.limits import MAX_LINE_BYTES
from iso_graph._io.decoding import copy_text, decoded, lines
from iso_graph._io.duck import Connection, first_line, first_row, literal
from iso_graph._io.grid import Grid, prepare_for_width, require_same_names, trimmed
from iso_graph._io.header import ALIGNED, Header, read_header, split
from iso_graph._io.parts import Part
from iso_graph._io.reading import Reading, option_hint

_LAST_LINE = "\x1fend\x1f"  # DuckDB drops what follows an unclosed quote; this line would go with it
_RULE = re.compile(r"\s*[-=]{2}[-=+\s]*")  # drawn under the header of aligned text


def load_text(con: Connection, parts: Sequence[Part], label: str, reading: Reading, folder: str) -> Grid:
    first, body = None, os.path.join(folder, "body.csv")
    for part in parts:
        header = decoded(part, reading, partial(_write_body, part.label, reading, body))
        if first is None:
            first = header
            prepare_for_width(con, len(header.names))
            con.execute(f"CREATE TABLE cells ({', '.join(f'c{k} VARCHAR' for k in range(len(header.names)))})")
        require_same_names(header.names, first.names, part.label)
        _insert(con, part.label, body, header, reading)
    assert first is not None
    return Grid(con, label, first.names, first.delimiter)


def _write_body(label: str, reading: Reading, body: str, text: IO[str]) -> Header:
    """Copy what follows the header as UTF-8 with plain newlines."""
    header, rest = read_header(lines(text, label), label, reading)
    with open(body, "w", encoding="utf-8", newline="") as out:
        if header.delimiter == ALIGNED:
            _write_aligned(chain(rest, lines(text, label)), out, label)
        else:
            out.writelines(rest)
            copy_text(text, out, label)
        out.write(f"\n{_LAST_LINE}\n")
    return header


def _write_aligned(rows: Iterable[str], out: IO[str], label: str) -> None:
    reader = split(("" if k == 0 and _RULE.fullmatch(row) else row for k, row in enumerate(rows)), ALIGNED)
    writer, done = csv.writer(out, delimiter=ALIGNED[0], lineterminator="\n"), 0
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n"):
                raise csv.Error
            writer.writerow(cells)
            done = reader.line_num
    except csv.Error:
        raise InputError(f"{label} has an unclosed double quote in row {done + 1:,} of the data") from None


def _insert(con: Connection, label: str, body: str, header: Header, reading: Reading) -> None:
    width, delimiter = len(header.names), header.delimiter[0]
    cells = [f"c{k}" for k in range(width)]
    columns = ", ".join(f"c{k}: 'VARCHAR'" for k in range(width + 1))  # one more, to catch rows that run over
    too_wide = f"{label} has a row with more cells than the header's {width}, "
    quote_it = f". A cell that contains {shown(delimiter)} must be in double quotes"
    try:  # an empty cell is read as '', and only an absent one as NULL
        con.execute(
            f"""CREATE OR REPLACE TABLE body AS FROM read_csv({literal(body)}, columns = {{{columns}}},
                auto_detect = false, header = false, delim = {literal(delimiter)}, quote = '"', escape = '"',
                null_padding = true, nullstr = {literal(_LAST_LINE[0])}, parallel = false, hive_partitioning = false,
                max_line_size = {MAX_LINE_BYTES})
            WHERE {trimmed(f"concat({', '.join(cells)}, c{width})")} != ''"""
        )
    except duckdb.InvalidInputException as error:
        found = re.search(r"Line: (\d+)", str(error))
        where = f"on line {int(found[1]) + header.lines:,}" if found else first_line(error)
        if "Expected Number of Columns" in str(error):
            raise InputError(too_wide + where + quote_it) from None
        if "Maximum line size" in str(error):
            raise InputError(f"{label} has a row past the limit of {MAX_LINE_BYTES:,} bytes, {where}") from None
        raise InputError(f"{label} has a stray or unclosed double quote, {where}") from None
    (last,) = first_row(con, f"SELECT max(rowid) FILTER (c0 = {literal(_LAST_LINE)}) FROM body")
    if last is None:
        raise InputError(f"{label} has a double quote that opens a cell and is never closed")
    kept = f"rowid < {last - (reading.footer_rows or 0)}"
    wide, short, first_short = first_row(
        con,
        f"""SELECT min(rowid) FILTER ({trimmed(f"c{width}")} != ''), count(*) FILTER (c{width - 1} IS NULL),
            min(rowid) FILTER (c{width - 1} IS NULL) FROM body WHERE {kept}""",
    )

    def example(row: int) -> str:
        found = first_row(con, f"FROM body WHERE rowid = {row}")
        text = delimiter.join(cell for cell in found if cell is not None)
        return f"such as {shown(text)} in row {row + 1:,} of the data"

    if wide is not None:
        raise InputError(too_wide + example(wide) + quote_it)
    if short:
        fault = f"{label} has {counted(short, 'row')} with too few cells, {example(first_short)}"
        if header.delimiter != ALIGNED:
            reading.warn(f"{fault}. The rest are NULL")
        elif first_short + short == last - (reading.footer_rows or 0):
            hint = option_hint("footer_rows", last - first_short)
            raise InputError(f"{fault}. Write NA in each empty cell or, if these are notes, leave them out with {hint}")
        else:
            raise InputError(f"{fault}. With spaces between cells, an empty one cannot be placed: write NA in it")
    values = ", ".join(f"nullif({cell}, '')" for cell in cells)
    con.execute(f"INSERT INTO cells SELECT {values} FROM body WHERE {kept}; DROP TABLE body")
